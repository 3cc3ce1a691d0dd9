"""Speech as a home gives it: across measured rooms, over another talker, and from ordinary speakers.

These are of the first pass alone.
"""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal

from benchmarks.common import Bench, Speech, dictation, header, phrase_grammar, recognize, row, share, shown
from wfst_asr import Result
from wfst_asr.acoustic.dereverberation import dereverberated
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.io.audio import RATE
from wfst_asr.phonology.script import comparable

SETS = ("cmn-sentences", "cmn-aishell", "nan-sentences", "nan-yunlin")
# Only these speakers of `nan-survey`, by their places in order of name, are tuned on.
_TUNING_VOICES = 2
_TALKER_DB, _PHRASES = 10, 100


def in_rooms(corpus: Path, recordings: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each in the next of the measured rooms, with 0.3 s of its echo after it."""
    responses = []
    for path in sorted((corpus / "rooms").glob("*.flac")):
        response, rate = soundfile.read(path, dtype="float32", always_2d=True)
        responses.append(soxr.resample(response[:, 0], rate, RATE))
    echoed = (signal.fftconvolve(x, responses[n % len(responses)]) for n, x in enumerate(recordings))
    return [(y / np.abs(y).max() / 2)[: len(x) + RATE * 3 // 10] for x, y in zip(recordings, echoed, strict=True)]


def with_talker(recordings: Sequence[np.ndarray], talk: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each with a stretch of the `talk` throughout. The ratio is of the whole clip's powers."""
    rng, stream = np.random.default_rng(0), np.concatenate([x / x.std() for x in talk])
    others = (stream[(start := rng.integers(len(stream) - len(x))) : start + len(x)] for x in recordings)
    gain = 10 ** (-_TALKER_DB / 20)
    return [x + other * (gain * x.std() / other.std()) for x, other in zip(recordings, others, strict=True)]


def conditions(bench: Bench, name: str) -> dict[str, list[np.ndarray]]:
    """The other talker reads Mandarin, and is from another set."""
    clean = [samples for _, samples in bench.speech(name)]
    talk = [samples for _, samples in bench.speech("cmn-sentences" if name == "cmn-aishell" else "cmn-aishell")]
    return {"clean": clean, "rooms": in_rooms(bench.corpus, clean), "talker": with_talker(clean, talk)}


def survey(bench: Bench) -> Speech:
    """The voices that are tuned on for `dev`, and the other three for `test`."""
    speech = bench.speech("nan-survey")
    tuning = sorted({clip.speaker for clip, _ in speech})[:_TUNING_VOICES]
    return [(clip, samples) for clip, samples in speech if (clip.speaker in tuning) == (bench.split == "dev")]


def _lost(speech: Speech, results: Sequence[Result], covered: Sequence[bool]) -> str:
    outcomes = zip(speech, results, covered, strict=True)
    lost = [comparable(result.text) != comparable(clip.text) for (clip, _), result, inside in outcomes if inside]
    return share(lost)


def _table(bench: Bench, cells: Callable[[str, dict[str, list[np.ndarray]]], Sequence[str]], *more: str) -> None:
    header("Set", "Close and clean", "In measured rooms", f"Another talker {_TALKER_DB} dB down", *more)
    for name in SETS:
        row(name, *cells(name, conditions(bench, name)))


def rooms(bench: Bench) -> None:
    recognizer = bench.recognizer(dictation(), fast=True)

    def dictated(name: str, heard: dict[str, list[np.ndarray]]) -> list[str]:
        clean, *others = rates = [bench.characters(name, recognize(recognizer, each)) for each in heard.values()]
        return [*map(shown, rates), ", ".join(f"{rate.percent / clean.percent:.2f}" for rate in others)]

    def commanded(name: str, heard: dict[str, list[np.ndarray]]) -> list[str]:
        speech = bench.speech(name)[:_PHRASES]
        graph, covered = phrase_grammar(f"rooms-{name}", speech, _PHRASES, 0)
        return [_lost(speech, recognize(bench.recognizer(graph), each[:_PHRASES]), covered) for each in heard.values()]

    _table(bench, dictated, "Times clean")
    _table(bench, commanded)


def dereverberation(bench: Bench) -> None:
    """As a recipe's `dereverberate` does it, on every other clip."""
    recognizer = bench.recognizer(dictation(), fast=True)
    header("Set", "Clean", "Dereverberated", "In measured rooms", "Dereverberated", "Its share of a core")
    for name in ("cmn-aishell", "nan-yunlin"):
        texts, cells = [clip.text for clip, _ in bench.speech(name)[::2]], []
        for heard in (conditions(bench, name)[kind][::2] for kind in ("clean", "rooms")):
            start, dry = time.process_time(), list(map(dereverberated, heard))
            cost = (time.process_time() - start) * RATE / sum(map(len, heard))
            for each in (heard, dry):
                cells.append(
                    shown(character_error(zip(texts, (r.text for r in recognize(recognizer, each)), strict=True)))
                )
        row(f"`{name}`", *cells, f"{cost:.1%}")


def strangers(bench: Bench) -> None:
    recognizer = bench.recognizer(dictation(), fast=True)
    header("Set", "Character error as dictation", "Lost as a grammar of its own sentences")
    for name, speech in (("nan-survey", survey(bench)), ("cmn-commands", bench.speech("cmn-commands"))):
        recordings = [samples for _, samples in speech]
        graph, covered = phrase_grammar(f"rooms-{name}", speech, len(speech), 0)
        texts = (result.text for result in recognize(recognizer, recordings))
        rate = character_error(zip((clip.text for clip, _ in speech), texts, strict=True))
        row(name, shown(rate), _lost(speech, recognize(bench.recognizer(graph), recordings), covered))


SECTIONS = (rooms, dereverberation, strangers)
