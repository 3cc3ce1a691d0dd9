"""The ways to say a run of Latin letters that is no romanisation: as a loan, as English, or letter by letter."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from wfst_asr.io.textfiles import read_table
from wfst_asr.normalisation.borrowing import SOUNDS, TONES, borrowed
from wfst_asr.normalisation.english import SPELLING, WEAK_VOWELS, listed, pronunciations
from wfst_asr.phonology.romanisation import parse_alternatives
from wfst_asr.phonology.syllable import SpellingError
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.resources import LEXICONS

LATIN = LEXICONS / "latin.tsv"
LETTER_TABLES = (LATIN, SPELLING, WEAK_VOWELS, SOUNDS, TONES)
_LONGEST_ABBREVIATION = 3
_LESS_LIKELY = 0.4
_HUMPS = re.compile(r"[A-Z]{2,}s(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+(?:'[a-z]+)?")
_VOWEL = re.compile("[aeiouy]", re.IGNORECASE)
_CLUSTER = re.compile("[^aeiouy]{3}", re.IGNORECASE)


class Way(NamedTuple):
    """A reading for each word or letter in turn."""

    readings: tuple[str, ...]
    weight: float = 1.0


@cache
def _table() -> dict[str, dict[str, str]]:
    rows = {}
    for row in read_table(LATIN, ("word", *LANGUAGES)):
        rows[_loan_key(row.get("word"))] = {lang: row.get(lang) for lang in LANGUAGES if row.get(lang)}
        for lang in rows[_loan_key(row.get("word"))]:
            try:
                parse_alternatives(row.get(lang), lang)
            except SpellingError as error:
                raise row.place.error(str(error)) from None
    return rows


def _loan_key(word: str) -> str:
    return re.sub("(?<=[a-z])-(?=[a-z])", "", word.lower())


def loan(word: str, lang: str) -> str:
    """Its reading in the table, if any. A lone letter is not a loan: it may as well be a romanised word."""
    return _table().get(_loan_key(word), {}).get(lang, "") if len(word) > 1 else ""


def as_word(word: str, lang: str) -> list[Way]:
    """As CMUdict has it, or else by a guess."""
    readings = (borrowed(phones, lang) for phones in pronunciations(word))
    return [Way((reading,), _LESS_LIKELY**rank) for rank, reading in enumerate(dict.fromkeys(readings)) if reading]


def _spelt(word: str, lang: str) -> list[Way]:
    readings = tuple(_table().get(letter, {}).get(lang, "") for letter in word.lower().replace("'", ""))
    return [Way(readings)] if all(readings) else []


@lru_cache(maxsize=1 << 12)
def ways_to_say(word: str, lang: str) -> list[Way]:
    """For ASCII letters, likeliest first. Capitals and short words may be either spelt or said."""
    if reading := loan(word, lang):
        return [Way((reading,))]
    if len(word) == 1 or not _VOWEL.search(word):
        return _spelt(word, lang)
    short, known = len(word) <= _LONGEST_ABBREVIATION, bool(listed(word))
    if word.isupper() or short:
        initials = word.isupper() and short
        spelt = _spelt(word, lang)
        said = as_word(word, lang) if known or not (initials or _CLUSTER.search(word)) else []
        first, second = (said, spelt) if known and not initials else (spelt, said)
        return first + [way._replace(weight=way.weight * _LESS_LIKELY) for way in second]
    if known or len(humps := _HUMPS.findall(word)) == 1:
        return _spelt(word, lang) if re.fullmatch("[A-Z]{2,}s", word) else as_word(word, lang)
    best = [ways_to_say(hump, lang)[:1] for hump in humps]
    return [Way(tuple(reading for (way,) in best for reading in way.readings))] if all(best) else []
