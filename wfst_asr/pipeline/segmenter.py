"""Cut audio into utterances as it arrives. Files and live speech are cut by the same rules."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.pipeline.activity import QUIET, VOICED, Activity

# In frames of 10 ms: the pause that ends live speech, and that always ends an utterance.
LIVE_PAUSE, LONGEST_PAUSE = 50, 150
# An utterance keeps this much before its first sound, and is never longer than this.
_LEAD, LONGEST = 60, 2000
_SHORTEST_FORCED, _QUIETEST_FRAMES = 400, 22
# Live speech also ends this long after its last voice, despite a breath or a click, if this much has been quiet.
_VOICELESS_PAUSE, _LEAST_QUIET = 62, 15
_SHORTEST_VOICE = 4
# Sound in the last frames of such a pause may be a consonant, so up to this many are left for the next utterance.
_CONSONANT = 25


class Pace(NamedTuple):
    """The shortest pause that is noted, and the length at which an utterance is cut at its longest pause."""

    pause: int
    length: int


RUNNING = Pace(22, 1200)
# A grammar's sentence may be long, and its search finds the ends, so it is cut only when it must be.
PHRASES = Pace(10, LONGEST)


class Utterance(NamedTuple):
    """`start` counts the samples before it."""

    start: int
    samples: np.ndarray


class Segmenter:
    """Only pauses are found by loudness. What they mean is left to two judges, which may listen.

    `same_voice` says whether the stretches before and after a pause of running speech are one utterance. `finished`,
    given for live speech, says whether an utterance can end after LIVE_PAUSE without hearing more.
    How the audio is divided into chunks changes nothing.
    """

    def __init__(
        self,
        same_voice: Callable[[np.ndarray, np.ndarray], bool],
        finished: Callable[[Utterance], bool] | None = None,
        pace: Pace = RUNNING,
    ) -> None:
        self._same_voice = same_voice
        self._finished = finished
        self._activity = Activity()
        # The audio that is kept begins at the frame `_first`. `_cut` is a pause that is yet to be judged.
        self._chunks = list[np.ndarray]()
        self._first = 0
        self._now = 0
        self._quiet = 0
        self._voiced = 0
        self._onset = 0
        self._last_asked = 0
        # The kinds of the frames since the utterance's last voice, if it has had one.
        self._since_voice: list[int] | None = None
        self.samples = 0
        self._pace = pace
        # Each pause inside the utterance so far: its length, and where it would be cut.
        self._pauses = list[tuple[int, int]]()
        self._start: int | None = None
        self._cut: tuple[int, int] | None = None

    def split(self, blocks: Iterable[np.ndarray]) -> Iterator[Utterance]:
        for block in blocks:
            yield from self.feed(block)
        yield from self.finish()

    def feed(self, samples: np.ndarray) -> Iterator[Utterance]:
        """The utterances that these samples end. Take them all before feeding more."""
        self._chunks.append(samples.copy())
        self.samples += len(samples)
        kinds = self._activity.kinds(samples)
        if self._start is None and not kinds.any():
            self._now += len(kinds)
        else:
            for kind in kinds.tolist():
                yield from self._step(kind)
        if self._start is None and self._now - self._first > 2 * _LEAD:
            self._forget(self._now - _LEAD)

    def finish(self) -> list[Utterance]:
        return [] if self._start is None else [*self._judge(None), self._end(None)]

    def unfinished(self) -> Utterance | None:
        """The utterance so far."""
        return None if self._start is None else self._utterance(self._now)

    @property
    def sound(self) -> range:
        """The frames of the utterance so far, from its first sound to its last."""
        start = self._start or 0
        return range(max(0, self._onset - start), self._now - self._quiet - start)

    def _step(self, kind: int) -> Iterator[Utterance]:
        if kind != QUIET and self._start is None:
            self._start = max(self._first, self._now - _LEAD)
            self._onset = self._now
            self._since_voice = None
        elif kind != QUIET and self._quiet >= self._pace.pause:
            # Loudness lags behind the sound, and a weak consonant may have begun already.
            cut = self._now - max(self._quiet // 2, min(self._quiet - 8, 15))
            yield from self._judge(cut)
            self._cut = self._quiet, cut
        self._now += 1
        self._quiet = self._quiet + 1 if kind == QUIET else 0
        if self._start is None:
            return
        if self._now - self._start >= LONGEST:
            yield from self._judge(self._now)
        if self._now - self._start >= LONGEST:
            energy = self._audio(self._start + _SHORTEST_FORCED, self._now).reshape(-1, SHIFT).var(axis=1, dtype=float)
            quietest = int(np.convolve(energy, np.ones(_QUIETEST_FRAMES), "valid").argmin()) + _QUIETEST_FRAMES // 2
            yield self._end(self._start + _SHORTEST_FORCED + quietest)
        end = self._live_end(kind) if self._finished else None
        if end or self._quiet == LONGEST_PAUSE:
            end = end or self._now
            yield from self._judge(end)
            if self._quiet == LONGEST_PAUSE or (self._finished and self._finished(self._utterance(end))):
                yield self._end(end)
                self._start = self._cut = None
                self._pauses = []
            self._last_asked = end

    def _live_end(self, kind: int) -> int | None:
        """Where live speech may end, if this frame completes a pause."""
        self._voiced = self._voiced + 1 if kind == VOICED else 0
        if self._voiced >= _SHORTEST_VOICE:
            self._since_voice = []
        elif (since := self._since_voice) is not None:
            since.append(kind)
            if len(since) >= _VOICELESS_PAUSE and since.count(QUIET) >= _LEAST_QUIET:
                self._since_voice = None
                end = self._now if self._quiet >= PHRASES.pause else self._now - _CONSONANT
                return end if end > (self._start or 0) else None
        return self._now if self._quiet == LIVE_PAUSE and self._last_asked <= self._now - LIVE_PAUSE else None

    def _judge(self, end: int | None) -> Iterator[Utterance]:
        """Settle the pause that is waiting, by the sound that follows it up to the frame `end`."""
        start, pause = self._start, self._cut
        assert start is not None
        if pause and end is not None and pause[1] >= end:
            return
        self._cut = None
        if pause and (
            pause[0] < RUNNING.pause or self._same_voice(self._audio(start, pause[1]), self._audio(pause[1], end))
        ):
            self._pauses = [*self._pauses, pause]
            pause = None
        earlier = [each for each in self._pauses if end is None or each[1] < end]
        if pause or (earlier and self._now - start >= self._pace.length):
            yield self._end((pause or max(earlier))[1])

    def _utterance(self, end: int | None) -> Utterance:
        assert self._start is not None
        return Utterance(self._start * SHIFT, self._audio(self._start, end))

    def _end(self, end: int | None) -> Utterance:
        """The utterance up to that frame, where the next one then starts."""
        utterance = self._utterance(end)
        self._start = end
        self._pauses = [pause for pause in self._pauses if end is not None and pause[1] > end]
        self._forget(self._now if end is None else end)
        return utterance

    def _audio(self, start: int, end: int | None) -> np.ndarray:
        if len(self._chunks) > 1:
            self._chunks = [np.concatenate(self._chunks)]
        return self._chunks[0][(start - self._first) * SHIFT : None if end is None else (end - self._first) * SHIFT]

    def _forget(self, frame: int) -> None:
        self._chunks = [self._audio(frame, None)]
        self._first = frame
