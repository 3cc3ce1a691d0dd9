"""OpenAI's transcription route. The text is what `decode` gives."""

import asyncio
import json
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from aiohttp import web

from wfst_asr.io.formats import Layout
from wfst_asr.pipeline.results import joined
from wfst_asr.result import Result, Word, spaced
from wfst_asr.server import internals
from wfst_asr.server.access import headers_for
from wfst_asr.server.hints import phrases_in, usable_words
from wfst_asr.server.refusals import choice
from wfst_asr.server.replies import extras, json_reply
from wfst_asr.server.service import SERVICE, Service
from wfst_asr.server.uploads import Form, blocks_of, checked_seconds, read_form
from wfst_asr.server.writing import Writing

MAX_SECONDS = 3600
_TYPES = {"text": "text/plain", "srt": "text/plain", "vtt": "text/vtt"}
_SEGMENT_PAUSE, _SEGMENT_SECONDS = 0.5, 30.0
# OpenAI's one model whose reply has `languages`. For any other name they are this server's own plain codes.
_MODEL_WITH_LANGUAGES = "gpt-transcribe"
_CODES = {"cmn": "zh"}

Report = Callable[[str], object]


async def transcribe(request: web.Request) -> web.StreamResponse:
    service = request.app[SERVICE]
    async with read_form(request) as form:
        fields = form.fields
        layout = choice(fields, "response_format", ("json", "verbose_json", *_TYPES), "json")
        job = partial(_recognize, service, form, service.writing.asked(fields), lambda: request.transport)
        if fields.get("stream", "").lower() == "true":
            return await _streamed(request, job)
        result, seconds = await service.uploads.run(job, None)
    if layout in _TYPES:
        text, headers = Layout(layout).render("", result, seconds), {"X-Second-Pass": result.second_pass}
        return web.Response(text=text, content_type=_TYPES[layout], headers=headers)
    reply = {"text": result.text, **extras(result), "usage": {"type": "duration", "seconds": round(seconds, 2)}}
    if layout == "json" and fields.get("model", "").startswith(_MODEL_WITH_LANGUAGES):
        reply |= _coded_languages(result)
    if layout == "verbose_json":
        reply |= {"task": "transcribe", "language": "chinese", "duration": round(seconds, 2)}
        reply["segments"] = [_segment(number, words) for number, words in enumerate(_stretches(result.words))]
        if "word" in form.values.get("timestamp_granularities", ()):
            reply["words"] = list(map(_word, result.words))
    return json_reply(reply)


async def _streamed(request: web.Request, job: Callable[[Report], tuple[Result, float]]) -> web.StreamResponse:
    """Server-sent events. They begin with the first text, so a fault in the file still gets its status."""
    service, loop, deltas = request.app[SERVICE], asyncio.get_running_loop(), asyncio.Queue[str | None]()
    reply = web.StreamResponse(headers={"Content-Type": "text/event-stream"} | headers_for(request, service.settings))

    async def send(kind: str, fields: dict[str, Any]) -> None:
        await reply.prepare(request)
        event = json.dumps({"type": f"transcript.text.{kind}", **fields}, ensure_ascii=False)
        await reply.write(f"data: {event}\n\n".encode())

    work = asyncio.ensure_future(
        service.uploads.run(job, lambda text: loop.call_soon_threadsafe(deltas.put_nowait, text))
    )
    work.add_done_callback(lambda _: deltas.put_nowait(None))
    with suppress(ConnectionError):
        try:
            while (delta := await deltas.get()) is not None:
                await send("delta", {"delta": delta})
        finally:  # It reads the file, which ends with the request.
            result, _ = await work
        await send("done", {"text": result.text, **extras(result), **_coded_languages(result)})
    return reply


def _coded_languages(result: Result) -> dict[str, Any]:
    return {"languages": [{"code": _CODES.get(lang, lang)} for lang in extras(result)["languages"]]}


async def models(request: web.Request) -> web.Response:
    """Some clients will not start without a list."""
    return json_reply({"object": "list", "data": [_model(request.app[SERVICE].model.name)]})


async def model(request: web.Request) -> web.Response:
    """A request may name any model, and gets this one."""
    return json_reply(_model(request.match_info["name"]))


def _model(name: str) -> dict[str, Any]:
    return {"id": name, "object": "model", "created": 0, "owned_by": "wfst-asr"}


def _recognize(
    service: Service, form: Form, writing: Writing, connected: Callable[[], object], report: Report | None
) -> tuple[Result, float]:
    """`report` is given each sentence's text as it is heard, and those add up to the result's."""
    recognizer, heard, last = service.recognizer, list[Result](), ""
    with service.upload_turns.taken() as give_way:

        def go_on() -> None:
            if not connected():
                raise ConnectionResetError
            give_way()

        seconds = checked_seconds(blocks_of(form.file, go_on), MAX_SECONDS)
        words = usable_words(recognizer, [*form.values.get("keywords", ()), *phrases_in(form.fields.get("prompt", ""))])
        for result in internals.results(recognizer, blocks_of(form.file, go_on), words):
            heard.append(writing.applied(recognizer, result) if report else result)
            if report and (text := heard[-1].text):
                report(spaced([last, text]).removeprefix(last))
                last = text
            go_on()
        return joined(heard, 1) if report else writing.applied(recognizer, joined(heard, 1)), seconds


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
