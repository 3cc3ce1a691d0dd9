"""A decision tree that maps any context, seen or not, to a tied state."""

from dataclasses import dataclass

import numpy as np

from wfst_asr.hmm.units import COLUMNS
from wfst_asr.util.jit import kernel
from wfst_asr.util.storage import require, within


@dataclass(frozen=True)
class Tree:
    """Node n asks whether `answers[n, context[columns[n]]]`, and goes to `children[n]` (no, yes).

    A child below zero is the leaf `~child`. Node 0 is the root, and children come after parents.
    The last column of `answers` serves every higher value too.
    """

    columns: np.ndarray
    answers: np.ndarray
    children: np.ndarray

    @property
    def leaves(self) -> int:
        return len(self.columns) + 1

    def validate(self, width: int) -> None:
        nodes = len(self.columns)
        require(self.answers.shape == (nodes, width) and self.children.shape == (nodes, 2), "a tree is misshapen")
        require(self.answers.dtype == bool and self.children.dtype == np.int32, "a tree is mistyped")
        require(within(self.columns, 0, COLUMNS) and within(self.children, -self.leaves, nodes), "a tree is broken")
        require(((self.children < 0) | (self.children > np.arange(nodes)[:, None])).all(), "a tree has a cycle")

    def lookup(self, contexts: np.ndarray) -> np.ndarray:
        return _descend(self.columns, self.answers, self.children, np.asarray(contexts, np.uint16))

    def reachable(self, allowed: np.ndarray) -> np.ndarray:
        """(sets, leaves), for sets of contexts that are given as (sets, COLUMNS, width) of each column's values."""
        found = np.zeros((len(allowed), self.leaves), bool)
        sets, nodes = np.arange(len(allowed)), np.full(len(allowed), 0 if len(self.columns) else ~0)
        while len(nodes):
            found[sets[nodes < 0], ~nodes[nodes < 0]] = True
            sets, allowed, nodes = (each[nodes >= 0] for each in (sets, allowed, nodes))
            asked = allowed[np.arange(len(nodes)), self.columns[nodes]]
            values = np.stack([asked & ~self.answers[nodes], asked & self.answers[nodes]], axis=1)
            rows, answers = np.nonzero(values.any(axis=2))
            sets, allowed = sets[rows], allowed[rows]
            allowed[np.arange(len(rows)), self.columns[nodes[rows]]] = values[rows, answers]
            nodes = self.children[nodes[rows], answers]
        return found


@kernel
def _descend(columns: np.ndarray, answers: np.ndarray, children: np.ndarray, contexts: np.ndarray) -> np.ndarray:
    leaves = np.empty(len(contexts), np.int32)
    for row, context in enumerate(contexts):
        node = 0
        while node >= 0:
            node = children[node, int(answers[node, min(context[columns[node]], answers.shape[1] - 1)])]
        leaves[row] = ~node
    return leaves
