"""Fit the confidence models and the rejection threshold on `dev`, and write them into the model's tuning."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks.assistant import ASSISTANT
from benchmarks.common import Bench, Speech, compiled, dictation, phrase_grammar
from benchmarks.sentences import SETS, right_words
from wfst_asr.acoustic.tuning import Tuning
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.hmm.folders import SHIPPED, TUNING
from wfst_asr.phonology.script import comparable
from wfst_asr.pipeline.confidence import calibrated
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.results import Outcome
from wfst_asr.pipeline.session import GraphSession
from wfst_asr.util.parallel import default_jobs, ordered_map
from wfst_asr.util.resources import MODELS

# Each set's clips to use, phrases in a grammar, grammars to draw, and the share of errors to aim under.
GRAMMARS = {
    "nan-words": (260, 100, 1, 0.03),
    "cmn-words": (330, 100, 2, 0.03),
    "nan-words-new-voice": (108, 54, 3, 0.03),
    "nan-sentences": (60, 40, 1, 0.05),
    "cmn-sentences": (40, 25, 1, 0.05),
    "cmn-digits": (175, 90, 1, 0.05),
}
# How many clips of each set are said to the assistant graph, though they are no commands.
NO_COMMANDS = {"cmn-sentences": 60, "nan-sentences": 20}


class Example(NamedTuple):
    measures: dict[str, float]
    right: bool
    source: str = ""
    covered: bool = True


def fit(examples: list[Example]) -> dict[str, float]:
    """Logistic regression, with a light penalty on the standardised weights."""
    names = list(examples[0].measures)
    x, y = (np.array([list(e.measures.values()) for e in examples]), np.array([2.0 * e.right - 1 for e in examples]))
    mean, spread = x.mean(axis=0), np.maximum(x.std(axis=0), 0.1)

    def loss(w: np.ndarray) -> float:
        return np.logaddexp(0, -y * (w[0] + (x - mean) / spread @ w[1:])).sum() + w[1:] @ w[1:]

    w = minimize(loss, np.zeros(len(names) + 1)).x
    weights = {"bias": w[0] - mean / spread @ w[1:], **dict(zip(names, w[1:] / spread, strict=True))}
    return {name: round(float(weight), 4) for name, weight in weights.items()}


def sentences(bench: Bench, graph: Path, speech: Speech, *, fast: bool = True) -> list[list[Outcome]]:
    """Each clip's, with none rejected."""
    loaded = bench.engine(graph)
    unfailing = replace(loaded.graph, options=replace(loaded.graph.options, threshold=0.0))
    engine = Engine(unfailing, loaded.trained, whisper=None if fast else loaded.whisper)

    def recognise(pair: tuple) -> list[Outcome]:
        session = GraphSession(engine)
        utterances = session.segmenter.split([pair[1]])
        return [outcome._replace(lattice=None) for each in utterances for outcome in session.recognize(each)]

    return list(ordered_map(recognise, speech, default_jobs()))


def utterance_examples(bench: Bench, source: str, graph: Path, speech: Speech, covered: list[bool]) -> list[Example]:
    return [
        Example(measures.sentence, comparable(result.text) == comparable(clip.text), source, inside)
        for (clip, _), found, inside in zip(speech, sentences(bench, graph, speech), covered, strict=True)
        for result, _, measures in found
        if measures.complete
    ]


def _sample(speech: Speech, count: int) -> Speech:
    return speech[:: -(-len(speech) // count)]


def near_misses(bench: Bench) -> list[Example]:
    """A grammar of very many sentences has one near most clauses, and the search cuts out those that fit best."""
    clips = [each for name, count in NO_COMMANDS.items() for each in _sample(bench.speech(name), count)]
    return utterance_examples(bench, "", compiled("assistant", read_recipe(ASSISTANT)), clips, [False] * len(clips))


def calibrate_utterances(bench: Bench) -> tuple[dict[str, float], float]:
    """The threshold is a low one of those that keep the word sets' worst rate, against its aim, near its least."""
    examples = near_misses(bench)
    for name, (clips, phrases, draws, _) in GRAMMARS.items():
        speech = _sample(bench.speech(name), clips)
        for seed in range(draws):
            graph, covered = phrase_grammar(f"calibrate-{name}-{seed}", speech, phrases, seed)
            examples += utterance_examples(bench, name, graph, speech, covered)
    for name, vocabulary in (("nan-words-new-voice", "nan-18k"), ("cmn-words", "cmn-20k")):
        examples += utterance_examples(
            bench, "", bench.vocabulary(vocabulary), bench.speech(name), [True] * len(bench.speech(name))
        )
    weights, thresholds = fit(examples), np.arange(0.05, 0.96, 0.01)
    rates = {}
    for name, (*_, aim) in GRAMMARS.items():
        own = [(calibrated(e.measures, weights) >= thresholds, e) for e in examples if e.source == name]
        lost = np.mean([~(passed & e.right) for passed, e in own if e.covered], axis=0)
        accepted = np.mean([passed for passed, e in own if not e.covered] or [0 * thresholds], axis=0)
        rates[name] = np.array([lost, accepted]) / aim
    worst = np.max([rate.max(axis=0) for name, rate in rates.items() if "words" in name], axis=0)
    good = np.flatnonzero(worst <= worst.min() + 0.25)
    best = good[len(good) // 3]
    for name, rate in rates.items():
        print(name, "lost and accepted:", (100 * rate[:, best] * GRAMMARS[name][-1]).round(1))
    return weights, round(float(thresholds[best]), 2)


def calibrate_words(bench: Bench) -> dict[str, dict[str, float]]:
    """The first pass's words, in both languages, and the second's if the model has one."""
    first = [example for name in SETS.values() for example in word_examples(bench, name, fast=True)]
    second = [example for example in word_examples(bench, SETS["cmn"], fast=False) if "first" in example.measures]
    return {"word": fit(first), "rescored_word": fit(second) if second else {}}


def word_examples(bench: Bench, name: str, *, fast: bool) -> Iterator[Example]:
    speech = bench.speech(name)
    for (clip, _), found in zip(speech, sentences(bench, dictation(), speech, fast=fast), strict=True):
        rights = right_words(clip.text, [word.text for outcome in found for word in outcome.result.words])
        yield from map(Example, (own for outcome in found for own in outcome.measures.words), rights)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--only", choices=("word", "utterance"))
    parser.add_argument("--model", choices=SHIPPED.values(), default="standard")
    options = parser.parse_args()
    bench, found = Bench(options.corpus.resolve(), "dev", options.model), {}
    if options.only != "word":
        found["utterance"], found["threshold"] = calibrate_utterances(bench)
    if options.only != "utterance":
        found |= calibrate_words(bench)
    tuning = Tuning.load(MODELS / options.model / TUNING)
    replace(tuning, calibration=replace(tuning.calibration, **found)).save(MODELS / options.model / TUNING)


if __name__ == "__main__":
    main()
