"""The public way to recognise speech as it arrives."""

from collections.abc import Iterable
from contextlib import closing
from itertools import groupby

import numpy as np

from wfst_asr.io.audio import Resampler, mono
from wfst_asr.pipeline.results import joined
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.session import Session
from wfst_asr.result import Result


class Stream:
    """One source of live audio. Make it with `Recognizer.stream`, and use it from one thread at a time.

    Final results depend on neither the sizes of the chunks nor the calls to `partial`.
    """

    def __init__(self, session: Session, rate: int, nbest: int) -> None:
        self._session = session
        self._nbest = nbest
        self._resampler = Resampler(rate)
        self._odd_byte = b""
        self._finished = False

    def feed(self, chunk: np.ndarray | bytes) -> list[Result]:
        """Take samples, or bytes of 16-bit little-endian mono. Returns a result for each sentence that they end.

        Times count from the start of the stream. Rejected speech gives a result with no text.
        """
        if self._finished:
            raise ValueError("the stream is finished; make another with Recognizer.stream")
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._odd_byte + bytes(chunk)
            chunk, self._odd_byte = np.frombuffer(data, "<i2", len(data) // 2), data[len(data) // 2 * 2 :]
        return self._results(self._session.segmenter.feed(self._resampler(mono(chunk))))

    def partial(self) -> str:
        """The best guess at the utterance in progress. It is rougher than the final result, and is never rejected."""
        return "" if self._finished else self._session.partial()

    def finish(self) -> list[Result]:
        """End the audio, and return the results that are left."""
        if self._finished:
            return []
        self._finished, rest = True, self._resampler(np.zeros(0, np.float32), last=True)
        with closing(self._session) as session:
            return self._results(session.segmenter.split([rest]))

    def _results(self, utterances: Iterable[Utterance]) -> list[Result]:
        results = list[Result]()
        for utterance in utterances:
            found = (outcome.result for outcome in self._session.recognize(utterance))
            # Speech from outside a grammar falls into pieces, which make one rejection.
            for accepted, run in groupby(found, lambda result: bool(result.words)):
                pieces = list(run)
                results += [joined(own, self._nbest) for own in ([[x] for x in pieces] if accepted else [pieces])]
        return results
