"""Who said each word of a transcript that the page already has."""

from typing import IO

from aiohttp import web

from wfst_asr.errors import InputError
from wfst_asr.io.audio import MAX_SECONDS
from wfst_asr.pipeline.diarization import Diarizer, Speakers
from wfst_asr.result import MAX_SPEAKERS, Result, Word
from wfst_asr.server.page.fields import numbers
from wfst_asr.server.refusals import json_object, number
from wfst_asr.server.replies import json_reply
from wfst_asr.server.service import SERVICE, Service
from wfst_asr.server.uploads import blocks_of, checked_seconds, read_form


async def label(request: web.Request) -> web.Response:
    """`words` has their `starts` and `ends` in the file. `speakers` is their number, or auto."""
    service = request.app[SERVICE]
    async with read_form(request) as form:
        times, auto = json_object(form.fields.get("words", "")), form.fields.get("speakers", "auto") == "auto"
        starts, ends = (numbers(times, name, 0, MAX_SECONDS) for name in ("starts", "ends"))
        if len(starts) != len(ends) or starts != sorted(starts) or any(map(float.__gt__, starts, ends)):
            raise InputError("each word needs a start and then an end; give them in order")
        count: Speakers = "auto" if auto else int(number(form.fields, "speakers", 1, MAX_SPEAKERS))
        words = tuple(Word("", start, end, 1.0, "", "") for start, end in zip(starts, ends, strict=True))
        return json_reply({"speakers": await service.uploads.run(_speakers, service, form.file, words, count)})


def _speakers(service: Service, file: IO[bytes], words: tuple[Word, ...], count: Speakers) -> list[str]:
    diarizer = Diarizer(count)
    with service.upload_turns.taken() as give_way:
        checked_seconds(diarizer.listening(blocks_of(file, give_way)), MAX_SECONDS)
        return [word.speaker for word in diarizer.labelled(Result(words=words)).words]
