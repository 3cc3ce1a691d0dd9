"""Grade a take of a lesson, syllable by syllable."""

from typing import Any

import numpy as np

from wfst_asr.acoustic.analysis import PAD_FRAMES, Analysis
from wfst_asr.errors import InputError
from wfst_asr.pipeline.timings import seconds
from wfst_asr.tools.tutor.calibration import calibration_for, tone_masks
from wfst_asr.tools.tutor.lesson import Lesson
from wfst_asr.tools.tutor.listening import Heard, Listener, Take

RIGHT, WRONG, UNSURE = GRADES = "right", "wrong", "unsure"
# The chance of a passing tone under which a syllable is wrong, and over which it is right.
_WRONG_UNDER, _RIGHT_OVER = 0.085, 0.65
# In nats a frame: the misfit of all the syllables, and of the worst third, at which they are other words.
_MOST_MISFIT, _MOST_WORST_MISFIT = 3.3, 6.5
# Cepstra fit the right words less closely than an encoder's features do.
_LENIENCY = {"cepstra": 1.2}
_MOST_LEFT_OVER = 0.2
_VOICED = 0.3
# In log hertz. A flat voice is not stretched to fill the five levels.
_NARROWEST = 0.4


class NotSaid(InputError):
    """The take is not of the lesson's sentence."""


def said(lesson: Lesson, take: Take | None, listener: Listener) -> Heard:
    """The check goes by the phones alone, so that wrong tones do not fail it."""
    if not take:
        raise NotSaid("the recording holds no speech; check the microphone, and say the sentence again")
    heard = listener.heard(lesson, take)
    if heard and heard.left_over > _MOST_LEFT_OVER:
        raise NotSaid("the recording has other speech too; say only the sentence, once")
    worst = np.sort(heard.misfits)[-max(1, len(heard.misfits) // 3) :] if heard else None
    most, most_worst = np.multiply([_MOST_MISFIT, _MOST_WORST_MISFIT], _LENIENCY.get(listener.model.front_end, 1))
    if not heard or worst is None or heard.misfits.mean() > most or worst.mean() > most_worst:
        raise NotSaid("the recording does not match the sentence; say all of it, once")
    return heard


def graded(lesson: Lesson, take: Take | None, listener: Listener) -> list[dict[str, Any]]:
    """A syllable whose sounds are unclear is unsure, since its tone was measured on doubtful frames."""
    heard = said(lesson, take, listener)
    assert take
    masks = [tone_masks(*each, heard.tones) for each in zip(lesson.citation, lesson.passing, strict=True)]
    passes, candidates = map(np.array, zip(*masks, strict=True))
    calibration = calibration_for(listener.model.front_end, lesson.lang)
    chances = calibration.chances(heard.costs, np.diff(heard.spans)[:, 0], candidates)
    levels, syllables = _levels(take.clip), []
    for number, (start, end) in enumerate(heard.spans):
        chance = float(chances[number] @ passes[number])
        grade = WRONG if chance < _WRONG_UNDER else RIGHT if chance > _RIGHT_OVER else UNSURE
        grade = UNSURE if heard.misfits[number] > _MOST_WORST_MISFIT else grade
        tone = heard.tones[(chances[number] * (passes[number] if grade == RIGHT else 1)).argmax()]
        syllables.append({
            "start": seconds(start),
            "end": seconds(end),
            "pitch": [None if np.isnan(x) else round(x, 2) for x in levels[max(start, PAD_FRAMES) : end].tolist()],
            "tone": tone,
            "passing": sorted(lesson.passing[number]),
            "chance": round(chance, 3),
            "grade": grade,
            "missed": lesson.rule_for(number) if grade == WRONG else None,
        })  # fmt: skip
    return syllables


def _levels(clip: Analysis) -> np.ndarray:
    """Each frame's pitch, from 1 to 5 in this recording's range; NaN where it is unvoiced."""
    voiced = clip.pitch.voicing() * clip.speech > _VOICED
    low, high = np.percentile(clip.pitch.log_hz[voiced], [5, 95]) if voiced.any() else (0, 0)
    levels = 3 + 4 * (clip.pitch.log_hz - (low + high) / 2) / max(high - low, _NARROWEST)
    return np.where(voiced, levels.clip(0.5, 5.5), np.nan)
