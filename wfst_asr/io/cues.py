"""Divide timed words into subtitles' cues, and a cue into rows, at the ends of phrases."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from wfst_asr.io.segments import Segment
from wfst_asr.result import Alignment, Line, Result, Word, spaced

# A pause this long ends a cue, and a longer one does so even within a script's line.
_PAUSE, _PAUSE_IN_LINE = 0.5, 2.0
_SECONDS, _SYLLABLES = 6.0, 18
# What a break gains: for each second of pause, after a stop, another mark or a space, and before a neutral tone.
_FOR_PAUSE, _AFTER_STOP, _AFTER_MARK, _AFTER_SPACE, _BEFORE_NEUTRAL = 2.4, 1.6, 1.1, 0.2, -0.6
_STOPS = "。！？!?；;…"
_NEUTRAL_TONES = {"cmn": "5", "nan": "0"}
# A line with no speech, such as [music], is shown if it has a gap this long to itself, and for no longer than _SECONDS.
_LEAST_NOTE_SECONDS = 0.7


class CueRules(NamedTuple):
    """`max_chars` is for each row. A script's lines end cues unless `breaks` is "pauses", and with "lines" they are
    divided only to meet a limit that is given. So are `segments`, which keep their own times.
    """

    max_chars: int | None = None
    max_lines: int | None = None
    max_seconds: float | None = None
    breaks: str = "auto"
    segments: Sequence[Segment] = ()


class Cue(NamedTuple):
    """`speaker` is empty if the text names it already."""

    start: float
    end: float
    rows: list[str]
    speaker: str = ""


class _Piece(NamedTuple):
    """A word as it is to be shown."""

    text: str
    start: float
    end: float
    syllables: int = 1
    neutral: bool = False


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def label_of(speaker: str) -> str:
    return f"{one_line(speaker)}: " if speaker else ""


def cues(result: Result, rules: CueRules, *, labelled: bool = True) -> list[Cue]:
    """In order of their starts. If they are to be `labelled`, the first row leaves room for the speaker."""
    lines = result.lines if isinstance(result, Alignment) else ()

    def line_of(word: Word) -> int | None:
        return None if rules.breaks == "pauses" or word.segment is not None else getattr(word, "line", None)

    runs = [list(run) for _, run in groupby(result.words, lambda word: (word.segment, line_of(word), word.speaker))]
    found = list[Cue]()
    for before, run, after in zip([None, *runs], runs, [*runs[1:], None], strict=False):
        segment, speaker = run[0].segment, run[0].speaker
        own = [lines[n] for n in dict.fromkeys(getattr(word, "line", None) for word in run) if n is not None]
        speaker = "" if any(line.speaker and line.speaker in line.text for line in own) else speaker
        translation = [] if rules.breaks == "pauses" else [line.translation for line in own if line.translation]
        whole = segment is not None or (line_of(run[0]) is not None and bool(rules.breaks == "lines" or translation))
        pause = math.inf if whole else _PAUSE if line_of(run[0]) is None else _PAUSE_IN_LINE
        pieces = [piece for word in run for piece in _pieces(word, rules, len(label_of(speaker)) * labelled)]
        if segment is not None and segment < len(rules.segments):
            start, end, _ = rules.segments[segment]
            if not before or before[0].segment != segment:
                pieces[0] = pieces[0]._replace(start=start)
            if (not after or after[0].segment != segment) and math.isfinite(end):
                pieces[-1] = pieces[-1]._replace(end=end)
        for start, end, rows in _divided(pieces, rules, pause, len(label_of(speaker)) * labelled, whole=whole):
            found.append(Cue(start, end, [*rows, *map(one_line, translation)], speaker))
    return sorted([*found, *([] if rules.segments else _notes(lines))], key=lambda cue: cue.start)


def _notes(lines: Sequence[Line]) -> Iterator[Cue]:
    for line in lines:
        if line.status == "note" and line.end - line.start >= _LEAST_NOTE_SECONDS:
            yield Cue(line.start, min(line.end, line.start + _SECONDS), [one_line(line.text)])


def _pieces(word: Word, rules: CueRules, indent: int) -> Iterator[_Piece]:
    """A word that is longer than a row is cut up."""
    text, syllables = one_line(getattr(word, "written", "") or word.text), word.reading.split()
    neutral = bool(syllables) and syllables[0][-1] == _NEUTRAL_TONES.get(word.lang)
    width = max(1, rules.max_chars - indent) if rules.max_chars else len(text)
    if len(text.strip()) <= width:
        yield _Piece(text, word.start, word.end, len(syllables) or len(word.text), neutral)
        return
    count = -(-len(text) // width)
    for a, b in pairwise(len(text) * n // count for n in range(count + 1)):
        start, end = (word.start + (word.end - word.start) * at / len(text) for at in (a, b))
        yield _Piece(text[a:b], start, end)


def _divided(
    pieces: list[_Piece], rules: CueRules, pause: float, indent: int, *, whole: bool
) -> Iterator[tuple[float, float, list[str]]]:
    seconds = rules.max_seconds or (math.inf if whole else _SECONDS)
    width = rules.max_chars or (_SYLLABLES if rules.max_lines else None)
    edges = [at for at in range(1, len(pieces)) if round(pieces[at].start - pieces[at - 1].end, 2) >= pause]
    waiting = [pieces[a:b] for a, b in pairwise([0, *edges, len(pieces)])][::-1]
    while waiting:
        cue, rows = waiting.pop(), None
        if cue[-1].end - cue[0].start <= seconds and width:
            rows = _rows(cue, width, rules.max_lines or 1, indent)
        elif cue[-1].end - cue[0].start <= seconds and (whole or sum(x.syllables for x in cue) <= _SYLLABLES):
            rows = [_text(cue)]
        if rows or len(cue) == 1:
            yield cue[0].start, min(cue[-1].end, cue[0].start + (rules.max_seconds or math.inf)), rows or [_text(cue)]
        else:
            at = _breaks(cue)[0]
            waiting += [cue[at:], cue[:at]]


def _text(pieces: Sequence[_Piece]) -> str:
    return spaced(piece.text for piece in pieces).strip()


def _rows(pieces: list[_Piece], width: int, most: int, indent: int) -> list[str] | None:
    """As few as will do, or None if that is more than the `most`."""
    needed = _fewest_rows(pieces, width, indent)
    if needed == 1 or needed > most:
        return [_text(pieces)] if needed == 1 else None
    at = next(
        at
        for at in _breaks(pieces)
        if _fewest_rows(pieces[:at], width, indent) + _fewest_rows(pieces[at:], width, 0) <= needed
    )
    return (_rows(pieces[:at], width, most, indent) or []) + (_rows(pieces[at:], width, most, 0) or [])


def _fewest_rows(pieces: list[_Piece], width: int, indent: int) -> int:
    count, first = 1, 0
    for at in range(1, len(pieces)):
        if len(_text(pieces[first : at + 1])) + indent * (count == 1) > width:
            count, first = count + 1, at
    return count


def _breaks(pieces: list[_Piece]) -> list[int]:
    """The places between the pieces, best first. Those near an end lose, so that no word is left alone."""

    def gain(at: int) -> float:
        before, after = pieces[at - 1], pieces[at]
        last = before.text.rstrip(" 」』”’\"')）")[-1:] or " "
        mark = _AFTER_STOP if last in _STOPS else _AFTER_MARK if unicodedata.category(last) == "Po" else 0
        mark = mark or _AFTER_SPACE * before.text[-1:].isspace() or _BEFORE_NEUTRAL * after.neutral
        return mark + _FOR_PAUSE * min(after.start - before.end, _PAUSE) - (2 * at / len(pieces) - 1) ** 2

    return sorted(range(1, len(pieces)), key=gain, reverse=True)
