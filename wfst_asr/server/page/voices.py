"""Prompts to read aloud, and a profile from the takes."""

import tempfile
from base64 import b64encode
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.profile import LEAST_SECONDS
from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE
from wfst_asr.io.manifest import Clip
from wfst_asr.phonology.marks import with_marks
from wfst_asr.phonology.romanisation import unparse
from wfst_asr.phonology.syllable import Syllables
from wfst_asr.server.page.worker import as_file, lexicons, model_in

COUNT, _WORDS = 10, 4
# A take is clipped if this share of its samples is at full scale.
_FULL_SCALE, _MOST_CLIPPED = 0.99, 0.005
_LEAST_WORD_CONFIDENCE = 0.1


class Take(NamedTuple):
    """It starts where the one before it ends."""

    prompt: int
    end: float


@cache
def _prompts(lang: str) -> list[dict[str, Syllables]]:
    """The words that `wfst-asr prompts` would choose, a few to a take."""
    from wfst_asr.tools.prompts import candidates, cover

    words = {word: readings[0] for word, readings in candidates(None, lang, lexicons()).items()}
    chosen = cover(words)
    return [{word: words[word] for word in islice(chosen, _WORDS)} for _ in range(COUNT)]


def prompts(lang: str) -> list[list[dict[str, str]]]:
    return [[{"text": word, "reading": with_marks(said)} for word, said in words.items()] for words in _prompts(lang)]


def verdict(lang: str, prompt: int, samples: np.ndarray, model: Path) -> dict[str, Any]:
    """A take's fault, if it has one: "silent", "clipped", "mismatched", or "misread" with the words that were."""
    from wfst_asr.alignment.batch import align_clips
    from wfst_asr.rules.cascade import Cascade

    if not analyse(samples).has_speech:
        return {"fault": "silent", "words": []}
    if (np.abs(samples) >= _FULL_SCALE).mean() > _MOST_CLIPPED:
        return {"fault": "clipped", "words": []}
    with as_file(samples) as path:
        clips = list(_clips(lang, [Take(prompt, len(samples) / RATE)], path, len(samples) / RATE))
        [(_, alignment, _)] = align_clips(clips, model_in(model), Cascade())
    if isinstance(alignment, InputError):
        return {"fault": "mismatched", "words": []}
    misread = [word.text for word in alignment.words if word.confidence < _LEAST_WORD_CONFIDENCE]
    return {"fault": "misread" if misread else None, "words": misread}


def profile(lang: str, takes: list[Take], samples: np.ndarray, model: Path) -> dict[str, Any]:
    """The prompts whose takes do not match them, and the file that the others make, unless they are too short."""
    from wfst_asr.alignment.batch import align_clips
    from wfst_asr.rules.cascade import Cascade
    from wfst_asr.training.enrolment import supervised_profile

    with as_file(samples) as path:
        clips = list(_clips(lang, takes, path, len(samples) / RATE))
        aligned = align_clips(clips, model_in(model), Cascade())
        usable = [clip for clip, alignment, _ in aligned if not isinstance(alignment, InputError)]
        made = supervised_profile(model_in(model), usable) if usable else None
    reply = {"mismatched": [take.prompt for take, clip in zip(takes, clips, strict=True) if clip not in usable]}
    if not made or made.seconds < LEAST_SECONDS:
        return reply
    with tempfile.TemporaryDirectory() as folder:
        made.save(path := Path(folder, "profile"))
        return {**reply, "seconds": round(made.seconds), "profile": b64encode(path.read_bytes()).decode()}


def _clips(lang: str, takes: list[Take], path: Path, seconds: float) -> Iterator[Clip]:
    start = 0.0
    for number, end in takes:
        if not start < end <= seconds + 0.01:
            raise InputError("the takes must end in order, inside the recording")
        words = _prompts(lang)[number]
        text, reading = "，".join(words), ", ".join(map(unparse, words.values()))
        yield Clip(f"prompt {number + 1}", path, start, end, lang=lang, text=text, reading=reading)
        start = end
