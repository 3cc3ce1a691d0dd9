"""Features of speech as it arrives. The encoder attends to what it has already worked out, and does not redo it."""

import numpy as np

from wfst_asr.acoustic.analysis import Analysis, Stretch
from wfst_asr.acoustic.pitch import TONE_FEATURES
from wfst_asr.acoustic.tandem.encoder import Encoder, log_mels
from wfst_asr.acoustic.tandem.projection import DILATIONS, Projection, affine, in_pairs

# How many earlier pairs of frames are attended to.
MEMORY = 100


class RunningEncoder:
    def __init__(self, encoder: Encoder, projection: Projection) -> None:
        self._encoder = encoder
        self._projection = projection
        self._position = 0
        self._past: list[np.ndarray] = []
        # The projection's latest inputs, which are its context for the next.
        self._encoded = np.zeros((0, encoder.columns), np.int8)
        self._tones = np.zeros((0, 2 * TONE_FEATURES), np.float32)

    def survey(self, clip: Analysis) -> None:
        pass

    def extend(self, stretch: Stretch, new: slice) -> np.ndarray:
        tones, count = in_pairs(stretch.tones[new.start :]), (new.stop - new.start) // 2
        positions = self._position + np.arange(len(tones))
        counts = np.ones(min(self._position, MEMORY) + len(tones))
        mels = log_mels(stretch)[max(0, new.start - 2) :]
        encoded, present = self._encoder.encode_after(mels, positions, counts, self._past)
        # The pairs that looked ahead will be encoded again, once they have a future of their own.
        self._past = [each[:, : each.shape[1] - len(tones) + count][:, -MEMORY:] for each in present]
        self._position += count
        wanted = slice(len(self._tones), len(self._tones) + count)
        encoded = np.vstack([self._encoded, encoded])
        tones = np.vstack([self._tones, tones])
        self._encoded, self._tones = (each[: wanted.stop][-sum(DILATIONS) :] for each in (encoded, tones))
        return affine(self._projection.hidden(encoded, tones)[wanted], self._projection.last).reshape(2 * count, -1)
