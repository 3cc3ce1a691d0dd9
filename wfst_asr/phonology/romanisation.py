"""Whole readings, to and from text."""

import re
import unicodedata
from functools import lru_cache

from wfst_asr.io.textfiles import half_width
from wfst_asr.phonology import pinyin, tailo
from wfst_asr.phonology.respelling import TONGYONG, from_tongyong, from_zhuyin
from wfst_asr.phonology.syllable import NEUTRAL, PAUSE, WORD, SpellingError, Syllable, Syllables

_SYSTEMS = {"cmn": pinyin, "nan": tailo}
# One word in numbered syllables, as nearly all of a dictionary is, needs none of the care that other text does.
_PLAIN = {lang: re.compile(f"[a-z]+[0-9](?:{gap}[a-z]+[0-9])*") for lang, gap in (("cmn", " "), ("nan", "-"))}
_PIECE = re.compile(r"((?:[^\W_]|[\u0300-\u036f]|(?<=[uU]):)+)")


def parse(text: str, lang: str) -> Syllables:
    """Parse one reading. Punctuation is a pause.

    In Taiwanese a space ends a word and `--` starts the neutral tone. Pinyin spaces its syllables,
    so there a word ends only at `+`. Zhuyin is known by its letters; Tongyong needs "tongyong:" before it.
    """
    if _PLAIN[lang].fullmatch(text):
        return tuple(one for word in text.replace("-", " ").split(" ") for one in _parse_word(word, lang))
    standard = _standard(text, lang)
    if standard.lower().startswith(TONGYONG):
        standard = from_tongyong(standard[len(TONGYONG) :], lang)
    elif lang == "cmn" and not standard.isascii():
        standard = from_zhuyin(standard)
    pieces = _PIECE.split(standard)
    syllables: list[Syllable] = []
    for gap, word in zip(pieces[::2], pieces[1::2], strict=False):
        first, *rest = _parse_word(word, lang)
        boundary = _boundary(gap, lang)
        if boundary and (syllables or boundary == NEUTRAL):
            first = first._replace(boundary=boundary)
        syllables += [first, *rest]
    if not syllables:
        raise SpellingError(f"{text!r} has no syllables; write a reading such as ni3 hao3 or Tâi-uân")
    return tuple(syllables)


def _standard(text: str, lang: str) -> str:
    text = re.sub("[‐‑–]", "-", half_width(text)).strip()
    return tailo.from_older_poj(text) if lang == "nan" else text


def parse_typed(text: str, lang: str) -> list[tuple[Syllable, bool]]:
    """Each syllable, and whether its tone was given.

    With tone marks anywhere, every tone is given. Otherwise, only those of syllables with a digit.
    """
    syllables, plain = parse(text, lang), unicodedata.normalize("NFD", _standard(text, lang))
    if any(mark in plain for mark in _SYSTEMS[lang].TONE_MARKS) or from_zhuyin(plain) != plain:
        return [(syllable, True) for syllable in syllables]
    if plain.strip().lower().startswith(TONGYONG):
        plain = from_tongyong(plain.strip()[len(TONGYONG) :], lang)
    runs = [run for word in _PIECE.findall(plain) for run in re.findall(r"\D+\d?", word)]
    return list(zip(syllables, (run[-1].isdigit() for run in runs for _ in _parse_word(run, lang)), strict=True))


def parse_alternatives(text: str, lang: str) -> list[Syllables]:
    """Parse `a/b`: whole readings, of which any may be spoken."""
    return list(dict.fromkeys(parse(part, lang) for part in half_width(text).split("/")))


@lru_cache(maxsize=1 << 16)
def _parse_word(word: str, lang: str) -> list[Syllable]:
    return _SYSTEMS[lang].parse_word(word)


def _boundary(gap: str, lang: str) -> str:
    if lang == "nan" and gap.rstrip().endswith(NEUTRAL):
        return NEUTRAL
    if any(c not in "-'’\"“”「」『』" and unicodedata.category(c).startswith("P") for c in gap):
        return PAUSE
    return WORD if WORD in gap or (lang == "nan" and "-" not in gap) else ""


def numbered(syllable: Syllable) -> str:
    return f"{_SYSTEMS[syllable.lang].spell(syllable.initial, syllable.final)}{syllable.tone}"


def unparse(syllables: Syllables) -> str:
    """Numbered syllables that `parse` reads back, boundaries and all."""
    text = ""
    for syllable in syllables:
        inside, between = ("-", " ") if syllable.lang == "nan" else (" ", " + ")
        gap = {"": inside, WORD: between, PAUSE: ", ", NEUTRAL: NEUTRAL}[syllable.boundary]
        text += (gap if text or syllable.boundary == NEUTRAL else "") + numbered(syllable)
    return text
