"""The tutor, as the Tones tab asks for it."""

from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wfst_asr.server.page.worker import lexicons, model_in
from wfst_asr.server.refusals import Refusal
from wfst_asr.util.resources import GRAMMARS

if TYPE_CHECKING:
    from wfst_asr.rules.cascade import Cascade
    from wfst_asr.tools.tutor.lesson import Lesson
    from wfst_asr.tools.tutor.listening import Listener

ACCENTS = ("south", "north")


class Sentence(NamedTuple):
    text: str
    lang: str
    accent: str


@cache
def _rules(lang: str, accent: str) -> "Cascade":
    from wfst_asr.rules.cascade import Cascade

    return Cascade([GRAMMARS / f"{lang}-sandhi.rules"], accent)


@lru_cache(8)
def _lesson(sentence: Sentence) -> "Lesson":
    from wfst_asr.tools.tutor.lesson import Lesson

    return Lesson.of(sentence.text, sentence.lang, lexicons(), _rules(sentence.lang, sentence.accent))


@cache
def _listener(model: Path) -> "Listener":
    from wfst_asr.tools.tutor.listening import Listener

    return Listener(model_in(model))


def sandhi(sentence: Sentence) -> dict[str, Any]:
    return _lesson(sentence).described()


def judged(sentence: Sentence, samples: np.ndarray, model: Path) -> dict[str, Any]:
    from wfst_asr.tools.tutor.grading import NotSaid, graded

    lesson, listener = _lesson(sentence), _listener(model)
    try:
        syllables = graded(lesson, listener.take(samples), listener)
    except NotSaid as error:
        raise Refusal(422, str(error)) from None
    pairs = zip(syllables, lesson.spoken, strict=True)
    return {"syllables": [heard | {"verdict": _verdict(heard, expected.tone)} for heard, expected in pairs]}


def _verdict(heard: dict[str, Any], expected: int) -> str:
    """What clients had before there were grades."""
    if heard["grade"] == "right" or heard["tone"] in heard["passing"]:
        return "allowed" if expected != heard["tone"] in heard["passing"] else "expected"
    return "other" if any(level is not None for level in heard["pitch"]) else "unvoiced"
