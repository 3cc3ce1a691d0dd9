"""Gaussian mixtures as a scorer for the decoder.

A label's two rows are a spectral mixture and a pitch mixture. Each is scored only when a token
first needs it, and then for a block of frames at once.
"""

from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.mixtures import MAX_COMPONENTS, Mixtures
from wfst_asr.acoustic.quantised import quantise_block, quantised_costs
from wfst_asr.decoder import scores
from wfst_asr.decoder.scores import BLOCK
from wfst_asr.util import simd
from wfst_asr.util.jit import flat_kernel, implements, inline, inner_kernel, kernel

_SHORTLIST_MARGIN = 3.0
LOWEST, TOTAL = MAX_COMPONENTS, MAX_COMPONENTS + 1


class MixtureBank(NamedTuple):
    """Mixtures over the feature columns from `column` on. Costs are multiplied by `scale`.

    They are quantised if they have `ranges`.
    """

    first: np.ndarray
    packed: np.ndarray
    ranges: np.ndarray
    column: int
    scale: float

    @classmethod
    def of(cls, mixtures: Mixtures, column: int, scale: float, quantised: bool) -> "MixtureBank":
        packed, ranges = mixtures.quantised if quantised else (mixtures.packed, np.zeros((2, 0), np.float32))
        return cls(mixtures.first.astype(np.int32, copy=False), packed, ranges, column, float(scale))


class GmmScorer(NamedTuple):
    """`rows[label]` are the label's two rows. `costs[row, frame of the block]` is infinite until scored.

    If a label has no mixtures, two more rows follow theirs. The features give those costs, in two more columns.
    """

    spectral: MixtureBank
    pitch: MixtureBank
    rows: np.ndarray
    costs: np.ndarray
    block: np.ndarray
    scratch: np.ndarray


def label_rows(spectral: Mixtures, label_mixtures: np.ndarray) -> np.ndarray:
    """(labels, 2) spectral and pitch mixture numbers, as `GmmScorer.rows`. Those below 0 stay so."""
    return np.where(label_mixtures < 0, -1, label_mixtures + np.array([0, len(spectral)])).astype(np.int32, order="C")


def make_scorer(
    spectral: Mixtures, pitch: Mixtures, rows: np.ndarray, scales: tuple[float, float], quantised: bool = False
) -> GmmScorer:
    """A scorer holds a cache, so each decoder needs its own. The large arrays are shared."""
    count, given = len(spectral) + len(pitch), 2 * bool((rows < 0).any())
    return GmmScorer(
        MixtureBank.of(spectral, 0, scales[0], quantised),
        MixtureBank.of(pitch, spectral.dimension, scales[1], quantised),
        np.where(rows < 0, count + np.arange(2, dtype=np.int32), rows) if given else rows,
        np.zeros((count + given, BLOCK), np.float32),
        np.zeros((spectral.dimension + pitch.dimension + given, BLOCK), np.float32),
        np.zeros((TOTAL + 1, BLOCK), np.float32),
    )


@implements(scores.load_block, GmmScorer)
def load_block(scorer: GmmScorer, features: np.ndarray, start: int) -> None:
    for row in range(len(scorer.costs)):
        simd.store(scorer.costs, row * BLOCK, simd.fill(np.float32(np.inf)))
    for lane in range(BLOCK):
        t = min(start + lane, len(features) - 1)
        for d in range(features.shape[1]):
            scorer.block[d, lane] = features[t, d]
    for back in range(1, len(scorer.costs) - len(scorer.spectral.first) - len(scorer.pitch.first) + 3):
        given = simd.load(scorer.block, (len(scorer.block) - back) * BLOCK)
        simd.store(scorer.costs, (len(scorer.costs) - back) * BLOCK, given)
    for stream in (scorer.spectral, scorer.pitch):
        quantise_block(stream.ranges, scorer.block, stream.column)


@inner_kernel
def score_gaussians(
    packed: np.ndarray, begin: int, count: int, block: np.ndarray, first_column: int, scratch: np.ndarray
) -> None:
    """Score `count` Gaussians on a (columns, BLOCK) block of frames.

    Leaves the best Gaussian's cost in `scratch[LOWEST]`, each one's likelihood relative to the best
    in `scratch[:count]`, and the sum of those in `scratch[TOTAL]`.
    """
    dimension, column = packed.shape[1] // 2, first_column * BLOCK
    # Four Gaussians at a time share each load of the frames and keep the multipliers busy.
    for g in range(0, count, 4):
        p0 = (begin + g) * packed.shape[1]
        p1 = (begin + min(g + 1, count - 1)) * packed.shape[1]
        p2 = (begin + min(g + 2, count - 1)) * packed.shape[1]
        p3 = (begin + min(g + 3, count - 1)) * packed.shape[1]
        c0, c1 = simd.broadcast(packed, p0 + 2 * dimension), simd.broadcast(packed, p1 + 2 * dimension)
        c2, c3 = simd.broadcast(packed, p2 + 2 * dimension), simd.broadcast(packed, p3 + 2 * dimension)
        for d in range(dimension):
            simd.prefetch(packed, p0 + 4 * packed.shape[1] + 8 * d)
            x, s = simd.load(block, column + d * BLOCK), dimension + d
            z0 = simd.multiply_add(x, simd.broadcast(packed, p0 + d), simd.broadcast(packed, p0 + s))
            z1 = simd.multiply_add(x, simd.broadcast(packed, p1 + d), simd.broadcast(packed, p1 + s))
            z2 = simd.multiply_add(x, simd.broadcast(packed, p2 + d), simd.broadcast(packed, p2 + s))
            z3 = simd.multiply_add(x, simd.broadcast(packed, p3 + d), simd.broadcast(packed, p3 + s))
            c0, c1 = simd.multiply_add(z0, z0, c0), simd.multiply_add(z1, z1, c1)
            c2, c3 = simd.multiply_add(z2, z2, c2), simd.multiply_add(z3, z3, c3)
        simd.store(scratch, g * BLOCK, c0)
        simd.store(scratch, (g + 1) * BLOCK, c1)
        simd.store(scratch, (g + 2) * BLOCK, c2)
        simd.store(scratch, (g + 3) * BLOCK, c3)
    _share_out(count, scratch)


@inline
def _share_out(count: int, scratch: np.ndarray) -> None:
    best, total = simd.fill(np.float32(np.inf)), simd.fill(np.float32(0))
    for g in range(count):
        best = simd.minimum(best, simd.load(scratch, g * BLOCK))
    for g in range(count):
        share = simd.exp_difference(best, simd.load(scratch, g * BLOCK))
        simd.store(scratch, g * BLOCK, share)
        total = simd.add(total, share)
    simd.store(scratch, LOWEST * BLOCK, best)
    simd.store(scratch, TOTAL * BLOCK, total)


@inline
def _add_square(packed: np.ndarray, at: int, dimension: int, block: np.ndarray, column: int, total: Any) -> Any:
    scale, shift = simd.broadcast(packed, at), simd.broadcast(packed, at + dimension)
    z = simd.multiply_add(simd.load(block, column * BLOCK), scale, shift)
    return simd.multiply_add(z, z, total)


@inline
def _lone_gaussian(packed: np.ndarray, number: int, block: np.ndarray, first_column: int) -> Any:
    """The cost of a mixture of one. Two totals keep the multipliers busy."""
    dimension, at = packed.shape[1] // 2, number * packed.shape[1]
    even, odd = simd.broadcast(packed, at + 2 * dimension), simd.fill(np.float32(0))
    for d in range(0, dimension - 1, 2):
        even = _add_square(packed, at + d, dimension, block, first_column + d, even)
        odd = _add_square(packed, at + d + 1, dimension, block, first_column + d + 1, odd)
    if dimension % 2:
        even = _add_square(packed, at + dimension - 1, dimension, block, first_column + dimension - 1, even)
    return simd.add(even, odd)


@implements(scores.score_row, GmmScorer)
def score_row(scorer: GmmScorer, row: int) -> None:
    """Fill `costs[row]` with the mixture's scaled negative log likelihood of each frame in the block."""
    spectral_count = len(scorer.spectral.first) - 1
    stream = scorer.spectral if row < spectral_count else scorer.pitch
    mixture = np.uint64(row if row < spectral_count else row - spectral_count)
    begin, scratch = stream.first[mixture], scorer.scratch
    count = stream.first[mixture + np.uint64(1)] - begin
    if count == 1 and not stream.ranges.shape[1]:
        costs = _lone_gaussian(stream.packed, begin, scorer.block, stream.column)
    else:
        if stream.ranges.shape[1]:
            quantised_costs(stream.packed, begin, count, scorer.block, stream.column, scratch)
            _share_out(count, scratch)
        else:
            score_gaussians(stream.packed, begin, count, scorer.block, stream.column, scratch)
        logs, best = simd.log(simd.load(scratch, TOTAL * BLOCK)), simd.load(scratch, LOWEST * BLOCK)
        costs = simd.multiply_add(logs, simd.fill(np.float32(-1)), best)
    scale = simd.fill(np.float32(stream.scale))
    simd.store(scorer.costs, row * BLOCK, simd.multiply_add(costs, scale, simd.fill(np.float32(0))))


@kernel
def all_costs(scorer: GmmScorer, features: np.ndarray) -> np.ndarray:
    """(frames, rows) costs, with nothing pruned."""
    table = np.empty((len(features), len(scorer.costs)), np.float32)
    for start in range(0, len(features), BLOCK):
        load_block(scorer, features, start)
        for row in range(table.shape[1]):
            score_row(scorer, row)
        for t in range(start, min(start + BLOCK, len(features))):
            for row in range(table.shape[1]):
                table[t, row] = scorer.costs[row, t - start]
    return table


def path_costs(scorer: GmmScorer, features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(frames, 2): each frame's spectral and pitch cost under its own label."""
    costs = np.zeros((len(features), 2), np.float32)
    _score_path(scorer, features, labels, costs)
    return costs


@flat_kernel
def _score_path(scorer: GmmScorer, features: np.ndarray, labels: np.ndarray, costs: np.ndarray) -> None:
    for t in range(min(len(features), len(labels))):
        if t % BLOCK == 0:
            load_block(scorer, features, t)
        for stream, row in enumerate(scorer.rows[labels[t]]):
            if scorer.costs[row, 0] == np.inf:
                score_row(scorer, np.int64(row))
            costs[t, stream] = scorer.costs[row, t % BLOCK]


def best_costs(scorer: GmmScorer, features: np.ndarray, rough: np.ndarray, first_row: int) -> np.ndarray:
    """Each frame's lowest cost under the mixtures from `first_row` on.

    `rough` is (frames, mixtures) of cheap estimates. Only those near a frame's lowest are scored.
    """
    costs = np.full(len(features), np.inf, np.float32)
    _score_shortlist(scorer, features, rough, rough.min(axis=1) + _SHORTLIST_MARGIN, first_row, costs)
    return costs


@flat_kernel
def _score_shortlist(
    scorer: GmmScorer, features: np.ndarray, rough: np.ndarray, limits: np.ndarray, first_row: int, costs: np.ndarray
) -> None:
    for start in range(0, len(features), BLOCK):
        load_block(scorer, features, start)
        stop = min(start + BLOCK, len(features))
        for t in range(start, stop):
            for mixture, estimate in enumerate(rough[t]):
                row = first_row + mixture
                if estimate < limits[t] and scorer.costs[row, 0] == np.inf:
                    score_row(scorer, row)
                    for each in range(start, stop):
                        costs[each] = min(costs[each], scorer.costs[row, each - start])
