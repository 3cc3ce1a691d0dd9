"""Token passing: the kernels that advance a search by one frame.

A token carries all that its self-loop needs, so staying in a state reads nothing from the graph.
Each frame's tokens are found through a hash table that fits in the processor's cache. The inner
loops count and select where they could branch, because their outcomes cannot be predicted.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.lanes import prefetch
from wfst_asr.acoustic.scoring import BLOCK, Scorer, load_block, score_row
from wfst_asr.jit import inline, inner_kernel, kernel
from wfst_asr.search.durations import Durations, leaving_cost, staying_cost
from wfst_asr.search.network import HEIGHT_SHIFT, HEIGHTS, LAST, LOOPS

# What the search needs of a label: its two rows of the scorer's costs, and what it adds to stay and to enter.
_HELD = [("spectral", "<u2"), ("pitch", "<u2"), ("stay", "<f4")]
SOUND = np.dtype([*_HELD, ("enter", "<f4")], align=True)
TOKEN = np.dtype([("state", "<u4"), ("cost", "<f4"), ("record", "<i4"), ("height", "<u4"), *_HELD], align=True)
OFFER = np.dtype([("arc", "<u4"), ("cost", "<f4"), ("record", "<i4")], align=True)
# Unsigned counts spare Numba its test for negative indices.
Count = int | np.integer
Cost = float | np.floating
TOKENS_FULL, RECORDS_FULL = -1, -2
_BINS = 1024
# When the count of tokens sets the beam, new tokens get this much more room, as in Kaldi.
_BEAM_DELTA = 0.5
# How much better than any live token's sound a new one is assumed to be, at most.
_SURPRISE = 0.5
_MOST_REVISITS = 200
_INFINITY = np.float32(np.inf)


class Pruning(NamedTuple):
    """Keep tokens within `beam` of the best, but no more than about `most` and no fewer than `least`.

    Ways that lose up to `lattice` against the best way to the same state are recorded too. With a
    `stride` above 1, only every so many frames are scored, and each stands for those after it.
    """

    beam: float = 14.0
    most: int = 7000
    least: int = 20
    lattice: float = 0.0
    stride: int = 1


class Room(NamedTuple):
    """The search's working arrays. `tokens` holds two frames, used in turn, and slot 0 of each is spare."""

    tokens: np.ndarray
    offers: np.ndarray
    table: np.ndarray
    lists: np.ndarray
    bins: np.ndarray

    @classmethod
    def of(cls, size: int) -> "Room":
        """`size` is a power of two."""
        return cls(
            np.zeros((2, size), TOKEN),
            np.empty(size, OFFER),
            np.empty(4 * size, np.uint32),
            np.empty((3, size), np.uint32),
            np.empty(_BINS + HEIGHTS, np.uint32),
        )


@inner_kernel
def cutoff(tokens: np.ndarray, pruning: Pruning, bins: np.ndarray, alive: np.ndarray) -> tuple[Count, Cost, Cost]:
    """List in `alive` the tokens to go on with. Returns their count, the best cost and the next frame's beam."""
    best = _INFINITY
    for token in tokens[1:]:
        best = min(best, token.cost)
    width, beam = np.float32(pruning.beam), np.float32(pruning.beam)
    if len(tokens) <= pruning.least:
        width = beam = np.float32(4 * pruning.beam)
    elif pruning.beam < np.inf:
        bins[:] = 0
        per_cost, kept = np.float32(_BINS / (2 * pruning.beam)), 0
        for token in tokens[1:]:
            bins[np.uint32(min((token.cost - best) * per_cost, np.float32(_BINS)))] += 1
        for b in range(1, _BINS + 1):
            kept += bins[b - 1]
            if kept >= pruning.most or (kept >= pruning.least and b >= _BINS // 2) or b == _BINS:
                width = np.float32(b / per_cost)
                beam = np.float32(width + _BEAM_DELTA * (b != _BINS // 2))
                break
    count = np.uint64(0)
    for i in range(1, len(tokens)):
        alive[count] = i
        count += np.uint64(tokens[np.uint64(i)].cost - best <= width)
    return np.int64(count), best, beam


@inline
def _score(scorer: Scorer, costs: np.ndarray, spectral: int, pitch: int) -> np.float32:
    cost = costs[spectral] + costs[pitch]
    if cost == _INFINITY:
        for row in (spectral, pitch):
            if costs[row] == _INFINITY:
                score_row(scorer, np.int64(row))
        cost = costs[spectral] + costs[pitch]
    return cost


@inline
def _find(table: np.ndarray, mask: int, tokens: np.ndarray, state: int) -> Count:
    """The cell that holds the state's slot, or 0. The spare token stops the probe at an empty cell."""
    tokens[0].state = state
    cell = np.uint64(state) * np.uint64(0x9E3779B1) >> np.uint64(12) & mask
    while tokens[table[cell]].state != state:
        cell = (cell + np.uint64(1)) & mask
    return cell


@inline
def _arrive(
    arcs: np.ndarray, sounds: np.ndarray, a: int, cost: float, previous: int, frame: int, margin: float,
    table: np.ndarray, mask: int, tokens: np.ndarray, top: int, records: np.ndarray, used: int,
) -> tuple[Count, Count, Count]:  # fmt: skip
    """Take arc `a` to its state's token, which is made if need be. Returns its slot, and the new `top` and `used`."""
    arc = arcs[a]
    cell = _find(table, mask, tokens, np.uint32(arc.next))
    spare, sound = tokens[top], sounds[np.uint32(arc.input)]
    spare.state, spare.cost, spare.record = arc.next, _INFINITY, -1
    spare.height, spare.spectral, spare.pitch = arc.marks >> HEIGHT_SHIFT & HEIGHTS - 1, sound.spectral, sound.pitch
    spare.stay = sound.stay if arc.marks & LOOPS else _INFINITY
    is_new = np.uint64(table[cell] == 0)
    table[cell] = slot = table[cell] + is_new * top
    token, record = tokens[slot], records[used]
    loss = cost - token.cost
    record.previous, record.arc, record.frame, record.rival, record.loss = previous, a, frame, token.record, loss
    kept = np.uint64(loss < margin)
    token.record += (np.int64(used) - token.record) * np.int64(kept)
    token.cost = min(cost, token.cost)
    return slot, top + is_new, used + kept


@inner_kernel
def follow_loops(
    scorer: Scorer, costs: np.ndarray, durations: Durations | None, records: np.ndarray, frame: int,
    old: np.ndarray, alive: np.ndarray, base: float, beam: float, new: np.ndarray,
) -> tuple[Count, Cost, Cost]:  # fmt: skip
    """Let each live token stay a frame, in `new` from 1. Returns their end, the limit, and the best sound's cost."""
    top, limit, floor = np.uint64(1), _INFINITY, _INFINITY
    for i in alive:
        token, copy = old[i], new[top]
        sound = _score(scorer, costs, token.spectral, token.pitch)
        cost = token.cost - base + token.stay + sound
        if durations is not None:
            cost += staying_cost(durations, records, token.record, token.spectral, frame)
        copy.state, copy.cost, copy.record, copy.height = token.state, cost, token.record, token.height
        copy.spectral, copy.pitch, copy.stay = token.spectral, token.pitch, token.stay
        top, limit, floor = top + np.uint64(cost < limit), min(limit, cost + beam), min(floor, sound)
    return np.int64(top), limit, floor


@inner_kernel
def follow_emitting(
    arcs: np.ndarray, sounds: np.ndarray, scorer: Scorer, costs: np.ndarray, durations: Durations | None,
    records: np.ndarray, frame: int, old: np.ndarray, alive: np.ndarray, base: float,
    limit: float, beam: float, floor: float, offers: np.ndarray,
) -> tuple[Count, Cost]:  # fmt: skip
    """Offer each arc that comes within the limit. Returns the count, or TOKENS_FULL, and the new limit."""
    count = np.uint64(0)
    for i in range(len(alive)):
        prefetch(arcs, old[alive[np.uint64(min(i + 16, len(alive) - 1))]].state)
        prefetch(sounds, arcs[old[alive[np.uint64(min(i + 5, len(alive) - 1))]].state].input)
        token = old[alive[np.uint64(i)]]
        before, a = token.cost - base, np.uint64(token.state)
        if durations is not None:
            before += leaving_cost(durations, arcs, records, token.record, token.spectral, frame)
        while True:
            arc, offer = arcs[a], offers[count]
            sound = sounds[np.uint32(arc.input)]
            cost = before + arc.cost + sound.enter + _score(scorer, costs, sound.spectral, sound.pitch)
            offer.arc, offer.cost, offer.record = a, cost, token.record
            count, limit = count + np.uint64(cost < limit), min(limit, cost + beam)
            if count == np.uint64(len(offers)):
                return TOKENS_FULL, limit
            a += np.uint64(1)
            if arc.marks & LAST or before + arcs[a].cost + floor > limit:
                break
    return np.int64(count), limit


@inner_kernel
def follow_epsilons(
    arcs: np.ndarray, sounds: np.ndarray, durations: Durations | None, room: Room, mask: int,
    tokens: np.ndarray, top: int, limit: float, records: np.ndarray, used: int, frame: int, margin: float,
) -> tuple[Count, Count]:  # fmt: skip
    """Close the frame under epsilon arcs, highest states first, so that each is left once it is settled.

    Returns the new `top`, or what is full, and the new `used`.
    """
    heads, found, after, queued = room.bins[_BINS:], room.lists[0], room.lists[1], room.lists[2]
    heads[:], queued[: len(tokens)], count = 0, 0, np.uint64(0)
    for slot in range(1, np.int64(top)):
        found[count] = slot
        count += np.uint64(tokens[np.uint64(slot)].height > 0)
    for slot in found[:count]:
        prefetch(arcs, tokens[slot].state - 1)
        after[slot], heads[tokens[slot].height], queued[slot] = heads[tokens[slot].height], slot, 1
    height, turns = np.int64(HEIGHTS - 1), np.int64(0)
    # Only a cycle of negative cost can use up the turns.
    while height and turns < _MOST_REVISITS * np.int64(top):
        source = heads[height]
        if source == 0:
            height -= 1
            continue
        token, heads[height], queued[source], turns = tokens[source], after[source], 0, turns + 1
        before, previous, a = token.cost, token.record, np.uint64(token.state)
        if durations is not None:
            before += leaving_cost(durations, arcs, records, previous, token.spectral, frame)
        while True:
            a -= np.uint64(1)
            cost = before + arcs[a].cost
            if cost < limit:
                if np.int64(top) == len(tokens) or np.int64(used) == len(records):
                    return (TOKENS_FULL if np.int64(top) == len(tokens) else RECORDS_FULL), np.int64(used)
                at = used
                target, top, used = _arrive(
                    arcs, sounds, a, cost, previous, frame, margin, room.table, mask, tokens, top, records, used
                )
                if tokens[target].height and not queued[target] and records[at].loss < 0:
                    level = tokens[target].height
                    after[target], heads[level], queued[target] = heads[level], target, 1
                    height = max(height, np.int64(level))
            if arcs[a].marks & LAST:
                break
    return np.int64(top), np.int64(used)


@inner_kernel
def settle(
    arcs: np.ndarray, sounds: np.ndarray, durations: Durations | None, room: Room, tokens: np.ndarray, stayed: int,
    offers: np.ndarray, limit: float, records: np.ndarray, used: int, frame: int, moved: int, margin: float,
) -> tuple[Count, Count]:  # fmt: skip
    """Merge `tokens[1:stayed]` and the offers into one token for each state. Returns as `follow_epsilons`.

    The offers were made at `frame`, and they take `moved` frames.
    """
    size = stayed + len(offers) + len(tokens) // 8 + 2
    if size > len(tokens) or used + len(offers) >= len(records):
        return (TOKENS_FULL if size > len(tokens) else RECORDS_FULL), used
    cells = 16
    while cells < 2 * size:
        cells *= 2
    table, mask, tokens = room.table, np.uint64(cells - 1), tokens[:size]
    table[:cells], top, count = 0, np.uint64(stayed), np.uint64(used)
    for slot in range(1, stayed):
        table[_find(table, mask, tokens, tokens[np.uint64(slot)].state)] = slot
    for i, offer in enumerate(offers):
        prefetch(arcs, offers[np.uint64(min(i + 8, len(offers) - 1))].arc)
        if offer.cost < limit:
            a, cost, previous = offer.arc, offer.cost, offer.record
            _, top, count = _arrive(
                arcs, sounds, a, cost, previous, frame, margin, table, mask, tokens, top, records, count
            )
    return follow_epsilons(
        arcs, sounds, durations, room, mask, tokens, top, limit, records, count, frame + moved, margin
    )


@inner_kernel
def step(
    arcs: np.ndarray, sounds: np.ndarray, scorer: Scorer, costs: np.ndarray, durations: Durations | None,
    pruning: Pruning, room: Room, top: int, records: np.ndarray, used: int, frame: int,
) -> tuple[Count, Count, Cost]:  # fmt: skip
    """Carry `room.tokens[frame % 2, 1:top]` over a frame whose rows cost `costs`, into the other half.

    Returns the new `top` or what is full, the new `used`, and what was taken off every cost to keep it small.
    """
    old, new = room.tokens[frame % 2][:top], room.tokens[1 - frame % 2]
    count, base, beam = cutoff(old, pruning, room.bins, room.lists[0])
    if not count:
        return 1, used, np.float32(0)
    alive = room.lists[0][:count]
    stayed, limit, floor = follow_loops(scorer, costs, durations, records, frame, old, alive, base, beam, new)
    offered, limit = follow_emitting(
        arcs, sounds, scorer, costs, durations, records, frame, old, alive, base,
        limit, beam, floor - np.float32(_SURPRISE), room.offers,
    )  # fmt: skip
    if offered < 0:
        return offered, used, base
    offers, margin = room.offers[:offered], np.float32(pruning.lattice)
    top, used = settle(arcs, sounds, durations, room, new, stayed, offers, limit, records, used, frame, 1, margin)
    return top, used, base


@kernel
def begin(
    arcs: np.ndarray, sounds: np.ndarray, durations: Durations | None, pruning: Pruning, room: Room,
    records: np.ndarray, entry: int,
) -> tuple[Count, Count]:  # fmt: skip
    """Make the tokens of frame 0, by way of the arc `entry`. Returns as `follow_epsilons`."""
    offers, margin = room.offers[:1], np.float32(pruning.lattice)
    offers[0].arc, offers[0].cost, offers[0].record = entry, 0, -1
    zero = np.int64(0)
    return settle(
        arcs, sounds, durations, room, room.tokens[0], zero + 1, offers, _INFINITY, records, zero, zero, zero, margin
    )


@kernel
def advance(
    arcs: np.ndarray, sounds: np.ndarray, scorer: Scorer, features: np.ndarray, taken: int,
    durations: Durations | None, pruning: Pruning, room: Room,
    top: int, records: np.ndarray, used: int, frame: int, base: float,
) -> tuple[int, int, int, float, int]:  # fmt: skip
    """Search the `features` that are not yet `taken`. Returns `top`, `used`, `frame`, `base`, and what filled up, or 0.

    A token's true cost is greater by `base`.
    """
    span = BLOCK * pruning.stride
    for row in range(taken, len(features)):
        if row == taken or row % span == 0:
            load_block(scorer, features[:: pruning.stride], row // span * BLOCK)
        costs = scorer.costs[row // pruning.stride % BLOCK]
        outcome, count, shift = step(arcs, sounds, scorer, costs, durations, pruning, room, top, records, used, frame)
        if outcome < 0:
            return top, used, frame, base, outcome
        top, used, frame, base = outcome, count, frame + 1, base + shift
    return top, used, frame, base, 0
