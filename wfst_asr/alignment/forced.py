"""Find a transcript's best path through speech that is held whole."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.pitch import TONE_FEATURES, tone_features
from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.decoder.decoder import BestPath
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.pipeline.aligner import ForcedAligner
from wfst_asr.pipeline.segmenter import LONGEST, Segmenter
from wfst_asr.pipeline.timings import seconds

# The second is tried only if the first reaches no end. A long recording starts with it, because the right path
# falls far behind while it waits out speech that the transcript leaves out.
_PRUNINGS = (Pruning(30, 1500, 50), Pruning(400, 10_000, 200))


class Speech(NamedTuple):
    """A recording's utterances, end to end. Piece i is the frames `bounds[i:i + 2]`.

    `times[frame]` is a frame's place in the recording, counted as an analysis of the whole would count it.
    Where a piece's padding overlaps the next piece, the times stand still.
    """

    features: np.ndarray
    tones: np.ndarray
    loudness: np.ndarray
    bounds: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, frames: np.ndarray, bounds: Sequence[int]) -> "Speech":
        """From the records of `frames_of`."""
        features, tones, loudness = (np.ascontiguousarray(frames[name]) for name in ("features", "tones", "loudness"))
        return cls(features, tones, loudness, np.array(bounds), frames["time"])

    @classmethod
    def whole(cls, blocks: Iterable[np.ndarray], model: Model) -> "Speech":
        pieces = list(frames_of(blocks, model))
        return cls.of(np.concatenate(pieces), np.cumsum([0, *map(len, pieces)]).tolist())

    def span(self, start: int, end: int) -> tuple[float, float]:
        """The seconds at which these frames begin and end."""
        stop = min(self.times[end - 1] + 1, self.times[end]) if end < len(self.times) else self.times[-1] + 1
        return seconds(int(self.times[start])), seconds(int(stop))

    def pieces(self) -> list[slice]:
        return list(map(slice, self.bounds[:-1].tolist(), self.bounds[1:].tolist()))


def frames_of(blocks: Iterable[np.ndarray], model: Model) -> Iterator[np.ndarray]:
    """Each utterance, as a record for each frame. Each is normalised by itself, and long silences are left out."""
    columns, reached = model.spectral.dimension + model.pitch.dimension, 0
    record = np.dtype([("features", "f4", columns), ("tones", "f4", TONE_FEATURES), ("loudness", "f4"), ("time", "i4")])
    for start, samples in Segmenter(model.same_voice).split(blocks):
        if (clip := analyse(samples)).has_speech:
            frames = np.zeros(len(clip.speech), record)
            frames["features"] = model.features(clip)
            frames["tones"] = tone_features(clip.pitch)
            frames["loudness"] = clip.speech
            frames["time"] = np.maximum(start // SHIFT + np.arange(len(frames)), reached)
            reached = frames["time"][-1]
            yield frames
    if not reached:
        raise ValueError("it holds no speech; check the audio and its times")


def force(aligner: ForcedAligner, model: Model, entry: int, speech: Speech) -> tuple[BestPath, np.ndarray]:
    """Align, give each piece its own transform, and align again. Also returns the features as last seen."""
    prunings = _PRUNINGS[len(speech.features) > LONGEST :]
    path = aligner.path(entry, speech.features, prunings)
    if not path.complete or not model.adapts:
        return path, speech.features
    labels, features = path.labels(), speech.features.copy()
    for piece in speech.pieces():
        features[piece] = model.adapted(features[piece], aligner.graph.speech_states(labels[piece]))[0]
    return aligner.path(entry, features, prunings), features
