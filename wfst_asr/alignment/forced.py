"""Find a transcript's best path through a recording of any length."""

from collections.abc import Iterable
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
    def of(cls, blocks: Iterable[np.ndarray], model: Model) -> "Speech":
        """Each utterance is normalised by itself, and long silences are left out."""
        columns = model.spectral.dimension + model.pitch.dimension, TONE_FEATURES
        pieces: list[tuple] = [
            (*(np.zeros((0, count), np.float32) for count in columns), np.zeros(0), np.zeros(0, int))
        ]
        for start, samples in Segmenter(model.same_voice).split(blocks):
            if (clip := analyse(samples)).has_speech:
                features = model.features(clip)
                pieces.append(
                    (features, tone_features(clip.pitch), clip.speech, start // SHIFT + np.arange(len(features)))
                )
        features, tones, loudness, times = map(np.concatenate, zip(*pieces, strict=True))
        bounds = np.cumsum([len(piece[0]) for piece in pieces])
        return cls(features, tones, loudness, bounds, np.maximum.accumulate(times))

    def span(self, start: int, end: int) -> tuple[float, float]:
        """The seconds at which these frames begin and end."""
        stop = min(self.times[end - 1] + 1, self.times[end]) if end < len(self.times) else self.times[-1] + 1
        return seconds(int(self.times[start])), seconds(int(stop))

    def pieces(self) -> list[slice]:
        return list(map(slice, self.bounds[:-1].tolist(), self.bounds[1:].tolist()))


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
