"""The phones of an English word: from CMUdict, or else guessed from its parts or its letters."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from wfst_asr.io.textfiles import read_table
from wfst_asr.normalisation.rewriting import Rewriter
from wfst_asr.util.resources import LEXICONS

SPELLING, WEAK_VOWELS = (LEXICONS / "english" / name for name in ("spelling.tsv", "weak-vowels.tsv"))
STRESS, _SCHWA = "1", "AH0"
# CMUdict has so many short names and abbreviations that nearly anything could be divided into them.
_SHORTEST_PART = 4

Phones = tuple[str, ...]


@cache
def _dictionary() -> dict[str, str]:
    """Only the package's data is used. A word's second entry is under `word(2)`."""
    text = Path(str(distribution("cmudict").locate_file("cmudict/data/cmudict.dict"))).read_text("utf-8")
    return dict(line.split(" ", 1) for line in text.splitlines())


@cache
def _spelling() -> Rewriter:
    return Rewriter(SPELLING, ["sounds"])


@cache
def _weak_vowels() -> dict[str, str]:
    return {row.get("letter"): row.get("sound") for row in read_table(WEAK_VOWELS, ("letter", "sound"))}


def listed(word: str) -> list[Phones]:
    """CMUdict's first two entries. Each vowel ends in its stress."""
    entries = (_dictionary().get(word.lower() + suffix) for suffix in ("", "(2)"))
    return [tuple(entry.partition("#")[0].split()) for entry in entries if entry]


def pronunciations(word: str) -> list[Phones]:
    """Listed or guessed, with weak vowels as they are spelt."""
    return [_as_spelt(word.lower(), phones) for phones in listed(word) or [_guessed(word.replace("'", ""))]]


def _vowels(phones: Sequence[str]) -> list[int]:
    return [at for at, phone in enumerate(phones) if phone[0] in "AEIOU"]


def _as_spelt(word: str, phones: Phones) -> Phones:
    """Only where the vowels and their letters pair off, but for a silent e at the end."""
    vowels, letters = _vowels(phones), re.findall("[aeiouy]+", word)
    if len(vowels) != len(letters) and letters[len(vowels) :] != ["e"]:
        return phones
    spelt = {at: _weak_vowels().get(own) for at, own in zip(vowels, letters, strict=False) if phones[at] == _SCHWA}
    return tuple(spelt.get(at) or phone for at, phone in enumerate(phones))


def _guessed(word: str) -> Phones:
    """As two listed words, the first of them stressed, or else by the rules of spelling."""
    for cut in range(len(word) - _SHORTEST_PART, _SHORTEST_PART - 1, -1):
        if (first := listed(word[:cut])) and (second := listed(word[cut:])):
            return first[0] + tuple(phone.replace(STRESS, "2") for phone in second[0])
    return from_letters(word)


def from_letters(word: str) -> Phones:
    rows = (row for _, row in _spelling().matches(word.lower()))
    phones = [phone for row in rows for phone in row.get("sounds").split() if phone != "0"]
    if (vowels := _vowels(phones)) and not any(phone.endswith(STRESS) for phone in phones):
        phones[vowels[-3:][0]] += STRESS
    return tuple(phones)
