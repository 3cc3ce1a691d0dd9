"""The entries of a transcript file, with their times and speakers where it has them. The contents tell the format."""

import html
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import Place
from wfst_asr.io.textfiles import half_width, read_text
from wfst_asr.io.textgrid import interval_tiers, is_textgrid

SUFFIXES = (".lab", ".txt", ".srt", ".vtt", ".lrc", ".textgrid", ".ass")
_TIME = r"(?:\d{1,4}:)?\d{1,4}:\d{1,2}(?:[,.:]\d{1,9})?"
_TIMING = re.compile(rf"\s*({_TIME})\s*-+ ?>\s*({_TIME})")
# As whisper.cpp and Whisper print a segment.
_RANGE = re.compile(rf"\s*\[\s*({_TIME})\s*(?:-+ ?>|[-~–])\s*({_TIME})\s*\]")
_STAMP = re.compile(rf"\s*[\[(]({_TIME})[\])]")
# A time with no brackets may be part of a sentence, so it is a stamp only if most lines have one.
_BARE_STAMP = re.compile(rf"\s*({_TIME})(?:\s|$)")
_LRC_TAG = re.compile(r"\s*\[([a-zA-Z#]{1,8}):([^\]]*)\]\s*")
_MARKUP = re.compile(
    r"<rt>[^<]*|</?(?:[biucv]|font|ruby|rt|lang)(?:[. \t][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}", re.IGNORECASE
)
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]+)>")
# HTK counts in units of 100 ns, and Audacity in seconds.
_LABEL = re.compile(r"\s*(?:(\d+)\s+(\d{5,})|(\d+[.,]\d+)\s+(\d+[.,]\d+))(?:\s+(.*))?")
_WORD_LENGTH, _PAUSE_SECONDS = 2.5, 0.5
_SILENCES = ("", "sil", "sp", "pau", "spn")
# Tiers that repeat the words in other units, as this program's and the Montreal Forced Aligner's do.
_FINER_TIERS = re.compile(r"(?:.* - )?(?:phones?|syllables?|variants|readings|(?:\w+ )?tones?|speakers|mismatches)")
_TEXT_TIERS = re.compile(r"(?:(.*) - )?(lines?|sentences?|utterances?|transcript(?:ion)?|text|words?)", re.IGNORECASE)


class Entry(NamedTuple):
    """A cue, an interval or a line of text, and where it is in its file. A cue's rows are divided by newlines.

    A `fragment` is a word or so, which runs on into the next entry.
    """

    text: str
    line: int
    start: float | None = None
    end: float | None = None
    speaker: str = ""
    fragment: bool = False


def read_transcript(path: Path) -> str:
    return spoken_text(read_text(path), path)


def spoken_text(text: str, path: Path) -> str:
    """Without numbering, times or markup, and with a line for each cue."""
    return "\n".join(entry.text.replace("\n", " ") for entry in lines_of(entries_of(text, path)))


def lines_of(entries: list[Entry]) -> list[Entry]:
    """Those with text. Fragments are joined, up to a silence or another speaker."""
    runs = [list[Entry]()]
    for entry in entries:
        if runs[-1] and not _runs_on(runs[-1][-1], entry):
            runs.append([])
        runs[-1] += [entry] if entry.text else []
    return [run[0]._replace(text=" ".join(x.text for x in run), end=run[-1].end) for run in runs if run]


def _runs_on(before: Entry, entry: Entry) -> bool:
    pause = (entry.start or 0) - (before.end or 0)
    return entry.fragment and bool(entry.text) and entry.speaker == before.speaker and pause < _PAUSE_SECONDS


def entries_of(text: str, path: Path) -> list[Entry]:
    lines = text.split("\n")
    if is_textgrid(text):
        return _intervals(text, path)
    if text.lstrip().startswith("[Script Info]"):
        return sorted(_dialogue(lines, path), key=lambda entry: entry.start or 0)
    if text.lstrip().startswith("WEBVTT") or any(map(_timing, lines[:50])):
        return _cues(lines, webvtt=text.lstrip().startswith("WEBVTT"))
    if all(_LABEL.fullmatch(line) for line in lines if line.strip()):
        return list(_labels(lines))
    if any(stamp.match(half_width(line)) for line in lines[:200] for stamp in (_RANGE, _STAMP, _BARE_STAMP)):
        return _stamped(lines)
    return [Entry(line.strip(), number) for number, line in enumerate(lines, 1)]


def clock_seconds(clock: str) -> float:
    whole, _, fraction = re.sub(r",|(?<=:\d\d:\d\d):", ".", clock).partition(".")
    return sum(int(part) * 60**place for place, part in enumerate(whole.split(":")[::-1])) + float(f"0.{fraction}0")


def _plain(text: str) -> str:
    """Only WebVTT has escapes, but converters leave them in SubRip too."""
    return re.sub(r"&#?\w{1,8};", lambda x: html.unescape(x[0]), _MARKUP.sub("", text)).strip()


def _timing(line: str) -> re.Match[str] | None:
    return _TIMING.match(half_width(line))


def _cues(lines: list[str], *, webvtt: bool) -> list[Entry]:
    """In WebVTT a blank line ends a cue. SubRip is looser: a cue runs to the next one's number."""
    cues: list[tuple[Entry, list[str]]] = []
    within = False
    for number, (line, following) in enumerate(pairwise([*lines, ""]), 1):
        if timing := _timing(line):
            cues.append((Entry("", number, clock_seconds(timing[1]), clock_seconds(timing[2])), []))
            within = True
        elif not line.strip():
            within &= not webvtt
        elif within and not (line.strip().isdigit() and _timing(following)):
            cues[-1][1].append(line.strip())
    texts = ("\n".join(rows) for _, rows in cues)
    return [
        cue._replace(text=_plain(text), speaker=_plain(voice[1]) if (voice := _VOICE.search(text)) else "")
        for (cue, _), text in zip(cues, texts, strict=True)
    ]


def _dialogue(lines: list[str], path: Path) -> Iterator[Entry]:
    """Of an ASS or SSA file, whose fields are in a fixed order."""
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("Dialogue:"):
            fields = [field.strip() for field in line.split(",", 9)]
            if len(fields) < 10 or not all(re.fullmatch(_TIME, clock) for clock in fields[1:3]):
                raise Place(path, number).error("this Dialogue lacks its times or its text; save the file again")
            text = re.sub(r"\{[^{}]*\}", "", re.sub(r"\\[Nn]", "\n", fields[9])).replace("\\h", " ").strip()
            yield Entry(text, number, clock_seconds(fields[1]), clock_seconds(fields[2]), fields[4])


def _labels(lines: list[str]) -> Iterator[Entry]:
    labels = [(number, label) for number, label in enumerate(map(_LABEL.fullmatch, lines), 1) if label]
    texts = [(label[5] or "").strip() for _, label in labels]
    words = sum(map(len, texts)) <= _WORD_LENGTH * len(texts)
    for (number, label), text in zip(labels, texts, strict=True):
        times = (int(x) / 1e7 for x in label.group(1, 2)) if label[1] else map(_decimal, label.group(3, 4))
        start, end = times
        yield Entry("" if text in _SILENCES else text, number, start, end, fragment=words or bool(label[1]))


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def _intervals(text: str, path: Path) -> list[Entry]:
    """Tiers that are named for text are taken, whole lines before words. Otherwise each tier is a speaker."""
    tiers = {name: own for name, own in interval_tiers(text, path) if any(each.text.strip() for each in own)}
    named = [match for match in map(_TEXT_TIERS.fullmatch, tiers) if match]
    named = [match for match in named if not match[2].lower().startswith("word")] or named
    chosen = {match[0]: (match[1] or "", match[2].lower().startswith("word")) for match in named}
    if not chosen:
        names = [name for name in tiers if not _FINER_TIERS.fullmatch(name.lower())] or list(tiers)[:1]
        chosen = {name: (name if len(names) > 1 else "", False) for name in names}
    entries = [
        Entry("" if each.text.strip() in _SILENCES else each.text.strip(), each.line, each.start, each.end, *kind)
        for name, kind in chosen.items()
        for each in tiers[name]
    ]
    return sorted(entries, key=lambda entry: entry.start or 0)


def _stamped(lines: list[str]) -> list[Entry]:
    """Plain text, whose lines may start with their times, as in LRC. A stamp alone on a line times the next."""
    filled = [half_width(line) for line in lines if line.strip()]
    bare = 2 * sum(bool(_BARE_STAMP.match(line)) for line in filled) >= max(len(filled), 3)
    stamp, lyrics = _BARE_STAMP if bare else _STAMP, any(map(_STAMP.match, filled))
    entries, offset = list[Entry](), 0.0
    for number, line in enumerate(lines, 1):
        narrow, starts, done = half_width(line), [], 0
        if lyrics and (tag := _LRC_TAG.fullmatch(narrow)):
            if tag[1].lower() == "offset" and re.fullmatch(r"\s*[+-]?\d{1,9}\s*", tag[2]):
                offset = int(tag[2]) / 1000
            continue
        if span := _RANGE.match(narrow):
            entries.append(Entry(line[span.end() :].strip(), number, clock_seconds(span[1]), clock_seconds(span[2])))
            continue
        while found := stamp.match(narrow, done):
            starts.append(max(0.0, clock_seconds(found[1]) - offset))
            done = found.end()
        text = _MARKUP.sub("", line[done:]).strip() if starts else line.strip()
        if text and not starts and entries and not entries[-1].text:
            entries[-1] = entries[-1]._replace(text=text, line=number)
        elif text or starts:
            entries += [Entry(text, number, start) for start in starts] or [Entry(text, number)]
    return _ended(entries) if lyrics or bare else entries


def _ended(entries: list[Entry]) -> list[Entry]:
    """Each lasts until the next stamp. Lines with one stamp are a cue's rows, and a chorus may have several stamps."""
    if all(entry.start is not None for entry in entries):
        entries = sorted(entries, key=lambda entry: entry.start or 0)
    cues = list[Entry]()
    for entry in entries:
        if cues and entry.start is not None and entry.start == cues[-1].start:
            cues[-1] = cues[-1]._replace(text=f"{cues[-1].text}\n{entry.text}".strip())
        else:
            cues.append(entry)
    return [cue._replace(end=cue.end or after.start) for cue, after in pairwise([*cues, Entry("", 0)])]
