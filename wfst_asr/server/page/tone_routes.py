"""What the Tones tab asks for."""

from typing import Any

from aiohttp import web

from wfst_asr.server.page import tones
from wfst_asr.server.page.clips import SENTENCE_SECONDS, clip_samples
from wfst_asr.server.refusals import choice, typed
from wfst_asr.server.replies import json_reply
from wfst_asr.server.service import SERVICE
from wfst_asr.server.uploads import read_form, read_json
from wfst_asr.util.languages import LANGUAGES


def _sentence(fields: dict[str, Any]) -> tones.Sentence:
    accent = choice(fields, "accent", tones.ACCENTS, tones.ACCENTS[0])
    return tones.Sentence(typed(fields, "text", str), choice(fields, "lang", LANGUAGES), accent)


async def _sandhi(request: web.Request) -> web.Response:
    return json_reply(await request.app[SERVICE].tools.run(tones.sandhi, _sentence(await read_json(request))))


async def _tones(request: web.Request) -> web.Response:
    service = request.app[SERVICE]
    async with read_form(request) as form:
        sentence = _sentence(form.fields)
        samples = await service.uploads.run(clip_samples, form.file, SENTENCE_SECONDS)
    return json_reply(await service.tools.run(tones.judged, sentence, samples, service.model))


ROUTES = [
    web.post("/page/sandhi", _sandhi),
    web.post("/page/tones", _tones),
]
