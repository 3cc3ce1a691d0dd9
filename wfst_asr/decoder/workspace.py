"""The search's working arrays, and how a frame's tokens are found by their states."""

from typing import NamedTuple

import numpy as np

from wfst_asr.decoder.pruning import INFINITY, SPARE
from wfst_asr.fst.packed import DEPTH_SHIFT, DEPTHS, LAST, LOOPS
from wfst_asr.util.jit import inline, inner_kernel
from wfst_asr.util.simd import prefetch

# The label table has each label's two rows of the scorer's costs, and what it adds to stay and to enter.
LABEL_ENTRY = np.dtype([("first_row", "<u2"), ("second_row", "<u2"), ("stay", "<f4"), ("enter", "<f4")], align=True)
# What a token keeps of the graph: its self-loop; its cheapest arc; the cost of its next cheapest; its depth.
PLACE = np.dtype(
    [
        ("first_row", "<u2"), ("second_row", "<u2"), ("stay", "<f4"),
        ("next", "<u4"), ("next_first_row", "<u2"), ("next_second_row", "<u2"),
        ("next_enter", "<f4"), ("next_stay", "<f4"),
        ("others", "<f4"), ("depth", "<u4"),
    ],
    align=True,
)  # fmt: skip
CANDIDATE = np.dtype([("arc", "<u4"), ("state", "<u4"), ("backpointer", "<i4")], align=True)


class Tokens(NamedTuple):
    """One frame's tokens, by slot. A token of infinite cost only holds its slot."""

    costs: np.ndarray
    states: np.ndarray
    backpointers: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, size: int) -> "Tokens":
        return cls(*(np.zeros(size + SPARE, kind) for kind in (np.float32, np.uint32, np.int32, PLACE)))


class Workspace(NamedTuple):
    """`even` and `odd` hold the tokens of steps in turn. A cell of `table` holds a slot plus 1, or 0."""

    even: Tokens
    odd: Tokens
    candidates: np.ndarray
    costs: np.ndarray
    lists: np.ndarray
    table: np.ndarray
    heads: np.ndarray

    @classmethod
    def of(cls, size: int) -> "Workspace":
        """For `size` tokens and as many candidates. It is a power of two."""
        return cls(
            Tokens.of(size),
            Tokens.of(size),
            np.empty(size, CANDIDATE),
            np.zeros((3, size + SPARE), np.float32),
            np.empty((4, size), np.uint32),
            np.empty(4 * size, np.uint32),
            np.empty(DEPTHS, np.uint32),
        )


@inline
def _home(state: int, mask: int) -> np.uint32:
    return np.uint32(np.uint32(state * np.uint32(0x9E3779B1)) >> np.uint32(10) & mask)


@inner_kernel
def index(states: np.ndarray, count: int, table: np.ndarray, homes: np.ndarray) -> None:
    """Fill a table, whose length is a power of two, with the first `count` states. They all differ."""
    table[:], mask = 0, np.uint32(len(table) - 1)
    for slot in range(count):
        homes[np.uint64(slot)] = _home(states[np.uint64(slot)], mask)
    for slot in range(count):
        cell = homes[np.uint64(slot)]
        while table[cell]:
            cell = np.uint32(cell + np.uint32(1) & mask)
        table[cell] = slot + 1


@inner_kernel
def find(
    arcs: np.ndarray, label_table: np.ndarray, candidates: np.ndarray, chosen: np.ndarray,
    table: np.ndarray, tokens: Tokens, top: int, slots: np.ndarray,
) -> int:  # fmt: skip
    """Put in `slots` the token for each chosen candidate's state. Makes missing ones from `top`; returns that."""
    mask = np.uint32(len(table) - 1)
    states = tokens.states
    for i, number in enumerate(chosen):
        state = candidates[number].state
        cell = _home(state, mask)
        while table[cell] and states[np.uint32(table[cell] - 1)] != state:
            cell = np.uint32(cell + np.uint32(1) & mask)
        if not table[cell]:
            arc = arcs[candidates[number].arc]
            slot = np.uint64(top)
            top = top + 1
            label, place = label_table[np.uint32(arc.input)], tokens.places[slot]
            table[cell] = top
            states[slot] = state
            tokens.costs[slot] = INFINITY
            tokens.backpointers[slot] = -1
            place.first_row = label.first_row
            place.second_row = label.second_row
            place.stay = label.stay if arc.flags & LOOPS else INFINITY
            place.depth = arc.flags >> DEPTH_SHIFT & DEPTHS - 1
            prefetch(arcs, state)
        slots[np.uint64(i)] = table[cell] - 1
    return top


@inner_kernel
def look_ahead(arcs: np.ndarray, label_table: np.ndarray, tokens: Tokens, begin: int, end: int) -> None:
    """Give new tokens their cheapest arcs, so that most never read the graph again."""
    for slot in range(begin, end):
        state, place = tokens.states[np.uint64(slot)], tokens.places[np.uint64(slot)]
        arc = arcs[state]
        label = label_table[np.uint32(arc.input)]
        place.next = arc.next
        place.next_first_row = label.first_row
        place.next_second_row = label.second_row
        place.next_enter = arc.cost + label.enter
        place.next_stay = label.stay
        others = arcs[np.uint32(state + (~arc.flags & LAST))].cost
        place.others = INFINITY if arc.flags & LAST else others
