"""The passes that training makes over its data. Each maps over shards and adds up the results."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from wfst_asr.acoustic import fmllr
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.statistics import class_moments, moments, posteriors
from wfst_asr.acoustic.units import CENTRE, Units
from wfst_asr.frontend.features import PAD_FRAMES, project
from wfst_asr.graph.transcripts import TranscriptGraphs
from wfst_asr.parallel import ordered_map
from wfst_asr.progress import track
from wfst_asr.search.decoder import Decoder, Pruning
from wfst_asr.training.shards import Shard

Output = TypeVar("Output")
_PRUNINGS = (Pruning(10, 400, 10), Pruning(40, 2000, 50))


class Aligned(NamedTuple):
    """A shard with each frame's untied state (0 where alignment failed) and each utterance's transform."""

    shard: Shard
    labels: np.ndarray
    coefficients: np.ndarray | None = None

    def features(self, model: Model) -> np.ndarray:
        features = project(self.shard.base(), model.projection)
        if self.coefficients is not None:
            for span, coefficients in zip(self.shard.spans(), self.coefficients, strict=True):
                transform = model.basis.transform(coefficients, model.spectral.dimension)
                features[span] = fmllr.transformed(features[span], transform)
        return features


@dataclass(frozen=True)
class Data:
    """Aligned training data."""

    graphs: TranscriptGraphs
    units: Units
    parts: list[Aligned]
    jobs: int

    def map(self, function: Callable[[Aligned], Output], description: str) -> Iterator[Output]:
        return track(ordered_map(function, self.parts, self.jobs), description, len(self.parts))

    @cached_property
    def is_speech(self) -> np.ndarray:
        """For each label. Label 0, a failed frame, is not speech."""
        return self.units.roles[self.graphs.contexts[:, CENTRE]] > 0

    @cached_property
    def label_frames(self) -> np.ndarray:
        counts = np.bincount(np.concatenate([part.labels for part in self.parts]), minlength=len(self.is_speech))
        return counts * (np.arange(len(counts)) > 0)

    def aligned(self, model: Model, tied: np.ndarray) -> "Data":
        """Viterbi alignment, with a wider beam for the utterances that need one."""

        def align(part: Aligned) -> Aligned:
            features, labels = part.features(model), np.zeros(part.shard.bounds[-1], np.int32)
            decoder = Decoder(self.graphs.fst, model.scorer(tied), _PRUNINGS[0])
            for span, clip in zip(part.shard.spans(), part.shard.clips, strict=True):
                for decoder.pruning in _PRUNINGS:
                    if (path := decoder.decode(features[span], self.graphs.starts[clip])).complete:
                        labels[span] = path.labels()
                        break
            return part._replace(labels=labels)

        return replace(self, parts=list(self.map(align, "aligning")))

    def evenly_aligned(self) -> "Data":
        """The flat start: spread one path's states evenly over the loud part of each utterance."""
        states, arcs = self.graphs.fst[:2]

        def walk(state: int) -> list[int]:
            labels: list[int] = []
            while states["final"][state] == np.inf:
                choices = arcs[states["first"][state] :][: states["count"][state]]
                choices = choices[choices["next"] != state]
                arc = choices[choices["cost"].argmin()]
                labels, state = [*labels, arc["input"]], arc["next"]
            return [label for label in labels if label]

        def spread(part: Aligned) -> Aligned:
            loudness, labels = part.shard.base()[:, 0], np.zeros(part.shard.bounds[-1], np.int32)
            for span, clip in zip(part.shard.spans(), part.shard.clips, strict=True):
                path, level = np.array(walk(self.graphs.starts[clip])), loudness[span]
                quiet, loud = np.percentile(level[PAD_FRAMES:-PAD_FRAMES], [2, 98])
                times = np.flatnonzero(level >= quiet + 0.3 * (loud - quiet))[[0, -1]]
                speech = np.flatnonzero(self.is_speech[path])[[0, -1]]
                knots = [0, times[0], times[1] + 1, len(level)], [0, speech[0], speech[1] + 1, len(path)]
                labels[span] = path[np.interp(np.arange(len(level)), *knots).astype(int)]
            return part._replace(labels=labels)

        return replace(self, parts=list(self.map(spread, "flat start")))

    def context_moments(self, model: Model, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spectral and pitch moments for each group, where `groups[label]` is a label's group."""
        dimension = len(model.projection)

        def gather(part: Aligned) -> tuple[np.ndarray, ...]:
            features = part.features(model)[part.labels > 0]
            seen, classes = np.unique(groups[part.labels[part.labels > 0]], return_inverse=True)
            return seen, *(class_moments(x, classes, len(seen)) for x in np.hsplit(features, [dimension]))

        totals = [np.zeros((groups.max() + 1, 1 + 2 * size), np.float32) for size in (dimension, model.pitch.dimension)]
        for seen, *sums in self.map(gather, "gathering contexts"):
            for total, added in zip(totals, sums, strict=True):
                total[seen] += added
        return totals[0], totals[1]

    def gaussian_moments(self, model: Model, tied: np.ndarray, stride: int = 1) -> tuple[np.ndarray, np.ndarray, float]:
        """The E step on every `stride`-th frame: both streams' moments, and the log likelihood per frame."""

        def gather(part: Aligned) -> tuple[np.ndarray, np.ndarray, float]:
            rows = np.flatnonzero(part.labels)[::stride]
            streams = np.hsplit(part.features(model)[rows], [model.spectral.dimension])
            sums, cost = [], 0.0
            for mixtures, view, owners in zip(
                (model.spectral, model.pitch), streams, tied[part.labels[rows]].T, strict=True
            ):
                features = np.ascontiguousarray(view)
                shares = posteriors(mixtures, features, owners)
                sums.append(moments(features, shares, len(mixtures.weights)))
                cost += shares.cost
            return sums[0], sums[1], cost

        spectral, pitch, cost = add_up(self.map(gather, "estimating"))
        return spectral * stride, pitch * stride, -float(cost / spectral[:, 0].sum())

    def stay_probabilities(self, model: Model, tied: np.ndarray) -> np.ndarray:
        owners = tied[:, 0]
        entries = np.concatenate([part.labels[np.diff(part.labels, prepend=0) != 0] for part in self.parts])
        frames = np.bincount(owners, self.label_frames, len(model.spectral))
        visits = np.bincount(owners[entries[entries > 0]], minlength=len(model.spectral))
        return np.clip(1 - (visits + 1) / (frames + 3), 0.05, 0.95).astype(np.float32)


def add_up(results: Iterator[tuple]) -> list[np.ndarray]:
    """Sum tuples of arrays, in order and in double precision."""
    totals = [np.array(value, np.float64) for value in next(results)]
    for result in results:
        for total, value in zip(totals, result, strict=True):
            total += value
    return totals
