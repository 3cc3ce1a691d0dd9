"""A decision tree that maps any context, seen or not, to a tied state."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.acoustic.units import COLUMNS, VALUES
from wfst_asr.storage import require, within


@dataclass(frozen=True)
class Tree:
    """Node n asks whether `answers[n, context[columns[n]]]`, and goes to `children[n]` (no, yes).

    A child below zero is the leaf `~child`. Node 0 is the root, and children come after parents.
    """

    columns: np.ndarray
    answers: np.ndarray
    children: np.ndarray

    @property
    def leaves(self) -> int:
        return len(self.columns) + 1

    def validate(self) -> None:
        nodes = len(self.columns)
        require(self.answers.shape == (nodes, VALUES) and self.children.shape == (nodes, 2), "a tree is misshapen")
        require(within(self.columns, 0, COLUMNS) and within(self.children, -self.leaves, nodes), "a tree is broken")
        require(((self.children < 0) | (self.children > np.arange(nodes)[:, None])).all(), "a tree has a cycle")

    def lookup(self, contexts: np.ndarray) -> np.ndarray:
        nodes = np.zeros(len(contexts), np.int32)
        open_rows = np.arange(len(contexts))
        while len(open_rows):
            at = nodes[open_rows]
            yes = self.answers[at, contexts[open_rows, self.columns[at]]]
            nodes[open_rows] = following = self.children[at, yes.view(np.uint8)]
            open_rows = open_rows[following >= 0]
        return ~nodes
