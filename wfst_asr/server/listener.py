"""One client's live audio, recognised a little at a time."""

import time
from collections.abc import Sequence
from functools import cached_property

from wfst_asr.recognizer import Recognizer
from wfst_asr.result import Result
from wfst_asr.server.lanes import Lane
from wfst_asr.server.service import Service
from wfst_asr.server.writing import Writing
from wfst_asr.stream import Stream

# A microphone's audio may be this far ahead of the clock, if its first seconds came all at once.
_LEAD_SECONDS = 3.0


class Listener:
    """Takes 16-bit mono. However much comes at once, a job gets a second of it, and then the others have their turn."""

    def __init__(
        self, service: Service, recognizer: Recognizer, rate: int, nbest: int = 1, words: Sequence[str] = ()
    ) -> None:
        self._service = service
        self.recognizer = recognizer
        self._rate = rate
        self._nbest = nbest
        self._words = words
        self._began = time.monotonic()
        self.seconds = 0.0
        self.partial = ""

    @cached_property
    def _stream(self) -> Stream:
        return self.recognizer.stream(rate=self._rate, nbest=self._nbest, words=self._words)

    @property
    def _lane(self) -> Lane:
        """Audio that comes faster than it can be spoken gives way to live speech."""
        ahead = self.seconds - (time.monotonic() - self._began)
        return self._service.fast_streams if ahead > _LEAD_SECONDS else self._service.streams

    async def feed(self, audio: bytes, *, partial: Writing | None = None) -> list[Result]:
        """`partial` asks for partial text. It is brought up to date only while a core is free, so it delays nobody."""
        service, step, results = self._service, 2 * self._rate, []
        for at in range(0, len(audio), step):
            busy = service.streams.pending + service.fast_streams.pending
            guess = at + step >= len(audio) and busy < service.settings.jobs
            piece = audio[at : at + step]
            results += await self._lane.run(self._feed, piece, partial if guess else None)
            self.seconds += len(piece) / step
        return results

    async def finish(self) -> list[Result]:
        return await self._lane.run(lambda: self._stream.finish())

    def _feed(self, audio: bytes, partial: Writing | None) -> list[Result]:
        if results := self._stream.feed(audio):
            self.partial = ""
        elif partial:
            self.partial = partial.partial(self._stream.partial())
        return results
