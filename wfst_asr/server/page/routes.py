"""The page's files, and what its four parts ask for beyond the Vosk and OpenAI routes."""

from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from aiohttp import web

from wfst_asr.io.formats import Layout
from wfst_asr.pipeline.user import user_names
from wfst_asr.recognizer import Recognizer
from wfst_asr.result import Result, Word
from wfst_asr.server import internals
from wfst_asr.server.page import dictation, learning, speakers, tone_routes, voices
from wfst_asr.server.page.clips import SENTENCE_SECONDS, clip_samples
from wfst_asr.server.page.fields import objects
from wfst_asr.server.refusals import choice, json_object, number, typed
from wfst_asr.server.replies import json_reply
from wfst_asr.server.service import SERVICE, Service
from wfst_asr.server.uploads import read_form, read_json
from wfst_asr.util.languages import LANGUAGES

PROFILE_SECONDS = 300
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES}
_LATEST = 1e6
# Enough for the words of the longest recording.
_TRANSCRIPT_BYTES = 8 << 20


async def static(request: web.Request) -> web.Response:
    if not (path := _FILES.get(request.match_info.get("name", "index.html"))):
        raise web.HTTPNotFound
    return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")


async def _about(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    return json_reply({
        "model": service.model.name,
        "dictation": internals.is_dictation(service.recognizer),
        "megabytes": service.settings.upload_megabytes,
        "nbest": dictation.NBEST,
        "margins": (dictation.LEAD, dictation.TAIL),
        "users": user_names(),
        "learnSeconds": learning.MOST_SECONDS,
    })  # fmt: skip


async def _subtitles(request: web.Request) -> web.Response:
    """Of words that the page already has, since the server keeps none."""
    fields = await read_json(request, _TRANSCRIPT_BYTES)
    result = Result(words=tuple(map(_word, objects(fields, "words"))))
    layout = Layout(choice(fields, "format", ("srt", "vtt")))
    return web.Response(text=await request.app[SERVICE].uploads.run(layout.render, "", result, 0.0))


def _word(fields: dict[str, Any]) -> Word:
    start, end = (number(fields, name, 0, _LATEST) for name in ("start", "end"))
    text, lang, reading, speaker = (typed(fields, name, str) for name in ("word", "lang", "reading", "speaker"))
    return Word(text, start, end, 1.0, lang, reading, speaker=speaker)


async def _grammar(request: web.Request) -> web.Response:
    recognizer = await request.app[SERVICE].grammars.recognizer(typed(await read_json(request), "grammar", str))
    return json_reply({"threshold": internals.threshold(recognizer)})


async def _rejection(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    async with read_form(request) as form:
        recognizer = await service.grammars.recognizer(form.fields.get("grammar", ""))
        return json_reply(await service.uploads.run(_why_rejected, service, recognizer, form.file))


def _why_rejected(service: Service, recognizer: Recognizer, file: IO[bytes]) -> dict[str, Any]:
    """The reason, the grammar's nearest sentence, and what dictation hears if it is being served."""
    with service.upload_turns.taken():
        samples = clip_samples(file, SENTENCE_SECONDS)
        rejection = recognizer.recognize(samples).rejection
        nearest = internals.never_rejecting(recognizer).recognize(samples)
        free = service.recognizer.recognize(samples).text if internals.is_dictation(service.recognizer) else None
    return {"rejection": rejection and asdict(rejection), "nearest": asdict(nearest), "dictated": free}


async def _prompts(request: web.Request) -> web.Response:
    return json_reply(await request.app[SERVICE].tools.run(voices.prompts, choice(request.query, "lang", LANGUAGES)))


async def _take(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    async with read_form(request) as form:
        lang, prompt = choice(form.fields, "lang", LANGUAGES), int(number(form.fields, "prompt", 0, voices.COUNT - 1))
        samples = await service.uploads.run(clip_samples, form.file, SENTENCE_SECONDS)
    return json_reply(await service.tools.run(voices.verdict, lang, prompt, samples, service.model))


async def _profile(request: web.Request) -> web.Response:
    """The file holds all the takes, end to end."""
    service = request.app[SERVICE]
    async with read_form(request) as form:
        fields = json_object(form.fields.get("takes", ""))
        lang = choice(fields, "lang", LANGUAGES)
        takes = [
            voices.Take(int(number(take, "prompt", 0, voices.COUNT - 1)), number(take, "end", 0, PROFILE_SECONDS))
            for take in objects(fields, "takes")[: voices.COUNT]
        ]
        samples = await service.uploads.run(clip_samples, form.file, PROFILE_SECONDS)
    return json_reply(await service.tools.run(voices.profile, lang, takes, samples, service.model))


ROUTES = [
    web.get("/static/{name}", static),
    web.get("/page/about", _about),
    web.post("/page/dictation", dictation.dictate),
    web.post("/page/learn", learning.learn),
    web.post("/page/speakers", speakers.label),
    web.post("/page/subtitles", _subtitles),
    web.post("/page/grammar", _grammar),
    web.post("/page/rejection", _rejection),
    *tone_routes.ROUTES,
    web.get("/page/prompts", _prompts),
    web.post("/page/take", _take),
    web.post("/page/profile", _profile),
]
