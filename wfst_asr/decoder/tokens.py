"""Token passing: the kernels that advance a search by one step.

A step is a frame, or a run of frames that count as alike, in which no token moves after the first.
The work is done in short passes with few branches, and the place of each store is known early, so
that the processor can wait for many loads at once.
"""

from typing import Any, NamedTuple

import numpy as np

from wfst_asr.decoder.durations import Durations, leaving_cost, staying_cost
from wfst_asr.decoder.pruning import INFINITY, Cost, Pruning, cutoff, select
from wfst_asr.decoder.scores import BLOCK, load_block, score_row
from wfst_asr.decoder.workspace import Tokens, Workspace, find, index, look_ahead
from wfst_asr.fst.packed import DEPTHS, LAST, OUTPUT_SHIFT
from wfst_asr.util.jit import flat_kernel, inline, inner_kernel
from wfst_asr.util.simd import prefetch

TOKENS_FULL, BACKPOINTERS_FULL = -1, -2
# How far a search has come: its counts of token slots, backpointers, steps and frames.
# A token's true cost is greater than its stored one by `base`.
PROGRESS = np.dtype([("top", "<i8"), ("used", "<i8"), ("steps", "<i8"), ("frames", "<i8"), ("base", "<f8")])
# How much better than any live token's acoustic cost a new one is assumed to be, at most.
_SURPRISE = 0.5
_MOST_ROUNDS = 10_000
# The rows of `Workspace.costs` and of `Workspace.lists`.
_PROPOSED, _BEFORE, _KEYS = range(3)
_CHOSEN, _SLOTS, _AFTER, _QUEUED = range(4)


class Search(NamedTuple):
    """The graph, and the arrays that its search fills. `barred` is empty, or says so of each output label."""

    arcs: np.ndarray
    label_table: np.ndarray
    pruning: Pruning
    workspace: Workspace
    backpointers: np.ndarray
    barred: np.ndarray


class Step(NamedTuple):
    """`span` frames from `frame`. `costs` is the scorer's, flat, from this step's frame of the block on."""

    frame: int
    span: int
    costs: np.ndarray


@inline
def _acoustic_cost(scorer: Any, costs: np.ndarray, first_row: int, second_row: int, needed: bool) -> np.float32:
    first = np.uint64(first_row) * np.uint64(BLOCK)
    second = np.uint64(second_row) * np.uint64(BLOCK)
    cost = costs[first] + costs[second]
    if (cost == INFINITY) & needed:
        if costs[first] == INFINITY:
            score_row(scorer, np.int64(first_row))
        if costs[second] == INFINITY:
            score_row(scorer, np.int64(second_row))
        cost = costs[first] + costs[second]
    return cost


@inner_kernel
def follow_loops(
    search: Search, scorer: Any, durations: Durations | None, step: Step,
    old: Tokens, count: int, base: float, new: Tokens,
) -> tuple[Cost, Cost]:  # fmt: skip
    """Let the `count` chosen tokens stay, in `new`. Returns the best cost, and the best acoustic cost."""
    before = search.workspace.costs[_BEFORE]
    span = np.float32(step.span)
    best = best_acoustic = INFINITY
    for number, i in enumerate(search.workspace.lists[_CHOSEN][:count]):
        slot = np.uint64(number)
        place = old.places[i]
        acoustic = _acoustic_cost(scorer, step.costs, place.first_row, place.second_row, True)
        before[slot] = cost = old.costs[i] - base
        cost += span * (place.stay + acoustic)
        if durations is not None:
            cost += staying_cost(durations, search.backpointers, old.backpointers[i], place.first_row, step.frame)
        new.costs[slot] = cost
        new.states[slot] = old.states[i]
        new.backpointers[slot] = old.backpointers[i]
        new.places[slot] = place
        best = min(best, cost)
        best_acoustic = min(best_acoustic, acoustic)
    return best, best_acoustic


@inline
def _leaving_cost(search: Search, durations: Any, tokens: Tokens, slot: int, frame: int) -> np.float32:
    state = tokens.places[slot].first_row
    return leaving_cost(durations, search.arcs, search.backpointers, tokens.backpointers[slot], state, frame)


@inner_kernel
def follow_cheapest(
    search: Search, scorer: Any, durations: Durations | None, step: Step, tokens: Tokens, count: int, reach: float
) -> Cost:
    """Propose each token's cheapest arc, if it costs less than `reach` before its acoustics. Returns the best cost."""
    workspace = search.workspace
    proposed, before, keys = workspace.costs[_PROPOSED], workspace.costs[_BEFORE], workspace.costs[_KEYS]
    span = np.float32(step.span)
    best = INFINITY
    for number in range(count):
        slot = np.uint64(number)
        place = tokens.places[slot]
        if durations is not None:
            before[slot] += _leaving_cost(search, durations, tokens, slot, step.frame)
        cost = before[slot] + place.next_enter + (span - np.float32(1)) * place.next_stay
        acoustic = _acoustic_cost(scorer, step.costs, place.next_first_row, place.next_second_row, cost < reach)
        proposed[slot] = cost = cost + span * acoustic if cost < reach else INFINITY
        candidate = workspace.candidates[slot]
        candidate.arc = tokens.states[slot]
        candidate.state = place.next
        candidate.backpointer = tokens.backpointers[slot]
        keys[slot] = before[slot] + place.others
        best = min(best, cost)
    return best


@inner_kernel
def follow_others(
    search: Search, scorer: Any, step: Step, tokens: Tokens, count: int, reach: float
) -> tuple[int, Cost]:
    """Propose the other arcs within `reach`. Returns the count of all candidates or TOKENS_FULL, and the best cost."""
    arcs, workspace = search.arcs, search.workspace
    proposed, before = workspace.costs[_PROPOSED], workspace.costs[_BEFORE]
    span = np.float32(step.span)
    best = INFINITY
    forks = workspace.lists[_CHOSEN][: select(workspace.costs[_KEYS], count, reach, workspace.lists[_CHOSEN])]
    for i, slot in enumerate(forks):
        prefetch(arcs, tokens.states[forks[np.uint64(min(i + 6, len(forks) - 1))]] + 1)
        a = np.uint64(tokens.states[slot])
        while not arcs[a].flags & LAST and before[slot] + arcs[a + np.uint64(1)].cost < reach:
            if count == len(workspace.candidates):
                return TOKENS_FULL, best
            a += np.uint64(1)
            arc = arcs[a]
            label = search.label_table[np.uint32(arc.input)]
            cost = before[slot] + arc.cost + label.enter + (span - np.float32(1)) * label.stay
            cost += span * _acoustic_cost(scorer, step.costs, label.first_row, label.second_row, True)
            candidate = workspace.candidates[np.uint64(count)]
            candidate.arc = a
            candidate.state = arc.next
            candidate.backpointer = tokens.backpointers[slot]
            proposed[np.uint64(count)] = cost
            count += 1
            best = min(best, cost)
    return count, best


@inner_kernel
def _choose(search: Search, proposed: int, limit: float) -> int:
    """List the candidates that cost less than the limit and write nothing barred. Returns how many."""
    workspace = search.workspace
    costs = workspace.costs[_PROPOSED]
    for number in range(proposed if len(search.barred) else 0):
        if costs[number] < limit and search.barred[search.arcs[workspace.candidates[number].arc].flags >> OUTPUT_SHIFT]:
            costs[number] = INFINITY
    return select(costs, proposed, limit, workspace.lists[_CHOSEN])


@inner_kernel
def _accept(search: Search, chosen: np.ndarray, tokens: Tokens, used: int, frame: int) -> int:
    """Give each chosen candidate to the token in its slot, and a backpointer from `used` on. Returns the new `used`."""
    workspace = search.workspace
    proposed, slots = workspace.costs[_PROPOSED], workspace.lists[_SLOTS]
    margin = np.float32(search.pruning.lattice_beam)
    for i, number in enumerate(chosen):
        candidate = workspace.candidates[number]
        slot = slots[np.uint64(i)]
        alternative = tokens.backpointers[slot]
        extra_cost = proposed[number] - tokens.costs[slot]
        tokens.backpointers[slot] = alternative + (used + i - alternative) * np.int64(extra_cost < margin)
        tokens.costs[slot] = min(proposed[number], tokens.costs[slot])
        backpointer = search.backpointers[np.uint64(used + i)]
        backpointer.previous = candidate.backpointer
        backpointer.arc = candidate.arc
        backpointer.frame = frame
        backpointer.alternative = alternative
        backpointer.extra_cost = extra_cost
    return used + len(chosen)


@inline
def _queue(workspace: Workspace, tokens: Tokens, slot: int) -> None:
    depth = tokens.places[slot].depth
    workspace.lists[_AFTER, slot] = workspace.heads[depth]
    workspace.heads[depth] = slot + 1
    workspace.lists[_QUEUED, slot] = 1


@inner_kernel
def follow_epsilons(search: Search, durations: Durations | None, frame: int, tokens: Tokens, depth: int) -> int:
    """Propose the epsilon arcs of the tokens that wait at this depth. Returns their count, or TOKENS_FULL."""
    arcs, workspace = search.arcs, search.workspace
    proposed = workspace.costs[_PROPOSED]
    count = 0
    waiting = workspace.heads[depth]
    workspace.heads[depth] = 0
    while waiting:
        slot = np.uint32(waiting - 1)
        waiting = workspace.lists[_AFTER, slot]
        workspace.lists[_QUEUED, slot] = 0
        before = tokens.costs[slot]
        if durations is not None:
            before += _leaving_cost(search, durations, tokens, slot, frame)
        a = np.uint64(tokens.states[slot])
        while count < len(workspace.candidates):
            a -= np.uint64(1)
            candidate = workspace.candidates[np.uint64(count)]
            candidate.arc = a
            candidate.state = arcs[a].next
            candidate.backpointer = tokens.backpointers[slot]
            proposed[np.uint64(count)] = before + arcs[a].cost
            count += 1
            if arcs[a].flags & LAST:
                break
    return count if count < len(workspace.candidates) else TOKENS_FULL


@inner_kernel
def settle(
    search: Search, durations: Durations | None, step: Step,
    tokens: Tokens, stayed: int, proposed: int, limit: float, progress: Any,
) -> int:  # fmt: skip
    """Merge the candidates into the tokens that stayed, and close them under epsilon arcs.

    The deepest states go first, so that each is left once it is settled. Returns what is full, or else 0
    and puts the new counts in `progress`.
    """
    arcs, label_table, _, workspace, backpointers, _ = search
    chosen, slots, queued = workspace.lists[_CHOSEN], workspace.lists[_SLOTS], workspace.lists[_QUEUED]
    keys = workspace.costs[_KEYS]
    used = progress.used
    count = _choose(search, proposed, limit)
    size = stayed + count + len(workspace.candidates) // 8 + 1
    if size > len(workspace.candidates):
        return TOKENS_FULL
    if used + count > len(backpointers):
        return BACKPOINTERS_FULL
    cells = 16
    while cells < 2 * size:
        cells *= 2
    table = workspace.table[:cells]
    index(tokens.states, stayed, table, slots)
    top = find(arcs, label_table, workspace.candidates, chosen[:count], table, tokens, stayed, slots)
    used = _accept(search, chosen[:count], tokens, used, step.frame)

    workspace.heads[:] = 0
    queued[:size] = 0
    for i in range(top):
        keys[np.uint64(i)] = -np.float32(np.int32(tokens.places[np.uint64(i)].depth))
    for slot in chosen[: select(keys, top, np.float32(0), chosen)]:
        prefetch(arcs, tokens.states[slot] - 1)
        _queue(workspace, tokens, slot)
    depth = DEPTHS - 1
    end = step.frame + step.span
    # Only a cycle of negative cost can use up the rounds.
    for _ in range(_MOST_ROUNDS):
        while depth and not workspace.heads[depth]:
            depth -= 1
        if not depth:
            break
        proposed = follow_epsilons(search, durations, end, tokens, depth)
        count = _choose(search, proposed, limit)
        if proposed < 0 or top + count > size:
            return TOKENS_FULL
        if used + count > len(backpointers):
            return BACKPOINTERS_FULL
        top = find(arcs, label_table, workspace.candidates, chosen[:count], table, tokens, top, slots)
        first = used
        used = _accept(search, chosen[:count], tokens, used, end)
        for i, slot in enumerate(slots[:count]):
            improved = backpointers[np.uint64(first + i)].extra_cost < 0
            if (tokens.places[slot].depth > 0) & (queued[slot] == 0) & improved:
                _queue(workspace, tokens, slot)
    look_ahead(arcs, label_table, tokens, stayed, top)
    progress.top = top
    progress.used = used
    return 0


@inner_kernel
def take_step(search: Search, scorer: Any, durations: Durations | None, step: Step, progress: Any) -> int:
    """Carry the tokens over a step, into the other half of the workspace. Returns as `settle`."""
    workspace = search.workspace
    old, new = (workspace.odd, workspace.even) if progress.steps % 2 else (workspace.even, workspace.odd)
    count, base, beam = cutoff(old.costs, progress.top, search.pruning, workspace.lists[_CHOSEN])
    if not count:
        progress.top = 0
        return 0
    best, best_acoustic = follow_loops(search, scorer, durations, step, old, count, base, new)
    slack = beam - np.float32(step.span) * (best_acoustic - np.float32(_SURPRISE))
    best = min(best, follow_cheapest(search, scorer, durations, step, new, count, best + slack))
    proposed, other = follow_others(search, scorer, step, new, count, best + slack)
    if proposed < 0:
        return proposed
    full = settle(search, durations, step, new, count, proposed, min(best, other) + beam, progress)
    if not full:
        progress.base += base
    return full


@flat_kernel
def begin(search: Search, durations: Durations | None, entry: int, progress: Any) -> int:
    """Make the first tokens, by way of the arc `entry`. Returns as `settle`."""
    workspace = search.workspace
    candidate = workspace.candidates[0]
    candidate.arc = entry
    candidate.state = search.arcs[entry].next
    candidate.backpointer = -1
    workspace.costs[_PROPOSED, 0] = 0
    zero = np.int64(0)
    step = Step(zero, zero, workspace.costs[_PROPOSED])  # type: ignore[arg-type]
    return settle(search, durations, step, workspace.even, zero, zero + 1, INFINITY, progress)


@flat_kernel
def advance(
    search: Search, scorer: Any, costs: np.ndarray, durations: Durations | None,
    features: np.ndarray, schedule: np.ndarray, progress: Any,
) -> int:  # fmt: skip
    """Take the steps of `schedule`, until an array is full. Returns which, or 0. `costs` is the scorer's, flat."""
    loaded = -1
    for number in range(len(schedule)):
        row, span = schedule[number, 0], schedule[number, 1]
        if row // BLOCK != loaded:
            loaded = row // BLOCK
            load_block(scorer, features, loaded * BLOCK)
        step = Step(progress.frames, span, costs[row % BLOCK :])
        full = take_step(search, scorer, durations, step, progress)
        if full:
            return full
        progress.steps += 1
        progress.frames += span
    return 0
