"""G from the word-lattice character bigram.

An arc for every (history, word) pair would run to tens of millions. So G goes from the last
character of one word to a state for the next word's first syllable, and from there through the words
that begin so. Its size is then the bigrams plus the lexicon.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from wfst_asr.fst.algebra import table
from wfst_asr.fst.flat import AUXILIARY
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.grammar import ADDED_WORDS, NONTERMINAL, Entry, Grammar, WordNumbers, entries_of, spoken_word
from wfst_asr.grammar.spoken import Spoken, spoken
from wfst_asr.jsgf.imports import Grammars
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.lm.model import LanguageModel
from wfst_asr.lm.ngram import BOUNDARY
from wfst_asr.phonology.script import fold
from wfst_asr.phonology.syllable import WORD
from wfst_asr.rules.alphabet import SLOTS, Alphabet

_BACK_OFF, SENTENCE_END, _INTO_LANGUAGE = AUXILIARY, AUXILIARY + 1, AUXILIARY + 2
# A character's rare first syllables are reached only by backing off, which saves many arcs.
_LEAST_SHARE = 0.05
_NONTERMINAL_COST = 5.0
_COMPOUND_COST = 3.5
_FIRST_COMPOUND, _COMPOUND_DISAMBIGS = AUXILIARY + 16, 1 << 13


@dataclass(frozen=True)
class Dictation:
    """With `literal`, the rest of a word has probability 1 given its first character, as in the paper."""

    switch_cost: float = 2.0
    word_cost: float = 0.0
    literal: bool = False


class _Builder:
    def __init__(self, alphabet: Alphabet, options: Dictation) -> None:
        self.alphabet, self.options = alphabet, options
        self.arcs: list[tuple[int, int, int, float, int]] = []
        self.entries: list[Entry] = []
        self.words, self.symbols = WordNumbers(), count(1)
        self.states: dict[tuple, int] = {("start",): 0}

    def state(self, *name: object) -> int:
        return self.states.setdefault(name, len(self.states))

    def add_words(self, model: LanguageModel, lexicons: Lexicons) -> dict[int, list[tuple[int, float, int]]]:
        """Add the arcs that finish words. Returns each first character's (symbol, share, state) openings."""
        lang, totals = model.lang, defaultdict[int, float](float)
        endings: dict[tuple, dict[tuple, list]] = defaultdict(lambda: defaultdict(list))
        for word in model.words:
            first = ord(fold(word[0]))
            for syllables, probability in lexicons[lang].lookup(word):
                labels = (*self.alphabet.encode(syllables), self.alphabet.boundary(WORD))
                cut, weight = len(SLOTS) + bool(syllables[0].boundary), model.words[word] * probability
                output = self.words.number(spoken_word(word, syllables))
                endings[first, labels[:cut]][word, output].append((labels[cut:], weight))
                totals[first] += weight
        openings = defaultdict(list)
        for (first, labels), words in endings.items():
            symbol, middle = next(self.symbols), self.state("middle", lang, first, labels)
            mass = sum(weight for rests in words.values() for _, weight in rests)
            self.entries.append(Entry(symbol, labels))
            openings[first].append((symbol, mass / totals[first], middle))
            for (word, output), rests in words.items():
                symbol, target = next(self.symbols), self.state("after", lang, ord(fold(word[-1])))
                given = model.words[word] * mass / totals[first] if self.options.literal else mass
                self.entries += [Entry(symbol, rest, math.log(given / weight), middle) for rest, weight in rests]
                self.arcs.append((middle, symbol, output, self.options.word_cost, target))
        return openings

    def add_bigram(self, model: LanguageModel, openings: dict[int, list[tuple[int, float, int]]]) -> None:
        """Backing off leads to "any", where a word may start, by way of "between", where one need not."""
        lang, bigram = model.lang, model.bigram
        between, anything, end = self.state("between", lang), self.state("any", lang), self.state("end", lang)
        self.state("after", lang, BOUNDARY)
        histories = {name[2]: state for name, state in self.states.items() if name[:2] == ("after", lang)}
        backoffs = dict(zip(bigram.keys[0].tolist(), bigram.backoffs[0].tolist(), strict=True))
        unigrams = dict(zip(bigram.keys[0].tolist(), bigram.costs[0].tolist(), strict=True))
        for history, state in histories.items():
            target = anything if history == BOUNDARY else between
            self.arcs.append((state, _BACK_OFF, 0, backoffs.get(history, 0), target))
        stop = self.words.number(WordSymbol("</s>", lang, 0, chr(BOUNDARY)))
        self.arcs.append((between, SENTENCE_END, stop, unigrams[BOUNDARY], end))
        self.arcs.append((anything, NONTERMINAL, 0, _NONTERMINAL_COST, between))
        for first, choices in openings.items():
            cost = unigrams.get(first, bigram.unseen)
            self.arcs += [(anything, symbol, 0, cost - math.log(share), to) for symbol, share, to in choices]
        for (history, first), cost in zip(bigram.grams(1).tolist(), bigram.costs[1].tolist(), strict=True):
            if history in histories and first == BOUNDARY != history:
                self.arcs.append((histories[history], SENTENCE_END, stop, cost, end))
            elif history in histories:
                common = (choice for choice in openings.get(first, ()) if choice[1] >= _LEAST_SHARE)
                self.arcs += [
                    (histories[history], symbol, 0, cost - math.log(share), to) for symbol, share, to in common
                ]

    def add_compounds(self, lang: str, number: int, compounds: Spoken) -> None:
        """A grammar of words that no lexicon could list, entered wherever a word may start. Its tags are ignored."""
        disambigs = count(_FIRST_COMPOUND + number * _COMPOUND_DISAMBIGS)

        def state(own: int) -> int:
            return self.state("compound", lang, number, own)

        self.arcs.append((self.state("any", lang), next(disambigs), 0, _COMPOUND_COST, state(compounds.fst.start)))
        leaving = next(disambigs)
        self.arcs += [
            (state(own), leaving, 0, cost, self.state("between", lang)) for own, cost in compounds.finals().items()
        ]
        for source, label, cost, target in compounds.arcs():
            word, readings = compounds.sayings[label - 1]
            symbol = next(self.symbols if readings else disambigs)
            self.entries += entries_of(symbol, readings, self.alphabet, state(source))
            self.arcs.append((state(source), symbol, self.words.number(word) if readings else 0, cost, state(target)))

    def join_languages(self, languages: Sequence[str]) -> None:
        """Either language may start, follow a sentence of the other, or take over at any word boundary."""
        for number, lang in enumerate(languages):
            disambig, begin = _INTO_LANGUAGE + number, self.state("after", lang, BOUNDARY)
            self.arcs.append((0, disambig, 0, 0.0, begin))
            for before in languages:
                cost = 0.0 if before == lang else self.options.switch_cost
                self.arcs.append((self.state("between", before), disambig, 0, cost, self.state("any", lang)))
                self.arcs.append((self.state("end", before), disambig, 0, 0.7 + cost / 2, begin))


def bigram(
    models: Sequence[LanguageModel],
    compounds: Sequence[Grammars],
    lexicons: Lexicons,
    alphabet: Alphabet,
    options: Dictation,
) -> Grammar:
    builder = _Builder(alphabet, options)
    for model in models:
        builder.add_bigram(model, builder.add_words(model, lexicons))
        for number, grammars in enumerate(compounds):
            if len((network := spoken(grammars, lexicons, [model.lang])).fst.arcs):
                builder.add_compounds(model.lang, number, network)
    builder.join_languages([model.lang for model in models])
    finals = {builder.state("end", model.lang): 0.0 for model in models} | {0: 0.0}
    return Grammar(table(builder.arcs, finals), builder.entries, list(builder.words.numbers), (ADDED_WORDS,))
