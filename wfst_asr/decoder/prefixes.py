"""Read a lattice's texts a character at a time, for a scorer that is too costly to be given every path."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst_asr.decoder.lattice import Lattice
from wfst_asr.decoder.rescoring import Spellings
from wfst_asr.lm.ngram import BOUNDARY
from wfst_asr.util.arrays import ranges
from wfst_asr.util.jit import flat_kernel

END = -1
# A link is cut into a piece for each character. `rest` is the least cost from its target to the end.
_PIECE = np.dtype(
    [(name, "<i4") for name in ("source", "target", "symbol", "link")] + [("cost", "<f8"), ("rest", "<f8")], align=True
)
_STEP = np.dtype([("piece", "<i4"), ("previous", "<i4"), ("cost", "<f8")], align=True)


class Prefix(NamedTuple):
    """The paths that begin with one text, whose last `symbol` is a character's code or END. `cost` is their best.

    They stand at the `ends` among the `steps` that lead on from the `parent`.
    """

    symbol: int
    cost: float
    parent: "Prefix | None"
    steps: np.ndarray
    ends: np.ndarray


class Prefixes:
    """Each of an output's characters has that output's number in `marks` added to its symbol."""

    def __init__(self, lattice: Lattice, spellings: Spellings, marks: np.ndarray) -> None:
        self._lattice = lattice
        self._pieces = _pieces(lattice, spellings, marks)
        self._owners = np.empty(self._pieces["target"].max() + 1, np.int32)
        self._lasts = np.zeros(len(self._owners), np.int32)
        self._lasts[self._pieces["source"]] = np.arange(len(self._pieces))
        self._steps = np.empty(2 * len(self._pieces), _STEP)
        self.start = Prefix(0, float(self._pieces["rest"][0]), None, np.zeros(1, _STEP), np.zeros(1, int))

    def after(self, prefix: Prefix, limit: float) -> Iterator[Prefix]:
        """Each longer by one symbol, by way of paths that cost no more than the limit."""
        self._owners[:] = -1
        self._steps[: len(prefix.ends)] = prefix.steps[prefix.ends]
        steps = self._steps[: _follow(self._pieces, self._lasts, self._owners, self._steps, len(prefix.ends), limit)]
        steps = steps.copy()
        symbols = self._pieces["symbol"][steps["piece"]]
        ends = len(prefix.ends) + np.flatnonzero(symbols[len(prefix.ends) :])
        totals = steps["cost"] + self._pieces["rest"][steps["piece"]]
        ends = ends[np.lexsort((totals[ends], symbols[ends]))]
        for own in np.split(ends, 1 + np.flatnonzero(np.diff(symbols[ends]))) if len(ends) else ():
            yield Prefix(int(symbols[own[0]]), float(totals[own[0]]), prefix, steps, own)

    def best_path(self, prefix: Prefix) -> np.ndarray:
        """The links of a text that has reached its END."""
        pieces, at = list[int](), prefix.ends[0]
        while parent := prefix.parent:
            while at >= len(parent.ends):
                piece, at, _ = prefix.steps[at].item()
                pieces.append(piece)
            prefix, at = parent, parent.ends[at]
        links = self._pieces["link"][pieces[::-1]]
        return self._lattice.links[links[links >= 0]]


def _pieces(lattice: Lattice, spellings: Spellings, marks: np.ndarray) -> np.ndarray:
    """In an order where all that enter a node come before any that leave it. The first leads to the start."""
    links, backward = lattice.links, lattice.sweep()[1]
    firsts = spellings.first[links["output"]]
    lengths = spellings.first[links["output"] + 1] - firsts
    counts = np.maximum(lengths, 1)
    owners, places = np.repeat(np.arange(len(links)), counts), ranges(np.zeros_like(counts), counts)
    # A link's new nodes are numbered after all of the lattice's own.
    inner, pieces = len(backward) + np.arange(len(owners)), np.zeros(len(owners), _PIECE)
    pieces["source"] = np.where(places == 0, links["source"][owners], inner - 1)
    pieces["target"] = np.where(places == counts[owners] - 1, links["target"][owners], inner)
    codes = spellings.codes[ranges(firsts, lengths)].astype(np.int32)
    symbols = np.where(codes == BOUNDARY, 0, codes + np.repeat(marks[links["output"]], lengths))
    pieces["symbol"][lengths[owners] > 0] = symbols
    pieces["link"] = np.where(places == 0, owners, -1)
    pieces["cost"] = lattice.costs()[owners] * (places == 0)
    pieces["rest"] = backward[links["target"]][owners]
    finals = np.flatnonzero(np.isfinite(lattice.finals))
    ending = [(node, len(backward) + len(owners), END, -1, lattice.finals[node], 0) for node in finals]
    return np.concatenate([np.array([(0, 0, 0, -1, 0, backward[0])], _PIECE), pieces, np.array(ending, _PIECE)])


@flat_kernel
def _follow(
    pieces: np.ndarray, lasts: np.ndarray, owners: np.ndarray, steps: np.ndarray, count: int, limit: float
) -> int:
    """From the first `count` steps, go on as far as the next symbols. Returns the new count.

    `owners` gets the best step into each node, and `lasts` has the last piece that leaves each.
    """
    number = len(pieces)
    last = 0
    for step in range(count):
        number = min(number, steps[step].piece + 1)
        node = pieces[steps[step].piece].target
        last = max(last, lasts[node])
        if owners[node] < 0 or steps[step].cost < steps[owners[node]].cost:
            owners[node] = step
    while number <= last:
        piece = pieces[number]
        owner = owners[piece.source]
        cost = steps[owner].cost + piece.cost if owner >= 0 else np.inf
        if cost + piece.rest <= limit and (
            owners[piece.target] < 0 or piece.symbol or cost < steps[owners[piece.target]].cost
        ):
            steps[count].piece = number
            steps[count].previous = owner
            steps[count].cost = cost
            if not piece.symbol:
                owners[piece.target] = count
                last = max(last, lasts[piece.target])
            count = count + 1
        number = number + 1
    return count
