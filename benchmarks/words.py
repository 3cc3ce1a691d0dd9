"""Isolated words, digits, new voices, harsh conditions and rejection."""

import numpy as np

from benchmarks.common import (
    Bench,
    compiled,
    header,
    phrase_grammar,
    recognize,
    row,
    shown,
    without_rules,
)
from wfst_asr.graph.recipe import Recipe, read_recipe
from wfst_asr.io.audio import RATE
from wfst_asr.phonology.script import comparable
from wfst_asr.training.augment import add_noise, telephone
from wfst_asr.util.resources import GRAMMARS

NEW_VOICE = "nan-words-new-voice"


def words(bench: Bench) -> None:
    header("Set", "Search space", "Measure", "Error")
    for name, vocabulary in (
        ("nan-words", "nan-18k"),
        ("nan-places", "nan-places"),
        ("cmn-words", "cmn-20k"),
        (NEW_VOICE, "nan-18k"),
        ("nan-700", "nan-18k"),
    ):
        row(name, vocabulary, "words", shown(bench.error(name, bench.results(name, bench.vocabulary(vocabulary)))))
    for name in ("nan-words", "cmn-words"):
        row(
            name,
            "bilingual-30k",
            "characters",
            shown(bench.characters(name, bench.results(name, bench.vocabulary("bilingual-30k")))),
        )
    digits = bench.results("cmn-digits", compiled("digits", read_recipe(GRAMMARS / "digits.toml")))
    row("cmn-digits", "digit loop", "digits", shown(bench.characters("cmn-digits", digits)))


def adaptation(bench: Bench) -> None:
    graph, speech = bench.vocabulary("nan-18k"), bench.speech(NEW_VOICE)
    recordings = [samples for _, samples in speech]
    header("Enrolment", "Word error")
    for seconds in (10, 60, 300):
        recognizer = bench.with_profile(graph, bench.enrolment(NEW_VOICE, speech[0][0].speaker, seconds))
        row(f"{seconds} s with transcripts", shown(bench.error(NEW_VOICE, recognize(recognizer, recordings))))
    recognizer = bench.recognizer(graph).adapted_to(recordings)
    row("none; `decode --adapt`", shown(bench.error(NEW_VOICE, recognize(recognizer, recordings))))


def conditions(bench: Bench) -> None:
    recognizer, rng = bench.recognizer(bench.vocabulary("nan-18k")), np.random.default_rng(0)
    changes = {
        "white noise at 15 dB SNR": lambda x: add_noise(x, 15, rng),
        "8 kHz round trip": telephone,
        "gain of −20 dB, rounded to 16 bits": lambda x: np.round(x * 3276.8) / 32768,
        "gain of +20 dB": lambda x: 10 * x,
        "1 s of silence at each end": lambda x: np.pad(x, RATE),
    }
    header("Condition", "Word error")
    for name, change in changes.items():
        row(
            name,
            shown(bench.error("nan-words", recognize(recognizer, (change(x) for _, x in bench.speech("nan-words"))))),
        )


def word_sandhi(bench: Bench) -> None:
    graph = compiled("nan-18k-plain", without_rules(Recipe(words=bench.corpus / "vocab/nan-18k.tsv")))
    header("Set", "Error without sandhi rules")
    for name in ("nan-words", NEW_VOICE):
        row(name, shown(bench.error(name, bench.results(name, graph))))


def rejection(bench: Bench) -> None:
    header("Set", "In-grammar clips lost", "Intruders accepted")
    for name in ("nan-words", "cmn-words", NEW_VOICE, "nan-700", "nan-sentences", "cmn-sentences", "cmn-digits"):
        speech = bench.speech(name)
        graph, covered = phrase_grammar(f"reject-{name}", speech, min(100, len(speech) // 2), 0)
        outcomes = list(zip(speech, bench.results(name, graph), covered, strict=True))
        lost = [comparable(result.text) != comparable(clip.text) for (clip, _), result, inside in outcomes if inside]
        accepted = [bool(result.text) for _, result, inside in outcomes if not inside]
        row(name, *(f"{100 * np.mean(flags):.1f}% ({sum(flags)} of {len(flags)})" for flags in (lost, accepted)))


SECTIONS = (words, adaptation, conditions, word_sandhi, rejection)
