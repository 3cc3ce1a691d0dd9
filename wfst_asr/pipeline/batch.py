"""Recognise many clips, in order, carrying on past the bad ones. Workers share out utterances, not clips."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from wfst_asr.acoustic.profile import Profile
from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE, channel_count
from wfst_asr.io.clips import clip_blocks, readable
from wfst_asr.io.manifest import Clip
from wfst_asr.io.segments import Segment, Stretches
from wfst_asr.pipeline.channels import Envelope, conversation
from wfst_asr.pipeline.diarization import Diarizer, Speakers, check_speakers
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.enrolment import unsupervised_profile
from wfst_asr.pipeline.results import Outcome, gathered
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.session import Session
from wfst_asr.result import Result
from wfst_asr.util.parallel import Workers, ordered_map

# An utterance with its speaker's name and profile, or None after a clip's last.
Task = tuple[Utterance, object, Profile | None] | None
_log = logging.getLogger(__name__)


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


class Division(NamedTuple):
    """How each clip is divided: among `speakers`, by its `channels`, and into `segments` that are given."""

    speakers: Speakers | None = None
    channels: bool = False
    segments: Sequence[Segment] = ()

    @classmethod
    def checked(cls, speakers: Speakers | None, channels: bool, segments: Iterable[tuple] = ()) -> "Division":
        if speakers is not None:
            check_speakers(speakers)
        if speakers and channels:
            raise ValueError("give speakers or channels, not both")
        own = [Segment(*each) for each in segments]
        if not all(0 <= x.start <= x.end and x.start < np.inf for x in own) or own != sorted(own, key=lambda x: x[0]):
            raise ValueError("segments must be in order of their starts, and none may end before it starts")
        return cls(speakers, channels, own)

    def listener(self) -> Diarizer | Envelope | None:
        return Envelope() if self.channels else Diarizer(self.speakers) if self.speakers else None


@dataclass
class _Reading:
    """How far a clip has been read: the end and segment of each utterance under way, and its length or its fault."""

    listener: Diarizer | Envelope | None
    under_way: deque[tuple[float, int | None]] = field(default_factory=deque)
    seconds: float = 0.0
    fault: InputError | None = None


def recognize_clips(
    source: Sessions, clips: Sequence[Clip], nbest: int = 1, workers: Workers = 1,
    *, adapt: bool = False, lattices: Path | None = None, progress: Callable[[float], None] = lambda _: None,
    division: Division = Division(),  # noqa: B008
) -> Iterator[tuple[Clip, Result | InputError, float]]:  # fmt: skip
    """Each clip with its result and its length. `progress` is told how many seconds are done in all.

    With `adapt`, clips of one speaker share a profile. Those with no speaker named share one for each file.
    """
    readings, done = deque[_Reading](), 0.0
    words = source.engine("write lattices").graph.words if lattices else ()
    channels = [_channels(clip) if division.channels else [clip] for clip in clips]
    parts = [part for own in channels for part in own]
    profile_of = _profiles(source.engine("adapt"), parts) if adapt else lambda _: None
    tasks = _tasks(source, parts, division, readings, profile_of)
    results = ordered_map(_Worker(source, nbest, bool(lattices)), tasks, workers)

    def outcomes(share: float) -> Iterator[Outcome]:
        while (own := next(results)) is not None:
            end, segment = readings[0].under_way.popleft()
            progress(done + share * end)
            yield from own if segment is None else (_in_segment(each, segment, division.segments) for each in own)

    for clip, own in zip(clips, channels, strict=True):
        heard, read = [], []
        for part in own:
            heard.append(gathered(outcomes(1 / len(own)), nbest, lattices and lattices / part.filename(".fst"), words))
            read.append(readings.popleft())
            progress(done := done + read[-1].seconds / len(own))
        fault = next((reading.fault for reading in read if reading.fault), None)
        yield clip, fault or with_speakers(heard, [reading.listener for reading in read]), read[0].seconds


def with_speakers(results: Sequence[Result], listeners: Sequence[Diarizer | Envelope | None]) -> Result:
    """One result from each channel's, or from that of their mix."""
    if envelopes := [each for each in listeners if isinstance(each, Envelope)]:
        return conversation(results, envelopes)
    return listeners[0].labelled(results[0]) if isinstance(listeners[0], Diarizer) else results[0]


def _channels(clip: Clip) -> list[Clip]:
    if clip.channel is not None or (count := channel_count(clip.audio)) == 1:
        if clip.audio.exists():
            _log.warning("%s: has only one channel; to tell its voices apart, ask for speakers", clip.id)
        return [clip]
    return [replace(clip, id=f"{clip.id}-{channel + 1}", channel=channel) for channel in range(count)]


def _in_segment(outcome: Outcome, number: int, segments: Sequence[Segment]) -> Outcome:
    words = tuple(replace(word, segment=number, speaker=segments[number].speaker) for word in outcome.result.words)
    return outcome._replace(result=replace(outcome.result, words=words))


def _tasks(
    source: Sessions, clips: Sequence[Clip], division: Division, readings: deque[_Reading],
    profile_of: Callable[[Clip], Profile | None],
) -> Iterator[Task]:  # fmt: skip
    segments = division.segments or [Segment(0, np.inf)]
    for clip, blocks in clip_blocks(clips):
        readings.append(reading := _Reading(division.listener()))
        profile = profile_of(clip)
        stretches = Stretches(reading.listener.listening(blocks) if reading.listener else blocks, segments)
        try:
            for number, stretch in enumerate(stretches):
                for utterance in _utterances(source, stretch, round(segments[number].start * RATE)):
                    end = (utterance.start + len(utterance.samples)) / RATE
                    reading.under_way.append((end, number if division.segments else None))
                    yield utterance, _speaker(clip), profile
        except InputError as error:
            reading.fault = error
        reading.seconds = stretches.samples / RATE
        if not reading.fault and (late := sum(each.start >= reading.seconds for each in division.segments)):
            _log.warning("%s: %d segments start after its end at %.1f s", clip.id, late, reading.seconds)
        yield None


def _utterances(source: Sessions, blocks: Iterable[np.ndarray], offset: int) -> Iterator[Utterance]:
    with closing(source.session()) as session:
        yield from (each._replace(start=offset + each.start) for each in session.segmenter.split(blocks))


def _speaker(clip: Clip) -> tuple[str | Path, int | None]:
    return clip.speaker or clip.audio, clip.channel


def _profiles(engine: Engine, clips: Sequence[Clip]) -> Callable[[Clip], Profile | None]:
    groups = defaultdict(list)
    for clip in clips:
        groups[_speaker(clip)].append(clip)

    @lru_cache(maxsize=64)
    def for_speaker(speaker: tuple[str | Path, int | None]) -> Profile | None:
        return unsupervised_profile(engine, readable(groups[speaker]))

    return lambda clip: for_speaker(_speaker(clip))
