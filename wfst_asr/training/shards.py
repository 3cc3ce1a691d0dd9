"""Training features on disk, in shards that one job can hold."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.normaliser import Normaliser
from wfst_asr.frontend.audio import read_clips
from wfst_asr.frontend.features import analyse, base_features
from wfst_asr.manifest import Clip
from wfst_asr.storage import replacing_file
from wfst_asr.training.augment import augment, jitter

_CLIPS_PER_SHARD = 150


class Job(NamedTuple):
    """Clips to turn into a shard, each with its number in the corpus and its count of syllables."""

    path: Path
    clips: list[tuple[int, Clip, int]]
    normaliser: Normaliser
    copies: int


@dataclass(frozen=True, eq=False)
class Shard:
    """Utterance u is copy `copies[u]` (0 is the original) of clip `clips[u]`, in frames `bounds[u:u + 2]`."""

    path: Path
    clips: np.ndarray
    copies: np.ndarray
    bounds: np.ndarray

    def base(self) -> np.ndarray:
        return np.load(self.path)[: self.bounds[-1]].astype(np.float32)

    def spans(self) -> list[slice]:
        return [slice(*pair) for pair in zip(self.bounds[:-1].tolist(), self.bounds[1:].tolist(), strict=True)]

    def first_copies(self, count: int) -> "Shard":
        """The originals and then each copy are stored in turn, so this is a prefix of the shard."""
        kept = int((self.copies < count).sum())
        return Shard(self.path, self.clips[:kept], self.copies[:kept], self.bounds[: kept + 1])


def batches(clips: Sequence[Clip]) -> Iterator[list[int]]:
    """Clip numbers for each shard. A recording is never divided, so it is read once."""
    batch: list[int] = []
    for _, group in groupby(range(len(clips)), lambda number: clips[number].audio):
        batch += group
        if len(batch) >= _CLIPS_PER_SHARD * 2 // 3:
            yield batch
            batch = []
    if batch:
        yield batch


def make_shard(job: Job) -> Shard:
    """Compute a shard, unless an earlier run left it."""
    index = job.path.with_suffix(".index.npy")
    if not index.exists():
        utterances = sorted(_utterances(job), key=lambda utterance: utterance[:2])
        rows = np.array([(number, copy, len(frames)) for copy, number, frames in utterances]).reshape(-1, 3)
        np.save(job.path, np.vstack([frames for *_, frames in utterances] or [np.zeros(0, np.float16)]))
        with replacing_file(index) as temporary, temporary.open("wb") as stream:
            np.save(stream, rows)
    clips, copies, lengths = np.load(index).astype(np.int64).T
    return Shard(job.path, clips, copies, np.concatenate([[0], np.cumsum(lengths)]))


def _utterances(job: Job) -> Iterator[tuple[int, int, np.ndarray]]:
    read = read_clips(clip for _, clip, _ in job.clips)
    for (number, clip, syllables), (_, samples) in zip(job.clips, read, strict=True):
        if not isinstance(samples, np.ndarray) or not (clean := analyse(samples)).has_speech:
            continue
        yield 0, number, base_features(clean, job.normaliser.estimate(clean)).astype(np.float16)
        for copy in range(1, job.copies + 1):
            rng = np.random.default_rng([zlib.crc32(clip.id.encode()), copy])
            changed = augment(samples, clean, syllables, rng)
            yield (
                copy,
                number,
                base_features(changed, jitter(job.normaliser.estimate(changed), rng)).astype(np.float16),
            )
