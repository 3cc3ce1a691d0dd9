"""The audio of one Wyoming request, which is one command."""

from collections.abc import Sequence

import numpy as np

from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.io.audio import RATE, array_blocks
from wfst_asr.pipeline.results import joined
from wfst_asr.pipeline.segmenter import LONGEST
from wfst_asr.result import Result
from wfst_asr.server.listener import Listener
from wfst_asr.server.refusals import Refusal
from wfst_asr.server.service import Service
from wfst_asr.writing.commands import is_command

MAX_SECONDS = 600
_LONGEST_COMMAND = LONGEST * SHIFT / RATE


class Request:
    """It is recognised as it comes. If a grammar hears it as anything but one sentence, it is heard again as one."""

    def __init__(self, service: Service, rate: int, words: Sequence[str]) -> None:
        self._service = service
        self._rate = rate
        self._words = words
        self._listener = Listener(service, service.recognizer, rate, words=words)
        self._one_command = service.one_command
        self._audio = bytearray()
        self._results: list[Result] = []

    async def feed(self, audio: bytes) -> None:
        self._results += await self._listener.feed(audio)
        if self._listener.seconds > MAX_SECONDS:
            raise Refusal(413, f"the audio is over {MAX_SECONDS} s long; send audio-stop sooner")
        if self._listener.seconds > _LONGEST_COMMAND:
            self._one_command = None
        if self._one_command:
            self._audio += audio

    async def finish(self) -> Result:
        results = self._results + await self._listener.finish()
        is_settled = not results or (len(results) == 1 and results[0].words and not results[0].fallback)
        if not is_settled and (whole := await self._service.streams.run(self._as_one)).words:
            return whole
        # Home Assistant cannot read two commands, and one with more speech after it may be only a beginning.
        is_divided = any(map(is_command, results)) and not any(result.fallback for result in results)
        return joined(results[-1:] if is_divided else results, 1)

    def _as_one(self) -> Result:
        if not self._one_command:
            return Result()
        samples = np.concatenate([*array_blocks(np.frombuffer(self._audio, "<i2"), self._rate)])
        return self._one_command(samples, self._words)
