"""Find the numbers and the Latin words in a text, and what may be said for each."""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from wfst_asr.io.textfiles import half_width
from wfst_asr.normalisation.english import listed
from wfst_asr.normalisation.letters import Way, as_word, loan, ways_to_say
from wfst_asr.normalisation.reader import reader
from wfst_asr.normalisation.values import written_forms
from wfst_asr.phonology.romanisation import parse, parse_typed
from wfst_asr.phonology.script import fold, is_spoken
from wfst_asr.phonology.syllable import SpellingError
from wfst_asr.util.languages import LANGUAGES

LONGEST_TOKEN = 64
# How far before its first digit a number can start, as in NT$5, and how far after its last it can end.
_LEAD, _TRAIL = 3, 4
# Any way that the grammar allows is at least this likely beside the best.
_FLOOR = 0.05
_LETTER = "a-zA-Z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u024f\u0300-\u036f\u1d3a\u1e00-\u1eff\u207f"
_SYLLABLES = rf"(?:(?:[{_LETTER}]|(?<=u):(?=[1-5e])|(?<=o)·)+(?:[0-9](?![0-9]))?)+"
_ROMANISED = re.compile(rf"-{{0,2}}{_SYLLABLES}(?:(?:--?|['’]){_SYLLABLES})*|(?:˙?[ㄅ-ㄩ]+[ˊˇˋ˙]?)+")
_LETTERS = re.compile(rf"[{_LETTER}]+")
_WORD = re.compile(rf"[{_LETTER}]+(?:['’](?:s|t|m|d|re|ve|ll)(?![{_LETTER}]))?")
# A tone's digit or a later tone mark shows a misspelt romanisation, which is not to be guessed at.
_WITH_TONE = re.compile(r"(?=[a-z]{4})[a-z]*[aeiou][a-z]*[0-9]|[a-zA-Z]{4,}-.*[^\x00-\x7f]")
_LOAN = re.compile(rf"[{_LETTER}]+-[{_LETTER}]+|[0-9]+-[0-9]+")
_HYPHEN = re.compile(rf"(?<=[^-0-9{_LETTER}ㄅ-ㄩ])-[0-9]")
_MARKUP = re.compile(r"(?:\\\w+)+|</?[a-zA-Z]\w*/?>", re.ASCII)
_GROUPED = re.compile(r"(?<![0-9,.])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![0-9]|,[0-9])")
_AROUND_DIGITS = re.compile(rf"[^0-9]{{0,{_LEAD}}}(?:[0-9]+[^0-9]{{0,{_TRAIL}}})+")
WRITTEN = re.compile(rf"[0-9{_LETTER}ㄅ-ㄩ]")


class Saying(NamedTuple):
    """Each piece is characters and their reading. A piece with no reading is for the lexicon to look up."""

    pieces: tuple[tuple[str, str], ...]
    weight: float = 1.0


class Token(NamedTuple):
    """One with no sayings cannot be read."""

    start: int
    end: int
    sayings: tuple[Saying, ...]


def tokens(typed: str, lang: str) -> Iterator[Token]:
    text, at = half_width(typed).translate({0x2212: "-", 0x2010: "-", 0x2011: "-"}), 0
    toned = any(_is_toned(word) for word in _ROMANISED.findall(text))
    while found := WRITTEN.search(text, at):
        starts = range(max(at, found.start() - _LEAD), found.end())
        candidates = (
            _after_hyphen(text, start, lang)
            if _HYPHEN.match(text, start) and typed[start] != "\u2212"
            else _token_at(text, start, lang, toned=toned)
            for start in starts
        )
        token = next(token for token in candidates if token and token.end > found.start())
        yield token
        at = token.end


def read_out(text: str, lang: str) -> str:
    """The text with each number in the characters of its likeliest saying."""
    pieces, done = [], 0
    for start, end, sayings in tokens(text, lang) if re.search("[0-9０-９]", text) else ():
        spelt = (saying.pieces for saying in sayings if all(characters for characters, _ in saying.pieces))
        if best := next(spelt, None):
            pieces += [text[done:start], *(characters for characters, _ in best)]
            done = end
    return "".join(pieces) + text[done:]


def _after_hyphen(text: str, start: int, lang: str) -> Token | None:
    """A hyphen that joins a number to a name is not said. The rule <negative> knows where it is a minus sign."""
    signed, unsigned = (_token_at(text, at, lang, toned=False) for at in (start, start + 1))
    before, around = text[start - 1], fold(text[start - 1 : start + LONGEST_TOKEN])
    signs = {sign for at in (0, 1) for sign in written_forms("negative", around, at).values()}
    joins = is_spoken(before) or before.isspace() or unicodedata.category(before) in ("Pe", "Pf")
    if not unsigned or not joins or any(sign.endswith("always") for sign in signs):
        return signed
    if (signs or before.isspace()) and signed and signed.end == unsigned.end:
        rarer = (saying._replace(weight=saying.weight / 2) for saying in unsigned.sayings)
        return signed._replace(sayings=(*signed.sayings, *rarer))
    return unsigned._replace(start=start)


def _token_at(text: str, start: int, lang: str, *, toned: bool) -> Token | None:
    """The longest, with every way to say that."""
    if markup := _MARKUP.match(text, start):
        return Token(start, markup.end(), ())
    if text[start] == "-" and start and WRITTEN.match(text[start - 1]) and not text.startswith("--", start):
        return None
    window = text[start : start + LONGEST_TOKEN + 1]
    around = _AROUND_DIGITS.match(window)
    found = [*_loans(window, lang), *(_number(around[0], lang) if around else ())]
    if (word := _ROMANISED.match(window)) and word.end() > max((end for end, _ in found), default=0):
        found += [one for one in _latin(word[0], lang, toned=toned) if not found or one[0] == word.end()]
    if not (found := [(end, saying) for end, saying in found if end <= LONGEST_TOKEN]):
        unread = (word or window[0].isdigit()) and re.match(rf"(?:[-'’]*{WRITTEN.pattern})+", text[start:])
        return Token(start, start + (unread.end() if unread else 1), ()) if WRITTEN.match(window) else None
    longest = max(end for end, _ in found)
    return Token(start, start + longest, tuple(saying for end, saying in found if end == longest))


@lru_cache(maxsize=1 << 16)
def _number(text: str, lang: str) -> list[tuple[int, Saying]]:
    commas = {at for group in _GROUPED.finditer(text) for at in range(*group.span()) if text[at] == ","}
    kept = [at for at in range(len(text)) if at not in commas]
    plain, found = "".join(text[at] for at in kept), []
    for end, paths in reader("written", lang).matches(plain):
        if not re.fullmatch("[0-9]{2}|[a-zA-Z]{2}", plain[end - 1 : end + 1]):
            found = [
                (
                    kept[end - 1] + 1,
                    Saying(tuple((x.phrase, x.reading) for x in said), max(math.exp(paths[0][0] - cost), _FLOOR)),
                )
                for cost, said in paths
            ]
    return found


def _loans(text: str, lang: str) -> list[tuple[int, Saying]]:
    words = [found[0] for pattern in (_LOAN, _LETTERS) if (found := pattern.match(text))]
    return [(len(word), Saying((("", reading),), 2.0)) for word in words if (reading := loan(word, lang))]


def _is_toned(word: str) -> bool:
    return _reads(word, "cmn") and all(given for _, given in parse_typed(word, "cmn"))


@lru_cache(maxsize=1 << 12)
def _reads(word: str, lang: str) -> bool:
    """Capitals with no tone marks are an abbreviation."""
    try:
        return bool(parse(word, lang)) and not (word.isupper() and unicodedata.normalize("NFD", word).isascii())
    except SpellingError:
        return False


def _latin(whole: str, lang: str, *, toned: bool) -> list[tuple[int, Saying]]:
    """A romanised word, or else its first letters. Much English would pass for pinyin, so that needs a tone nearby."""
    romanised = [other for other in LANGUAGES if _reads(whole, other)]
    if lang in romanised and (toned or lang != "cmn"):
        name = lang != "cmn" and re.fullmatch("[A-Z][a-z]{2,}", whole) and listed(whole)
        english = [way._replace(weight=way.weight / 2) for way in as_word(whole, lang)] if name else []
        return _sayings(whole, [Way((whole,)), *english])
    if not (found := _WORD.match(whole)):
        return []
    letters = found[0]
    if romanised and len(letters) > 1 and not letters.isupper():
        return _sayings(letters, _toneless(letters, lang) if re.fullmatch("[-a-zA-Z]+", whole) else [])
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", letters)).replace("’", "'")
    if len(letters) > 1 and listed(plain):
        return _sayings(letters, ways_to_say(plain, lang))
    misspelt = not letters.replace("’", "").isascii() or _WITH_TONE.match(whole)
    return _sayings(letters, [] if misspelt else ways_to_say(plain, lang))


def _toneless(word: str, lang: str) -> list[Way]:
    """What could be a romanisation may be English. If not, it is pinyin, as in a brand's name, or only Taiwanese."""
    if not _reads(word, "cmn"):
        return as_word(word, lang) if listed(word) else []
    pinyin = [Way((word,), 0.3 if listed(word) else 2.0)] if lang == "cmn" else []
    return pinyin + as_word(word, lang)


def _sayings(word: str, ways: list[Way]) -> list[tuple[int, Saying]]:
    return [(len(word), Saying(tuple(("", reading) for reading in way.readings), way.weight)) for way in ways]
