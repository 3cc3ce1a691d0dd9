"""Lattices: every path that came within a beam of the best, recovered from the decoder's tokens."""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.scoring import BLOCK, Scorer, load_block, score_row
from wfst_asr.jit import kernel
from wfst_asr.search.decoder import Decoder

LINK = np.dtype(
    [("source", "<i4"), ("target", "<i4"), ("input", "<i4"), ("output", "<i4"), ("graph", "<f4"), ("acoustic", "<f4")],
    align=True,
)
_MOST_SWEEPS = 50


class Lattice(NamedTuple):
    """An acyclic graph from node 0, with links sorted by target and each leading to a higher node.

    A link with an input label takes one frame. `times[node]` counts the frames before a node, and
    `states[node]` is its state in the graph.
    """

    links: np.ndarray
    times: np.ndarray
    finals: np.ndarray
    states: np.ndarray

    def costs(self) -> np.ndarray:
        return self.links["graph"].astype(float) + self.links["acoustic"]

    def scaled(self, graph: float, acoustic: float) -> "Lattice":
        links = self.links.copy()
        links["graph"] *= graph
        links["acoustic"] *= acoustic
        return self._replace(links=links, finals=self.finals * graph)

    def sweep(self, *, summed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each node's cost from the start and to the end: of the best path, or `summed` over all."""
        return _sweep(self.links, self.costs(), self.finals.astype(float), summed)

    def posteriors(self) -> np.ndarray:
        """The probability that the path takes each link."""
        forward, backward = self.sweep(summed=True)
        return np.exp(backward[0] - forward[self.links["source"]] - self.costs() - backward[self.links["target"]])

    def best_paths(self, count: int = 1) -> list[tuple[np.ndarray, float]]:
        """The links and cost of the best path into each of the `count` best final nodes."""
        forward = self.sweep()[0]
        totals = forward + self.finals
        arrivals = forward[self.links["source"]] + self.costs()
        first = np.searchsorted(self.links["target"], np.arange(len(self.times) + 1))
        ends = [node for node in np.argsort(totals, kind="stable")[:count] if np.isfinite(totals[node])]
        return [(self.links.take(_walk_back(self.links, first, arrivals, node)), float(totals[node])) for node in ends]


def make_lattice(decoder: Decoder, features: np.ndarray, beam: float) -> Lattice:
    """From a search of `features` that was started with `keep_all`. It must have a token left."""
    tokens, ends = decoder.tokens, decoder.ends[: decoder.frames + 2]
    newest = tokens[ends[-2] : ends[-1]]
    finals = decoder.graph.states["final"][newest["state"]]
    finals = finals if np.isfinite(finals).any() else np.zeros_like(finals)
    totals = newest["cost"] + finals
    search = tokens, decoder.slots, ends, decoder.bases
    features = np.ascontiguousarray(features, np.float32)
    links = _trace_links(*decoder.graph[:2], decoder.scorer, features, *search, totals - totals.min(), float(beam))
    kept = np.unique(np.concatenate([[0], links["source"], links["target"]]))
    for end in ("source", "target"):
        links[end] = np.searchsorted(kept, links[end])
    times = np.searchsorted(ends, kept, side="right") - 1
    final_costs = np.where(kept >= ends[-2], finals[np.maximum(kept - ends[-2], 0)], np.inf)
    return _in_order(Lattice(links, times, final_costs, tokens["state"][kept]))


def union(first: Lattice, second: Lattice) -> Lattice:
    """Of two searches of one graph. Where both reach a state at the same time, paths may cross over."""
    keys = np.concatenate([(each.times.astype(np.int64) << 32) | each.states for each in (first, second)])
    keys[[0, len(first.times)]] = -1  # The start stays node 0.
    _, nodes, numbers = np.unique(keys, return_index=True, return_inverse=True)
    links = np.concatenate([first.links, second.links])
    for end in ("source", "target"):
        links[end][len(first.links) :] += len(first.times)
        links[end] = numbers[links[end]]
    links = links.take(np.lexsort((links["output"], links["source"], links["target"])))
    fresh = np.any([np.diff(links[name], prepend=-1) != 0 for name in ("output", "source", "target")], axis=0)
    times, finals, states = (np.concatenate(pair)[nodes] for pair in zip(first[1:], second[1:], strict=True))
    return _in_order(Lattice(links[fresh], times, finals, states))


def _in_order(lattice: Lattice) -> Lattice:
    """Number nodes by time, and within a frame by how many epsilon links lead to them."""
    links, times, finals, states = lattice
    epsilons, depths = links[links["input"] == 0], np.zeros(len(times), int)
    for _ in range(_MOST_SWEEPS):
        if (depths[epsilons["target"]] > depths[epsilons["source"]]).all():
            break
        np.maximum.at(depths, epsilons["target"], depths[epsilons["source"]] + 1)
    order = np.lexsort((depths, times))
    numbers = np.argsort(order)
    for end in ("source", "target"):
        links[end] = numbers[links[end]]
    links = links[links["source"] < links["target"]]
    return Lattice(links.take(np.argsort(links["target"], kind="stable")), times[order], finals[order], states[order])


@kernel
def _trace_links(
    states: np.ndarray, arcs: np.ndarray, scorer: Scorer, features: np.ndarray,
    tokens: np.ndarray, slots: np.ndarray, ends: np.ndarray, bases: np.ndarray, final_slack: np.ndarray, beam: float,
) -> np.ndarray:  # fmt: skip
    """Walk back through the frames, keeping links whose best path is within `beam` of the best of all.

    A token's slack is how much the best path through it loses. Links join token numbers.
    """
    last = len(ends) - 2
    slack = np.full(ends[-1], np.inf, np.float32)
    slack[ends[last] :] = final_slack
    links, used, loaded = np.empty(1 << 14, LINK), 0, -1
    # A coarse filter on the states in `slots`, small enough to stay in the processor's cache.
    maybe, mask = np.full(1 << 14, -1, np.int32), (1 << 14) - 1
    for t in range(last, -1, -1):
        begin, end = ends[t], ends[t + 1]
        if t < last and t // BLOCK != loaded:
            loaded = t // BLOCK
            load_block(scorer, features, loaded * BLOCK)
            scorer.stamps[:] = -1
        # Step 0 follows emitting arcs. Later steps follow epsilons until nothing changes, then record them.
        step, settled = 0 if t < last else 1, False
        while True:
            reach, changed = t + (step == 0), False
            low, high, shift = ends[reach], ends[reach + 1], bases[t] - bases[reach]
            if step == 1:
                for i in range(begin, end):
                    if slack[i] <= beam:
                        slots[tokens[i].state], maybe[tokens[i].state & mask] = i, t
            for i in range(end - 1, begin - 1, -1):
                state = states[tokens[i].state]
                first = np.int64(state.first) + (state.epsilons if step == 0 else 0)
                for a in range(first, np.int64(state.first) + (state.count if step == 0 else state.epsilons)):
                    arc = arcs[a]
                    if maybe[arc.next & mask] != reach:
                        continue
                    j = slots[arc.next]
                    if not (low <= j < high and tokens[j].state == arc.next):
                        continue
                    acoustic = 0.0
                    for row in scorer.mixtures[arc.input, : 2 if step == 0 else 0]:
                        if scorer.stamps[row] < 0:
                            score_row(scorer, row)
                            scorer.stamps[row] = 0
                        acoustic += scorer.costs[row, t % BLOCK]
                    loss = slack[j] + max(0.0, tokens[i].cost + shift + arc.cost + acoustic - tokens[j].cost)
                    if loss > beam:
                        continue
                    if loss < slack[i] - 1e-4:
                        slack[i], changed = loss, True
                        if step:
                            slots[tokens[i].state], maybe[tokens[i].state & mask] = i, t
                    if step == 0 or settled:
                        if used == len(links):
                            links = np.concatenate((links, links))
                        link, used = links[used], used + 1
                        link.source, link.target, link.input, link.output = i, j, arc.input, arc.output
                        link.graph, link.acoustic = arc.cost, acoustic
            if settled:
                break
            settled, step = step > 0 and (not changed or step > _MOST_SWEEPS), step + 1
    scorer.stamps[:] = -1
    return links[:used]


@kernel
def _combine(a: float, b: float, summed: bool) -> float:
    low, high = min(a, b), max(a, b)
    return low - np.log1p(np.exp(low - high)) if summed and high < low + 30 else low


@kernel
def _sweep(links: np.ndarray, costs: np.ndarray, finals: np.ndarray, summed: bool) -> tuple[np.ndarray, np.ndarray]:
    forward, backward = np.full(len(finals), np.inf), finals.copy()
    forward[0] = 0
    for i in range(len(links)):
        forward[links[i].target] = _combine(forward[links[i].target], forward[links[i].source] + costs[i], summed)
    for i in range(len(links) - 1, -1, -1):
        backward[links[i].source] = _combine(backward[links[i].source], backward[links[i].target] + costs[i], summed)
    return forward, backward


@kernel
def _walk_back(links: np.ndarray, first: np.ndarray, arrivals: np.ndarray, node: int) -> np.ndarray:
    path, length = np.empty(node, np.int64), 0
    while node:
        path[length] = first[node] + np.argmin(arrivals[first[node] : first[node + 1]])
        node, length = links[path[length]].source, length + 1
    return path[:length][::-1].copy()
