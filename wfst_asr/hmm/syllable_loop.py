"""Any syllables and pauses, with no words, tones or context: a network small enough to search whole."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from wfst_asr.hmm.unit_sets import MOST_STATES
from wfst_asr.hmm.units import CENTRE, COLUMNS, LAST, LEFT, ONSET, POSITION, PREVIOUS, RIGHT, TONE, Units
from wfst_asr.phonology.inventory import language
from wfst_asr.util.arrays import ranges
from wfst_asr.util.jit import flat_kernel, lowest


def first_classes(units: Units) -> np.ndarray:
    """A class is one state of one phone, in every context. This is the first of each phone's, and at last the count."""
    return np.append(0, np.cumsum(units.state_counts[: len(units.phones) + 1]))


def class_phones(units: Units) -> np.ndarray:
    return np.repeat(np.arange(len(units.phones) + 1), units.state_counts[: len(units.phones) + 1])


class SyllableLoop(NamedTuple):
    """State s has the class `classes[s]`, and may repeat or follow `sources[first[s]:first[s + 1]]`.

    The source -1 is any of the `ends` of syllables and pauses, and is taken at the cost `entry[s]`.
    """

    classes: np.ndarray
    first: np.ndarray
    sources: np.ndarray
    ends: np.ndarray
    entry: np.ndarray

    @classmethod
    def of(cls, units: Units, languages: Sequence[str], syllable_cost: float) -> "SyllableLoop":
        """Phones that may be followed by the same endings share their states."""
        spellings = _spellings(units, languages)
        endings: dict[tuple, set[tuple]] = {}
        for phones in spellings:
            for at in range(1, len(phones) + 1):
                endings.setdefault(phones[:at], set()).add(phones[at:])
        offsets, classes, sources = first_classes(units), list[int](), list[set[int]]()
        nodes, last = dict[tuple, range](), dict[tuple, int]({(): -1})
        for prefix, own in endings.items():
            if (key := (prefix[-1], frozenset(own))) not in nodes:
                nodes[key] = states = range(len(classes), len(classes) + units.state_counts[prefix[-1]])
                classes += range(offsets[prefix[-1]], offsets[prefix[-1] + 1])
                sources += [set(), *({state} for state in states[:-1])]
            sources[nodes[key][0]].add(last[prefix[:-1]])
            last[prefix] = nodes[key][-1]
        entry = np.where(np.array(classes) == offsets[units.silence], 0, syllable_cost).astype(np.float32)
        first, ends = np.cumsum([0, *map(len, sources)]), np.unique([last[phones] for phones in spellings])
        return cls(np.array(classes), first, np.array([one for own in sources for one in sorted(own)]), ends, entry)

    def best_path(self, costs: np.ndarray) -> np.ndarray:
        """Each frame's class, given the (frames, classes) costs. It may begin and end anywhere."""
        path, backpointers = np.zeros(len(costs), np.int64), np.empty((len(costs), len(self.classes)), np.int32)
        _viterbi(self, costs, np.zeros((2, len(self.classes)), np.float32), backpointers, path)
        return self.classes[path]


@flat_kernel
def _viterbi(loop: SyllableLoop, costs: np.ndarray, totals: np.ndarray, back: np.ndarray, path: np.ndarray) -> None:
    for t in range(len(costs)):
        before = totals[t % 2]
        end = loop.ends[0]
        for state in loop.ends:
            end = state if before[state] < before[end] else end
        for state in range(len(loop.classes)):
            best = state
            least = before[state]
            for at in range(loop.first[state], loop.first[state + 1]):
                source = loop.sources[at]
                cost = before[end] + loop.entry[state] if source < 0 else before[source]
                if cost < least:
                    best = end if source < 0 else source
                    least = cost
            back[t, state] = best
            totals[1 - t % 2, state] = least + costs[t, loop.classes[state]]
    state = lowest(totals[len(costs) % 2])
    for t in range(len(costs) - 1, -1, -1):
        path[t] = state
        state = back[t, state]


def class_contexts(units: Units) -> np.ndarray:
    """(classes, COLUMNS, width): which values each column of a class's contexts can have, as a tree sees them."""
    allowed, pairs = np.zeros((len(units.phones) + 1, COLUMNS, units.width), bool), set[tuple[int, int]]()
    for lang in units.spellings:
        tones = [units.tone_numbers[name] for name in language(lang).tones.values() if name in units.tones]
        allowed[np.array([phone for phones in _spellings(units, [lang]) for phone in phones])[:, None], TONE, tones] = (
            True
        )
    spellings = _spellings(units, list(units.spellings))
    pairs.update(*map(pairwise, spellings), product({own[-1] for own in spellings}, {own[0] for own in spellings}))
    for column, order in ((LEFT, [LEFT, CENTRE]), (RIGHT, [CENTRE, RIGHT])):
        rows = np.zeros((len(pairs), COLUMNS), np.uint16)
        rows[:, order] = list(pairs)
        allowed[rows[:, CENTRE], column, units.as_seen(rows)[:, column]] = True
    phones = np.arange(len(allowed))
    allowed[phones, CENTRE, phones] = allowed[:, PREVIOUS] = allowed[:, LAST] = True
    allowed[units.roles[phones] <= ONSET, TONE] = np.arange(units.width) == 0
    allowed[units.silence, [LEFT, RIGHT, PREVIOUS, LAST]] = np.arange(units.width) == 0
    counts = units.state_counts[phones]
    allowed, positions = np.repeat(allowed, counts, axis=0), ranges(units.roles[phones] * MOST_STATES, counts)
    allowed[np.arange(len(allowed)), POSITION, positions] = True
    return allowed


def _spellings(units: Units, languages: Sequence[str]) -> list[tuple[int, ...]]:
    """The phones of a pause, and of each syllable before a pause and before another."""
    spoken = {phones for lang in languages for phones in units.spellings.get(lang, {}).values()}
    bridges = {tail: units.bridge(tail) for tail in {phones[-1] for phones in spoken}}
    return sorted({(units.silence,), *spoken, *(phones + bridges[phones[-1]] for phones in spoken)})
