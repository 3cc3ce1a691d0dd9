"""The one interface through which the search sees acoustics: the cost of a label at a frame.

A label's cost is the sum of two rows, which many labels share. A scorer is a named tuple with these fields:

- `rows[label]`: the label's two rows.
- `costs[row, frame of the block]`: infinite until the row is scored.
- `block`: one row for each column of the features that it takes.

It implements `load_block` and `score_row`. Numba compiles the search apart for each kind of scorer.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from wfst_asr.util import simd
from wfst_asr.util.jit import implements

BLOCK = simd.WIDTH


class Scorer(Protocol):
    @property
    def rows(self) -> np.ndarray: ...

    @property
    def costs(self) -> np.ndarray: ...

    @property
    def block(self) -> np.ndarray: ...


def load_block(scorer: Any, features: np.ndarray, start: int) -> None:
    """Make frames `start:start + BLOCK` current, repeating the last one if they run out."""
    raise TypeError("only a kernel can call this")


def score_row(scorer: Any, row: int | np.integer) -> None:
    """Fill `costs[row]`. The search asks only for the rows that a token needs."""
    raise TypeError("only a kernel can call this")


class TableScorer(NamedTuple):
    """For costs that are all known beforehand: the features are a (frames, rows) table of them."""

    rows: np.ndarray
    costs: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, count: int) -> "TableScorer":
        return cls(rows, np.zeros((count, BLOCK), np.float32))

    @property
    def block(self) -> np.ndarray:
        return self.costs


@implements(load_block, TableScorer)
def _copy_block(scorer: TableScorer, features: np.ndarray, start: int) -> None:
    for lane in range(BLOCK):
        frame = features[min(start + lane, len(features) - 1)]
        for row in range(len(frame)):
            scorer.costs[row, lane] = frame[row]


@implements(score_row, TableScorer)
def _leave_row(scorer: TableScorer, row: int) -> None:
    pass
