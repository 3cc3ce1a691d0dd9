"""The public way to recognise speech as it arrives."""

import numpy as np

from wfst_asr.io.audio import Resampler, mono
from wfst_asr.pipeline.listener import Listener
from wfst_asr.pipeline.wake import Sleeper
from wfst_asr.result import Result


class Stream:
    """One source of live audio. Make it with `Recognizer.stream`, and use it from one thread at a time.

    Final results depend on neither the sizes of the chunks nor the calls to `partial`.
    """

    def __init__(self, listener: Listener | Sleeper, rate: int) -> None:
        self._listener = listener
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
        return self._listener.feed(self._resampler(mono(chunk)))

    def partial(self) -> str:
        """The best guess at the utterance in progress. It is rougher than the final result, and is never rejected."""
        return "" if self._finished else self._listener.partial()

    def finish(self) -> list[Result]:
        """End the audio, and return the results that are left."""
        if self._finished:
            return []
        self._finished, rest = True, self._resampler(np.zeros(0, np.float32), last=True)
        return self._listener.finish(rest)
