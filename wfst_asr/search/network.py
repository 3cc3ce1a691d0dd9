"""A graph laid out for the search: one array of arcs, with no table of states and no self-loops.

A state is the place in that array where its emitting arcs begin, cheapest first. Its epsilon arcs
lie just before that place. An arc says of its target whether the arc's own label may repeat there,
and how long its longest chain of epsilon arcs is. States are in depth-first order, so the states of
one word are neighbours in memory.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.graph.flat import FlatFst
from wfst_asr.jit import kernel
from wfst_asr.storage import require, within

STEP = np.dtype([("input", "<i4"), ("next", "<i4"), ("cost", "<f4"), ("marks", "<i4")], align=True)
# The bits of `marks`: the arc is its state's last of its kind; its target loops; its target's height; its output.
LAST, LOOPS, HEIGHT_SHIFT, OUTPUT_SHIFT = 1, 2, 2, 6
HEIGHTS = 16
_UNSEEN, _MIXED = -2, -1


class Network(NamedTuple):
    """Arc i is the way in to start i. A label costs `stay[label]` to repeat. `final_states` is sorted."""

    arcs: np.ndarray
    stay: np.ndarray
    final_states: np.ndarray
    final_costs: np.ndarray

    def finals(self, states: np.ndarray) -> np.ndarray:
        """Each state's final cost, or infinity."""
        if not len(self.final_states):
            return np.full(len(states), np.inf, np.float32)
        at = np.minimum(np.searchsorted(self.final_states, states), len(self.final_states) - 1)
        return np.where(self.final_states[at] == states, self.final_costs[at], np.inf)

    def validate(self, inputs: int, outputs: int) -> None:
        """Check every index that the decoder will follow."""
        kinds = [(array.dtype, array.ndim) for array in self]
        require(kinds == [(STEP, 1), (np.float32, 1), (np.int32, 1), (np.float32, 1)], "its arrays are mistyped")
        require(len(self.stay) == inputs and within(self.stay, -1e6, 1e6), "its self-loops do not fit its labels")
        require(len(self.final_costs) == len(self.final_states), "its final states are miscounted")
        require(within(self.final_costs, -1e6, 1e6), "a final cost is not a number")
        require(len(self.arcs) and _is_sound(self.arcs, inputs, outputs), "an arc is broken")


def pack(fst: FlatFst, labels: int, starts: np.ndarray | None = None) -> Network:
    """The part of `fst` that its start, or the given `starts`, can reach. Input labels are below `labels`."""
    starts = np.asarray([fst.start] if starts is None else starts, np.int64)
    loops, stay = _implied_loops(fst.states, fst.arcs, starts, labels)
    arcs, places = _lay_out(fst.states, fst.arcs, starts, loops, _heights(fst.states, fst.arcs))
    finals = np.flatnonzero(np.isfinite(fst.states["final"]) & (places >= 0))
    finals = finals[np.argsort(places[finals])]
    return Network(arcs, stay, places[finals], fst.states["final"][finals])


def first_path(network: Network, entry: int) -> list[int]:
    """The input labels on one way through a network that has no cycles, or none if it leads nowhere."""
    arc, labels, ends = network.arcs[entry], [], set(network.final_states.tolist())
    while (state := int(arc["next"])) not in ends:
        if (arc := network.arcs[state - bool(arc["marks"] >> HEIGHT_SHIFT & HEIGHTS - 1)])["cost"] == np.inf:
            return []
        labels += [int(arc["input"])] if arc["input"] else []
    return labels


@kernel
def _implied_loops(
    states: np.ndarray, arcs: np.ndarray, starts: np.ndarray, labels: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the self-loop that need not be stored, or -1; and each label's cost on such loops.

    That is a loop with no output, on the one label by which the state is entered, at that label's usual cost.
    """
    entered = np.full(len(states), _UNSEEN, np.int32)
    for arc in arcs:
        before = entered[arc.next]
        entered[arc.next] = _MIXED if before != _UNSEEN and before != arc.input else arc.input
    for state in starts:
        entered[state] = _MIXED
    loops, stay, known = np.full(len(states), -1, np.int32), np.zeros(labels, np.float32), np.zeros(labels, np.bool_)
    for state in range(len(states)):
        label, first = entered[state], np.int64(states[state].first)
        for a in range(first, first + states[state].count * (label > 0)):
            if arcs[a].next == state and not arcs[a].output and (not known[label] or stay[label] == arcs[a].cost):
                loops[state], stay[label], known[label] = a, arcs[a].cost, True
    return loops, stay


@kernel
def _heights(states: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """The longest chain of epsilon arcs from each state, up to HEIGHTS - 1."""
    heights, waiting = np.zeros(len(states), np.uint8), np.flatnonzero(states["epsilons"])
    for height in range(1, HEIGHTS):
        kept = 0
        for state in waiting:
            first = np.int64(states[state].first)
            for a in range(first, first + states[state].epsilons):
                if heights[arcs[a].next] >= height - 1:
                    waiting[kept], kept, heights[state] = state, kept + 1, height
                    break
        waiting = waiting[:kept]
    return heights


@kernel
def _lay_out(
    states: np.ndarray, arcs: np.ndarray, starts: np.ndarray, loops: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The steps, and each state's place among them. A state with no emitting arc gets one of infinite cost."""
    places, size, stack = np.full(len(states), -1, np.int32), len(starts), list(starts[::-1])
    while stack:
        state = stack.pop()
        if places[state] < 0:
            first, count, epsilons = np.int64(states[state].first), states[state].count, states[state].epsilons
            places[state] = size + epsilons
            size = places[state] + max(1, np.int64(count) - epsilons - (loops[state] >= 0))
            for a in range(first + count - 1, first - 1, -1):
                if places[arcs[a].next] < 0:
                    stack.append(np.int64(arcs[a].next))
    steps = np.zeros(size, STEP)
    for i, state in enumerate(starts):
        steps[i].next, steps[i].marks = places[state], heights[state] << HEIGHT_SHIFT | LAST
    for state in range(len(states)):
        if places[state] < 0:
            continue
        first, place = np.int64(states[state].first), places[state]
        steps[place].next, steps[place].cost = place, np.inf
        begin = end = place - states[state].epsilons
        for a in range(first, first + states[state].count):
            if a != loops[state]:
                arc, at, end = arcs[a], end, end + 1
                steps[at].input, steps[at].next, steps[at].cost = arc.input, places[arc.next], arc.cost
                steps[at].marks = arc.output << OUTPUT_SHIFT | heights[arc.next] << HEIGHT_SHIFT
                steps[at].marks |= LOOPS * (loops[arc.next] >= 0)
        if end - place > 1:
            emitting = steps[place:end].copy()
            for i, source in enumerate(np.argsort(emitting["cost"], kind="mergesort")):
                steps[place + i] = emitting[source]
        steps[max(end - 1, place)].marks |= LAST
        steps[begin].marks |= LAST * (begin < place)
    return steps, places


@kernel
def _is_sound(arcs: np.ndarray, inputs: int, outputs: int) -> bool:
    """Both ends are marked LAST, so no walk along a state's arcs can leave the array."""
    sound = arcs[0].marks & arcs[-1].marks & LAST == LAST
    for arc in arcs:
        sound &= (arc.next > 0) & (arc.next < len(arcs)) & (arc.cost > -1e6)
        sound &= (arc.input >= 0) & (arc.input < inputs) & (arc.marks >= 0) & (arc.marks >> OUTPUT_SHIFT < outputs)
    return sound
