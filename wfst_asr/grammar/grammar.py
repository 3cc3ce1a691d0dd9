"""What every kind of G hands to the graph builder."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from wfst_asr.fst.flat import AUXILIARY, FlatFst
from wfst_asr.fst.words import OPEN, WordSymbol
from wfst_asr.phonology.script import comparable
from wfst_asr.phonology.syllable import WORD, Reading, Syllables
from wfst_asr.rules.alphabet import Alphabet

# An arc of G with this label plus n is a gap for its nth nonterminal, which a graph compiled later may fill.
NONTERMINAL = AUXILIARY + (1 << 19)
# Dictation has one, for a user's words.
ADDED_WORDS = "words"
# Those of other graphs are all filled with the garbage model.
GARBAGE = "garbage"
# The output before a filler.
FILLER = WordSymbol("<filler>", OPEN, 0)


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
    """`fst` reads entry symbols and disambiguation symbols, and writes indices into `words` from 1.

    A filler keeps no stack, so a nonterminal that has several arcs may return by any of them.
    """

    fst: FlatFst
    entries: list[Entry]
    words: list[WordSymbol]
    nonterminals: tuple[str, ...] = ()


class WordNumbers:
    """Numbers the output words of a G. Readings of one text in different languages or lengths are distinct."""

    def __init__(self) -> None:
        self.numbers: dict[WordSymbol, int] = {}

    def number(self, word: WordSymbol) -> int:
        return self.numbers.setdefault(word, len(self.numbers) + 1)

    def told_apart(self, identity: Callable[[str], str] = str) -> list[WordSymbol]:
        """The words in order. Those that differ but fold alike, as 范 and 範 do, have their identities as keys."""
        texts = defaultdict(set)
        for word in self.numbers:
            texts[word.key].add(word.text)
        alike = {key for key, own in texts.items() if key and len(own) > 1 and len(set(map(identity, own))) > 1}
        return [word._replace(key=identity(word.text)) if word.key in alike else word for word in self.numbers]


def spoken_word(text: str, syllables: Syllables) -> WordSymbol:
    return WordSymbol(text, syllables[0].lang, len(syllables), comparable(text))


def entries_of(symbol: int, readings: Iterable[Reading], alphabet: Alphabet, group: int = 0) -> list[Entry]:
    """The entries of a whole word."""
    return [Entry(symbol, (*alphabet.encode(s), alphabet.boundary(WORD)), -math.log(p), group) for s, p in readings]
