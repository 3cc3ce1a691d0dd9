"""Viterbi beam search over a network: `start`, `advance` as features arrive, then `best_path` or `lattice`."""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.scoring import Scorer
from wfst_asr.search import tokens as kernels
from wfst_asr.search import trace
from wfst_asr.search.durations import Durations
from wfst_asr.search.lattice import LINK, Lattice, frame_labels, links_of
from wfst_asr.search.network import OUTPUT_SHIFT, Network
from wfst_asr.search.pruning import Pruning
from wfst_asr.search.room import SOUND, Room, Tokens

__all__ = ["Decoder", "Path", "Pruning"]

_FIRST_TOKENS, _FIRST_RECORDS = 1 << 10, 1 << 16


class Path(NamedTuple):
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
        self.network, self.scorer, self.pruning, self.durations = network, scorer, pruning, durations
        self.sounds = np.empty(len(network.stay), SOUND)
        self.sounds["spectral"], self.sounds["pitch"] = scorer.mixtures.T
        self.charge(0.0)
        self.room, self.records = Room.of(_FIRST_TOKENS), np.empty(_FIRST_RECORDS, trace.RECORD)
        self.start()

    def charge(self, costs: np.ndarray | float) -> None:
        """From now on, add each label's cost for every frame of it."""
        self.sounds["stay"], self.sounds["enter"] = self.network.stay + costs, costs

    @property
    def tokens(self) -> Tokens:
        return self.room.odd if self.steps % 2 else self.room.even

    def live(self) -> np.ndarray:
        """The slots that hold a token."""
        return np.flatnonzero(self.tokens.costs[: self.top] < np.inf)

    def start(self, entry: int = 0) -> None:
        """Begin an utterance, at one of the network's starts."""
        beam, most, least, lattice = self.pruning
        self.pruning = Pruning(float(beam), int(most), int(least), float(lattice))
        self.steps, self.frames, self.base = 0, 0, 0.0
        while True:
            self.top, self.used = 0, 0
            search = self.durations, self.pruning, self.room, self.records
            outcome, used = kernels.begin(self.network.arcs, self.sounds, *search, int(entry))
            if outcome > 0:
                self.top, self.used = outcome, used
                return
            self.make_room(outcome)

    def advance(self, features: np.ndarray, schedule: np.ndarray | None = None) -> None:
        """Search through more (rows, dimensions). How they are divided between calls changes nothing.

        Each row is a step of one frame, unless a `schedule` gives each step's row and its span of frames. Longer spans
        need every state to loop, and no `durations`.
        """
        if features.ndim != 2 or features.shape[1] != len(self.scorer.block):
            raise ValueError(f"features are {features.shape}, but the model takes {len(self.scorer.block)} columns")
        features, first = np.ascontiguousarray(features, np.float32), self.steps
        if schedule is None:
            schedule = np.ones((len(features), 2), np.int64)
            schedule[:, 0] = np.arange(len(features))
        while self.steps < first + len(schedule):
            graph = self.network.arcs, self.sounds, self.scorer, features, schedule, self.steps - first, self.durations
            search = self.pruning, self.room, self.top, self.records, self.used, self.steps, self.frames, self.base
            self.top, self.used, self.steps, self.frames, self.base, full = kernels.advance(*graph, *search)
            self.make_room(full)

    def make_room(self, full: int) -> None:
        """Drop the records that no live token needs, and enlarge an array only if that is not enough."""
        if full == kernels.TOKENS_FULL:
            tokens, self.room = self.tokens, Room.of(2 * len(self.room.offers))
            for old, new in zip(tokens, self.tokens, strict=True):
                new[: len(old)] = old
        elif full == kernels.RECORDS_FULL:
            before, live = self.used, self.live()
            ends, losses = self.tokens.records[live], np.zeros(len(live), np.float32)
            self.used = trace.prune(self.records[:before], ends, losses, self.pruning.lattice, self.records)
            self.tokens.records[live] = ends
            if 4 * self.used >= before or 64 * self.top > len(self.records):
                old, self.records = self.records, np.empty(2 * len(self.records), trace.RECORD)
                self.records.view(np.uint8)[: old[: self.used].nbytes] = old[: self.used].view(np.uint8)

    def _endings(self, *, partial: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
        """Each token's record, cost and final cost, and whether any may end. If none may, all end for free."""
        tokens, live = self.tokens, self.live()
        finals = self.network.finals(tokens.states[live])
        complete = not partial and bool(np.isfinite(finals).any())
        return tokens.records[live], tokens.costs[live], finals if complete else np.zeros_like(finals), complete

    def best_path(self, *, partial: bool = False) -> Path:
        """The cheapest complete path so far, or else the cheapest path. The search can go on afterwards."""
        ends, costs, finals, complete = self._endings(partial=partial)
        if not len(ends):
            return Path(np.zeros(0, LINK), 0, np.inf, False)
        costs += finals
        records = self.records[trace.best_records(self.records, int(ends[costs.argmin()]))]
        arcs, links = self.network.arcs.take(records["arc"]), np.zeros(len(records), LINK)
        links["input"], links["output"], links["frame"] = arcs["input"], arcs["marks"] >> OUTPUT_SHIFT, records["frame"]
        return Path(links, self.frames, self.base + float(costs.min()), complete)

    def lattice(self, most: float = np.inf) -> Lattice:
        """Every path within `pruning.lattice` of the best, or within less if that takes over `most` nodes.

        The search must have a token left.
        """
        ends, costs, finals, _ = self._endings()
        kept, beam, losses = np.empty(self.used, trace.RECORD), self.pruning.lattice, costs + finals
        losses -= losses.min()
        count = trace.prune(self.records[: self.used], ends, losses, beam, kept)
        while count > most and beam > 1:
            beam *= 0.9
            ends, costs, finals, losses = (each[ends >= 0] for each in (ends, costs, finals, losses))
            count = trace.prune(kept[:count], ends, losses, beam, kept)
        closing = np.zeros((ends >= 0).sum(), LINK)
        closing["source"], closing["target"], closing["frame"] = ends[ends >= 0], count, self.frames
        closing["graph"], closing["acoustic"] = finals[ends >= 0], costs[ends >= 0] + self.base
        links = np.concatenate([links_of(kept[:count], self.network.arcs).view("V28"), closing.view("V28")])
        return Lattice(links.view(LINK), np.append(np.full(count, np.inf), 0), self.frames)

    def decode(self, features: np.ndarray, entry: int = 0) -> Path:
        self.start(entry)
        self.advance(features)
        return self.best_path()
