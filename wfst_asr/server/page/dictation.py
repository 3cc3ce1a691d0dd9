"""A recording for the editor: its sentences as they are heard, each with its rivals and its sound, as lines of JSON.

The sound comes back so that the browser can play and keep any format, and need not decode a film to play a word.
"""

import asyncio
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import IO, Any

import numpy as np
from aiohttp import web

from wfst_asr.io.audio import MAX_SECONDS, RATE
from wfst_asr.io.formats import json_line
from wfst_asr.recognizer import Recognizer
from wfst_asr.result import Result
from wfst_asr.server.access import headers_for
from wfst_asr.server.service import SERVICE, Service
from wfst_asr.server.uploads import blocks_of, checked_seconds, read_form
from wfst_asr.server.users import recognizer_for

NBEST = 40
# In seconds. A sentence's sound starts early enough to hold a first word that was missed.
LEAD, TAIL = 0.6, 0.25
# No utterance is as long as this.
_KEPT_SAMPLES = 30 * RATE

Event = dict[str, Any]


async def dictate(request: web.Request) -> web.StreamResponse:
    """The reply begins once the file is read through, so a fault in it gets its status. Hanging up cancels the work."""
    service, loop = request.app[SERVICE], asyncio.get_running_loop()
    reply = web.StreamResponse(headers={"Content-Type": "application/jsonl"} | headers_for(request, service.settings))

    async def write(event: Event) -> None:
        await reply.prepare(request)
        await reply.write(json_line(event).encode())

    def check() -> None:
        if not request.transport:
            raise ConnectionResetError

    def work(recognizer: Recognizer, file: IO[bytes]) -> None:
        for event in _events(service, recognizer, file, check):
            asyncio.run_coroutine_threadsafe(write(event), loop).result()

    async with read_form(request) as form:
        recognizer = await recognizer_for(service, form.fields.get("user", ""))
        with suppress(ConnectionError):
            await service.uploads.run(work, recognizer, form.file)
    return reply


def _events(service: Service, recognizer: Recognizer, file: IO[bytes], check: Callable[[], None]) -> Iterator[Event]:
    """No core is held while an event is being sent, so a slow reader keeps nobody waiting."""
    with service.upload_turns.taken() as give_way:

        def go_on() -> None:
            check()
            give_way()

        seconds = checked_seconds(blocks_of(file, go_on), MAX_SECONDS)
    yield {"done": 0.0, "seconds": seconds, "lines": []}
    steps = _heard(recognizer, blocks_of(file, check))
    while True:
        with service.upload_turns.taken():
            if not (step := next(steps, None)):
                break
            lines = [_line(service.writing.applied(recognizer, result), *sound) for result, *sound in step[1]]
        yield {"done": step[0], "seconds": seconds, "lines": lines}
    yield {"done": seconds, "seconds": seconds, "lines": [], "finished": True}


def _heard(recognizer: Recognizer, blocks: Iterable[np.ndarray]) -> Iterator[tuple[float, list[tuple]]]:
    """After each block: the seconds so far, and each new result with the start of its sound, and that sound."""
    stream, kept, fed, given = recognizer.stream(nbest=NBEST), np.zeros(0, np.float32), 0, 0

    def with_sounds(results: list[Result]) -> Iterator[tuple]:
        nonlocal given
        first = fed - len(kept)
        for result in (result for result in results if result.words):
            start = max(round((result.words[0].start - LEAD) * RATE), first, given)
            given = min(round((result.words[-1].end + TAIL) * RATE), fed)
            start = max(min(start, round(result.words[0].start * RATE)), first)
            yield result, start / RATE, kept[start - first : given - first]

    for block in blocks:
        kept, fed = np.append(kept[-_KEPT_SAMPLES:], block), fed + len(block)
        yield fed / RATE, list(with_sounds(stream.feed(block)))
    yield fed / RATE, list(with_sounds(stream.finish()))


def _line(result: Result, start: float, samples: np.ndarray) -> Event:
    sound = (32767 * samples / max(1.0, np.abs(samples).max(initial=0))).astype("<i2")
    return {
        "start": start,
        "words": list(map(asdict, result.words)),
        "rivals": [other.text for other in result.nbest[1:]],
        "sound": b64encode(sound.tobytes()).decode(),
    }
