"""Lattices: every path that came within a beam of the best."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.fst.packed import OUTPUT_SHIFT
from wfst_asr.util.jit import flat_kernel, inner_kernel, lowest

LINK = np.dtype(
    [(name, "<i4") for name in ("source", "target", "input", "output", "frame")]
    + [("graph", "<f4"), ("acoustic", "<f4")],
    align=True,
)


def frame_labels(links: np.ndarray, frames: int) -> np.ndarray:
    """The label of each of a path's frames. An input label lasts from its link's `frame` until the next one."""
    emitting = links["input"] != 0
    return np.repeat(links["input"][emitting], np.diff(links["frame"][emitting], append=frames))


class Lattice(NamedTuple):
    """An acyclic graph from node 0, with links sorted by target and each leading to a higher node.

    Acoustic costs are right when summed over a whole path, but one link's alone means nothing.
    """

    links: np.ndarray
    finals: np.ndarray
    frames: int

    def costs(self) -> np.ndarray:
        return self.links["graph"].astype(float) + self.links["acoustic"]

    def scaled(self, graph: float, acoustic: float) -> "Lattice":
        links = self.links.copy()
        links["graph"] *= graph
        links["acoustic"] *= acoustic
        return self._replace(links=links, finals=self.finals * graph)

    def sweep(self, *, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each node's cost from the start and to the end: of the best path, or `summed` over all."""
        forward, backward = np.full(len(self.finals), np.inf), self.finals.astype(float)
        _sweep(self.links, self.costs(), forward, backward, summed)
        return forward, backward

    def posteriors(self) -> np.ndarray:
        """The probability that the path takes each link."""
        forward, backward = self.sweep(summed=True)
        return np.exp(backward[0] - forward[self.links["source"]] - self.costs() - backward[self.links["target"]])

    def best_paths(self, count: int = 1) -> list[tuple[np.ndarray, float]]:
        """The links and cost of the best path into each of the `count` best final nodes."""
        forward = self.sweep()[0]
        totals = forward + self.finals
        arrivals = forward[self.links["source"]] + self.costs()
        first = np.append(0, np.bincount(self.links["target"], minlength=len(self.finals)).cumsum())
        ends = np.flatnonzero(np.isfinite(totals))
        ends = ends[np.argsort(totals[ends], kind="stable")[:count]]
        path = np.empty(len(self.finals), np.int64)
        lengths = ((_walk_back(self.links, first, arrivals, node, path), node) for node in ends)
        return [(self.links.take(path[:length][::-1]), float(totals[node])) for length, node in lengths]

    def divided(self, outputs: Sequence[int]) -> Iterator[tuple[int, int, "Lattice"]]:
        """Cut where the best path has one of these outputs. Each part's first frame, its last output or 0, and itself.

        Only the paths that are cut at the same places are kept.
        """
        if not (cutting := np.isin(self.links["output"], outputs)).any():
            yield 0, 0, self
            return
        path, first, start = self.best_paths()[0][0], 0, 0
        emitting, cuts = np.flatnonzero(path["input"]), np.flatnonzero(np.isin(path["output"], outputs))
        # The ways to one cut come together over several nodes, and the next frame starts from the last of them.
        followed = cuts[cuts < emitting[-1]]
        after = path[emitting[np.searchsorted(emitting, followed)]]
        ends = zip(after["source"].tolist(), after["frame"].tolist(), path["output"][followed].tolist(), strict=True)
        for last, end, output in (*ends, (len(self.finals) - 1, self.frames, 0)):
            inside = (self.links["source"] >= first) & (self.links["target"] <= last)
            links = self.links[inside & (~cutting | (self.links["frame"] == end))]
            for name, offset in (("source", first), ("target", first), ("frame", start)):
                links[name] -= offset
            part = Lattice(links, np.append(np.full(last - first, np.inf), 0), end - start)
            forward, backward = part.sweep()
            connected = np.isfinite(forward[links["source"]] + backward[links["target"]])
            yield start, output, part._replace(links=links[connected])
            first, start = last, end


def union(lattices: Sequence[Lattice]) -> Lattice:
    """All their paths, from one start."""
    offsets = np.cumsum([0, *(len(each.finals) - 1 for each in lattices[:-1])])
    links = np.concatenate([each.links.view("V28") for each in lattices]).view(LINK)
    moved = np.repeat(offsets, [len(each.links) for each in lattices]).astype(np.int32)
    links["source"] += moved * (links["source"] > 0)
    links["target"] += moved
    return Lattice(links, np.concatenate([[np.inf], *(each.finals[1:] for each in lattices)]), lattices[0].frames)


def single(path: np.ndarray, cost: float, frames: int) -> Lattice:
    """The lattice of one path, which is to have this cost in all."""
    links = path.copy()
    links["source"], links["target"] = np.arange(len(path)), np.arange(len(path)) + 1
    final = cost - links["graph"].sum(dtype=float) - links["acoustic"].sum(dtype=float)
    return Lattice(links, np.append(np.full(len(path), np.inf), final), frames)


def links_of(backpointers: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """The links into each backpointer: by its arc, and from its alternative. Only what each loses is charged."""
    links = np.zeros(2 * len(backpointers), LINK)
    return links[: _fill_links(backpointers, arcs, links)]


@flat_kernel
def _fill_links(backpointers: np.ndarray, arcs: np.ndarray, links: np.ndarray) -> int:
    used = 0
    for node in range(1, len(backpointers)):
        backpointer = backpointers[node]
        link = links[used]
        used = used + 1
        arc = arcs[backpointer.arc]
        link.source = backpointer.previous
        link.target = node
        link.frame = backpointer.frame
        link.input = arc.input
        link.output = arc.flags >> OUTPUT_SHIFT
        link.graph = arc.cost
        link.acoustic = max(backpointer.extra_cost, 0) - arc.cost
        if backpointer.alternative >= 0:
            link = links[used]
            used = used + 1
            link.source = backpointer.alternative
            link.target = node
            link.frame = backpointer.frame
            link.acoustic = max(-backpointer.extra_cost, 0)
    return used


@inner_kernel
def _combine(a: float, b: float, summed: bool) -> float:
    low, high = min(a, b), max(a, b)
    return low - np.log1p(np.exp(low - high)) if summed and high < low + 30 else low


@flat_kernel
def _sweep(links: np.ndarray, costs: np.ndarray, forward: np.ndarray, backward: np.ndarray, summed: bool) -> None:
    forward[0] = 0
    for i in range(len(links)):
        forward[links[i].target] = _combine(forward[links[i].target], forward[links[i].source] + costs[i], summed)
    for i in range(len(links) - 1, -1, -1):
        backward[links[i].source] = _combine(backward[links[i].source], backward[links[i].target] + costs[i], summed)


@flat_kernel
def _walk_back(links: np.ndarray, first: np.ndarray, arrivals: np.ndarray, node: int, path: np.ndarray) -> int:
    """Put in `path` the best links into the node, last first, and return how many."""
    length = 0
    while node:
        path[length] = first[node] + lowest(arrivals[first[node] : first[node + 1]])
        node = links[path[length]].source
        length = length + 1
    return length
