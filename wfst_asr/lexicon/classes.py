"""Word classes, from which the rules find tone groups: those that tables list, and guesses for other words."""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, reduce
from itertools import pairwise
from operator import and_
from typing import NamedTuple

from wfst_asr.io.textfiles import Row, read_table
from wfst_asr.lexicon.dictionary import GUESSES
from wfst_asr.lexicon.tags import mandarin_tags
from wfst_asr.phonology.romanisation import numbered, parse
from wfst_asr.phonology.script import fold
from wfst_asr.phonology.syllable import PAUSE, WORD, SpellingError, Syllables
from wfst_asr.util.languages import LANGUAGES

_EVIDENCE = ("shape", "tag", "first", "last")
_PHRASE = ("phrase",)
_LONGEST = 8
# A listed word counts as seen this often, whatever the corpus says.
_LISTED_COUNT = 10.0
# What a word pays for being in no dictionary of the language.
_UNLISTED_COST = 1.0

Classes = tuple[str, ...]


class _Guess(NamedTuple):
    """A row of the table of guesses. It wants one of some values for each kind of evidence."""

    wanted: list[set[str]]
    classes: Classes
    joins: bool


_UNKNOWN = _Guess([], ("unknown",), False)


@cache
def _guesses(lang: str) -> list[_Guess]:
    return [
        _Guess(
            [set(fold(row.get(x)).split()) for x in _EVIDENCE], tuple(row.get("class").split()), bool(row.get("joins"))
        )
        for row in read_table(GUESSES, ("lang", *_EVIDENCE, "class", "joins"))
        if row.get("lang") == lang
    ]


@cache
def _allowing(lang: str, kind: int, values: tuple[str, ...]) -> int:
    """A bit for each guess that one of these values of a kind of evidence satisfies."""
    wanted = (guess.wanted[kind] for guess in _guesses(lang))
    return sum(1 << number for number, own in enumerate(wanted) if not own or not own.isdisjoint(values))


@cache
def _joining_shapes(lang: str) -> set[str]:
    return {shape for guess in _guesses(lang) if guess.joins for shape in guess.wanted[0]}


class WordClasses:
    """`count` gives how often a folded word is seen, or None if the lexicon lacks it. `total` is their log sum."""

    def __init__(self, lang: str, count: Callable[[str], float | None], total: float) -> None:
        self._lang, self._count, self._total = lang, count, total
        # By the folded word, and then by the reading that the classes are for, if any.
        self._listed: dict[str, dict[str, Classes]] = {}
        self._guessed, self._words = lru_cache(1 << 16)(self._guess), lru_cache(1 << 12)(self._segment)

    def add(self, row: Row) -> None:
        """A row's `word` cell may list several."""
        if row.get("lang").lower() not in LANGUAGES:
            raise row.place.error("a row with a class needs its lang; write cmn for Mandarin or nan for Taiwanese")
        if row.get("lang").lower() == self._lang:
            try:
                when = " ".join(map(numbered, parse(row.get("when"), self._lang))) if row.get("when") else ""
            except SpellingError as error:
                raise row.place.error(str(error)) from None
            for word in fold(row.get("word")).split():
                self._listed.setdefault(word, {})[when] = tuple(row.get("class").lower().split())

    def names(self) -> set[str]:
        listed = (classes for own in self._listed.values() for classes in own.values())
        return {name for classes in (*listed, *(guess.classes for guess in _guesses(self._lang))) for name in classes}

    def divided(self, syllables: Syllables) -> Syllables:
        """With the classes of each word on its last syllable. The characters decide where words end.

        The dictionary has many phrases, such as 閣講 and 轉來, whose words the rules must see apart.
        """
        if not self._listed or not syllables:
            return syllables
        marked = [one._replace(classes=()) if one.classes else one for one in syllables]
        start = 0
        for length in self._lengths(syllables):
            word = syllables[start : start + length]
            start += length
            marked[start - 1] = word[-1]._replace(classes=self._classes(word))
        return tuple(marked)

    def _lengths(self, syllables: Syllables) -> Iterator[int]:
        """Syllables without characters stay in the words that they came in."""
        cuts = [
            at
            for at, (a, b) in enumerate(pairwise(syllables), 1)
            if b.boundary == PAUSE or bool(a.char) != bool(b.char) or (b.boundary == WORD and not b.char)
        ]
        for start, end in pairwise([0, *cuts, len(syllables)]):
            text = "".join(one.char for one in syllables[start:end])
            yield from map(len, self._words(text)) if text else [end - start]

    def _segment(self, text: str) -> list[str]:
        best: list[tuple[float, int]] = [(0.0, 0)]
        for end in range(1, len(text) + 1):
            starts = range(max(0, end - _LONGEST), end)
            best.append(min((best[start][0] + self._cost(text[start:end]), start) for start in starts))
        words, end = [], len(text)
        while end:
            words.append(text[best[end][1] : end])
            end = best[end][1]
        return words[::-1]

    def _cost(self, word: str) -> float:
        count = self._count(word)
        if word in self._listed:
            return self._total - math.log((count or 0) + _LISTED_COUNT)
        if len(word) == 1:
            return self._total - math.log((count or 0) + 1)
        known = count is not None or word in mandarin_tags(self._lang)
        if not known and _shape(word) not in _joining_shapes(self._lang):
            return math.inf
        guess = self._guessed(word)
        if guess.classes == _PHRASE or not (known or guess.joins):
            return math.inf
        return self._total - math.log((count or 0) + 1) + _UNLISTED_COST * (count is None)

    def _classes(self, word: Syllables) -> Classes:
        text = "".join(one.char for one in word)
        own = self._listed.get(text, {})
        return own.get(" ".join(map(numbered, word))) or own.get("") or self._guessed(text).classes

    def _guess(self, word: str) -> _Guess:
        ends = [(char, self._usual(char)) if len(word) > 1 else () for char in (word[:1], word[-1:])]
        evidence = (_shape(word),), (mandarin_tags(self._lang).get(word, "none"),), *ends
        fitting = reduce(and_, (_allowing(self._lang, kind, values) for kind, values in enumerate(evidence)))
        return _guesses(self._lang)[(fitting & -fitting).bit_length() - 1] if fitting else _UNKNOWN

    def _usual(self, char: str) -> str:
        return (self._listed.get(char, {}).get("") or self._guessed(char).classes)[0]


def _shape(word: str) -> str:
    letters: dict[str, str] = {}
    return "".join(letters.setdefault(char, chr(ord("A") + len(letters))) for char in word)
