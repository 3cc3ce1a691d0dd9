"""Compose a small machine with a very large one, as flat arrays throughout."""

import numpy as np

from wfst_asr.fst.flat import ARC, AUXILIARY, STATE, FlatFst
from wfst_asr.fst.numbering import FULL, Numbering, grown, number
from wfst_asr.fst.reduction import trimmed
from wfst_asr.util.jit import inline, kernel


def by_output(fst: FlatFst) -> FlatFst:
    """With each state's arcs in order of output label, as `composed` needs of its first machine."""
    order = np.argsort((fst.sources().astype(np.int64) << 32) | fst.arcs["output"], kind="stable")
    return fst._replace(arcs=fst.arcs.take(order))


def inverse(fst: FlatFst) -> FlatFst:
    """With inputs and outputs exchanged, and ready to be a first machine."""
    arcs = fst.arcs.copy()
    arcs["input"], arcs["output"] = fst.arcs["output"], fst.arcs["input"]
    return by_output(fst._replace(arcs=arcs))


def composed(first: FlatFst, second: FlatFst) -> FlatFst:
    """`second`'s disambiguation symbols pass through `first` wherever it stands, unless it is part way along a chain.

    There is no epsilon filter, so a path may come out twice. That is harmless where the cheapest path is what counts.
    """
    if not len(first.states) or not len(second.states):
        return second if len(first.states) else first
    pairs, progress = Numbering.of(2 * len(second.states) + 1000), np.zeros(2, np.int64)
    states, arcs = np.empty(len(pairs.keys), STATE), np.empty(4 * len(second.arcs) + 1000, ARC)
    while not _compose(first.states, first.arcs, second.states, second.arcs, first.start << 32 | second.start,
                       pairs, states, arcs, progress):  # fmt: skip
        if pairs.size[0] == len(pairs.keys):
            pairs = pairs.grown()
            states = grown(states[: progress[0]], len(pairs.keys))
        else:
            arcs = grown(arcs)
    del pairs
    return trimmed(FlatFst(states[: progress[0]], arcs[: progress[1]], 0))


@inline
def _add(pairs: Numbering, arcs: np.ndarray, at: int, read: int, written: int, cost: float, pair: int) -> int:
    """Write arc `at`, and return the place of the next, or FULL."""
    target = number(pairs, pair) if 0 <= at < len(arcs) else FULL
    if target == FULL:
        return FULL
    arcs[at].input = read
    arcs[at].output = written
    arcs[at].cost = cost
    arcs[at].next = target
    return at + 1


@inline
def _first_with_output(arcs: np.ndarray, low: int, high: int, label: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if arcs[middle].output < label:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _may_go_on(
    states: np.ndarray, arcs: np.ndarray, state: int, other: np.ndarray, others: np.ndarray, at: int
) -> bool:
    """False if the second machine has just one arc here, and the first cannot take it: most wrong guesses end so."""
    if other[at].count != 1 or other[at].final < np.inf:
        return True
    label = others[other[at].first].input
    low = np.int64(states[state].first)
    high = low + states[state].count
    if not 0 < label < AUXILIARY or (low < high and not arcs[low].output):
        return True
    found = _first_with_output(arcs, low, high, label)
    return found < high and arcs[found].output == label


@kernel
def _compose(
    ours: np.ndarray, our_arcs: np.ndarray, theirs: np.ndarray, their_arcs: np.ndarray, start: int,
    pairs: Numbering, states: np.ndarray, arcs: np.ndarray, progress: np.ndarray,
) -> bool:  # fmt: skip
    """`progress` counts the states and arcs that are done. Returns whether all are."""
    number(pairs, start)
    while progress[0] < pairs.size[0]:
        here = pairs.keys[progress[0]]
        our = here >> 32
        their = here & 0xFFFFFFFF
        at = progress[1]
        low = np.int64(ours[our].first)
        high = low + ours[our].count
        alone = low
        while low < high and not our_arcs[low].output:
            arc = our_arcs[low]
            at = _add(pairs, arcs, at, arc.input, 0, arc.cost, np.int64(arc.next) << 32 | their)
            low += 1
        in_chain = alone < low == high and ours[our].final == np.inf
        first = np.int64(theirs[their].first)
        for b in range(first, first + (0 if in_chain else theirs[their].count)):
            other = their_arcs[b]
            if not 0 < other.input < AUXILIARY:
                at = _add(pairs, arcs, at, other.input, other.output, other.cost, our << 32 | other.next)
                continue
            for a in range(_first_with_output(our_arcs, low, high, other.input), high):
                arc = our_arcs[a]
                if arc.output != other.input:
                    break
                if _may_go_on(ours, our_arcs, arc.next, theirs, their_arcs, other.next):
                    pair = np.int64(arc.next) << 32 | other.next
                    at = _add(pairs, arcs, at, arc.input, other.output, arc.cost + other.cost, pair)
        if at == FULL:
            return False
        state = states[progress[0]]
        state.final = ours[our].final + theirs[their].final
        state.first = progress[1]
        state.count = at - progress[1]
        progress[0] += 1
        progress[1] = at
    return True
