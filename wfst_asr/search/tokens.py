"""Token passing: the kernels that advance a search by one frame.

Tokens of all frames lie in one array, frame after frame, each pointing at the token it came from.
`slots[state]` finds the state's token in the newest frame. It is never cleared: an entry counts
only if it points into that frame at a token of that state.
"""

import numpy as np

from wfst_asr.acoustic.scoring import BLOCK, Scorer, load_block, score_row
from wfst_asr.jit import inner_kernel, kernel

TOKEN = np.dtype([("state", "<i4"), ("cost", "<f4"), ("previous", "<i4"), ("arc", "<i4")], align=True)
FULL = -1
_BINS = 256
_MAX_EPSILON_SWEEPS = 200


@kernel
def cutoff(tokens: np.ndarray, begin: int, end: int, beam: float, most: int, least: int) -> tuple[int, float]:
    """The best token, and how far above it to prune: the beam, moved to keep `least` to about `most`."""
    best = begin
    for i in range(begin, end):
        if tokens[i].cost < tokens[best].cost:
            best = i
    if end - begin <= least:
        return best, 4 * beam
    if beam == np.inf:
        return best, beam
    counts = np.zeros(_BINS + 1, np.int32)
    lowest, per_cost = tokens[best].cost, _BINS / (2 * beam)
    for i in range(begin, end):
        above = (tokens[i].cost - lowest) * per_cost
        counts[int(above) if 0 <= above < _BINS else _BINS] += 1
    kept = 0
    for b in range(_BINS):
        kept += counts[b]
        if kept >= most or (kept >= least and b + 1 >= _BINS // 2):
            return best, (b + 1) / per_cost
    return best, 2 * beam


@inner_kernel
def follow_emitting(
    states: np.ndarray, arcs: np.ndarray, scorer: Scorer, block: int, lane: int,
    tokens: np.ndarray, slots: np.ndarray, begin: int, end: int, best: int, width: float,
) -> tuple[int, np.float32]:  # fmt: skip
    """Carry `tokens[begin:end]` over one frame. Returns the new end (or FULL) and the new cost limit.

    Costs are kept relative to the frame before's best, so float32 serves for any length.
    """
    mixtures, costs, stamps = scorer.mixtures, scorer.costs, scorer.stamps
    base, reach = tokens[best].cost, np.float32(width)
    limit, top = np.float32(np.inf), end
    # The best token goes first, to set a tight limit for the rest.
    for turn in range(begin - 1, end):
        i = best if turn < begin else turn
        before = tokens[i].cost - base
        if before > reach or turn == best:
            continue
        state = states[tokens[i].state]
        if top + state.count > len(tokens):
            return FULL, limit
        for a in range(state.first + state.epsilons, state.first + state.count):
            arc = arcs[a]
            spectral, pitch = mixtures[arc.input, 0], mixtures[arc.input, 1]
            if stamps[spectral] != block:
                score_row(scorer, spectral)
                stamps[spectral] = block
            if stamps[pitch] != block:
                score_row(scorer, pitch)
                stamps[pitch] = block
            cost = before + arc.cost + costs[spectral, lane] + costs[pitch, lane]
            if not cost <= limit:
                continue
            limit = min(limit, cost + reach)
            slot = slots[arc.next]
            if not (end <= slot < top and tokens[slot].state == arc.next):
                slot, top = top, top + 1
                slots[arc.next] = slot
            elif cost >= tokens[slot].cost:
                continue
            token = tokens[slot]
            token.state, token.cost, token.previous, token.arc = arc.next, cost, i, a
    return top, limit


@kernel
def follow_epsilons(
    states: np.ndarray, arcs: np.ndarray, tokens: np.ndarray, slots: np.ndarray, begin: int, top: int, limit: float
) -> int:
    """Close the frame that starts at `begin` under epsilon arcs. Returns its end, or FULL."""
    # A token that improves after its turn goes on a stack, to pass the gain on.
    again = [begin]
    again.pop()
    turn, budget = begin, 0
    while again or turn < top:
        if again:
            i, budget = again.pop(), budget - 1
            if budget < 0:  # Only a cycle of negative cost gets here.
                break
        else:
            i, turn, budget = turn, turn + 1, budget + _MAX_EPSILON_SWEEPS
        if tokens[i].cost > limit:
            continue
        state = states[tokens[i].state]
        if top + state.epsilons > len(tokens):
            return FULL
        for a in range(state.first, state.first + state.epsilons):
            arc = arcs[a]
            cost = tokens[i].cost + arc.cost
            if cost > limit:
                continue
            slot = slots[arc.next]
            if not (begin <= slot < top and tokens[slot].state == arc.next):
                slot, top = top, top + 1
                slots[arc.next] = slot
            elif cost >= tokens[slot].cost:
                continue
            elif slot < turn:
                again.append(slot)
            token = tokens[slot]
            token.state, token.cost, token.previous, token.arc = arc.next, cost, i, a
    return top


@kernel
def advance(
    states: np.ndarray, arcs: np.ndarray, scorer: Scorer, features: np.ndarray, first_block: int,
    tokens: np.ndarray, slots: np.ndarray, ends: np.ndarray, bases: np.ndarray, frame: int,
    beam: float, most: int, least: int,
) -> int:  # fmt: skip
    """Search on from `frame` frames. Returns how many of `features` were taken before `tokens` filled.

    The tokens after t frames are `ends[t]:ends[t + 1]`, and their true costs are greater by `bases[t]`.
    """
    for row in range(len(features)):
        t = frame + row
        begin, end = ends[t], ends[t + 1]
        if row % BLOCK == 0:
            load_block(scorer, features, row)
        top, bases[t + 1] = end, bases[t]
        if end > begin:
            best, width = cutoff(tokens, begin, end, beam, most, least)
            block, lane = first_block + row // BLOCK, row % BLOCK
            top, limit = follow_emitting(states, arcs, scorer, block, lane, tokens, slots, begin, end, best, width)
            if top != FULL:
                top = follow_epsilons(states, arcs, tokens, slots, end, top, limit)
            if top == FULL:
                return row
            bases[t + 1] += tokens[best].cost
        ends[t + 2] = top
    return len(features)


@kernel
def collect_garbage(tokens: np.ndarray, ends: np.ndarray, frame: int) -> None:
    """Keep only the newest frame's tokens and their ancestors, and update `ends` to match."""
    total = ends[frame + 1]
    moved = np.zeros(total, np.int32)
    for newest in range(ends[frame], total):
        i = newest
        while i >= 0 and not moved[i]:
            moved[i] = 1
            i = tokens[i].previous
    kept, t = 0, 1
    for i in range(total + 1):
        while t <= frame + 1 and ends[t] == i:
            ends[t], t = kept, t + 1
        if i < total:
            moved[i], kept = (kept, kept + 1) if moved[i] else (-1, kept)
    for i in range(total):
        if moved[i] >= 0:
            tokens[moved[i]] = tokens[i]
            if tokens[i].previous >= 0:
                tokens[moved[i]].previous = moved[tokens[i].previous]


@kernel
def trace_back(tokens: np.ndarray, last: int) -> np.ndarray:
    """The arcs that led to a token, in order."""
    path = [np.int32(0)]
    path.pop()
    while tokens[last].previous >= 0 and len(path) < len(tokens):
        path.append(tokens[last].arc)
        last = tokens[last].previous
    return np.array(path[::-1], np.int32)
