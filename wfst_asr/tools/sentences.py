"""A bounded sample of a G's sentences: one through every word, and then the likeliest."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from wfst_asr.grammar.grammar import Entry, Grammar

MOST_STEPS = 60_000
_RARE_READING_COST = 2.0


class Step(NamedTuple):
    """An output of G, or 0, and the rule symbols that say it."""

    output: int
    labels: tuple[int, ...]


Sentence = tuple[Step, ...]
# From each state: a cost, the state at the other end, and what lies between.
_Arcs = dict[int, list[tuple[float, int, Sentence]]]


def sample(grammar: Grammar) -> Iterator[Sentence]:
    """Words that are alternatives get the same words around them. A sentence may come more than once."""
    onward, backward = _arcs(grammar)
    finals = {state: cost for state, cost in enumerate(grammar.fst.states["final"].tolist()) if cost < math.inf}
    before, after = _shortest(onward, {grammar.fst.start: 0.0}), _shortest(backward, finals)
    for source, start in before.items():
        for _, target, steps in onward[source]:
            if steps and steps[0].labels and target in after:
                yield (*start, *steps, *after[target][::-1])
    order = count(1)
    waiting: list[tuple[float, int, int, Sentence]] = [(0.0, 0, grammar.fst.start, ())]
    while waiting:
        cost, _, state, sentence = heapq.heappop(waiting)
        if state in finals:
            yield sentence
        for added, target, steps in onward[state]:
            if (number := next(order)) > MOST_STEPS:
                break
            heapq.heappush(waiting, (cost + added, number, target, sentence + steps))


def _arcs(grammar: Grammar) -> tuple[_Arcs, _Arcs]:
    entries: dict[int, list[Entry]] = defaultdict(list)
    for entry in grammar.entries:
        if entry.cost < _RARE_READING_COST:
            entries[entry.symbol].append(entry)
    onward: _Arcs = defaultdict(list)
    backward: _Arcs = defaultdict(list)
    arcs = zip(grammar.fst.sources().tolist(), grammar.fst.arcs.tolist(), strict=True)
    for source, (symbol, output, cost, target) in arcs:
        spoken = output and grammar.words[output - 1].syllables
        for labels, more in [(x.labels, x.cost + 1) for x in entries[symbol]] if spoken else [((), 0.0)]:
            steps = (Step(output, labels),) if output else ()
            onward[source].append((max(cost + more, 0), target, steps))
            backward[target].append((max(cost + more, 0), source, steps))
    return onward, backward


def _shortest(arcs: _Arcs, starts: dict[int, float]) -> dict[int, Sentence]:
    """The cheapest way to each state, nearest first."""
    found: dict[int, Sentence] = {}
    waiting: list[tuple[float, int, Sentence]] = sorted((cost, state, ()) for state, cost in starts.items())
    while waiting:
        cost, state, sentence = heapq.heappop(waiting)
        if state not in found:
            found[state] = sentence
            for added, target, steps in arcs[state]:
                if target not in found:
                    heapq.heappush(waiting, (cost + added, target, sentence + steps))
    return found
