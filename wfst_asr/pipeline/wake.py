"""A listener that sleeps until it hears its wake phrase, and then takes one command."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wfst_asr.io.audio import RATE
from wfst_asr.pipeline.listener import Listener
from wfst_asr.pipeline.session import Session
from wfst_asr.result import Result

# In samples. Audio is taken in blocks of one size, so that the sizes of the chunks change nothing.
_BLOCK, _KEPT = RATE // 10, 6 * RATE
# A command must begin this soon after the wake phrase.
_PATIENCE = 6 * RATE


class Sleeper:
    """`spotter` hears the wake phrase, and `awake` makes a session for what follows it."""

    def __init__(self, spotter: Session, awake: Callable[[], Session], nbest: int) -> None:
        self._spotter = Listener(spotter, 1)
        self._awake = awake
        self._nbest = nbest
        self._command: Listener | None = None
        self._waiting = np.zeros(0, np.float32)
        self._recent = np.zeros(0, np.float32)
        self._now = 0
        self._woken = 0

    def feed(self, samples: np.ndarray) -> list[Result]:
        samples = np.concatenate([self._waiting, samples], dtype=np.float32)
        *blocks, self._waiting = np.split(samples, range(_BLOCK, len(samples) + 1, _BLOCK))
        return [result for block in blocks for result in self._take(block, self._spotter.feed(block))]

    def partial(self) -> str:
        return self._command.partial() if self._command else ""

    def finish(self, samples: np.ndarray) -> list[Result]:
        results = self.feed(samples)
        results += self._take(self._waiting, self._spotter.finish(self._waiting))
        return results + self._timed(self._command.finish(self._waiting[:0]) if self._command else [])

    def _take(self, block: np.ndarray, wakings: list[Result]) -> list[Result]:
        self._now += len(block)
        self._recent = np.concatenate([self._recent[-_KEPT:], block])
        if wakings:
            self._sleep()
            self._woken = int(np.clip(wakings[-1].words[-1].end * RATE, self._now - len(self._recent), self._now))
            self._command = Listener(self._awake(), self._nbest)
            block = self._recent[len(self._recent) - (self._now - self._woken) :]
        if not self._command:
            return []
        results = self._timed(self._command.feed(block))
        late = self._now - self._woken > _PATIENCE and (results or not self._command.hears_sound)
        if late or any(result.words for result in results):
            self._sleep()
        return results

    def _sleep(self) -> None:
        if self._command:
            self._command.close()
        self._command = None

    def _timed(self, results: list[Result]) -> list[Result]:
        """From the start of the stream."""
        shift = self._woken / RATE

        def moved(result: Result) -> Result:
            words = (replace(w, start=round(w.start + shift, 2), end=round(w.end + shift, 2)) for w in result.words)
            return replace(result, words=tuple(words))

        return list(map(moved, results))
