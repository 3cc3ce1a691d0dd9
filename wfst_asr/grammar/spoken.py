"""A JSGF grammar's network, with every phrase pronounced in each language."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from wfst_asr.errors import Place
from wfst_asr.fst.algebra import build, flatten
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.optimize import minimize
from wfst_asr.fst.words import VALUE, WordSymbol
from wfst_asr.grammar.captures import warn_of_valueless
from wfst_asr.grammar.grammar import spoken_word
from wfst_asr.grammar.wordlist import MAX_CHARACTERS, Listed, read_words, report_unknown
from wfst_asr.io.textfiles import Row
from wfst_asr.jsgf.expansion import END, Expansion, Phrase, Step
from wfst_asr.jsgf.imports import Definition, Grammars
from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable, row_readings, spell_out
from wfst_asr.phonology.syllable import Reading, SpellingError

MAX_ARCS = 400_000

Arc = tuple[int, int, int, float, int]


class _Pronouncer:
    """Turns a network's steps into arcs over sayings: an output word with its readings in one language."""

    def __init__(self, network: Expansion, lexicons: Lexicons, languages: Sequence[str]) -> None:
        self.sayings: dict[tuple[WordSymbol, tuple[Reading, ...]], int] = {}
        self.arcs: list[Arc] = []
        self._lexicons, self._languages, self._fresh = lexicons, languages, count(network.states)
        self._unknown: dict[Place, list[str]] = defaultdict(list)
        self._lists: dict[object, list[Listed]] = {}
        self._parts: dict[tuple[str, str], list[list[tuple[str, list[Reading]]]]] = {}
        for step in network.steps:
            if isinstance(step.label, Phrase):
                self._phrase(step, step.label)
            elif isinstance(step.label, Definition):
                self._list(step, step.label)
            else:
                self._tag(step.source, step.label, step.cost, step.target)
        report_unknown({place: list(dict.fromkeys(own)) for place, own in self._unknown.items()}, '"{}=cmn:ni3 hao3"')

    def _tag(self, source: int, tag: WordSymbol | None, cost: float, target: int) -> None:
        label = self.sayings.setdefault((tag, ()), len(self.sayings) + 1) if tag else 0
        self.arcs.append((source, label, label, cost, target))

    def _word(self, source: int, text: str, readings: list[Reading], cost: float, target: int) -> None:
        by_output = defaultdict(list)
        for reading in readings:
            by_output[spoken_word(text, reading.syllables)].append(reading)
        for output, group in by_output.items():
            label = self.sayings.setdefault((output, tuple(group)), len(self.sayings) + 1)
            self.arcs.append((source, label, label, cost, target))

    def _phrase(self, step: Step, phrase: Phrase) -> None:
        if phrase[:2] not in self._parts:
            self._parts[phrase[:2]] = self._pronounce(phrase)
        for parts in self._parts[phrase[:2]]:
            states = [step.source, *(next(self._fresh) for _ in parts[1:]), step.target]
            if not parts:  # Only punctuation.
                self._tag(step.source, None, step.cost, step.target)
            for position, (text, readings) in enumerate(parts):
                self._word(states[position], text, readings, 0.0 if position else step.cost, states[position + 1])

    def _pronounce(self, phrase: Phrase) -> list[list[tuple[str, list[Reading]]]]:
        """The ways to say a phrase, each a list of words."""
        if len(phrase.text) > MAX_CHARACTERS:
            raise phrase.place.error(f"a phrase is limited to {MAX_CHARACTERS} characters; put a space in it")
        lang, reading = phrase.stated()
        languages = [other for other in self._languages if lang in ("", other)]
        if reading:
            try:
                stated = row_readings(Row(phrase.place, {"reading": reading, "lang": lang}))
            except SpellingError as error:
                raise phrase.place.error(f'{error} (a language goes first: "{phrase.text}=nan:...")') from None
            return [[(phrase.text, [Reading(spell_out(phrase.text, s)) for s in stated if s[0].lang in languages])]]
        ways, faults = [], []
        for lang in languages:
            try:
                ways.append([(text, readings) for _, text, readings in self._lexicons[lang].parts(phrase.text)])
            except Unpronounceable as error:
                faults.append(error.tokens)
        if faults and not ways:
            self._unknown[phrase.place] += sorted(faults, key=len)[0]
        return ways

    def _list(self, step: Step, rule: Definition) -> None:
        if rule.path not in self._lists:
            self._lists[rule.path] = read_words(rule.path, self._lexicons, self._languages)
        total = sum(listed.weight for listed in self._lists[rule.path])
        for listed in self._lists[rule.path]:
            middle = next(self._fresh)
            self._word(step.source, listed.text, listed.readings, step.cost + math.log(total / listed.weight), middle)
            self._tag(middle, WordSymbol(f"{rule.name}={listed.value or listed.text}", VALUE, 0), 0.0, step.target)
        if len(self.arcs) > MAX_ARCS:
            raise Place(rule.path, 1).error(
                f"with <{rule.name}> the grammar has over {MAX_ARCS} arcs; refer to it fewer times"
            )


class Spoken(NamedTuple):
    """A grammar's automaton, without epsilons. Label n is `sayings[n - 1]`: a word with its readings, or a tag."""

    fst: FlatFst
    sayings: list[tuple[WordSymbol, tuple[Reading, ...]]]

    def arcs(self) -> Iterator[tuple[int, int, float, int]]:
        """Source, label, cost and target."""
        columns = self.fst.sources(), *(self.fst.arcs[name] for name in ("input", "cost", "next"))
        return zip(*(column.tolist() for column in columns), strict=True)

    def finals(self) -> dict[int, float]:
        return {state: cost for state, cost in enumerate(self.fst.states["final"].tolist()) if cost < math.inf}


def spoken(
    grammars: Grammars, lexicons: Lexicons, languages: Sequence[str], rule: str | None = None, *, gaps: bool = False
) -> Spoken:
    """Of the public rules, or of one. It is an error to have `gaps` where they are not allowed."""
    network = Expansion(grammars, rule)
    if network.gaps and not gaps:
        raise network.gaps[0].error("<DICTATION> and <GARBAGE> work only in a command grammar; write the words here")
    said = _Pronouncer(network, lexicons, languages)
    warn_of_valueless(network)
    return Spoken(flatten(minimize(build(said.arcs, {END: 0}).rmepsilon())), list(said.sayings))
