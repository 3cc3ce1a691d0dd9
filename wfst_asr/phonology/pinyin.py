"""Hanyu Pinyin, with tone marks or digits."""

import re
import unicodedata
from functools import cache

from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import SpellingError, Syllable

TONE_MARKS = {"\u0304": 1, "\u0301": 2, "\u030c": 3, "\u0306": 3, "\u0300": 4}
NEUTRAL_TONE = 5
_PALATALS = ("j", "q", "x")
# How a Final is written when no Initial precedes it, where that is not a matter of its first letter.
_ALONE = {"i": "yi", "in": "yin", "ing": "ying", "iu": "you", "u": "wu", "ui": "wei", "un": "wen"}
_GLIDES = {"i": "y", "u": "w", "v": "yu"}
_SYLLABIC = ("m", "n", "ng")


def spell(initial: str, final: str) -> str:
    if not initial:
        return _ALONE.get(final) or _GLIDES.get(final[0], final[0]) + final[1:]
    return initial + (final.replace("v", "u") if initial in _PALATALS else final)


def _possible(initial: str, final: str) -> bool:
    if final in _SYLLABIC or final == "er":
        return not initial or (initial == "h" and final != "er")
    if initial in _PALATALS:
        return final[0] in "iv"
    if final[0] == "v":
        return initial in ("", "n", "l")
    if final[0] == "i" and initial in ("z", "c", "s", "zh", "ch", "sh", "r", "g", "k", "h"):
        return final == "i" and initial not in "gkh"
    return True


@cache
def _spellings() -> dict[str, tuple[str, str]]:
    table = {spell(*parts): parts for parts in language("cmn").phones if _possible(*parts)}
    table |= {initial + final: (initial, final) for initial, final in table.values() if initial}
    return table | {"r": ("", "er"), "lue": ("l", "ve"), "nue": ("n", "ve")}


def parse_word(word: str) -> list[Syllable]:
    """The syllables of a run of letters such as `ni3hao3` or `nǐhǎo`. No tone means the neutral tone."""
    text = unicodedata.normalize("NFD", word.lower()).replace("u:", "v")
    text = re.sub("u([\u0300-\u030c]?)\u0308", r"v\1", text)
    syllables: list[Syllable] = []
    for letters, digit in re.findall(r"(\D*)(\d?)", text)[:-1]:
        found = _split(letters) if 0 < len(letters) <= 60 else None
        # A digit belongs to one syllable, though the r of erhua may stand between them: wanr2.
        toned = 1 + (letters.endswith("r") and found is not None and len(found) == 2 and found[1].final == "er")
        if not found or digit > "5" or (digit and (len(found) > toned or found[0].tone != NEUTRAL_TONE)):
            raise SpellingError(f"{word!r} is not pinyin; write it like ni3 hao3 or nǐ hǎo")
        syllables += [found[0]._replace(tone=int(digit) or NEUTRAL_TONE), *found[1:]] if digit else found
    return syllables


@cache
def _split(text: str) -> tuple[Syllable, ...] | None:
    """Longest syllable first, by pinyin's rule that only an apostrophe lets a, e or o start a later one."""
    for end in range(min(len(text), 7), 0, -1):
        head, rest = text[:end], text[end:]
        tones = [TONE_MARKS[c] for c in head if c in TONE_MARKS]
        parts = _spellings().get("".join(c for c in head if c not in TONE_MARKS))
        if not parts or len(tones) > 1 or rest[:1] in (*"aeo", *TONE_MARKS):
            continue
        tail = _split(rest) if rest else ()
        if tail is None or (tail and (parts[1] in _SYLLABIC or head == "r" or tail[0].final in _SYLLABIC)):
            continue
        return (Syllable("cmn", *parts, tones[0] if tones else NEUTRAL_TONE), *tail)
    return None
