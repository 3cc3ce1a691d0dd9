"""Which tokens go on: scans of their costs, many at a time.

The scans read past their `count`, to the next multiple of SPARE, so arrays are made that much longer.
"""

from typing import Any, NamedTuple

import numpy as np

from wfst_asr.util import simd
from wfst_asr.util.jit import inner_kernel

Cost = float | np.floating
SPARE = 64
INFINITY = np.float32(np.inf)
# When the count of tokens sets the beam, new tokens get this much more workspace, as in Kaldi.
_BEAM_DELTA = 0.5
_HALVINGS = 10


class Pruning(NamedTuple):
    """Keep tokens within `beam` of the best, but no more than about `max_active` and no fewer than `min_active`.

    Ways that lose up to `lattice_beam` against the best way to the same state are recorded too.
    """

    beam: float = 14.0
    max_active: int = 7000
    min_active: int = 20
    lattice_beam: float = 0.0


@inner_kernel
def select(costs: np.ndarray, count: int, limit: float, chosen: np.ndarray) -> Any:
    """List in `chosen` which of the first `count` costs are below the limit, and return how many."""
    limits, found = simd.fill(np.float32(limit)), np.uint64(0)
    for start in range(0, count, SPARE):
        bits = np.uint64(0)
        for at in range(0, SPARE, simd.WIDTH):
            bits |= simd.less(simd.load(costs, start + at), limits) << np.uint64(at)
        bits &= ~np.uint64(0) >> np.uint64(max(0, start + SPARE - count))
        while bits:
            chosen[found] = np.uint64(start) + simd.lowest_bit(bits)
            found, bits = found + np.uint64(1), bits & (bits - np.uint64(1))
    return np.int64(found)


@inner_kernel
def _count_below(costs: np.ndarray, count: int, limit: float) -> np.int32:
    found, bound = np.int32(0), np.float32(limit)
    for i in range(count):
        found = np.int32(found + np.int32(costs[np.uint64(i)] < bound))
    return found


@inner_kernel
def _lowest_cost(costs: np.ndarray, count: int) -> Cost:
    """Overwrites the costs just after the first `count`."""
    costs[count : count + simd.WIDTH] = INFINITY
    best = simd.fill(INFINITY)
    least = INFINITY
    for at in range(0, count, simd.WIDTH):
        best = simd.minimum(best, simd.load(costs, at))
    simd.store(costs, count, best)
    for cost in costs[count : count + simd.WIDTH]:
        least = min(least, cost)
    return least


@inner_kernel
def cutoff(costs: np.ndarray, count: int, pruning: Pruning, alive: np.ndarray) -> tuple[int, Cost, Cost]:
    """List in `alive` the tokens to go on with. Returns their count, the best cost and the next frame's beam."""
    best = _lowest_cost(costs, count)
    width = pruning.beam
    delta = 0.0
    within = _count_below(costs, count, best + width)
    if within < pruning.min_active and _count_below(costs, count, INFINITY) <= pruning.min_active:
        width *= 4
    elif width < np.inf and not pruning.min_active <= within <= pruning.max_active:
        low, wanted = (0.0, pruning.max_active) if within > pruning.max_active else (width, pruning.min_active)
        width = low + width
        delta = _BEAM_DELTA
        for _ in range(_HALVINGS):
            middle = (low + width) / 2
            low, width = (middle, width) if _count_below(costs, count, best + middle) < wanted else (low, middle)
    return select(costs, count, best + width, alive), best, np.float32(width + delta)
