"""Who spoke each word, in one channel."""

from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Literal, TypeVar

import numpy as np

from wfst_asr.acoustic.speaker_network import SpeakerNetwork
from wfst_asr.io.audio import RATE
from wfst_asr.pipeline.segmenter import Segmenter, Utterance
from wfst_asr.pipeline.speaker_clusters import speakers_of
from wfst_asr.result import MAX_SPEAKERS, Result

Speakers = int | Literal["auto"]
AnyResult = TypeVar("AnyResult", bound=Result)
# Embeddings are kept for cells of this many rows of 20 ms.
_ROWS, _CELL_SECONDS = 5, 0.1
_network = cache(SpeakerNetwork.load)


def check_speakers(speakers: object) -> None:
    if speakers != "auto" and not (type(speakers) is int and 1 <= speakers <= MAX_SPEAKERS):
        raise ValueError(f"speakers must be auto, or a number from 1 to {MAX_SPEAKERS}")


class Diarizer:
    """It listens to a recording while that is being recognised or aligned, and then labels the words."""

    def __init__(self, speakers: Speakers) -> None:
        check_speakers(speakers)
        self._count = None if speakers == "auto" else speakers
        # For each utterance: its start in seconds, and its cells.
        self._starts = list[float]()
        self._cells = list[np.ndarray]()

    def listening(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Passes the blocks on."""
        segmenter = Segmenter(lambda *_: True)
        for block in blocks:
            self._hear(segmenter.feed(block))
            yield block
        self._hear(segmenter.finish())

    def _hear(self, utterances: Iterable[Utterance]) -> None:
        for start, samples in utterances:
            rows = _network().embeddings(samples)
            self._starts.append(start / RATE)
            self._cells.append((np.add.reduceat(rows, range(0, len(rows), _ROWS)) / _ROWS).astype(np.float16))

    def embedding(self, start: float, end: float) -> np.ndarray:
        """The integral over these seconds."""
        total = np.zeros(_network().last.shape[1], np.float32)
        for at in range(max(bisect(self._starts, start) - 1, 0), bisect(self._starts, end)):
            edges = self._starts[at] + _CELL_SECONDS * np.arange(len(self._cells[at]) + 1)
            total += np.diff(edges.clip(start, end)).astype(np.float32) @ self._cells[at]
        return total

    def labelled(self, result: AnyResult) -> AnyResult:
        """Speakers are S1, S2 and so on, as they first speak. A word that has a speaker keeps it."""
        if not (words := result.words):
            return result
        times = np.array([(word.start, word.end) for word in words])
        numbers = speakers_of(np.stack([self.embedding(*span) for span in times]), times, self._count).tolist()
        names = {number: f"S{rank}" for rank, number in enumerate(dict.fromkeys(numbers), 1)}
        named = (replace(word, speaker=word.speaker or names[n]) for word, n in zip(words, numbers, strict=True))
        return replace(result, words=tuple(named))
