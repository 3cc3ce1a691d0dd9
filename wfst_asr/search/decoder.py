"""Viterbi beam search over a flat graph: `start`, `advance` as features arrive, then `best_path`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.scoring import Scorer
from wfst_asr.graph.flat import FlatFst
from wfst_asr.search import tokens as kernels

_FIRST_CAPACITY = 1 << 20


@dataclass(frozen=True)
class Pruning:
    """Keep tokens within `beam` of the best, but no more than about `most` and no fewer than `least`."""

    beam: float = 14.0
    most: int = 7000
    least: int = 20


class Path(NamedTuple):
    """A way through the graph. It is `complete` if it ends in a final state, whose cost is then included."""

    arcs: np.ndarray
    cost: float
    complete: bool

    def labels(self) -> np.ndarray:
        """The input label of each frame."""
        return self.arcs["input"][self.arcs["input"] != 0]

    def words(self) -> np.ndarray:
        return self.arcs["output"][self.arcs["output"] != 0]


class Decoder:
    """One search at a time. Threads share a graph but each needs its own decoder and scorer."""

    def __init__(self, graph: FlatFst, scorer: Scorer, pruning: Pruning) -> None:
        self.graph, self.scorer, self.pruning = graph, scorer, pruning
        self.tokens = np.empty(_FIRST_CAPACITY, kernels.TOKEN)
        self.slots = np.zeros(len(graph.states), np.int32)
        self._blocks = 0
        self.start()

    def start(self, state: int | None = None, *, keep_all: bool = False) -> None:
        """Begin an utterance. `keep_all` keeps every token for a lattice; otherwise dead ones are freed."""
        self.frames, self._keep_all = 0, keep_all
        self.ends, self.bases = np.zeros(2, np.int64), np.zeros(1)
        state = self.graph.start if state is None else state
        while True:
            self.tokens[0], self.slots[state] = (state, 0, -1, -1), 0
            self.ends[1] = kernels.follow_epsilons(*self.graph[:2], self.tokens, self.slots, 0, 1, np.float32("inf"))
            if self.ends[1] != kernels.FULL:
                return
            self._grow()

    def advance(self, features: np.ndarray) -> None:
        """Search through more (frames, dimensions). The result does not depend on how they are divided."""
        if features.ndim != 2 or features.shape[1] != len(self.scorer.block):
            raise ValueError(f"features are {features.shape}, but the model takes {len(self.scorer.block)} columns")
        features = np.ascontiguousarray(features, np.float32)
        self.ends = np.concatenate([self.ends, np.zeros(len(features), np.int64)])
        self.bases = np.concatenate([self.bases, np.zeros(len(features))])
        pruning = float(self.pruning.beam), self.pruning.most, self.pruning.least
        while len(features):
            search = self.tokens, self.slots, self.ends, self.bases, self.frames
            taken = kernels.advance(*self.graph[:2], self.scorer, features, self._blocks + 1, *search, *pruning)
            self._blocks += taken + 1
            self.frames, features = self.frames + taken, features[taken:]
            if len(features):
                if not self._keep_all:
                    kernels.collect_garbage(self.tokens, self.ends, self.frames)
                if not taken or self.ends[self.frames + 1] > len(self.tokens) // 2:
                    self._grow()

    def _grow(self) -> None:
        larger = np.empty(2 * len(self.tokens), kernels.TOKEN)
        larger[: len(self.tokens)] = self.tokens
        self.tokens = larger

    def best_path(self) -> Path:
        """The cheapest complete path so far, or else the cheapest path. The search can go on afterwards."""
        begin = self.ends[self.frames]
        newest = self.tokens[begin : self.ends[self.frames + 1]]
        if not len(newest):
            return Path(self.graph.arcs[:0], np.inf, False)
        finished = newest["cost"] + self.graph.states["final"][newest["state"]]
        complete = bool(np.isfinite(finished.min()))
        costs = finished if complete else newest["cost"]
        arcs = self.graph.arcs.take(kernels.trace_back(self.tokens, begin + costs.argmin()))
        return Path(arcs, float(self.bases[self.frames] + costs.min()), complete)

    def decode(self, features: np.ndarray, state: int | None = None, *, keep_all: bool = False) -> Path:
        self.start(state, keep_all=keep_all)
        self.advance(features)
        return self.best_path()
