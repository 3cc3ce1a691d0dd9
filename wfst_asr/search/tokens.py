"""Token passing: the kernels that advance a search by one step.

A step is a frame, or a run of frames that count as alike, in which no token moves after the first.
The work is done in short passes with few branches, and the place of each store is known early, so
that the processor can wait for many loads at once.
"""

import numpy as np

from wfst_asr.acoustic.lanes import prefetch
from wfst_asr.acoustic.scoring import BLOCK, Scorer, load_block, score_row
from wfst_asr.jit import inline, inner_kernel, kernel
from wfst_asr.search.durations import Durations, leaving_cost, staying_cost
from wfst_asr.search.network import HEIGHTS, LAST
from wfst_asr.search.pruning import INFINITY, Cost, Pruning, cutoff, select
from wfst_asr.search.room import Room, Tokens, find, index, look_ahead

TOKENS_FULL, RECORDS_FULL = -1, -2
# How much better than any live token's sound a new one is assumed to be, at most.
_SURPRISE = 0.5
_MOST_ROUNDS = 10_000
# The rows of `Room.costs` and of `Room.lists`.
_OFFERED, _BEFORE, _KEYS = range(3)
_CHOSEN, _SLOTS, _AFTER, _QUEUED = range(4)


@inline
def _score(scorer: Scorer, costs: np.ndarray, spectral: int, pitch: int, needed: bool) -> np.float32:
    """`costs` is the scorer's, flat, from this step's frame of the block on."""
    first, second = np.uint64(spectral) * np.uint64(BLOCK), np.uint64(pitch) * np.uint64(BLOCK)
    cost = costs[first] + costs[second]
    if (cost == INFINITY) & needed:
        if costs[first] == INFINITY:
            score_row(scorer, np.int64(spectral))
        if costs[second] == INFINITY:
            score_row(scorer, np.int64(pitch))
        cost = costs[first] + costs[second]
    return cost


@inner_kernel
def follow_loops(
    scorer: Scorer, costs: np.ndarray, durations: Durations | None, records: np.ndarray, frame: int, span: float,
    old: Tokens, alive: np.ndarray, base: float, new: Tokens, before: np.ndarray,
) -> tuple[Cost, Cost]:  # fmt: skip
    """Let each live token stay, in `new`, and put its earlier cost in `before`. Returns the best cost and sound."""
    best, floor = INFINITY, INFINITY
    for number, i in enumerate(alive):
        slot, place = np.uint64(number), old.places[i]
        sound = _score(scorer, costs, place.spectral, place.pitch, True)
        before[slot] = cost = old.costs[i] - base
        cost += span * (place.stay + sound)
        if durations is not None:
            cost += staying_cost(durations, records, old.records[i], place.spectral, frame)
        new.costs[slot], new.states[slot], new.records[slot] = cost, old.states[i], old.records[i]
        new.places[slot] = place
        best, floor = min(best, cost), min(floor, sound)
    return best, floor


@inner_kernel
def follow_cheapest(
    arcs: np.ndarray, scorer: Scorer, costs: np.ndarray, durations: Durations | None, records: np.ndarray,
    frame: int, span: float, room: Room, tokens: Tokens, count: int, reach: float,
) -> Cost:  # fmt: skip
    """Offer each token's cheapest arc, if it costs less than `reach` before its sound. Returns the best cost."""
    offered, before, keys, best = room.costs[_OFFERED], room.costs[_BEFORE], room.costs[_KEYS], INFINITY
    for number in range(count):
        slot = np.uint64(number)
        place, offer = tokens.places[slot], room.offers[slot]
        if durations is not None:
            before[slot] += leaving_cost(durations, arcs, records, tokens.records[slot], place.spectral, frame)
        cost = before[slot] + place.next_enter + (span - np.float32(1)) * place.next_stay
        sound = _score(scorer, costs, place.next_spectral, place.next_pitch, cost < reach)
        offered[slot] = cost = cost + span * sound if cost < reach else INFINITY
        offer.arc, offer.state, offer.record = tokens.states[slot], place.next, tokens.records[slot]
        keys[slot], best = before[slot] + place.others, min(best, cost)
    return best


@inner_kernel
def follow_others(
    arcs: np.ndarray, sounds: np.ndarray, scorer: Scorer, costs: np.ndarray, span: float,
    room: Room, tokens: Tokens, count: int, reach: float,
) -> tuple[int, Cost]:  # fmt: skip
    """Offer the other arcs within `reach` too. Returns the count of all offers or TOKENS_FULL, and the best cost."""
    offered, before, best = room.costs[_OFFERED], room.costs[_BEFORE], INFINITY
    forks = room.lists[_CHOSEN][: select(room.costs[_KEYS], count, reach, room.lists[_CHOSEN])]
    for i, slot in enumerate(forks):
        prefetch(arcs, tokens.states[forks[np.uint64(min(i + 6, len(forks) - 1))]] + 1)
        a = np.uint64(tokens.states[slot])
        while not arcs[a].marks & LAST and before[slot] + arcs[a + np.uint64(1)].cost < reach:
            if count == len(room.offers):
                return TOKENS_FULL, best
            a += np.uint64(1)
            arc, offer = arcs[a], room.offers[np.uint64(count)]
            sound = sounds[np.uint32(arc.input)]
            cost = before[slot] + arc.cost + sound.enter + (span - np.float32(1)) * sound.stay
            cost += span * _score(scorer, costs, sound.spectral, sound.pitch, True)
            offer.arc, offer.state, offer.record = a, arc.next, tokens.records[slot]
            offered[np.uint64(count)], count, best = cost, count + 1, min(best, cost)
    return count, best


@inner_kernel
def _accept(
    room: Room, chosen: np.ndarray, tokens: Tokens, records: np.ndarray, used: int, frame: int, margin: float
) -> int:
    """Give each chosen offer to the token in its slot, and a record from `used` on. Returns the new `used`."""
    offered, slots = room.costs[_OFFERED], room.lists[_SLOTS]
    for i, number in enumerate(chosen):
        offer, slot, record = room.offers[number], slots[np.uint64(i)], records[np.uint64(used + i)]
        rival, loss = tokens.records[slot], offered[number] - tokens.costs[slot]
        tokens.records[slot] = rival + (used + i - rival) * np.int64(loss < margin)
        tokens.costs[slot] = min(offered[number], tokens.costs[slot])
        record.previous, record.arc, record.frame = offer.record, offer.arc, frame
        record.rival, record.loss = rival, loss
    return used + len(chosen)


@inline
def _queue(room: Room, tokens: Tokens, slot: int) -> None:
    height = tokens.places[slot].height
    room.lists[_AFTER, slot], room.heads[height], room.lists[_QUEUED, slot] = room.heads[height], slot + 1, 1


@inner_kernel
def follow_epsilons(
    arcs: np.ndarray, durations: Durations | None, records: np.ndarray, frame: int,
    room: Room, tokens: Tokens, height: int,
) -> int:  # fmt: skip
    """Offer the epsilon arcs of the tokens that wait at this height. Returns their count, or TOKENS_FULL."""
    offered, count, waiting = room.costs[_OFFERED], 0, room.heads[height]
    room.heads[height] = 0
    while waiting:
        slot = np.uint32(waiting - 1)
        before, a, waiting = tokens.costs[slot], np.uint64(tokens.states[slot]), room.lists[_AFTER, slot]
        room.lists[_QUEUED, slot] = 0
        if durations is not None:
            before += leaving_cost(durations, arcs, records, tokens.records[slot], tokens.places[slot].spectral, frame)
        while count < len(room.offers):
            a -= np.uint64(1)
            offer = room.offers[np.uint64(count)]
            offer.arc, offer.state, offer.record = a, arcs[a].next, tokens.records[slot]
            offered[np.uint64(count)], count = before + arcs[a].cost, count + 1
            if arcs[a].marks & LAST:
                break
    return count if count < len(room.offers) else TOKENS_FULL


@inner_kernel
def settle(
    arcs: np.ndarray, sounds: np.ndarray, durations: Durations | None, room: Room, tokens: Tokens, stayed: int,
    offered: int, limit: float, records: np.ndarray, used: int, frame: int, span: int, margin: float,
) -> tuple[int, int]:  # fmt: skip
    """Merge the offers made at `frame` into the tokens that stayed, and close them under epsilon arcs.

    The highest states go first, so that each is left once it is settled. Returns the new count of
    tokens, or what is full, and the new `used`.
    """
    chosen, slots, keys, queued = room.lists[_CHOSEN], room.lists[_SLOTS], room.costs[_KEYS], room.lists[_QUEUED]
    count = select(room.costs[_OFFERED], offered, limit, chosen)
    size, cells = stayed + count + len(room.offers) // 8 + 1, 16
    if size > len(room.offers) or used + count > len(records):
        return (TOKENS_FULL if size > len(room.offers) else RECORDS_FULL), used
    while cells < 2 * size:
        cells *= 2
    table = room.table[:cells]
    index(tokens.states, stayed, table, slots)
    top = find(arcs, sounds, room.offers, chosen[:count], table, tokens, stayed, slots)
    used = _accept(room, chosen[:count], tokens, records, used, frame, margin)

    room.heads[:], queued[:size], height = 0, 0, HEIGHTS - 1
    for i in range(top):
        keys[np.uint64(i)] = -np.float32(np.int32(tokens.places[np.uint64(i)].height))
    for slot in chosen[: select(keys, top, np.float32(0), chosen)]:
        prefetch(arcs, tokens.states[slot] - 1)
        _queue(room, tokens, slot)
    # Only a cycle of negative cost can use up the rounds.
    for _ in range(_MOST_ROUNDS):
        while height and not room.heads[height]:
            height -= 1
        if not height:
            break
        offered = follow_epsilons(arcs, durations, records, frame + span, room, tokens, height)
        count = select(room.costs[_OFFERED], offered, limit, chosen)
        if offered < 0 or top + count > size or used + count > len(records):
            return (TOKENS_FULL if offered < 0 or top + count > size else RECORDS_FULL), used
        top = find(arcs, sounds, room.offers, chosen[:count], table, tokens, top, slots)
        first, used = used, _accept(room, chosen[:count], tokens, records, used, frame + span, margin)
        for i, slot in enumerate(slots[:count]):
            if (tokens.places[slot].height > 0) & (queued[slot] == 0) & (records[np.uint64(first + i)].loss < 0):
                _queue(room, tokens, slot)
    look_ahead(arcs, sounds, tokens, stayed, top)
    return top, used


@inner_kernel
def step(
    arcs: np.ndarray, sounds: np.ndarray, scorer: Scorer, costs: np.ndarray, durations: Durations | None,
    pruning: Pruning, room: Room, top: int, records: np.ndarray, used: int, steps: int, frame: int, span: int,
) -> tuple[int, int, Cost]:  # fmt: skip
    """Carry `top` tokens over `span` frames whose rows cost `costs`, into the other half of the room.

    Returns the new `top` or what is full, the new `used`, and what was taken off every cost to keep it small.
    """
    old, new = (room.odd, room.even) if steps % 2 else (room.even, room.odd)
    count, base, beam = cutoff(old.costs, top, pruning, room.lists[_CHOSEN])
    if not count:
        return 0, used, np.float32(0)
    alive, weight, before = room.lists[_CHOSEN][:count], np.float32(span), room.costs[_BEFORE]
    best, floor = follow_loops(scorer, costs, durations, records, frame, weight, old, alive, base, new, before)
    slack = beam - weight * (floor - np.float32(_SURPRISE))
    best = min(
        best, follow_cheapest(arcs, scorer, costs, durations, records, frame, weight, room, new, count, best + slack)
    )
    offered, other = follow_others(arcs, sounds, scorer, costs, weight, room, new, count, best + slack)
    if offered < 0:
        return offered, used, base
    limit, margin = min(best, other) + beam, np.float32(pruning.lattice)
    top, used = settle(arcs, sounds, durations, room, new, count, offered, limit, records, used, frame, span, margin)
    return top, used, base


@kernel
def begin(
    arcs: np.ndarray, sounds: np.ndarray, durations: Durations | None, pruning: Pruning, room: Room,
    records: np.ndarray, entry: int,
) -> tuple[int, int]:  # fmt: skip
    """Make the first tokens, by way of the arc `entry`. Returns as `settle`."""
    offer, margin, zero = room.offers[0], np.float32(pruning.lattice), np.int64(0)
    offer.arc, offer.state, offer.record, room.costs[_OFFERED, 0] = entry, arcs[entry].next, -1, 0
    return settle(arcs, sounds, durations, room, room.even, zero, zero + 1, INFINITY, records, zero, zero, zero, margin)


@kernel
def advance(
    arcs: np.ndarray, sounds: np.ndarray, scorer: Scorer, features: np.ndarray, schedule: np.ndarray, taken: int,
    durations: Durations | None, pruning: Pruning, room: Room,
    top: int, records: np.ndarray, used: int, steps: int, frame: int, base: float,
) -> tuple[int, int, int, int, float, int]:  # fmt: skip
    """Take the steps of `schedule` that are not yet `taken`.

    Returns `top`, `used`, `steps`, `frame`, `base`, and what filled up, or 0. A token's true cost is greater by `base`.
    """
    loaded = -1
    for number in range(taken, len(schedule)):
        row, span = schedule[number, 0], schedule[number, 1]
        if row // BLOCK != loaded:
            loaded = row // BLOCK
            load_block(scorer, features, loaded * BLOCK)
        costs = scorer.costs.reshape(-1)[row % BLOCK :]
        outcome, count, shift = step(
            arcs, sounds, scorer, costs, durations, pruning, room, top, records, used, steps, frame, span
        )
        if outcome < 0:
            return top, used, steps, frame, base, outcome
        top, used, steps, frame, base = outcome, count, steps + 1, frame + span, base + shift
    return top, used, steps, frame, base, 0
