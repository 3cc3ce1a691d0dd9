"""Recognise many clips, in order, carrying on past the bad ones. Workers share out utterances, not clips."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from wfst_asr.acoustic.profile import Profile
from wfst_asr.errors import InputError
from wfst_asr.frontend.audio import RATE
from wfst_asr.frontend.clips import clip_blocks, readable
from wfst_asr.frontend.segments import Utterance
from wfst_asr.listener import Listener, Outcome
from wfst_asr.manifest import Clip
from wfst_asr.parallel import Workers, ordered_map
from wfst_asr.recognizer import gathered
from wfst_asr.result import Result
from wfst_asr.source import Source, with_graph

# An utterance with its speaker's profile, or None after a clip's last.
Task = tuple[Utterance, Profile | None] | None


@dataclass
class _Worker:
    source: Source
    nbest: int
    lattices: bool
    latest: tuple[bytes, Listener] | None = None

    def _adapted(self, profile: Profile) -> Listener:
        """Utterances come speaker by speaker, so the latest speaker's listener is kept."""
        latest, key = self.latest, profile.transform.tobytes()
        if not latest or latest[0] != key:
            self.latest = latest = key, with_graph(self.source.listener, "adapt").with_profile(profile)
        return latest[1]

    def __call__(self, task: Task) -> Outcome | None:
        if task is None:
            return None
        outcome = (self._adapted(task[1]) if task[1] else self.source.listener).hear(task[0], self.nbest)
        return Outcome(outcome.result, outcome.lattice if self.lattices else None)


@dataclass
class _Reading:
    """How far a clip has been read: the ends of the utterances that are under way, and its length or its fault."""

    clip: Clip
    ends: deque[float] = field(default_factory=deque)
    seconds: float = 0.0
    fault: InputError | None = None


def recognize_clips(
    source: Source, clips: Sequence[Clip], nbest: int = 1, workers: Workers = 1,
    *, adapt: bool = False, lattices: Path | None = None, progress: Callable[[float], None] = lambda _: None,
) -> Iterator[tuple[Clip, Result | InputError, float]]:  # fmt: skip
    """Each clip with its result and its length. `progress` is told how many seconds are done in all.

    With `adapt`, clips of one speaker share a profile. Those with no speaker named share one for each file.
    """
    listener, readings, done = source.listener, deque[_Reading](), 0.0
    tasks = _tasks(listener, clips, readings, _profiles(listener, clips) if adapt else lambda _: None)
    results = ordered_map(_Worker(source, nbest, bool(lattices)), tasks, workers)

    def outcomes() -> Iterator[Outcome]:
        while (outcome := next(results)) is not None:
            progress(done + readings[0].ends.popleft())
            yield outcome

    for clip in clips:
        result = gathered(listener, outcomes(), nbest, lattices and lattices / clip.filename(".fst"))
        reading = readings.popleft()
        progress(done := done + reading.seconds)
        yield clip, reading.fault or result, reading.seconds


def _tasks(
    listener: Listener, clips: Sequence[Clip], readings: deque[_Reading], profile_of: Callable[[Clip], Profile | None]
) -> Iterator[Task]:
    for clip, blocks in clip_blocks(clips):
        readings.append(reading := _Reading(clip))
        segmenter, profile = listener.segmenter(), profile_of(clip)
        try:
            for utterance in segmenter.split(blocks):
                reading.ends.append((utterance.start + len(utterance.samples)) / RATE)
                yield utterance, profile
        except InputError as error:
            reading.fault = error
        reading.seconds = segmenter.samples / RATE
        yield None


def _profiles(listener: Listener, clips: Sequence[Clip]) -> Callable[[Clip], Profile | None]:
    from wfst_asr.training.enrolment import unsupervised_profile

    groups, adaptable = defaultdict(list), with_graph(listener, "adapt")
    for clip in clips:
        groups[clip.speaker or clip.audio].append(clip)

    @lru_cache(maxsize=64)
    def for_speaker(speaker: str | Path) -> Profile | None:
        return unsupervised_profile(adaptable, readable(groups[speaker]))

    return lambda clip: for_speaker(clip.speaker or clip.audio)
