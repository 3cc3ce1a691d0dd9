"""A speaker to each channel: their results as one conversation, less what each microphone caught of the others."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wfst_asr.io.audio import RATE
from wfst_asr.pipeline.results import joined
from wfst_asr.result import Alternative, Result, Word, spaced

_STEPS_PER_SECOND = 25
# A pause this long ends a phrase, which another speaker's words are never put inside.
_PHRASE_PAUSE = 0.4
# A word has leaked from a louder channel if, with so many seconds around it, their loudness correlates this well.
_CONTEXT, _SAME_SOUND = 0.3, 0.7


class Envelope:
    """A channel's loudness over time."""

    def __init__(self) -> None:
        self._amplitudes = [np.zeros(0, np.float32)]

    def listening(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Passes the blocks on."""
        waiting, step = np.zeros(0, np.float32), RATE // _STEPS_PER_SECOND
        for block in blocks:
            whole, waiting = np.split(np.append(waiting, block), [(len(waiting) + len(block)) // step * step])
            self._amplitudes.append(whole.reshape(-1, step).std(axis=1, dtype=float).astype(np.float32))
            yield block

    def amplitudes(self) -> np.ndarray:
        return np.concatenate(self._amplitudes)


def conversation(results: Sequence[Result], envelopes: Sequence[Envelope]) -> Result:
    """Speakers are named by their channels, from S1. The phrases are in order of their starts."""
    each = [envelope.amplitudes() for envelope in envelopes]
    amplitudes = np.stack([own[: min(map(len, each))] for own in each]).astype(float) + 1e-12
    phrases = [
        [replace(word, speaker=f"S{channel + 1}") for word in phrase]
        for channel, result in enumerate(results)
        for heard in _phrases(result.words)
        for phrase in _phrases(_own(heard, channel, amplitudes))
    ]
    words = tuple(word for phrase in sorted(phrases, key=lambda own: own[0].start) for word in phrase)
    text = spaced(word.text for word in words)
    return replace(joined(results, 1), text=text, words=words, nbest=(Alternative(text, 1.0),) if words else ())


def _phrases(words: Sequence[Word]) -> list[Sequence[Word]]:
    edges = [
        at
        for at, (before, after) in enumerate(pairwise(words), 1)
        if after.start - before.end >= _PHRASE_PAUSE or after.segment != before.segment
    ]
    return [words[a:b] for a, b in pairwise([0, *edges, len(words)]) if words]


def _own(phrase: Sequence[Word], channel: int, amplitudes: np.ndarray) -> list[Word]:
    """A lone word goes the way of both its neighbours."""
    leaked = [_has_leaked(word, channel, amplitudes) for word in phrase]
    votes = np.convolve([leaked[0], *leaked, leaked[-1]], np.ones(3), "valid")
    return [word for word, count in zip(phrase, votes, strict=True) if count < 2]


def _has_leaked(word: Word, channel: int, amplitudes: np.ndarray) -> bool:
    """Of channels that are the same, the first keeps the word."""

    def within(margin: float) -> np.ndarray:
        start, end = (max(0, round(x * _STEPS_PER_SECOND)) for x in (word.start - margin, word.end + margin))
        return amplitudes[:, start : end + 1]

    powers = np.square(within(0)).sum(axis=1) * 0.99 ** np.arange(len(amplitudes))
    if (loudest := powers.argmax()) == channel:
        return False
    for margin in (_CONTEXT, 0):
        own, other = (x - x.mean() for x in within(margin)[[channel, loudest]])
        if own @ other > _SAME_SOUND ** (1 if margin else 0.3) * np.sqrt((own @ own) * (other @ other)):
            return True
    return False
