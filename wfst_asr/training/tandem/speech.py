"""Aligned training speech on disk, a row for each 10 ms, so that any stretch of it can be cut out and spliced."""

import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import PAD_FRAMES, Analysis
from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.hmm.topology import Topology
from wfst_asr.hmm.units import Units
from wfst_asr.io.manifest import Clip
from wfst_asr.phonology.inventory import language
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.storage import save_array

HEARD = ("phone", "tone", "state")
_FRAME = np.dtype(
    [("samples", "<i2", SHIFT), ("log_hz", "<f4"), ("voiced", "?"), ("phone", "<u2"), ("tone", "u1"), ("state", "u1")]
)
_PEAK = 20_000


class Aligned(NamedTuple):
    """An utterance's frames, and a number for its speaker and language."""

    frames: np.ndarray
    voice: int


def aligned(clip: Clip, samples: np.ndarray, analysis: Analysis, labels: np.ndarray) -> Aligned:
    frames = np.zeros(len(labels), _FRAME)
    padded = np.pad(samples * (_PEAK / np.abs(samples).max()), (PAD_FRAMES * SHIFT, (PAD_FRAMES + 1) * SHIFT))
    frames["samples"] = padded[: len(frames) * SHIFT].reshape(-1, SHIFT).round()
    frames["log_hz"] = analysis.pitch.log_hz
    frames["voiced"] = analysis.pitch.voicing() > 0.3
    for name in HEARD:
        frames[name] = labels[name]
    return Aligned(frames, zlib.crc32(f"{clip.lang} {clip.speaker}".encode()))


def contexts_of_frames(frames: np.ndarray, units: Units) -> np.ndarray:
    return units.contexts_along(*(frames[name].astype(int) for name in HEARD))


def states_of(frames: np.ndarray, topology: Topology) -> np.ndarray:
    """(frames, 2). They follow from the phones on each side, so a splice gets those of its new context."""
    return topology.tie(contexts_of_frames(frames, topology.units))


def targets_of(frames: np.ndarray, topology: Topology) -> np.ndarray:
    """(frames, 3): the two states, and the place in LANGUAGES of the syllable that each is in, or that comes next."""
    toned = np.flatnonzero(frames["tone"])
    tones = frames["tone"][toned[np.searchsorted(toned[:-1], np.arange(len(frames)))]]
    owners = {unit: number for number, lang in enumerate(LANGUAGES) for unit in language(lang).tones.values()}
    languages = np.array([0, *(owners.get(unit, 0) for unit in topology.units.tones)])
    return np.column_stack([states_of(frames, topology), languages[tones]])


def index_path(path: Path) -> Path:
    """It is written last, and has each utterance's length, voice and place in its batch of clips."""
    return path.with_suffix(".index.npy")


def save_speech(path: Path, utterances: dict[int, Aligned]) -> None:
    save_array(path, np.concatenate([np.zeros(0, _FRAME), *(each.frames for each in utterances.values())]))
    rows = [(len(frames), voice, place) for place, (frames, voice) in utterances.items()]
    save_array(index_path(path), np.array(rows, np.int64).reshape(-1, 3))


def read_speech(paths: Sequence[Path]) -> Iterator[Aligned]:
    """Nothing is read until it is used."""
    for path in paths:
        if len(index := np.load(index_path(path))):
            pieces = np.split(np.asarray(np.load(path, "r")), index[:-1, 0].cumsum())
            yield from map(Aligned, pieces, index[:, 1].tolist())
