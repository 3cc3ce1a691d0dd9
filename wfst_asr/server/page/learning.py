"""The editor's button that learns from a corrected transcript."""

from pathlib import Path
from typing import Any

import numpy as np
from aiohttp import web

from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE
from wfst_asr.io.manifest import Clip
from wfst_asr.loading import Source
from wfst_asr.pipeline.user import named_folder, user_names
from wfst_asr.server import internals
from wfst_asr.server.page.clips import clip_samples
from wfst_asr.server.page.fields import numbers
from wfst_asr.server.page.worker import as_file
from wfst_asr.server.privacy import unlogged
from wfst_asr.server.refusals import Refusal, json_object, texts
from wfst_asr.server.replies import json_reply
from wfst_asr.server.service import SERVICE
from wfst_asr.server.uploads import read_form

MOST_SECONDS, MOST_LINES, MOST_USERS = 1800, 3000, 100


async def learn(request: web.Request) -> web.Response:
    """The file holds the sound of all the lines, end to end. `lines` has their `texts` and their `ends` in seconds."""
    service = request.app[SERVICE]
    async with read_form(request) as form:
        folder, lines = named_folder(form.fields.get("user", "")), json_object(form.fields.get("lines", ""))
        if not folder.exists() and len(user_names()) >= MOST_USERS:
            raise Refusal(413, f"the server has its {MOST_USERS} users; delete the folder of one")
        ends = numbers(lines, "ends", 0, MOST_SECONDS)
        if not 0 < len(ends) == len(texts(lines, "texts")) <= MOST_LINES or ends != sorted(ends):
            raise InputError(f"give 1 to {MOST_LINES} texts, each with its end, in order")
        samples = await service.uploads.run(clip_samples, form.file, MOST_SECONDS)
    source = internals.unadapted(service.recognizer)
    return json_reply(await service.tools.run(_learnt, folder, texts(lines, "texts"), ends, samples, source))


def _learnt(folder: Path, lines: list[str], ends: list[float], samples: np.ndarray, source: Source) -> dict[str, Any]:
    from wfst_asr.alignment.excerpts import excerpts
    from wfst_asr.training import learning

    engine, ends = source.engine("learn"), [min(end, len(samples) / RATE) for end in ends]
    with as_file(samples) as path, unlogged():
        rows = enumerate(zip(lines, [0.0, *ends], ends, strict=False), 1)
        clips = [Clip(f"line {at}", path, start, end, text=text) for at, (text, start, end) in rows]
        try:
            matched = excerpts(clips, engine.trained)
        except InputError:
            raise Refusal(422, "no line matches its sound; correct the transcript to what was said") from None
        left_out = sum(not any(clip.start <= one.start < (clip.end or 0) for one in matched) for clip in clips)
        return learning.learn(folder, matched, engine)._asdict() | {"left_out": left_out}
