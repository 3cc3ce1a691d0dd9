"""Request bodies, read under the limits. A sound file is held in a file with no name, which ends with the request."""

import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from typing import IO, Any, NamedTuple

import numpy as np
from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE, stream_blocks
from wfst_asr.server.refusals import Refusal, json_object, needing_space
from wfst_asr.server.service import SERVICE
from wfst_asr.server.settings import MAX_MESSAGE_BYTES

MOST_PARTS = 200
# However steadily it trickles, a body must come whole within this many idle times, and a second for each megabyte.
_PATIENCE = 10
_CHUNK = 1 << 16


class Form(NamedTuple):
    """Each field's values, and the part that is named `file`."""

    values: dict[str, list[str]]
    file: IO[bytes]

    @property
    def fields(self) -> dict[str, str]:
        return {name: values[-1] for name, values in self.values.items()}


class _Body:
    def __init__(self, request: web.Request, most: int, remedy: str) -> None:
        self._connections = request.app[SERVICE].connections
        self._deadline = time.monotonic() + _PATIENCE * self._connections.idle_seconds
        self._request = request
        self._most = most
        self._remedy = remedy
        self._check(request.content_length or 0)

    async def next(self, read: Callable[[], Awaitable[Any]]) -> Any:
        async with self._connections.waiting():
            found = await read()
        self._check(self._request.content.total_bytes)
        return found

    def _check(self, size: int) -> None:
        if size > self._most:
            raise Refusal(413, f"the request is over the limit of {self._most / 2**20:g} MB; {self._remedy}")
        if time.monotonic() > self._deadline + size / 2**20:
            raise Refusal(408, "the request came too slowly; send less at once")


async def read_json(request: web.Request, most: int = MAX_MESSAGE_BYTES) -> dict[str, Any]:
    body, data = _Body(request, most, "send less"), bytearray()
    while chunk := await body.next(request.content.readany):
        data += chunk
    return json_object(bytes(data))


@asynccontextmanager
async def read_form(request: web.Request) -> AsyncIterator[Form]:
    most = int(request.app[SERVICE].settings.upload_megabytes * 2**20)
    body = _Body(request, most, "compress or split the audio, or start the server with a higher --max-upload")
    with needing_space(), tempfile.TemporaryFile() as file:
        try:
            values = await _read_parts(request, body, file)
        except (ValueError, LookupError, AssertionError, RuntimeError, HttpProcessingError):
            values = {}
        if "file" not in values:
            raise InputError("the request has no sound file; send multipart/form-data with one part named file")
        file.flush()
        yield Form(values, file)


async def _read_parts(request: web.Request, body: _Body, file: IO[bytes]) -> dict[str, list[str]]:
    parts, values, text_bytes = await request.multipart(), dict[str, list[str]](), 0
    for _ in range(MOST_PARTS):
        if not isinstance(part := await body.next(parts.next), BodyPartReader):
            return values
        if part.name == "file" and "file" in values:
            return {}
        text = bytearray()
        while not part.at_eof():
            chunk = await body.next(lambda part=part: part.read_chunk(_CHUNK))  # type: ignore[misc]
            if part.name == "file":
                file.write(chunk)
            elif (text_bytes := text_bytes + len(chunk)) > MAX_MESSAGE_BYTES:
                raise Refusal(413, f"the fields are over {MAX_MESSAGE_BYTES >> 20} MB; name the audio's part file")
            else:
                text += chunk
        values.setdefault((part.name or "").removesuffix("[]"), []).append(text.decode(errors="replace"))
    raise Refusal(413, f"the form has {MOST_PARTS} parts or more; send fewer")


def blocks_of(file: IO[bytes], each: Callable[[], None]) -> Iterator[np.ndarray]:
    """From its start. `each` is called before every block."""
    file.seek(0)
    for block in stream_blocks(file, "file"):
        each()
        yield block


def checked_seconds(blocks: Iterable[np.ndarray], most_seconds: int) -> float:
    """A few kilobytes can hold hours, so a file is read through before any of it is recognised."""
    samples = 0
    for block in blocks:
        if (samples := samples + len(block)) > most_seconds * RATE:
            raise Refusal(413, f"file: longer than {most_seconds} seconds; split it")
    return samples / RATE
