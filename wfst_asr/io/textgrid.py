"""Praat's TextGrid files, in their text forms."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import InputError, Place

# Praat reads the long and short forms alike: as strings and free-standing numbers, with all else a comment.
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"|(?<![^\s=])([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)(?!\S)|![^\n]*')

Interval = tuple[float, float, str]


class Labelled(NamedTuple):
    start: float
    end: float
    text: str
    line: int


def is_textgrid(text: str) -> bool:
    return text.lstrip().startswith('File type = "ooTextFile')


class _Tokens:
    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path, self._matches = text, path, _TOKEN.finditer(text)
        self._done = 0
        self.line = 1

    def _next(self, group: int, wanted: str) -> str:
        match = next((each for each in self._matches if each.lastindex), None)
        start = match.start() if match else len(self._text)
        self.line += self._text.count("\n", self._done, start)
        self._done = start
        if not match or match[group] is None or (group == 2 and not math.isfinite(float(match[2]))):
            raise self.error(f"{wanted} should be here")
        return match[group]

    def error(self, fault: str) -> InputError:
        return Place(self._path, self.line).error(f"{fault}; save the TextGrid again from Praat, as a text file")

    def string(self) -> str:
        return self._next(1, "a text in quotation marks").replace('""', '"')

    def number(self) -> float:
        return float(self._next(2, "a number"))


def interval_tiers(text: str, path: Path) -> Iterator[tuple[str, list[Labelled]]]:
    """Each with its name. Point tiers are passed over."""
    tokens = _Tokens(text, path)
    if [tokens.string(), tokens.string()][1] != "TextGrid":
        raise tokens.error("this Praat file is no TextGrid")
    tokens.number(), tokens.number()
    for _ in range(0 if "<absent>" in text[:200] else int(tokens.number())):
        kind, name, _, _, count = tokens.string(), tokens.string(), tokens.number(), tokens.number(), tokens.number()
        if kind == "IntervalTier":
            own = (Labelled(tokens.number(), tokens.number(), tokens.string(), tokens.line) for _ in range(int(count)))
            yield name, list(own)
        else:
            for _ in range(int(count)):
                tokens.number(), tokens.string()


def textgrid(tiers: dict[str, list[Interval]], seconds: float) -> str:
    """The long form. Each tier covers the whole recording, with empty intervals between the others."""
    total = max([seconds, 0.01, *(end for intervals in tiers.values() for _, end, _ in intervals)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {total}"]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        texts = {start: text for start, end, text in intervals if end > start}
        times = sorted({0, total, *(time for start, end, _ in intervals if end > start for time in (start, end))})
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f"        name = {_quoted(name)}"]
        lines += ["        xmin = 0", f"        xmax = {total}", f"        intervals: size = {len(times) - 1}"]
        for count, (start, end) in enumerate(pairwise(times), 1):
            lines += [f"        intervals [{count}]:", f"            xmin = {start}", f"            xmax = {end}"]
            lines.append(f"            text = {_quoted(texts.get(start, ''))}")
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
