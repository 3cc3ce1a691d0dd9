"""The passes that training makes over its data. Each maps over shards and adds up the results.

Features, graphs and alignments all stay on disk, so memory holds only the shards in hand.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from wfst_asr.acoustic.analysis import PAD_FRAMES
from wfst_asr.acoustic.cepstral import fmllr
from wfst_asr.acoustic.cepstral.features import project
from wfst_asr.acoustic.cepstral.model import CepstralModel
from wfst_asr.acoustic.statistics import class_moments, moments, posteriors
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.fst.packed import Network, first_path
from wfst_asr.hmm.topology import LONGEST_STATE
from wfst_asr.hmm.units import CENTRE, Units, context_keys
from wfst_asr.pipeline.aligner import forced_path
from wfst_asr.training.shards import Shard, read_network
from wfst_asr.util.arrays import runs
from wfst_asr.util.parallel import Workers, ordered_map
from wfst_asr.util.progress import track
from wfst_asr.util.storage import save_array

VOICES = 256
Output = TypeVar("Output")
_PRUNINGS = (Pruning(10, 400, 10), Pruning(40, 2000, 50))


class Part(NamedTuple):
    """A shard with its transcripts' network, and the folder that holds its latest alignment.

    That is each frame's untied state (0 where alignment failed), and perhaps each utterance's transform.
    `voices` has each clip's speaker, hashed below VOICES.
    """

    shard: Shard
    transcripts: Path
    folder: Path
    voices: np.ndarray

    def file(self, name: str) -> Path:
        return self.folder / f"{self.shard.path.stem}.{name}.npy"

    def labels(self) -> np.ndarray:
        return np.load(self.file("labels"))

    def network(self, keys: np.ndarray) -> tuple[Network, np.ndarray]:
        """With the place of each of its input labels among the `keys` of all contexts."""
        network, own = read_network(self.transcripts)
        return network, np.searchsorted(keys, own).astype(np.int32)

    def features(self, model: CepstralModel, *, transformed: bool = True) -> np.ndarray:
        features = project(self.shard.base(), model.projection)
        if transformed and self.file("coefficients").exists():
            for span, coefficients in zip(self.shard.spans(), np.load(self.file("coefficients")), strict=True):
                transform = model.basis.transform(coefficients, model.spectral.dimension)
                features[span] = fmllr.transformed(features[span], transform)
        return features


@dataclass(frozen=True)
class Data:
    """Aligned training data. Label n is the untied state `contexts[n]`.

    A function that is mapped must not refer to this object, which stays with the process that leads.
    """

    contexts: np.ndarray
    units: Units
    parts: list[Part]
    workers: Workers

    def map(self, function: Callable[[Part], Output], description: str) -> Iterator[Output]:
        return track(ordered_map(function, self.parts, self.workers), description, len(self.parts))

    def relabelled(self, function: Callable[[Part], np.ndarray], description: str) -> "Data":
        """Replace the alignment on disk. Use only the result from then on."""
        for _ in self.map(lambda part: save_array(part.file("labels"), function(part)), description):
            pass
        return replace(self)

    @cached_property
    def is_speech(self) -> np.ndarray:
        """For each label. Label 0, a failed frame, is not speech."""
        return self.units.roles[self.contexts[:, CENTRE]] > 0

    @cached_property
    def label_frames(self) -> np.ndarray:
        counts = np.zeros(len(self.contexts), int)
        for seen, own in self.map(lambda part: np.unique(part.labels(), return_counts=True), "counting"):
            counts[seen] += own * (seen > 0)
        return counts

    def aligned(self, model: CepstralModel, tied: np.ndarray) -> "Data":
        """Viterbi alignment, with a wider beam for the utterances that need one."""
        keys = context_keys(self.contexts)

        def align(part: Part) -> np.ndarray:
            features, labels = part.features(model), np.zeros(part.shard.bounds[-1], np.int32)
            network, numbers = part.network(keys)
            decoder = Decoder(network, model.scorer(tied[numbers]), _PRUNINGS[0])
            for span, clip in zip(part.shard.spans(), part.shard.clips, strict=True):
                if (path := forced_path(decoder, clip, features[span], _PRUNINGS)).complete:
                    labels[span] = numbers[path.labels()]
            return labels

        return self.relabelled(align, "aligning")

    def evenly_aligned(self) -> "Data":
        """The flat start: spread one path's states evenly over the loud part of each utterance."""
        keys, is_speech = context_keys(self.contexts), self.is_speech

        def spread(part: Part) -> np.ndarray:
            loudness, labels = part.shard.base()[:, 0], np.zeros(part.shard.bounds[-1], np.int32)
            network, numbers = part.network(keys)
            for span, clip in zip(part.shard.spans(), part.shard.clips, strict=True):
                path, level = numbers[first_path(network, clip)], loudness[span]
                if not len(path):
                    continue
                quiet, loud = np.percentile(level[PAD_FRAMES:-PAD_FRAMES], [2, 98])
                times = np.flatnonzero(level >= quiet + 0.3 * (loud - quiet))[[0, -1]]
                speech = np.flatnonzero(is_speech[path])[[0, -1]]
                knots = [0, times[0], times[1] + 1, len(level)], [0, speech[0], speech[1] + 1, len(path)]
                labels[span] = path[np.interp(np.arange(len(level)), *knots).astype(int)]
            return labels

        return self.relabelled(spread, "flat start")

    def context_moments(self, model: CepstralModel, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Spectral and pitch moments for each group, where `groups[label]` is a label's group."""
        dimension = len(model.projection)

        def gather(part: Part) -> tuple[np.ndarray, ...]:
            labels = part.labels()
            features = part.features(model)[labels > 0]
            seen, classes = np.unique(groups[labels[labels > 0]], return_inverse=True)
            return seen, *(class_moments(x, classes, len(seen)) for x in np.hsplit(features, [dimension]))

        totals = [np.zeros((groups.max() + 1, 1 + 2 * size), np.float32) for size in (dimension, model.pitch.dimension)]
        for seen, *sums in self.map(gather, "gathering contexts"):
            for total, added in zip(totals, sums, strict=True):
                total[seen] += added
        return totals[0], totals[1]

    def gaussian_moments(
        self, model: CepstralModel, tied: np.ndarray, stride: int = 1
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The E step on every `stride`-th frame: both streams' moments, and the log likelihood per frame."""

        def gather(part: Part) -> tuple[np.ndarray, np.ndarray, float]:
            labels = part.labels()
            rows = np.flatnonzero(labels)[::stride]
            streams = np.hsplit(part.features(model)[rows], [model.spectral.dimension])
            sums, cost = [], 0.0
            for mixtures, view, owners in zip(
                (model.spectral, model.pitch), streams, tied[labels[rows]].T, strict=True
            ):
                features = np.ascontiguousarray(view)
                shares = posteriors(mixtures, features, owners)
                sums.append(moments(features, shares, len(mixtures.weights)))
                cost += shares.cost
            return sums[0], sums[1], cost

        spectral, pitch, cost = add_up(self.map(gather, "estimating"))
        return spectral * stride, pitch * stride, -float(cost / spectral[:, 0].sum())

    def _voice_counts(self, owners: np.ndarray, states: int) -> np.ndarray:
        """How many equal speakers would give each state as much variety as its frames have."""

        def gather(part: Part) -> tuple[np.ndarray]:
            labels, voices = part.labels(), np.repeat(part.voices[part.shard.clips], np.diff(part.shard.bounds))
            return (np.bincount(owners[labels] * VOICES + voices, labels > 0, states * VOICES).reshape(states, -1),)

        (frames,) = add_up(self.map(gather, "counting voices"))
        return (frames.sum(axis=1) ** 2 + 1) / ((frames**2).sum(axis=1) + 1)

    def with_counts(self, model: CepstralModel, tied: np.ndarray) -> CepstralModel:
        """The model with each state's voices, its visits by length, and the self-loop probability that fits them."""
        owners, states = tied[:, 0], len(model.spectral)

        def gather(part: Part) -> tuple[np.ndarray]:
            labels = part.labels()
            starts, lengths = runs(labels)
            cells = owners[labels[starts]] * LONGEST_STATE + np.minimum(lengths, LONGEST_STATE) - 1
            return (np.bincount(cells, labels[starts] > 0, states * LONGEST_STATE).reshape(states, -1),)

        (lengths,) = add_up(self.map(gather, "timing states"))
        stay = 1 - (lengths.sum(axis=1) + 1) / (np.bincount(owners, self.label_frames, states) + 3)
        return replace(
            model,
            stay=np.clip(stay, 0.05, 0.95).astype(np.float32),
            lengths=lengths,
            voices=self._voice_counts(owners, states),
        )


def add_up(results: Iterator[tuple]) -> list[np.ndarray]:
    """Sum tuples of arrays, in order and in double precision."""
    totals = [np.array(value, np.float64) for value in next(results)]
    for result in results:
        for total, value in zip(totals, result, strict=True):
            total += value
    return totals
