"""Find a transcript's best path through a recording of any length."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic import fmllr
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.voiceprint import same_voice
from wfst_asr.frontend.features import analyse
from wfst_asr.frontend.segments import LONGEST, Segmenter
from wfst_asr.frontend.spectrum import SHIFT
from wfst_asr.graph.folder import Graph
from wfst_asr.search.decoder import Decoder, Path, Pruning
from wfst_asr.search.heard import seconds

# Each is tried only if the one before reaches no end. A long recording starts with the second, because
# speech that its transcript leaves out would lead a narrow search astray.
_PRUNINGS = (Pruning(30, 1500, 50), Pruning(120, 3000, 50), Pruning(400, 10_000, 200))


class Speech(NamedTuple):
    """A recording's utterances, end to end. Piece i is the frames `bounds[i:i + 2]`.

    `times[frame]` is a frame's place in the recording, counted as an analysis of the whole would count it.
    Where a piece's padding overlaps the next piece, the times stand still.
    """

    features: np.ndarray
    loudness: np.ndarray
    bounds: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, blocks: Iterable[np.ndarray], model: Model) -> "Speech":
        """Each utterance is normalised by itself, and long silences are left out."""
        pieces = [
            (np.zeros((0, model.spectral.dimension + model.pitch.dimension), np.float32), np.zeros(0), np.zeros(0, int))
        ]
        for start, samples in Segmenter(lambda a, b: same_voice(a, b, model.normaliser)).split(blocks):
            if (clip := analyse(samples)).has_speech:
                features = model.features(clip)
                pieces.append((features, clip.speech, start // SHIFT + np.arange(len(features))))
        features, loudness, times = map(np.concatenate, zip(*pieces, strict=True))
        return cls(features, loudness, np.cumsum([len(piece[0]) for piece in pieces]), np.maximum.accumulate(times))

    def span(self, start: int, end: int) -> tuple[float, float]:
        """The seconds at which these frames begin and end."""
        stop = min(self.times[end - 1] + 1, self.times[end]) if end < len(self.times) else self.times[-1] + 1
        return seconds(int(self.times[start])), seconds(int(stop))

    def pieces(self) -> list[slice]:
        return list(map(slice, self.bounds[:-1].tolist(), self.bounds[1:].tolist()))


def force(
    graph: Graph, decoder: Decoder, entry: int, features: np.ndarray, pieces: list[slice]
) -> tuple[Path, np.ndarray]:
    """Align, give each piece its own transform, and align again. Also returns the features as last seen."""
    model, path = graph.model, _search(decoder, entry, features)
    if not path.complete or not len(model.basis.variances):
        return path, features
    labels, features = path.labels(), features.copy()
    for piece in pieces:
        transform = model.basis.fit(graph.evidence(model, features[piece], labels[piece]))
        features[piece] = fmllr.transformed(features[piece], transform)
    return _search(decoder, entry, features), features


def _search(decoder: Decoder, entry: int, features: np.ndarray) -> Path:
    for decoder.pruning in _PRUNINGS[len(features) > LONGEST :]:
        if (path := decoder.decode(features, entry)).complete:
            break
    return path
