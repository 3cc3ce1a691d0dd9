"""OpenAI's transcription route. The text is what `decode` gives."""

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import IO, Any

from aiohttp import web

from wfst_asr.errors import InputError
from wfst_asr.io.formats import Layout
from wfst_asr.io.manifest import Clip
from wfst_asr.result import Result, Word, spaced
from wfst_asr.server.refusals import choice
from wfst_asr.server.replies import json_reply
from wfst_asr.server.service import SERVICE, Service
from wfst_asr.server.uploads import checked_audio, read_form
from wfst_asr.server.writing import Writing

MAX_SECONDS = 3600
_TYPES = {"text": "text/plain", "srt": "text/plain", "vtt": "text/vtt"}
_SEGMENT_PAUSE, _SEGMENT_SECONDS = 0.5, 30.0


async def transcribe(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    async with read_form(request) as form:
        fields = form.fields
        layout = choice(fields, "response_format", ("json", "verbose_json", *_TYPES), "json")
        if fields.get("stream", "").lower() == "true":
            raise InputError("this route does not stream; leave out stream, or use the WebSocket at /")
        writing = service.writing.asked(fields)
        result, seconds = await service.uploads.run(_recognize, service, form.file, writing, lambda: request.transport)
    if layout in _TYPES:
        text, headers = Layout(layout).render("", result, seconds), {"X-Second-Pass": result.second_pass}
        return web.Response(text=text, content_type=_TYPES[layout], headers=headers)
    languages = list(dict.fromkeys(word.lang for word in result.words))
    reply = {
        "text": result.text,
        "confidence": result.confidence,
        "languages": languages,
        "second_pass": result.second_pass,
    }
    reply |= {"tags": result.tags, "slots": result.slots, "usage": {"type": "duration", "seconds": round(seconds, 2)}}
    if layout == "verbose_json":
        reply |= {"task": "transcribe", "language": "chinese", "duration": round(seconds, 2)}
        reply["segments"] = [_segment(number, words) for number, words in enumerate(_stretches(result.words))]
        if "word" in form.values.get("timestamp_granularities", ()):
            reply["words"] = list(map(_word, result.words))
    return json_reply(reply)


async def models(request: web.Request) -> web.Response:
    """Some clients will not start without a list. A request may name any model, and gets this one."""
    model = {"id": request.app[SERVICE].model.name, "object": "model", "created": 0, "owned_by": "wfst-asr"}
    return json_reply({"object": "list", "data": [model]})


def _recognize(
    service: Service, file: IO[bytes], writing: Writing, connected: Callable[[], object]
) -> tuple[Result, float]:
    with service.upload_turns.taken() as give_way:

        def go_on(*_: float) -> None:
            if not connected():
                raise ConnectionResetError
            give_way()

        clip = Clip("file", checked_audio(file, MAX_SECONDS, go_on))
        [(_, result, seconds)] = service.recognizer.recognize_clips([clip], progress=go_on)
        if isinstance(result, InputError):
            raise result
        return writing.applied(service.recognizer, result), seconds


def _stretches(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    first = 0
    for at, word in enumerate(words[1:], 1):
        if word.start - words[at - 1].end >= _SEGMENT_PAUSE or word.end - words[first].start > _SEGMENT_SECONDS:
            yield words[first:at]
            first = at
    if words:
        yield words[first:]


def _segment(number: int, words: Sequence[Word]) -> dict[str, Any]:
    """The client's type demands Whisper's fields. Those with no meaning here are empty."""
    text = spaced(word.text for word in words)
    return {
        "id": number,
        "start": words[0].start,
        "end": words[-1].end,
        "text": text,
        "avg_logprob": round(sum(math.log(max(word.confidence, 1e-4)) for word in words) / len(words), 4),
        "compression_ratio": round(len(text.encode()) / len(zlib.compress(text.encode())), 4),
        "seek": 0,
        "tokens": [],
        "temperature": 0.0,
        "no_speech_prob": 0.0,
    }


def _word(word: Word) -> dict[str, Any]:
    fields = asdict(word)
    return {"word": fields.pop("text"), **fields}
