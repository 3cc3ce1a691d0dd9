"""Gaussians as 16-bit integers, which take half the memory and half the instructions to score.

A frame is brought within ±1 as u, and a Gaussian's cost is then a constant plus the sum of a u² + b u.
Each (a, b) is a pair of integers in one 32-bit word, as is each (u², u).
"""

import numpy as np

from wfst_asr.util import simd
from wfst_asr.util.jit import inline, inner_kernel, kernel

# Frames are clipped at this many standard deviations beyond the outermost mean.
_REACH = 3.0
# A Gaussian's integers are scaled so that none overflows, and so that the sum of their products cannot.
_LARGEST, _LARGEST_SUM = 32_000, 64_000
# How many Gaussians ahead of the arithmetic memory is read.
_AHEAD = 8


@kernel
def quantise(means: np.ndarray, variances: np.ndarray, constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (pairs, their unit, constant), and (2, dimensions) of the scales and shifts that give u."""
    count, dimension = means.shape
    low, high = np.full(dimension, np.inf, np.float32), np.full(dimension, -np.inf, np.float32)
    for g in range(count):
        for d in range(dimension):
            reach = np.float32(_REACH) * np.sqrt(variances[g, d])
            low[d], high[d] = min(low[d], means[g, d] - reach), max(high[d], means[g, d] + reach)
    ranges, half = np.empty((2, dimension), np.float32), np.empty(dimension, np.float32)
    for d in range(dimension):
        half[d] = (high[d] - low[d]) / 2
        ranges[0, d], ranges[1, d] = 1 / half[d], -(low[d] + half[d]) / half[d]
    packed, terms = np.empty((count, dimension + 2), np.float32), np.empty(2 * dimension, np.float32)
    integers = packed.view(np.int16)
    for g in range(count):
        constant, total, largest = np.float32(constants[g]), np.float32(0), np.int32(0)
        for d in range(dimension):
            a = np.float32(half[d] * half[d] / (np.float32(2) * variances[g, d]))
            centre = np.float32(means[g, d] * ranges[0, d] + ranges[1, d])
            terms[2 * d], terms[2 * d + 1] = a, np.float32(-2) * a * centre
            constant += a * centre * centre
        for i in range(len(terms)):
            total, largest = total + abs(terms[i]), max(largest, np.int32(abs(terms[i])))
        unit = np.float32(max(float(largest + 1) / _LARGEST, float(total) / _LARGEST_SUM))
        for i in range(len(terms)):
            integers[g, i] = np.int32(np.rint(terms[i] / unit))
        packed[g, dimension], packed[g, dimension + 1] = unit / simd.ONE, constant
    return packed, ranges


@inner_kernel
def quantise_block(ranges: np.ndarray, block: np.ndarray, first_column: int) -> None:
    """Turn some rows of a (columns, WIDTH) block of frames into pairs, in place."""
    dimension = ranges.shape[1]
    for d in range(dimension):
        at, scale, shift = (
            (first_column + d) * simd.WIDTH,
            simd.broadcast(ranges, d),
            simd.broadcast(ranges, dimension + d),
        )
        simd.store(block, at, simd.pairs(simd.multiply_add(simd.load(block, at), scale, shift)))


@inline
def _add_dimension(packed: np.ndarray, starts: tuple, d: int, block: np.ndarray, column: int, totals: tuple) -> tuple:
    x = simd.load(block, (column + d) * simd.WIDTH)
    return (
        simd.add_products(x, packed, starts[0] + d, totals[0]),
        simd.add_products(x, packed, starts[1] + d, totals[1]),
        simd.add_products(x, packed, starts[2] + d, totals[2]),
        simd.add_products(x, packed, starts[3] + d, totals[3]),
    )


@inner_kernel
def quantised_costs(
    packed: np.ndarray, begin: int, count: int, block: np.ndarray, first_column: int, scratch: np.ndarray
) -> None:
    """Put in `scratch[:count]` the costs of that many Gaussians on a quantised block."""
    width, zero = packed.shape[1], simd.fill(np.float32(0))
    dimension, last = width - 2, (begin + count - 1) * width
    # Eight totals at a time, of four Gaussians, keep the multipliers busy.
    for g in range(0, count, 4):
        at = (begin + g) * width
        starts = at, min(at + width, last), min(at + 2 * width, last), min(at + 3 * width, last)
        even = odd = zero, zero, zero, zero
        for pair in range(dimension // 2):
            simd.prefetch(packed, at + _AHEAD * width + 9 * pair)
            even = _add_dimension(packed, starts, 2 * pair, block, first_column, even)
            odd = _add_dimension(packed, starts, 2 * pair + 1, block, first_column, odd)
        if dimension % 2:
            even = _add_dimension(packed, starts, dimension - 1, block, first_column, even)
        for i in range(4):
            unit, constant = (
                simd.broadcast(packed, starts[i] + dimension),
                simd.broadcast(packed, starts[i] + width - 1),
            )
            total = simd.add(simd.to_float(even[i]), simd.to_float(odd[i]))
            simd.store(scratch, (g + i) * simd.WIDTH, simd.multiply_add(total, unit, constant))
