"""A script's phrases: the stretches between its marks, each of which is either found in the speech or not."""

import re
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from wfst_asr.alignment.script import ScriptLine
from wfst_asr.alignment.text import parts_of
from wfst_asr.lexicon.lexicon import Lexicon, Part

_END = re.compile(r"(?:[，。！？；：、…!?;]|[,.:](?![0-9０-９]))+[\s」』”’）)]*|\n")
# Text with no marks is divided after about this many syllables.
_MOST_SYLLABLES = 24


class Phrase(NamedTuple):
    """The characters `span` of the script's `line`, and its words in each language. It may be `optional`."""

    line: int
    span: range
    words: Mapping[str, Sequence[Part]]
    optional: bool = False

    def syllables(self, lang: str | None = None) -> int:
        """In that language, or in the one that has most."""
        own = self.words.values() if lang is None else [self.words[lang]]
        return max(sum(len(part.readings[0].syllables) for part in parts if part.readings) for parts in own)

    def unreadable(self) -> list[str]:
        return min(([part.text for part in parts if not part.readings] for parts in self.words.values()), key=len)


def phrases_of(lines: Sequence[ScriptLine], lexicons: Sequence[Lexicon]) -> Iterator[Phrase]:
    """Those with something that has a reading. Between them they cover each line that has any."""
    for number, line in enumerate(lines):
        parts = {lexicon.lang: parts_of(line.spoken, lexicon) for lexicon in lexicons}
        edges = {end.end() for end in _END.finditer(line.spoken)}
        edges |= {edge for own in line.doubtful for edge in (own.start, own.stop)}
        starts = _starts(sorted(edges), max(parts.values(), key=lambda own: sum(bool(x.readings) for x in own)))
        stretches = [{lang: list[Part]() for lang in parts} for _ in starts]
        for lang, own in parts.items():
            for part in own if starts else ():
                stretches[max(0, bisect(starts, part.start) - 1)][lang].append(part)
        for (start, end), words in zip(pairwise([*starts, len(line.text)]), stretches, strict=True):
            first = next(part.start for own in words.values() for part in own if part.readings)
            optional = any(first in own for own in line.doubtful)
            yield Phrase(number, range(start if start > starts[0] else 0, end), words, optional)


def _starts(edges: list[int], parts: list[Part]) -> list[int]:
    """Of each stretch between the edges that has a word to say. A long one has more."""
    stretches: dict[int, list[Part]] = {}
    for part in parts:
        if part.readings:
            stretches.setdefault(bisect(edges, part.start), []).append(part)
    starts = []
    for at, own in stretches.items():
        count = min(len(own), 1 + sum(len(part.readings[0].syllables) for part in own) // (_MOST_SYLLABLES + 1))
        starts += [edges[at - 1] if at else 0, *(own[len(own) * n // count].start for n in range(1, count))]
    return starts
