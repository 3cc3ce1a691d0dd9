"""Make training clips of the phrases that a model is sure of in recordings with no transcripts."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.io.clips import skip
from wfst_asr.io.manifest import Clip
from wfst_asr.result import Result, Word

# In seconds: the pause that ends a phrase, and the most silence that it keeps on each side.
_PAUSE, _MARGIN = 0.2, 0.3
_LEAST_CONFIDENCE, _LEAST_MEAN, _FEWEST_CHARACTERS = 0.45, 0.85, 2
_log = logging.getLogger(__name__)


def confident_clips(results: Iterable[tuple[Clip, Result | InputError, float]]) -> list[Clip]:
    """From each recording, its result and its length. One that cannot be read is named and skipped."""
    kept, total = list[Clip](), 0.0
    for recording, result, seconds in results:
        if isinstance(result, InputError):
            skip(recording, result)
            continue
        total += seconds
        for number, (words, start, end) in enumerate(_phrases(result.words, seconds), 1):
            text, confidences = "".join(word.text for word in words), [word.confidence for word in words]
            sure = min(confidences) >= _LEAST_CONFIDENCE and np.mean(confidences) >= _LEAST_MEAN
            if sure and len(text) >= _FEWEST_CHARACTERS and len({word.lang for word in words}) == 1:
                own = replace(recording, start=recording.start + start, end=recording.start + end, reading="")
                speaker = recording.speaker or str(recording.audio.parent)
                kept.append(replace(own, id=f"{own.id}#{number}", speaker=speaker, lang=words[0].lang, text=text))
    minutes = sum((clip.end or 0) - clip.start for clip in kept) / 60
    _log.info("%d phrases were heard with confidence, in %.1f of the %.1f minutes", len(kept), minutes, total / 60)
    return kept


def _phrases(words: Sequence[Word], seconds: float) -> Iterator[tuple[Sequence[Word], float, float]]:
    first, start = 0, 0.0
    for at, word in enumerate(words, 1):
        if at == len(words) or words[at].start - word.end >= _PAUSE:
            end = (word.end + words[at].start) / 2 if at < len(words) else seconds
            yield words[first:at], max(start, words[first].start - _MARGIN), min(end, word.end + _MARGIN)
            first, start = at, end
