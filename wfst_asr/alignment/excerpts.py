"""Short clips with their text and language, cut from recordings wherever the transcript matches."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.alignment.batch import LEAST_CONFIDENCE, align_clips
from wfst_asr.alignment.script import ScriptLine, script_of
from wfst_asr.errors import InputError, some_of
from wfst_asr.io.manifest import Clip
from wfst_asr.io.transcripts import Entry
from wfst_asr.result import AlignedWord, Alignment, spaced
from wfst_asr.rules.cascade import Cascade

# In seconds: the silence that is kept on each side, the pause that always divides a line, and a clip's usual limit.
_MARGIN, _PAUSE, _LONGEST = 0.4, 1.5, 15.0
_log = logging.getLogger(__name__)


def excerpts(
    clips: Sequence[Clip], model: Model, script: Sequence[ScriptLine] = (), speaker: str | None = None
) -> list[Clip]:
    """Of one speaker, who must be named if the clips or the `script` label several. What is left out is reported."""
    found, faults = list[Clip](), list[InputError]()
    for clip, alignment, seconds in align_clips(clips, model, Cascade(), script=script):
        if isinstance(alignment, InputError):
            faults.append(alignment)
        elif alignment.lines:
            found += _cut(clip, alignment, seconds)
        else:
            found.append(replace(clip, lang=_language(alignment.words)))
    if not found:
        raise faults[0] if faults else InputError(f"{clips[0].audio}: no line matches the audio; check the transcript")
    for fault in faults:
        _log.warning("%s", fault)
    names = sorted({clip.speaker for clip in found} - {""})
    if speaker not in names if speaker else len(names) > 1:
        have = f"has the speakers {some_of(names)}; name one with" if names else "labels no speakers; leave out"
        raise InputError(f"{clips[0].place.path if clips[0].place else 'the transcript'} {have} --speaker")
    return [clip for clip in found if speaker in (None, clip.speaker)]


def _language(words: Sequence[AlignedWord]) -> str:
    return Counter(word.lang for word in words for _ in word.reading.split()).most_common(1)[0][0]


def _cut(clip: Clip, alignment: Alignment, seconds: float) -> Iterator[Clip]:
    """A label holds until the next one."""
    runs, speaker = list(_runs(alignment.words)), clip.speaker
    middles = [0.0, *((before[-1].end + after[0].start) / 2 for before, after in pairwise(runs)), seconds]
    for run, (earliest, latest) in zip(runs, pairwise(middles), strict=True):
        line, speaker = alignment.lines[run[0].line or 0], run[0].speaker or speaker
        if np.mean([word.confidence for word in run]) < LEAST_CONFIDENCE:
            _log.warning("line %d: %s does not match the audio, and is left out", line.number, _text(run))
            continue
        start, end = max(run[0].start - _MARGIN, earliest), min(run[-1].end + _MARGIN, latest)
        own = replace(clip, id=f"line {line.number}", start=clip.start + start, end=clip.start + end)
        yield replace(own, text=_text(run), lang=_language(run), speaker=speaker)


def _text(words: Sequence[AlignedWord]) -> str:
    """As written, with the characters that had no reading, but without labels and notes."""
    text = spaced(word.written or word.text for word in words)
    text = re.sub(rf"^[^:：]*{re.escape(words[0].speaker)}\s*[:：]", "", text) if words[0].speaker else text
    return " ".join(" ".join(line.spoken for line in script_of([Entry(text, 0)])).split())


def _runs(words: Sequence[AlignedWord]) -> Iterator[Sequence[AlignedWord]]:
    """Each line, divided at its longest pauses until it is short."""
    edges = [at for at in range(1, len(words)) if words[at].line != words[at - 1].line]
    waiting = [words[a:b] for a, b in pairwise([0, *edges, len(words)])][::-1]
    while waiting:
        run = waiting.pop()
        gaps = [after.start - before.end for before, after in pairwise(run)]
        if not gaps or (max(gaps) < _PAUSE and run[-1].end - run[0].start <= _LONGEST):
            yield run
        else:
            at = 1 + max(range(len(gaps)), key=lambda n: (round(gaps[n], 2), -abs(2 * n - len(gaps))))
            waiting += [run[at:], run[:at]]
