"""What every kind of G hands to the graph builder."""

from typing import NamedTuple

from wfst_asr.graph.flat import FlatFst
from wfst_asr.graph.folder import Word
from wfst_asr.phonology.syllable import Syllables


class Entry(NamedTuple):
    """One way to say an input symbol of G, as rule symbols.

    An entry may be part of a word. Homophones must be told apart only within a `group`: those that
    G can offer at the same point.
    """

    symbol: int
    labels: tuple[int, ...]
    cost: float = 0.0
    group: int = 0


class Grammar(NamedTuple):
    """`fst` reads entry symbols and disambiguation symbols, and writes indices into `words` from 1."""

    fst: FlatFst
    entries: list[Entry]
    words: list[Word]


class Words:
    """Numbers the output words of a G. Readings of one text in different languages or lengths are distinct."""

    def __init__(self) -> None:
        self.numbers: dict[Word, int] = {}

    def number(self, word: Word) -> int:
        return self.numbers.setdefault(word, len(self.numbers) + 1)

    def spoken(self, text: str, syllables: Syllables) -> int:
        return self.number(Word(text, syllables[0].lang, len(syllables)))
