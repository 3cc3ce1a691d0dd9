"""Recognise many clips, in order, carrying on past the bad ones. Workers share out utterances, not clips."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Protocol

from wfst_asr.acoustic.profile import Profile
from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE
from wfst_asr.io.clips import clip_blocks, readable
from wfst_asr.io.manifest import Clip
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.enrolment import unsupervised_profile
from wfst_asr.pipeline.results import Outcome, gathered
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.session import Session
from wfst_asr.result import Result
from wfst_asr.util.parallel import Workers, ordered_map

# An utterance with its speaker's name and profile, or None after a clip's last.
Task = tuple[Utterance, object, Profile | None] | None


class Sessions(Protocol):
    """Makes sessions, and can be sent to a cluster's workers."""

    def session(self, nbest: int = 1, *, live: bool = False) -> Session: ...

    def engine(self, purpose: str) -> Engine: ...

    def with_profile(self, profile: Profile | None) -> "Sessions": ...


@dataclass
class _Worker:
    source: Sessions
    nbest: int
    lattices: bool
    latest: tuple[object, Sessions] | None = None

    def _adapted(self, speaker: object, profile: Profile) -> Sessions:
        """Utterances come speaker by speaker, so the latest speaker's engine is kept."""
        latest = self.latest
        if not latest or latest[0] != speaker:
            self.latest = latest = speaker, self.source.with_profile(profile)
        return latest[1]

    def __call__(self, task: Task) -> list[Outcome] | None:
        if task is None:
            return None
        utterance, speaker, profile = task
        with closing((self._adapted(speaker, profile) if profile else self.source).session(self.nbest)) as session:
            return [
                Outcome(result, lattice if self.lattices else None)
                for result, lattice, _ in session.recognize(utterance)
            ]


@dataclass
class _Reading:
    """How far a clip has been read: the ends of the utterances that are under way, and its length or its fault."""

    clip: Clip
    ends: deque[float] = field(default_factory=deque)
    seconds: float = 0.0
    fault: InputError | None = None


def recognize_clips(
    source: Sessions, clips: Sequence[Clip], nbest: int = 1, workers: Workers = 1,
    *, adapt: bool = False, lattices: Path | None = None, progress: Callable[[float], None] = lambda _: None,
) -> Iterator[tuple[Clip, Result | InputError, float]]:  # fmt: skip
    """Each clip with its result and its length. `progress` is told how many seconds are done in all.

    With `adapt`, clips of one speaker share a profile. Those with no speaker named share one for each file.
    """
    readings, done = deque[_Reading](), 0.0
    words = source.engine("write lattices").graph.words if lattices else ()
    tasks = _tasks(source, clips, readings, _profiles(source.engine("adapt"), clips) if adapt else lambda _: None)
    results = ordered_map(_Worker(source, nbest, bool(lattices)), tasks, workers)

    def outcomes() -> Iterator[Outcome]:
        while (own := next(results)) is not None:
            progress(done + readings[0].ends.popleft())
            yield from own

    for clip in clips:
        result = gathered(outcomes(), nbest, lattices and lattices / clip.filename(".fst"), words)
        reading = readings.popleft()
        progress(done := done + reading.seconds)
        yield clip, reading.fault or result, reading.seconds


def _tasks(
    source: Sessions, clips: Sequence[Clip], readings: deque[_Reading], profile_of: Callable[[Clip], Profile | None]
) -> Iterator[Task]:
    for clip, blocks in clip_blocks(clips):
        readings.append(reading := _Reading(clip))
        profile = profile_of(clip)
        with closing(source.session()) as session:
            try:
                for utterance in session.segmenter.split(blocks):
                    reading.ends.append((utterance.start + len(utterance.samples)) / RATE)
                    yield utterance, clip.speaker or clip.audio, profile
            except InputError as error:
                reading.fault = error
            reading.seconds = session.segmenter.samples / RATE
        yield None


def _profiles(engine: Engine, clips: Sequence[Clip]) -> Callable[[Clip], Profile | None]:
    groups = defaultdict(list)
    for clip in clips:
        groups[clip.speaker or clip.audio].append(clip)

    @lru_cache(maxsize=64)
    def for_speaker(speaker: str | Path) -> Profile | None:
        return unsupervised_profile(engine, readable(groups[speaker]))

    return lambda clip: for_speaker(clip.speaker or clip.audio)
