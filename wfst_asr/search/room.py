"""The search's working arrays, and how a frame's tokens are found by their states."""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.lanes import prefetch
from wfst_asr.jit import inline, inner_kernel
from wfst_asr.search.network import HEIGHT_SHIFT, HEIGHTS, LAST, LOOPS
from wfst_asr.search.pruning import INFINITY, SPARE

# What the search needs of a label: its two rows of the scorer's costs, and what it adds to stay and to enter.
SOUND = np.dtype([("spectral", "<u2"), ("pitch", "<u2"), ("stay", "<f4"), ("enter", "<f4")], align=True)
# What a token keeps of the graph: its self-loop; its cheapest arc; the cost of its next cheapest; its height.
PLACE = np.dtype(
    [
        ("spectral", "<u2"), ("pitch", "<u2"), ("stay", "<f4"),
        ("next", "<u4"), ("next_spectral", "<u2"), ("next_pitch", "<u2"), ("next_enter", "<f4"), ("next_stay", "<f4"),
        ("others", "<f4"), ("height", "<u4"),
    ],
    align=True,
)  # fmt: skip
OFFER = np.dtype([("arc", "<u4"), ("state", "<u4"), ("record", "<i4")], align=True)


class Tokens(NamedTuple):
    """One frame's tokens, by slot. A token of infinite cost only holds its slot."""

    costs: np.ndarray
    states: np.ndarray
    records: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, size: int) -> "Tokens":
        return cls(*(np.zeros(size + SPARE, kind) for kind in (np.float32, np.uint32, np.int32, PLACE)))


class Room(NamedTuple):
    """`even` and `odd` hold the tokens of steps in turn. A cell of `table` holds a slot plus 1, or 0."""

    even: Tokens
    odd: Tokens
    offers: np.ndarray
    costs: np.ndarray
    lists: np.ndarray
    table: np.ndarray
    heads: np.ndarray

    @classmethod
    def of(cls, size: int) -> "Room":
        """For `size` tokens and as many offers. It is a power of two."""
        return cls(
            Tokens.of(size),
            Tokens.of(size),
            np.empty(size, OFFER),
            np.zeros((3, size + SPARE), np.float32),
            np.empty((4, size), np.uint32),
            np.empty(4 * size, np.uint32),
            np.empty(HEIGHTS, np.uint32),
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
    arcs: np.ndarray, sounds: np.ndarray, offers: np.ndarray, chosen: np.ndarray,
    table: np.ndarray, tokens: Tokens, top: int, slots: np.ndarray,
) -> int:  # fmt: skip
    """Put in `slots` the token for each chosen offer's state. Missing ones are made from `top`, which is returned."""
    mask, states = np.uint32(len(table) - 1), tokens.states
    for i, number in enumerate(chosen):
        state = offers[number].state
        cell = _home(state, mask)
        while table[cell] and states[np.uint32(table[cell] - 1)] != state:
            cell = np.uint32(cell + np.uint32(1) & mask)
        if not table[cell]:
            arc, slot, top = arcs[offers[number].arc], np.uint64(top), top + 1
            sound, place = sounds[np.uint32(arc.input)], tokens.places[slot]
            table[cell], states[slot], tokens.costs[slot], tokens.records[slot] = top, state, INFINITY, -1
            place.spectral, place.pitch = sound.spectral, sound.pitch
            place.stay = sound.stay if arc.marks & LOOPS else INFINITY
            place.height = arc.marks >> HEIGHT_SHIFT & HEIGHTS - 1
            prefetch(arcs, state)
        slots[np.uint64(i)] = table[cell] - 1
    return top


@inner_kernel
def look_ahead(arcs: np.ndarray, sounds: np.ndarray, tokens: Tokens, begin: int, end: int) -> None:
    """Give new tokens their cheapest arcs, so that most never read the graph again."""
    for slot in range(begin, end):
        state, place = tokens.states[np.uint64(slot)], tokens.places[np.uint64(slot)]
        arc = arcs[state]
        sound = sounds[np.uint32(arc.input)]
        place.next, place.next_spectral, place.next_pitch = arc.next, sound.spectral, sound.pitch
        place.next_enter, place.next_stay = arc.cost + sound.enter, sound.stay
        others = arcs[np.uint32(state + (~arc.marks & LAST))].cost
        place.others = INFINITY if arc.marks & LAST else others
