"""Times that the user already has: their files, and the audio within them."""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError, Place
from wfst_asr.io.audio import RATE
from wfst_asr.io.textfiles import Lines, content_lines, find_header, half_width, read_text, table_rows
from wfst_asr.io.textgrid import is_textgrid
from wfst_asr.io.transcripts import Entry, clock_seconds, entries_of

_KINDS = "subtitles, LRC, a TextGrid, RTTM, Audacity labels, or a table with start and end columns"
_CLOCK = re.compile(r"(?:\d{1,4}:){1,2}\d{1,2}(?:[.,]\d{1,9})?")
_PAIR = re.compile(r"\s*(\d[\d:.]*)[\s,;]+(\d[\d:.]*)[\s,;]*")


class Segment(NamedTuple):
    """In seconds. The end may be infinite."""

    start: float
    end: float
    speaker: str = ""


def read_segments(path: Path) -> list[Entry]:
    """In order of time. Each has a start, and an end unless it lasts to the recording's."""
    text = read_text(path)
    lines = content_lines(text)
    if any(line.split()[0] == "SPEAKER" for _, line in lines[:50]):
        entries = list(_rttm(lines, path))
    elif (header := find_header(lines, "start")) and "end" in header[2]:
        entries = [
            Entry(row.get("text"), row.place.line, *_times(row.place, row.get("start"), row.get("end")))._replace(
                speaker=row.get("speaker")
            )
            for row in table_rows(path, lines, ("start", "end"))
        ]
    elif all(pairs := [_PAIR.fullmatch(half_width(line)) for _, line in lines]):
        entries = [
            Entry("", n, *_times(Place(path, n), *x.groups())) for (n, _), x in zip(lines, pairs, strict=True) if x
        ]
    else:
        entries = entries_of(text, path)
        # Cues may be timed and not yet typed, but an empty interval or a lone stamp is a pause.
        entries = [x for x in entries if x.text or ("-->" in text and not is_textgrid(text))] or entries
    if not any(entry.start is not None for entry in entries):
        raise InputError(f"{path}: holds no times; give {_KINDS}")
    for entry in entries:
        if entry.start is None:
            raise Place(path, entry.line).error("this line has no time; give it one, or delete it")
        if entry.start < 0 or (entry.end is not None and entry.end < entry.start):
            raise Place(path, entry.line).error("this starts before 0 or ends before it starts; correct its times")
    return sorted(entries, key=lambda entry: entry.start or 0)


def segments_of(entries: Iterable[Entry]) -> tuple[Segment, ...]:
    return tuple(Segment(x.start or 0.0, math.inf if x.end is None else x.end, x.speaker) for x in entries)


def _times(place: Place, start: str, end: str) -> tuple[float, float]:
    def seconds(cell: str) -> float:
        if _CLOCK.fullmatch(cell):
            return clock_seconds(cell)
        if not re.fullmatch(r"\d{1,9}(?:\.\d*)?(?:[eE][-+]?0?\d)?|\d{1,9},(?:\d{1,2}|\d{4,})", cell):
            raise place.error(f"{cell!r} is no time; write seconds, such as 62.5, or 1:02.5")
        return float(cell.replace(",", "."))

    return seconds(half_width(start)), seconds(half_width(end))


def _rttm(lines: Lines, path: Path) -> Iterator[Entry]:
    recordings = set()
    for number, line in lines:
        place, cells = Place(path, number), line.split()
        if cells[0] != "SPEAKER":
            continue
        if len(cells) < 8:
            raise place.error("a SPEAKER line needs its start, duration and speaker in columns 4, 5 and 8; add them")
        recordings.add(cells[1])
        if len(recordings) > 1:
            raise place.error(f"{cells[1]} is a second recording; keep the lines of one")
        start, length = _times(place, cells[3], cells[4])
        yield Entry("", number, start, round(start + length, 3), cells[7])


class Stretches:
    """Reads blocks once, for segments that are in order of their starts and may overlap."""

    def __init__(self, blocks: Iterable[np.ndarray], segments: Sequence[Segment]) -> None:
        self._blocks = iter(blocks)
        self._segments = segments
        # Blocks that a later segment needs, each with the number of samples before it.
        self._kept = deque[tuple[int, np.ndarray]]()
        self.samples = 0

    def __iter__(self) -> Iterator[Iterator[np.ndarray]]:
        """Each segment's blocks. Read them before asking for the next. The rest of the audio is read at the end."""
        starts = [segment.start * RATE for segment in self._segments]
        for segment, following in zip(self._segments, [*starts[1:], math.inf], strict=False):
            yield self._stretch(round(segment.start * RATE), segment.end * RATE, following)
        self.samples += sum(map(len, self._blocks))

    def _stretch(self, start: int, end: float, following: float) -> Iterator[np.ndarray]:
        waiting = deque(self._kept)
        while waiting or (self.samples < end and self._read(waiting)):
            first, block = waiting.popleft()
            yield block[max(start - first, 0) : round(min(max(end - first, 0), len(block)))]
            while self._kept and self._kept[0][0] + len(self._kept[0][1]) < following - 1:
                self._kept.popleft()

    def _read(self, waiting: deque[tuple[int, np.ndarray]]) -> bool:
        if (block := next(self._blocks, None)) is not None:
            self._kept.append((self.samples, block))
            waiting.append(self._kept[-1])
            self.samples += len(block)
        return block is not None
