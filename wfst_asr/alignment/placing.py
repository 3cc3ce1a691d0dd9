"""Give each of a script's phrases its frames, and find the speech that is left over."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.classes import Classes
from wfst_asr.acoustic.model import Model
from wfst_asr.alignment.phrases import Phrase
from wfst_asr.alignment.spool import Spool
from wfst_asr.alignment.spotting import Found, losses_of, spotted

# A frame is speech if silence loses this much. It takes so many to be worth listing, and so long a pause parts them.
_SPOKEN, _LEAST_SPEECH, _SPEECH_PAUSE = 4.0, 22, 25
# Speech of fewer frames than this may be a syllable of the phrase that it touches.
_SCRAP = 70
# A chunk keeps this many frames around its phrases. Past one length it ends at a pause, and past another anyhow.
_MARGIN, _USUAL_CHUNK, _LONGEST_CHUNK, _PAUSE = 20, 800, 2500, 12
# Phrases that were not found may be the speech in their place, if it gives them so many frames a syllable.
_FASTEST, _SLOWEST = 11, 60


class Chunk(NamedTuple):
    """Phrases to be aligned together, by their numbers. They were `found`, or else are a guess."""

    phrases: list[int]
    lang: str
    frames: range
    found: bool = True


class Placing(NamedTuple):
    """Each stretch of `unwritten` frames is given with the number of the phrase that it comes before."""

    chunks: list[Chunk]
    unwritten: list[tuple[int, range]]


class Placer:
    def __init__(self, phrases: Sequence[Phrase], spool: Spool, model: Model) -> None:
        self._phrases = phrases
        self._spool = spool
        self._units = model.units
        self._classes = Classes.of_phones(model)

    def _losses(self, frames: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Every other frame is scored, and stands for the next."""
        for block in self._spool.blocks(frames):
            features = block["features"][::2]
            costs = self._classes.costs(features, np.zeros(len(features), int))[0]
            yield losses_of(costs.repeat(2, axis=0)[: len(block)], self._units)

    def placed(self, numbers: range, frames: range) -> Placing:
        """Of these phrases, within these frames."""
        own = spotted([self._phrases[n] for n in numbers], self._units, self._losses(frames)) if numbers else []
        found = [Found(numbers[n], lang, frames.start + a, frames.start + b) for n, lang, a, b in own]
        placing = Placing([], [])
        before = Found(numbers.start - 1, "", frames.start, frames.start)
        for after in [*found, Found(numbers.stop, "", frames.stop, frames.stop)]:
            missing = [n for n in range(before.phrase + 1, after.phrase) if not self._phrases[n].optional]
            before, speech, after = self._between(before, after, alone=bool(missing))
            middle = (before.end + after.start) // 2
            end = min(before.end + _MARGIN, speech.start if speech else middle if after.lang else after.start)
            start = max(after.start - _MARGIN, speech.stop if speech else middle if placing.chunks else before.end)
            last = placing.chunks[-1] if placing.chunks else None
            if last and not speech and _continues(last, before, after):
                placing.chunks[-1] = last._replace(phrases=[*last.phrases, after.phrase])
            else:
                placing.chunks[-1:] = [last._replace(frames=range(last.frames.start, end))] if last else []
                if speech and (guess := self._guess(missing, before.lang or after.lang, speech, range(end, start))):
                    placing.chunks.append(guess)
                elif speech:
                    placing.unwritten.append((before.phrase + 1, speech))
                placing.chunks.extend([Chunk([after.phrase], after.lang, range(start, after.end))] * bool(after.lang))
            before = after
        return placing

    def _between(self, before: Found, after: Found, *, alone: bool) -> tuple[Found, range | None, Found]:
        """The speech between two phrases. A scrap that touches one is joined to it, unless it must be left `alone`."""
        runs = self._speech(range(before.end, after.start))
        if runs and not alone and before.lang and before.end + _PAUSE > runs[0].start > runs[0].stop - _SCRAP:
            before = before._replace(end=runs.pop(0).stop)
        if runs and not alone and after.lang and after.start - _PAUSE < runs[-1].stop < runs[-1].start + _SCRAP:
            after = after._replace(start=runs.pop().start)
        return before, range(runs[0].start, runs[-1].stop) if runs else None, after

    def _speech(self, frames: range) -> list[range]:
        """A breath or a click is none."""
        if len(frames) < _LEAST_SPEECH:
            return []
        spoken = np.flatnonzero(np.concatenate([silence > _SPOKEN for _, silence in self._losses(frames)]))
        runs = np.split(spoken, 1 + np.flatnonzero(np.diff(spoken) > _SPEECH_PAUSE))
        return [frames[run[0] : run[-1] + 1] for run in runs if len(run) >= _LEAST_SPEECH]

    def _guess(self, missing: list[int], lang: str, speech: range, room: range) -> Chunk | None:
        if not missing or len(speech) > _LONGEST_CHUNK:
            return None
        phrases = [self._phrases[n] for n in missing]
        lang = lang or max(phrases[0].words, key=lambda own: sum(phrase.syllables(own) for phrase in phrases))
        counts = [phrase.syllables(lang) for phrase in phrases]
        if not all(counts) or not _FASTEST <= len(speech) / sum(counts) <= _SLOWEST:
            return None
        frames = range(max(room.start, speech.start - _MARGIN), min(room.stop, speech.stop + _MARGIN))
        return Chunk(missing, lang, frames, found=False)


def _continues(chunk: Chunk, before: Found, after: Found) -> bool:
    longest = _USUAL_CHUNK if after.start - before.end >= _PAUSE else _LONGEST_CHUNK
    return after.lang == chunk.lang and after.start - chunk.frames.start < longest
