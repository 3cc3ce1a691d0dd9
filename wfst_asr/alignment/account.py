"""Put a script's aligned phrases together, with a verdict on each line and a list of what does not match."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.alignment.phrases import Phrase
from wfst_asr.alignment.script import ScriptLine
from wfst_asr.alignment.text import stretches
from wfst_asr.alignment.tiers import alignment_of
from wfst_asr.pipeline.competition import worst_stretch
from wfst_asr.result import AlignedSyllable, AlignedWord, Alignment, Line, Mismatch, Span

# A syllable may fit this much worse than the recording's usual one. A phrase was changed if a run of its syllables
# exceeds that by so much in all, or, if the search did not find it, by so much on average.
_SLACK, _CHANGED, _CHANGED_GUESS = 0.4, 1.4, 0.2
# A voice that fits badly also strays further: the limits rise by so many times its usual misfit.
_STRAYING, _STRAYING_GUESS = 2.0, 1.0


class Heard(NamedTuple):
    """A phrase as it was aligned. `starts` are its words' places in their line, and it was `found` or else guessed.

    `misfits` say how much worse than the best state its frames fit, for each pause and syllable by turns.
    """

    words: tuple[AlignedWord, ...]
    syllables: tuple[AlignedSyllable, ...]
    phones: tuple[Span, ...]
    starts: list[int]
    misfits: np.ndarray
    found: bool

    def is_changed(self, usual: float) -> bool:
        excess = np.maximum(self.misfits - usual - _SLACK, np.resize([0, -np.inf], len(self.misfits)))
        if not self.found and excess[1::2].mean() > _CHANGED_GUESS + _STRAYING_GUESS * usual:
            return True
        return worst_stretch(excess) > _CHANGED + _STRAYING * usual


def account(
    lines: Sequence[ScriptLine], phrases: Sequence[Phrase], heard: Mapping[int, Heard],
    unwritten: Sequence[tuple[int, float, float]],
) -> Alignment:  # fmt: skip
    """`heard` is by phrases' numbers. Each stretch of `unwritten` seconds has that of the phrase that follows it."""
    usual = float(np.median(np.concatenate([own.misfits[1::2] for own in heard.values()] or [np.zeros(1)])))
    by_line, mismatches = defaultdict(list), list[Mismatch]()
    for number, phrase in enumerate(phrases):
        by_line[phrase.line].append(number)
    words, judged, now = list[AlignedWord](), list[Line](), 0.0
    for at, line in enumerate(lines):
        own = [(phrases[n], heard.get(n)) for n in by_line[at]]
        faults = list(_faults(line, own, usual, now))
        speaker = line.speaker or (line.label if not own or not own[0][0].optional or not own[0][1] else "")
        said = [replace(word, speaker=speaker, line=at) for word in _words(line, own)]
        status: Any = ("changed" if faults else "matched") if said else ("unsaid" if faults else "note")
        start, now = (said[0].start, said[-1].end) if said else (now, now)
        judged.append(Line(line.text, start, now, line.number, status, speaker, line.translation))
        words += said
        mismatches += faults
    for following, start, end in unwritten:
        before = lines[phrases[following - 1].line].number if following else 0
        mismatches.append(Mismatch("", start, end, "unwritten", before))
    syllables = [syllable for own in heard.values() for syllable in own.syllables]
    whole = alignment_of(words, syllables, [phone for own in heard.values() for phone in own.phones])
    mismatches.sort(key=lambda one: one.start)
    return replace(whole, lines=tuple(_with_notes_timed(judged)), mismatches=tuple(mismatches))


def _faults(line: ScriptLine, own: list[tuple[Phrase, Heard | None]], usual: float, now: float) -> Iterator[Mismatch]:
    """Neighbours of one kind are one. What was not said takes no time, where it would have come."""

    def kind(pair: tuple[Phrase, Heard | None]) -> Any:
        return "changed" * pair[1].is_changed(usual) if pair[1] else "unsaid"

    for name, group in groupby((pair for pair in own if pair[1] or not pair[0].optional), kind):
        (first, opening), *_ = run = list(group)
        last, closing = run[-1]
        start, now = (opening.words[0].start, closing.words[-1].end) if opening and closing else (now, now)
        if name:
            yield Mismatch(line.text[first.span.start : last.span.stop].strip(), start, now, name, line.number)


def _words(line: ScriptLine, own: list[tuple[Phrase, Heard | None]]) -> Iterator[AlignedWord]:
    """Between them they hold all the line's text, labels and notes too, but for its unsaid phrases."""
    text, starts, words = "", list[int](), list[AlignedWord]()
    for phrase, heard in own:
        if heard:
            starts += [len(text) + start - phrase.span.start for start in heard.starts]
            words += heard.words
        if heard or phrase.optional:
            text += line.text[phrase.span.start : phrase.span.stop]
    return (replace(word, written=stretch) for word, stretch in zip(words, stretches(text, starts), strict=False))


def _with_notes_timed(lines: list[Line]) -> Iterator[Line]:
    """The first note in a gap between spoken lines lasts for that gap."""
    for at, line in enumerate(lines):
        if line.status == "note" and (not at or lines[at - 1].end > lines[at - 1].start):
            following = (lines[n].start for n in range(at + 1, len(lines)) if lines[n].end > lines[n].start)
            line = replace(line, end=max(line.start, next(following, line.start)))
        yield line
