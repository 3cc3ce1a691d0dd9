"""The public way to recognise speech as it arrives."""

import numpy as np

from wfst_asr.frontend.audio import Resampler, mono
from wfst_asr.frontend.segments import Utterance
from wfst_asr.listener import Listener, joined
from wfst_asr.result import Result
from wfst_asr.search.engine import Speaker


class Stream:
    """One source of live audio. Make it with `Recognizer.stream`, and use it from one thread at a time.

    Final results depend on neither the sizes of the chunks nor the calls to `partial`.
    """

    def __init__(self, listener: Listener, rate: int, nbest: int) -> None:
        self._listener, self._nbest, self._resampler = listener, nbest, Resampler(rate)
        self._segmenter, self._guess = listener.segmenter(live=True), listener.guesser()
        self._odd_byte, self._finished = b"", False
        self._speaker: Speaker | None = None

    def feed(self, chunk: np.ndarray | bytes) -> list[Result]:
        """Take samples, or bytes of 16-bit little-endian mono. Returns a result for each utterance that they end.

        Times count from the start of the stream. Rejected speech gives a result with no text.
        """
        if self._finished:
            raise ValueError("the stream is finished; make another with Recognizer.stream")
        if isinstance(chunk, bytes | bytearray | memoryview):
            data = self._odd_byte + bytes(chunk)
            chunk, self._odd_byte = np.frombuffer(data, "<i2", len(data) // 2), data[len(data) // 2 * 2 :]
        return self._results(self._segmenter.feed(self._resampler(mono(chunk))))

    def partial(self) -> str:
        """The best guess at the utterance in progress. It is rougher than the final result, and is never rejected."""
        utterance = self._segmenter.unfinished()
        return self._guess(utterance, self._speaker) if utterance else ""

    def finish(self) -> list[Result]:
        """End the audio, and return the results that are left."""
        if self._finished:
            return []
        self._finished, rest = True, self._resampler(np.zeros(0, np.float32), last=True)
        return self._results([*self._segmenter.feed(rest), *self._segmenter.finish()])

    def _results(self, utterances: list[Utterance]) -> list[Result]:
        results = []
        for utterance in utterances:
            result, lattice, self._speaker = self._listener.hear(utterance, self._nbest, self._speaker)
            if result.text or lattice:
                results.append(joined([result], self._nbest))
        return results
