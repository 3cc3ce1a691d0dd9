"""Overlapping windows of live audio, for keywords. Unbroken talk is heard as it goes, and quiet is not heard."""

from collections.abc import Iterable, Iterator

import numpy as np

from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.pipeline.activity import QUIET, VOICED, Activity
from wfst_asr.pipeline.segmenter import Utterance

# In frames. A window ends this often while there is a voice, and once it has been silent for a pause.
_HOP, _PAUSE = 120, 30
# The most that a syllable is given, and what is kept before the first sound.
_SYLLABLE, _LEAD = 40, 50
# A word that ends this near the end of a window may go on, so it is left for the next.
EDGE = 12
_LEAST_VOICED = 4


class Windows:
    """Any word of up to so many `syllables` lies whole in some window. How the audio is divided changes nothing."""

    def __init__(self, syllables: int) -> None:
        self._length = _HOP + EDGE + _LEAD + syllables * _SYLLABLE
        self._activity = Activity()
        # The audio that is kept begins at the frame `_first`.
        self._audio = np.zeros(0, np.float32)
        self._first = 0
        self._now = 0
        self._quiet = 0
        # Of the sound that is going on: its first frame, its voiced frames, and where its latest window ended.
        self._onset: int | None = None
        self._voiced = 0
        self._latest = 0
        self.samples = 0

    def split(self, blocks: Iterable[np.ndarray]) -> Iterator[Utterance]:
        for block in blocks:
            yield from self.feed(block)
        if self._onset is not None and self._voiced >= _LEAST_VOICED:
            start, samples = self._window()
            yield Utterance(start, np.pad(samples, (0, 2 * EDGE * SHIFT)))

    def feed(self, samples: np.ndarray) -> Iterator[Utterance]:
        self._audio = np.concatenate([self._audio, samples], dtype=np.float32)
        self.samples += len(samples)
        for kind in self._activity.kinds(samples).tolist():
            if kind != QUIET and self._onset is None:
                self._onset = self._latest = self._now
                self._voiced = 0
            self._now += 1
            self._quiet = self._quiet + 1 if kind == QUIET else 0
            self._voiced += kind == VOICED
            if self._onset is not None and (self._quiet == _PAUSE or self._now - self._latest == _HOP):
                self._latest = self._now
                if self._voiced >= _LEAST_VOICED:
                    yield self._window()
                self._onset = None if self._quiet == _PAUSE else self._onset
        first = max(0, self._now - self._length)
        self._audio = self._audio[(first - self._first) * SHIFT :]
        self._first = first

    def unfinished(self) -> Utterance | None:
        return None if self._onset is None else self._window()

    def _window(self) -> Utterance:
        """It reaches back over short pauses, which a slow speaker may leave inside a phrase."""
        start = max(0, self._now - self._length)
        return Utterance(start * SHIFT, self._audio[(start - self._first) * SHIFT : (self._now - self._first) * SHIFT])
