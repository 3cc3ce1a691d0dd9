"""How far the tutor can be trusted. `python -m benchmarks.tones CORPUS MODEL` calibrates it, on dev speech."""

import json
import random
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.common import Bench, header, row, sample, share
from wfst_asr import InputError
from wfst_asr.acoustic.loading import load_model
from wfst_asr.io.audio import RATE
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.syllable import Reading
from wfst_asr.pipeline.timings import seconds
from wfst_asr.rules.cascade import Cascade
from wfst_asr.tools.tutor.calibration import CALIBRATIONS, Calibration, tone_masks
from wfst_asr.tools.tutor.grading import RIGHT, UNSURE, WRONG, NotSaid, graded
from wfst_asr.tools.tutor.lesson import Lesson, contour
from wfst_asr.tools.tutor.listening import EVIDENCE, Listener, Take
from wfst_asr.util.resources import GRAMMARS, MODELS

# The most clips of each set.
_SETS = {"cmn-words": 60, "cmn-sentences": 60, "nan-words-new-voice": 110, "nan-sentences": 110}
# Tones that a syllable can have in each other's place.
_RIVALS = {"cmn": [(1, 2, 3, 4)], "nan": [(1, 2, 3, 5, 7), (4, 8)]}
_REFUSED = "refused"
_RESUNG_WEIGHT = 0.5
_lexicons = cache(Lexicons)


@cache
def _rules(lang: str) -> Cascade:
    return Cascade([GRAMMARS / f"{lang}-sandhi.rules"], "south")


def _lessons(bench: Bench, name: str) -> Iterator[tuple[Lesson, np.ndarray]]:
    """From the characters, as a learner would type them."""
    for clip, samples in sample(bench.speech(name), _SETS[name]):
        try:
            yield Lesson.of(clip.text, clip.lang, _lexicons(), _rules(clip.lang)), samples
        except InputError:
            continue


def _grades(lesson: Lesson, take: Take | None, listener: Listener) -> list[dict]:
    try:
        return graded(lesson, take, listener)
    except NotSaid:
        return [{"grade": _REFUSED}] * len(lesson.citation)


def _rivals(lang: str, tone: int) -> list[int]:
    return [other for group in _RIVALS[lang] if tone in group for other in group if other != tone]


def _retyped(lesson: Lesson, choose: random.Random) -> Iterator[tuple[int, Lesson]]:
    """With one tone of the text changed, unless sandhi would hide it."""
    at, citation = choose.randrange(len(lesson.citation)), lesson.citation
    if rivals := _rivals(lesson.lang, citation[at].tone):
        changed = (*citation[:at], citation[at]._replace(tone=choose.choice(rivals)), *citation[at + 1 :])
        other = Lesson([Reading(changed)], lesson.rules, lesson.characters)
        if other.spoken[at].tone != lesson.spoken[at].tone:
            yield at, other


def _resung(
    lesson: Lesson, samples: np.ndarray, spans: list[tuple[float, float]], choose: random.Random
) -> Iterator[tuple[int, int, np.ndarray]]:
    """With one syllable's pitch replaced by the textbook contour of a tone that does not pass, by Praat's PSOLA."""
    from parselmouth import Sound
    from parselmouth.praat import call

    at = choose.randrange(len(spans))
    if rivals := [x for x in _rivals(lesson.lang, lesson.spoken[at].tone) if x not in lesson.passing[at]]:
        sound, (start, end), tone = Sound(samples.astype(float), RATE), spans[at], choose.choice(rivals)
        hertz = sound.to_pitch().selected_array["frequency"]
        low, high = np.log(np.percentile(hertz[hertz > 0], [5, 95]))
        manipulation = call(sound, "To Manipulation", 0.01, 75, 600)
        tier, levels = call(manipulation, "Extract pitch tier"), contour(lesson.lang, tone)
        call(tier, "Remove points between", start, end)
        for time, level in zip(np.linspace(0.75 * start + 0.25 * end, end, 2), (levels[0], levels[-1]), strict=True):
            call(tier, "Add point", time, np.exp((low + high) / 2 + max(high - low, 0.4) * (level - 3) / 4))
        call([tier, manipulation], "Replace pitch tier")
        yield at, tone, call(manipulation, "Get resynthesis (overlap-add)").values[0].astype(np.float32)


def tones(bench: Bench) -> None:
    """Every clip is of a native speaker. The other sentence is the one nearest in length."""
    header(
        "Set", "Takes refused", "Takes with none wrong", "Native: wrong", "Native: unsure", "Retyped: caught",
        "Retyped: passed", "Resung: caught", "Resung: passed", "Other sentence refused",
    )  # fmt: skip
    listener = Listener(load_model(MODELS / bench.model))
    for name in _SETS:
        lessons = sorted(_lessons(bench, name), key=lambda pair: len(pair[0].citation))
        choose, found = random.Random(0), defaultdict[str, list](list)
        for number, (lesson, samples) in enumerate(lessons):
            own = _grades(lesson, take := listener.take(samples), listener)
            others = (
                other for other, _ in lessons[number + 1 :] + lessons[::-1] if other.characters != lesson.characters
            )
            found["other"].append(_grades(next(others), take, listener)[0]["grade"])
            found["takes"].append(_REFUSED if own[0]["grade"] == _REFUSED else all(x["grade"] != WRONG for x in own))
            if own[0]["grade"] != _REFUSED:
                found["native"] += [one["grade"] for one in own]
                found["retyped"] += [_grades(x, take, listener)[at]["grade"] for at, x in _retyped(lesson, choose)]
                for at, _, resung in _resung(lesson, samples, [(one["start"], one["end"]) for one in own], choose):
                    found["resung"].append(_grades(lesson, listener.take(resung), listener)[at]["grade"])
        cells = [("takes", _REFUSED), ("takes", True), ("native", WRONG), ("native", UNSURE)]
        cells += [(kind, grade) for kind in ("retyped", "resung") for grade in (WRONG, RIGHT)] + [("other", _REFUSED)]
        row(f"`{name}`", *(share([one == wanted for one in found[kind]]) for kind, wanted in cells))


def calibrate(bench: Bench) -> None:
    """By the likelihood of the tones that pass, allowing for a few that the rules have wrong.

    The encoder can guess a native's tone from the word. Resung syllables teach the weights to go by the voice.
    """
    listener, examples, choose = Listener(load_model(MODELS / bench.model)), defaultdict(list), random.Random(1)
    for lesson, samples in (pair for name in _SETS for pair in _lessons(bench, name)):
        if not (take := listener.take(samples)) or not (heard := listener.heard(lesson, take)):
            continue
        trials = [(heard, at, passing, 1.0) for at, passing in enumerate(lesson.passing)]
        spans = [(seconds(start), seconds(end)) for start, end in heard.spans]
        for at, tone, resung in _resung(lesson, samples, spans, choose):
            if (take := listener.take(resung)) and (other := listener.heard(lesson, take)):
                trials.append((other, at, {tone}, _RESUNG_WEIGHT))
        for one, at, passing, weight in trials:
            masks = tone_masks(lesson.citation[at], passing, one.tones)
            examples[lesson.lang].append((one.costs[at], np.diff(one.spans[at])[0], *masks, weight))
    stored = json.loads(CALIBRATIONS.read_bytes()) if CALIBRATIONS.exists() else {}
    stored[listener.model.front_end] = {lang: _fitted(own)._asdict() for lang, own in examples.items()}
    CALIBRATIONS.write_text(json.dumps(stored) + "\n")


def _fitted(examples: list[tuple]) -> Calibration:
    costs, frames, passes, candidates, weights = map(np.array, zip(*examples, strict=True))

    def calibration(values: np.ndarray) -> Calibration:
        return Calibration(
            values[: len(EVIDENCE)].tolist(), values[len(EVIDENCE)], values[len(EVIDENCE) + 1 :].tolist()
        )

    def loss(values: np.ndarray) -> float:
        chances = (calibration(values).chances(costs, frames, candidates) * passes).sum(axis=1)
        return 1e-3 * (values**2).sum() - np.average(np.log(chances + 0.01), weights=weights)

    return calibration(minimize(loss, np.zeros(len(EVIDENCE) + 1 + costs.shape[1]), method="L-BFGS-B").x.round(3))


SECTIONS = (tones,)

if __name__ == "__main__":
    calibrate(Bench(Path(sys.argv[1]), "dev", sys.argv[2]))
