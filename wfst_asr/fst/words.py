"""A graph's output symbols."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.util.storage import require

# A tag's symbol has no syllables, and one of these in place of a language. CLOSE or STANDS_FOR ends what OPEN starts.
TAG, OPEN, CLOSE, STANDS_FOR, VALUE = "tag", "open", "close", "stands", "value"
# So has the symbol between two sentences, which says whether the first was whole.
NEXT, CUT_SHORT = "next", "cut"
# Rhasspy's tags close with a conversion such as entity_int, which leaves the slots inside them in sight.
ENTITY, CONVERTERS = "entity", ("int", "float", "bool", "lower", "upper")
# So has one that says a sentence is whole, though a filler may follow.
WHOLE = "whole"
# And so has one for a stretch of any speech, which is then dictated or skipped.
GAPS = DICTATED, SKIPPED = "dictated", "skipped"


class WordSymbol(NamedTuple):
    """An output symbol. One with no syllables stands for a tag, or part of one, and is not printed.

    `key` is the text as n-grams and n-best lists compare it: folded, and without punctuation.
    """

    text: str
    lang: str
    syllables: int
    key: str = ""


class Strings(NamedTuple):
    """String i is `joined[first[i]:first[i + 1]]`."""

    joined: str
    first: np.ndarray

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Strings":
        return cls("".join(strings), np.cumsum([0, *map(len, strings)]))

    def at(self, number: int) -> str:
        return self.joined[self.first[number] : self.first[number + 1]]

    def each(self) -> list[str]:
        return [self.joined[start:end] for start, end in pairwise(self.first.tolist())]


class WordTable(Sequence[WordSymbol]):
    """Many words by column, in a tenth of the memory of a list."""

    def __init__(
        self, texts: Sequence[str], langs: Sequence[str], syllables: Sequence[int], keys: Sequence[str]
    ) -> None:
        require(len(texts) == len(langs) == len(syllables) == len(keys), "its words are misshapen")
        self.texts, self.keys = Strings.of(texts), Strings.of(keys)
        self.langs, self.syllables = np.array(langs, str).reshape(len(texts)), np.fromiter(syllables, np.int32)

    @classmethod
    def of(cls, words: Sequence[WordSymbol]) -> "WordTable":
        return words if isinstance(words, WordTable) else cls(*(zip(*words, strict=True) if words else ((),) * 4))

    def __len__(self) -> int:
        return len(self.langs)

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[number] for number in at]
        return WordSymbol(self.texts.at(at), str(self.langs[at]), int(self.syllables[at]), self.keys.at(at))

    def __iter__(self) -> Any:
        return map(WordSymbol, self.texts.each(), self.langs.tolist(), self.syllables.tolist(), self.keys.each())
