"""Viterbi beam search over a network: `start`, `advance` as features arrive, then `best_path` or `lattice`."""

from typing import NamedTuple

import numpy as np

from wfst_asr.decoder import tokens as kernels
from wfst_asr.decoder.backpointers import BACKPOINTER, best_backpointers, prune
from wfst_asr.decoder.durations import Durations
from wfst_asr.decoder.lattice import LINK, Lattice, frame_labels, links_of
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.scores import Scorer
from wfst_asr.decoder.workspace import LABEL_ENTRY, Tokens, Workspace
from wfst_asr.fst.packed import OUTPUT_SHIFT, Network

_FIRST_TOKENS, _FIRST_BACKPOINTERS = 1 << 10, 1 << 16


class BestPath(NamedTuple):
    """A way through the graph. It is `complete` if it ends in a final state, whose cost is then included."""

    links: np.ndarray
    frames: int
    cost: float
    complete: bool

    def labels(self) -> np.ndarray:
        """The input label of each frame."""
        return frame_labels(self.links, self.frames)

    def words(self) -> np.ndarray:
        return self.links["output"][self.links["output"] != 0]


class Decoder:
    """One search at a time. Threads share a network but each needs its own decoder and scorer."""

    def __init__(self, network: Network, scorer: Scorer, pruning: Pruning, durations: Durations | None = None) -> None:
        self.network = network
        self.scorer = scorer
        self.pruning = pruning
        self.durations = durations
        self.label_table = np.empty(len(network.stay), LABEL_ENTRY)
        self.label_table["first_row"], self.label_table["second_row"] = scorer.rows.T
        self.set_label_costs(0.0)
        self.workspace = Workspace.of(_FIRST_TOKENS)
        self.backpointers = np.empty(_FIRST_BACKPOINTERS, BACKPOINTER)
        self.start()

    def set_label_costs(self, costs: np.ndarray | float) -> None:
        """From now on, add each label's cost for every frame of it."""
        self.label_table["stay"] = self.network.stay + costs
        self.label_table["enter"] = costs

    @property
    def frames(self) -> int:
        return int(self.progress["frames"])

    @property
    def base(self) -> float:
        """The cost of the best token, one step ago."""
        return float(self.progress["base"])

    @property
    def tokens(self) -> Tokens:
        return self.workspace.odd if self.progress["steps"] % 2 else self.workspace.even

    def live(self) -> np.ndarray:
        """The slots that hold a token."""
        return np.flatnonzero(self.tokens.costs[: self.progress["top"]] < np.inf)

    def _search(self) -> kernels.Search:
        beam, max_active, min_active, lattice_beam = self.pruning
        pruning = Pruning(float(beam), int(max_active), int(min_active), float(lattice_beam))
        arrays = self.workspace, self.backpointers, self._barred
        return kernels.Search(self.network.arcs, self.label_table, pruning, *arrays)

    def start(self, entry: int = 0, barred: np.ndarray | None = None) -> None:
        """Begin an utterance, at one of the network's starts. No path will have an output label that is `barred`."""
        self._barred = np.zeros(0, bool) if barred is None else barred
        self.progress = np.zeros(1, kernels.PROGRESS)[0]
        while full := kernels.begin(self._search(), self.durations, int(entry), self.progress):
            self._enlarge(full)

    def advance(self, features: np.ndarray, schedule: np.ndarray | None = None) -> None:
        """Search through more (rows, dimensions). How they are divided between calls changes nothing.

        Each row is a step of one frame, unless a `schedule` gives each step's row and its span of frames. Longer spans
        need every state to loop, and no `durations`.
        """
        if features.ndim != 2 or features.shape[1] != len(self.scorer.block):
            raise ValueError(f"features are {features.shape}, but the model takes {len(self.scorer.block)} columns")
        features = np.ascontiguousarray(features, np.float32)
        if schedule is None:
            schedule = np.ones((len(features), 2), np.int64)
            schedule[:, 0] = np.arange(len(features))
        first = self.progress["steps"]
        costs = self.scorer.costs.reshape(-1)
        while len(left := schedule[self.progress["steps"] - first :]):
            full = kernels.advance(self._search(), self.scorer, costs, self.durations, features, left, self.progress)
            self._enlarge(full)

    def _enlarge(self, full: int) -> None:
        """Drop the backpointers that no live token needs, and enlarge an array only if that is not enough."""
        if full == kernels.TOKENS_FULL:
            tokens = self.tokens
            self.workspace = Workspace.of(2 * len(self.workspace.candidates))
            for old, new in zip(tokens, self.tokens, strict=True):
                new[: len(old)] = old
        elif full == kernels.BACKPOINTERS_FULL:
            live = self.live()
            ends = self.tokens.backpointers[live]
            before = self.backpointers[: self.progress["used"]]
            used = prune(before, ends, np.zeros(len(live), np.float32), float(self.pruning.lattice_beam), before)
            self.progress["used"] = used
            self.tokens.backpointers[live] = ends
            if 4 * used >= len(before) or 64 * self.progress["top"] > len(self.backpointers):
                self.backpointers = np.empty(2 * len(self.backpointers), BACKPOINTER)
                self.backpointers[:used].view(np.uint8)[:] = before[:used].view(np.uint8)

    def _endings(self, *, partial: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        """Each token's backpointer, cost and final cost, and whether any may end. If none may, all end for free."""
        tokens = self.tokens
        live = self.live()
        finals = self.network.finals(tokens.states[live])
        complete = not partial and bool(np.isfinite(finals).any())
        return tokens.backpointers[live], tokens.costs[live], finals if complete else np.zeros_like(finals), complete

    def best_path(self, *, partial: bool = False) -> BestPath:
        """The cheapest complete path so far, or else the cheapest path. The search can go on afterwards."""
        ends, costs, finals, complete = self._endings(partial=partial)
        if not len(ends):
            return BestPath(np.zeros(0, LINK), 0, np.inf, False)
        costs += finals
        backpointers = self.backpointers[best_backpointers(self.backpointers, int(ends[costs.argmin()]))]
        arcs, links = self.network.arcs.take(backpointers["arc"]), np.zeros(len(backpointers), LINK)
        links["input"] = arcs["input"]
        links["output"] = arcs["flags"] >> OUTPUT_SHIFT
        links["frame"] = backpointers["frame"]
        return BestPath(links, self.frames, self.base + float(costs.min()), complete)

    def lattice(self, most: float = np.inf) -> Lattice:
        """Every path within the lattice beam of the best, or within less if that takes over `most` nodes.

        The search must have a token left.
        """
        ends, costs, finals, _ = self._endings()
        kept = np.empty(self.progress["used"], BACKPOINTER)
        beam = float(self.pruning.lattice_beam)
        extra_costs = costs + finals
        extra_costs -= extra_costs.min()
        count = prune(self.backpointers[: self.progress["used"]], ends, extra_costs, beam, kept)
        while count > most and beam > 1:
            beam *= 0.9
            ends, costs, finals, extra_costs = (each[ends >= 0] for each in (ends, costs, finals, extra_costs))
            count = prune(kept[:count], ends, extra_costs, beam, kept)
        closing = np.zeros((ends >= 0).sum(), LINK)
        closing["source"] = ends[ends >= 0]
        closing["target"] = count
        closing["frame"] = self.frames
        closing["graph"] = finals[ends >= 0]
        closing["acoustic"] = costs[ends >= 0] + self.base
        links = np.concatenate([links_of(kept[:count], self.network.arcs).view("V28"), closing.view("V28")])
        return Lattice(links.view(LINK), np.append(np.full(count, np.inf), 0), self.frames)

    def decode(self, features: np.ndarray, entry: int = 0) -> BestPath:
        self.start(entry)
        self.advance(features)
        return self.best_path()
