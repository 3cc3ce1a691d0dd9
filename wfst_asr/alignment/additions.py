"""What may be added to an alignment afterwards: dictation of its gaps, and its words' speakers and segments."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.alignment.script import ScriptLine
from wfst_asr.io.clips import clip_blocks
from wfst_asr.io.manifest import Clip
from wfst_asr.io.segments import Segment
from wfst_asr.pipeline.diarization import Diarizer, Speakers
from wfst_asr.result import AlignedWord, Alignment, Result, spaced

# Dictation hears this many seconds around a mismatch, if no aligned word is there.
_MARGIN = 0.2


def gaps(alignment: Alignment) -> list[Segment]:
    """A stretch to dictate for each mismatch that has speech."""
    starts, ends = (np.sort([getattr(word, edge) for word in alignment.words]) for edge in ("start", "end"))
    return [
        Segment(
            float(max(0, one.start - _MARGIN, *ends[ends <= one.start][-1:])),
            float(min([one.end + _MARGIN, *starts[starts >= one.end][:1]])),
        )
        for one in alignment.mismatches
        if one.kind != "unsaid"
    ]


def filled(alignment: Alignment, dictated: Result) -> Alignment:
    """With what was `dictated` in its `gaps`. Unwritten speech gains words, and changed text stays as it is written."""
    mismatches, words = list(alignment.mismatches), list(alignment.words)
    spoken = [at for at, one in enumerate(mismatches) if one.kind != "unsaid"]
    for segment, at in enumerate(spoken):
        own = [word for word in dictated.words if word.segment == segment]
        mismatches[at] = replace(mismatches[at], heard=spaced(word.text for word in own))
        if mismatches[at].kind == "unwritten":
            place = next((n for n, word in enumerate(words) if word.start >= mismatches[at].start), len(words))
            words[place:place] = [
                AlignedWord(x.text, x.start, x.end, x.confidence, x.lang, x.reading, "", 0) for x in own
            ]
    return replace(
        alignment, text=spaced(word.text for word in words), words=tuple(words), mismatches=tuple(mismatches)
    )


def with_voices(alignment: Alignment, clip: Clip, speakers: Speakers) -> Alignment:
    diarizer = Diarizer(speakers)
    deque(diarizer.listening(next(clip_blocks([clip]))[1]), maxlen=0)
    return diarizer.labelled(alignment)


def in_segments(alignment: Alignment, segments: Sequence[Segment], script: Sequence[ScriptLine]) -> Alignment:
    """Each word goes to its line's own segment, or else to the one that it overlaps most, or else to the nearest."""
    own = {(segment[:2], segment.speaker): number for number, segment in enumerate(segments)}
    of_line = {at: own[line.times, line.speaker] for at, line in enumerate(script) if line.times}
    starts, ends = np.array([segment[:2] for segment in segments]).T

    def placed(word: AlignedWord) -> AlignedWord:
        overlaps = np.minimum(ends, word.end) - np.maximum(starts, word.start)
        number = of_line[word.line] if word.line in of_line else int(overlaps.argmax())
        return replace(word, segment=number, speaker=segments[number].speaker or word.speaker)

    return replace(alignment, words=tuple(map(placed, alignment.words)))
