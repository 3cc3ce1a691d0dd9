"""Rule files as weighted transducers from citation forms to spoken forms."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from itertools import groupby
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst.algebra import Fst, best_paths, chain, compose, flatten, linear, pynini
from wfst_asr.fst.composition import inverse
from wfst_asr.fst.flat import FlatFst
from wfst_asr.phonology import inventory
from wfst_asr.phonology.syllable import EDGE, GROUP, NEUTRAL, PAUSE, WORD, Reading, Syllables
from wfst_asr.rules.accents import accented
from wfst_asr.rules.alphabet import SLOTS, Alphabet
from wfst_asr.rules.patterns import Patterns, characters
from wfst_asr.rules.phrasing import Phrasing
from wfst_asr.rules.syntax import Rewrite, Rule, RuleFile, read_rules
from wfst_asr.util.code import code_key
from wfst_asr.util.languages import ANY_ACCENT, LANGUAGES
from wfst_asr.util.resources import GRAMMARS, cache_dir, digest
from wfst_asr.util.storage import load_arrays, save_arrays

SANDHI = (GRAMMARS / "cmn-sandhi.rules", GRAMMARS / "nan-sandhi.rules")
MAX_STATES = 20_000
_STAGE_STATES = 10_000


class Cascade:
    """The rules of several files, in order. With the accent "any", accents mix in their declared shares."""

    def __init__(self, paths: Sequence[Path] = SANDHI, accent: str = ANY_ACCENT) -> None:
        paths, self.accent = accented(paths, accent)
        self.files = [read_rules(path) for path in paths]
        self.phrasing = Phrasing(self.files)
        self.alphabet = Alphabet((char for file in self.files for char in characters(file)), self.phrasing)
        self._anything = (
            chain([[(label, label) for label in range(1, len(self.alphabet.symbols))]]).closure().optimize()
        )

    @cached_property
    def stages(self) -> list[Fst]:
        """Transducers to apply in turn, symbol for symbol, over whole utterances from edge to edge.

        A rule must remember its guess about a syllable until it has seen the rest and its context, so composing
        rules multiplies their states. Real words make few of those guesses at once. So rules are composed with
        each other only while that stays small, and the stages are composed with the words one at a time.
        """
        sources = [file.source for file in self.files]
        key = digest([self.accent, *sources, *inventory.TABLES, code_key(__name__)])
        path = cache_dir() / f"rules-{key}.npz"
        with suppress(InputError):
            return [Fst.read_from_string(data.tobytes()) for data in load_arrays(path, "rule cache", 1)[1].values()]
        stages: list[Fst] = []
        # The languages' rules hardly interact, so each one's are composed apart, while they are small.
        for _, steps in groupby(self._steps(), lambda item: item[0].lang):
            first, *rest = self._composed(steps, settled=bool(stages))
            joined = tidy(compose(stages[-1], first)) if stages else first
            stages = [*stages[:-1], joined, *rest] if joined.num_states() <= _STAGE_STATES else [*stages, first, *rest]
        stages = stages or [self.utterances()]
        arrays = {str(n): np.frombuffer(stage.write_to_string(), np.uint8) for n, stage in enumerate(stages)}
        with suppress(OSError):
            save_arrays(path, "rule cache", 1, {}, arrays)
        return stages

    def _composed(self, steps: Iterable[tuple[RuleFile, Rule, Fst]], *, settled: bool) -> list[Fst]:
        stages = [self.utterances(settled=settled)]
        for _, rule, step in steps:
            joined = tidy(compose(stages[-1], step))
            if joined.num_states() <= _STAGE_STATES:
                stages[-1] = joined
            else:
                stages.append(tidy(compose(self.utterances(settled=True), step)))
                _limit(rule, stages[-1])
        return stages

    @cached_property
    def inverse_stages(self) -> list[FlatFst]:
        """From spoken forms to citation forms, as a graph is composed with them."""
        return [inverse(flatten(stage)) for stage in self.stages]

    @cached_property
    def exchanges(self) -> set[tuple[int, int]]:
        """Each pair of symbols of which a stage can turn one into the other."""
        arcs = np.concatenate(
            [stage.arcs[stage.arcs["input"] != stage.arcs["output"]] for stage in self.inverse_stages]
        )
        return set(zip(arcs["input"].tolist(), arcs["output"].tolist(), strict=True))

    @cached_property
    def tones_ahead(self) -> set[tuple[str, str]]:
        """Each language and tone that a rule may look ahead for, in any syllable."""
        return {
            (file.lang, str(node.children[0]))
            for file in self.files
            for tree in (*(rule.right for rule in file.rules if rule.right), *(x.tree for x in file.classes.values()))
            for node in tree.find_data("item")
            if str(node.children[0]).isdigit()
        }

    def utterances(self, *, settled: bool = False) -> Fst:
        """Every well-formed utterance, perhaps with `settled` tones. Starting from these keeps a stage small."""
        syllable = pynini.union(*(
            chain([(x, x) for x in self.alphabet.slot(slot, lang) if settled or self._fresh(x)] for slot in SLOTS)
            for lang in LANGUAGES
        ))  # fmt: skip
        word, group, pause, neutral, edge = (
            linear([self.alphabet.boundary(boundary)]) for boundary in (WORD, GROUP, PAUSE, NEUTRAL, EDGE)
        )
        syllable = neutral.ques + syllable
        return (edge + (syllable + ((word | group | pause).ques + syllable).star + edge).ques).optimize()

    @staticmethod
    def support(fst: Fst) -> Fst:
        """The outputs of a transducer, without their weights."""
        return pynini.arcmap(pynini.project(fst, "output"), map_type="rmweight").optimize()

    def unsettling(self) -> Fst:
        """Forgets which tones are settled, and where groups end."""
        labels = self.alphabet.labels
        pairs = [
            (label, labels["tone" if kind == "settled" else kind, lang, WORD if value == GROUP else value])
            for (kind, lang, value), label in labels.items()
        ]
        return chain([pairs[1:]]).closure().rmepsilon()

    def _fresh(self, label: int) -> bool:
        return self.alphabet.symbols[label][0] != "settled"

    def steps(self) -> Iterator[tuple[Rule, Fst]]:
        """Each rule as a transducer that applies it from left to right."""
        return ((rule, step) for _, rule, step in self._steps())

    def _steps(self) -> Iterator[tuple[RuleFile, Rule, Fst]]:
        for file in self.files:
            patterns = Patterns(file, self.alphabet)
            for rule in file.rules:
                left, right = (patterns.acceptor(rule.line, side) for side in (rule.left, rule.right))
                for side in (left, right):
                    self._check_context(rule, side)
                if changes := [fst for _, fst in self.changes(file, rule, patterns)]:
                    change = tidy(pynini.union(*changes))
                    yield file, rule, pynini.cdrewrite(change, left.optimize(), right.optimize(), self._anything)

    def _check_context(self, rule: Rule, context: Fst) -> None:
        """Determinize with a cap first: a context that must remember too much would never finish."""
        for direction in (context, pynini.reverse(context)):
            search = (self._anything + direction).rmepsilon()
            _limit(rule, search, _subset_count(search))

    def changes(self, file: RuleFile, rule: Rule, patterns: Patterns) -> Iterator[tuple[Rewrite | None, Fst]]:
        """What each rewrite does, then (under None) what is left unchanged.

        The rewrites that match a syllable take their probabilities in order, until none is left.
        """
        regions = {1.0: patterns.any_syllable}
        for rewrite in rule.rewrites:
            change = compose(patterns.acceptor(rewrite.line, rewrite.target), patterns.change(rewrite))
            domain = pynini.project(change, "input").optimize()
            probability = rewrite.probability * self._accent_share(file, rewrite)
            split: dict[float, list[Fst]] = {}
            for left, region in regions.items() if probability else ():
                matched, taken = pynini.intersect(region, domain), min(left, probability)
                split.setdefault(left, []).append(pynini.difference(region, domain))
                if matched.num_states():
                    yield rewrite, compose(matched, change) + chain([], -math.log(taken))
                    split.setdefault(round(left - taken, 6), []).append(matched)
            if probability:
                regions = {left: pynini.union(*parts).optimize() for left, parts in split.items() if left > 0}
        for left, region in regions.items():
            if left < 1 and region.num_states():
                yield None, region + chain([], -math.log(left))

    def _accent_share(self, file: RuleFile, rewrite: Rewrite) -> float:
        if rewrite.accent is None:
            return 1.0
        return float(rewrite.accent == self.accent) if self.accent in file.accents else file.accents[rewrite.accent]

    def utterance(self, syllables: Syllables) -> Fst:
        """A citation form as an acceptor, in which each word may end a tone group or not."""
        syllables, fst = self.phrasing.phrased(syllables), linear([self.alphabet.boundary(EDGE)])
        for before, syllable, labels in zip((None, *syllables), syllables, self.alphabet.each(syllables), strict=False):
            if before and syllable.boundary == WORD:
                chance = self.phrasing.usual_chance(before.lang) if before.ends is None else before.ends
                ways = ((self.alphabet.boundary(x), p) for x, p in ((GROUP, chance), (WORD, 1 - chance)) if p > 0)
                fst.concat(pynini.union(*(chain([[(label, label)]], -math.log(p)) for label, p in ways)))
                labels = labels[1:]
            fst.concat(linear(labels))
        return fst.concat(linear([self.alphabet.boundary(EDGE)])).rmepsilon()

    def spoken(self, syllables: Syllables, citation: Syllables) -> Fst:
        """Accepts every output of the rules that sounds as this form of the citation does."""
        edge = self.alphabet.boundary(EDGE)
        labels = [label for own in self.alphabet.each(syllables, self.phrasing.phrased(citation)) for label in own]
        return compose(self.unsettling(), linear([edge, *labels, edge])).project("input")

    @cached_property
    def _audible(self) -> list[Fst]:
        return [*self.stages, self.unsettling()]

    def _sounded(self, syllables: Syllables) -> Fst:
        """The spoken forms in the log semiring, with one path for each."""
        spoken = reduce(compose, self._audible, self.utterance(syllables)).project("output")
        return pynini.determinize(pynini.arcmap(spoken.rmepsilon(), map_type="to_log"), delta=1e-6)

    def tone_chances(self, syllables: Syllables) -> list[dict[int, float]]:
        """For each syllable, the chance of each tone, over all the spoken forms."""
        spoken, chances = self._sounded(syllables).topsort(), [defaultdict[int, float](float) for _ in syllables]
        before, after = (list(map(float, pynini.shortestdistance(spoken, reverse=way))) for way in (False, True))
        places = {spoken.start(): 0}
        for state in spoken.states():
            for arc in spoken.arcs(state):
                tone = self.alphabet.symbols[arc.ilabel][2]
                places[arc.nextstate] = places[state] + isinstance(tone, int)
                if isinstance(tone, int):
                    chances[places[state]][tone] += math.exp(-before[state] - float(arc.weight) - after[arc.nextstate])
        return list(map(dict, chances))

    def apply(self, syllables: Syllables, most: int = 1) -> list[Reading]:
        """The likeliest spoken forms of an utterance. Paths that sound the same have their probabilities added."""
        paths = best_paths(pynini.arcmap(self._sounded(syllables), map_type="to_std"), most)
        return [Reading(self.alphabet.decode(labels), math.exp(-cost)) for labels, cost in paths]


def tidy(fst: Fst) -> Fst:
    """Optimize with symbols and weights frozen together, which keeps input and output in step."""
    mapper = pynini.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return pynini.determinize(fst.rmepsilon().encode(mapper)).minimize().decode(mapper).rmepsilon()


def _subset_count(fst: Fst) -> int:
    """How many states determinizing would make, counted only as far as the limit."""
    moves: list[dict[int, set[int]]] = [{} for _ in fst.states()]
    for state in fst.states():
        for arc in fst.arcs(state):
            moves[state].setdefault(arc.ilabel, set()).add(arc.nextstate)
    # Labels that behave alike everywhere need following only once.
    kinds = {tuple(frozenset(move.get(label, ())) for move in moves) for label in set().union(*moves)}
    seen = {frozenset([fst.start()])}
    waiting = list(seen)
    while waiting and len(seen) <= MAX_STATES:
        subset = waiting.pop()
        fresh = {frozenset().union(*(kind[state] for state in subset)) for kind in kinds} - seen
        seen |= fresh
        waiting += fresh
    return len(seen)


def _limit(rule: Rule, fst: Fst, states: int = 0) -> None:
    if max(states, fst.num_states()) > MAX_STATES:
        raise rule.line.error(None, f"rule {rule.name} needs over {MAX_STATES} states; shorten its context")
