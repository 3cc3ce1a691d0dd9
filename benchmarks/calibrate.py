"""Fit the confidence models on `dev`, and write them into the model's tuning. The thresholds are not changed."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.optimize import minimize

from benchmarks.assistant import ASSISTANT
from benchmarks.commands import near_miss_grammars
from benchmarks.common import BUILD, Bench, Speech, compiled, dictation, header, phrase_grammar, row, sample
from benchmarks.keywords import keyword_graph, requests, words_of
from benchmarks.rooms import with_talker
from benchmarks.sentences import SETS, right_words
from wfst_asr.acoustic.tuning import Tuning
from wfst_asr.graph.in_memory import spoken_forms
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.hmm.folders import SHIPPED, TUNING
from wfst_asr.io.audio import RATE
from wfst_asr.loading import Source
from wfst_asr.phonology.script import comparable
from wfst_asr.pipeline.confidence import Sentence, calibrated
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hot_words import HotWords
from wfst_asr.pipeline.recognition import recognize
from wfst_asr.pipeline.results import Outcome
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.session import GraphSession
from wfst_asr.training.tandem.rooms import random_room
from wfst_asr.util.parallel import default_jobs, ordered_map
from wfst_asr.util.resources import MODELS

# How many clips of each set make a grammar. `cmn-commands`, `cmn-wake` and `nan-survey` are left for the figures.
GRAMMARS = {
    "nan-words": 220,
    "cmn-words": 330,
    "nan-words-new-voice": 108,
    "nan-sentences": 80,
    "nan-yunlin": 100,
    "cmn-sentences": 60,
    "cmn-digits": 90,
}
# How many clips of each set are said to the assistant graph, though they are no commands.
NO_COMMANDS = {"cmn-sentences": 161, "nan-sentences": 120}
# What a wrong result counts for. Most of these clips are outside their grammars, and most commands in use are not.
_WRONG_COMMAND = 0.35
# Whoever asks for a word minds losing it more than finding it falsely.
_WRONG_HOT_WORD = 0.4
_PARTS = "utterance", "keyword", "hot_word", "word"
_ROOMS, _BABBLES, _THRESHOLDS = 12, 40, (0.3, 0.4, 0.5, 0.6, 0.7, 0.8)


class Example(NamedTuple):
    measures: dict[str, float]
    right: bool
    source: str = ""


def fit(examples: list[Example], wrong: float = 1.0) -> dict[str, float]:
    """Logistic regression, with a light penalty on the standardised weights. A `wrong` example has that weight."""
    names = list(examples[0].measures)
    x, y = (np.array([list(e.measures.values()) for e in examples]), np.array([2.0 * e.right - 1 for e in examples]))
    mean, spread = x.mean(axis=0), np.maximum(x.std(axis=0), 0.1)

    def loss(w: np.ndarray) -> float:
        return np.where(y > 0, 1, wrong) @ np.logaddexp(0, -y * (w[0] + (x - mean) / spread @ w[1:])) + w[1:] @ w[1:]

    w = minimize(loss, np.zeros(len(names) + 1)).x
    weights = {"bias": w[0] - mean / spread @ w[1:], **dict(zip(names, w[1:] / spread, strict=True))}
    return {name: round(float(weight), 4) for name, weight in weights.items()}


def sentences(bench: Bench, graph: Path, speech: Speech, *, fast: bool = True) -> list[list[Outcome]]:
    """Each clip's, with none rejected."""
    loaded = Source(graph, model=Path(bench.model), fast=fast, dictation=BUILD / "dictation").engine()
    unfailing = replace(loaded.graph, options=replace(loaded.graph.options, threshold=0.0))
    engine = Engine(unfailing, loaded.trained, whisper=None if fast else loaded.whisper)

    def recognise(pair: tuple) -> list[Outcome]:
        session = GraphSession(engine)
        utterances = session.segmenter.split([pair[1]])
        return [outcome._replace(lattice=None) for each in utterances for outcome in session.recognize(each)]

    return list(ordered_map(recognise, speech, default_jobs()))


def utterance_examples(bench: Bench, source: str, graph: Path, speech: Speech) -> list[Example]:
    return [
        Example(measures.sentence, comparable(result.text) == comparable(clip.text), source)
        for (clip, _), found in zip(speech, sentences(bench, graph, speech), strict=True)
        for result, _, measures in found
        if measures.complete
    ]


def in_homes(bench: Bench, speech: Speech) -> Speech:
    """By turns in a simulated room, over another talker, and amid babble 3 to 15 dB down."""
    recordings, talk = [samples for _, samples in speech], [samples for _, samples in bench.speech("cmn-sentences")]
    echoed = [signal.fftconvolve(x, _room(n))[: len(x) + 4800] for n, x in enumerate(recordings)]
    babbled = [
        np.pad(x / x.std(), RATE) + _babble(bench, len(x) + 2 * RATE, n) / (1.4 + n % 5)
        for n, x in enumerate(recordings)
    ]
    each = zip(speech, echoed, with_talker(recordings, talk), babbled, strict=True)
    return [(clip, own[n % 3]) for n, ((clip, _), *own) in enumerate(each)]


def babble_alone(bench: Bench) -> Speech:
    clip = replace(bench.speech("cmn-sentences")[0][0], text="")
    return [(clip, _babble(bench, (1 + n % 4) * RATE, n)) for n in range(_BABBLES)]


def _room(number: int) -> np.ndarray:
    return _rooms()[number % _ROOMS]


@cache
def _rooms() -> list[np.ndarray]:
    return [random_room(seed)[0] for seed in range(_ROOMS)]


def _babble(bench: Bench, length: int, seed: int) -> np.ndarray:
    """Three to twelve people who talk at once in a room, with unit power."""
    rng, clips = np.random.default_rng(seed), bench.speech("cmn-sentences") + bench.speech("nan-sentences")
    chosen = (clips[at][1] for at in rng.choice(len(clips), rng.integers(3, 13)))
    voices = (np.resize(np.roll(x / x.std(), rng.integers(len(x))), length + RATE) for x in chosen)
    mixed = signal.fftconvolve(sum(voices), _room(seed))[RATE : RATE + length]
    return (mixed / mixed.std() + rng.normal(0, 0.1, length)).astype(np.float32)


def calibrate_utterances(bench: Bench) -> dict[str, float]:
    """A grammar's own sentences, others, and near misses. A very large grammar has a sentence near most clauses."""
    clips = [each for name, count in NO_COMMANDS.items() for each in sample(bench.speech(name), count)]
    examples = utterance_examples(bench, "unrelated", compiled("assistant", read_recipe(ASSISTANT)), clips)
    for name, count in GRAMMARS.items():
        speech = sample(bench.speech(name), count)
        graph = phrase_grammar(f"calibrate-{name}", speech, len(speech), 0)[0]
        examples += utterance_examples(bench, name, graph, speech)
        examples += utterance_examples(bench, "in homes", graph, in_homes(bench, speech[:50]))
        examples += utterance_examples(bench, "babble", graph, babble_alone(bench))
        graph = phrase_grammar(f"calibrate-few-{name}", speech, len(speech) // 8, 0)[0]
        examples += utterance_examples(bench, "intruders", graph, speech)
        for _, graph, own in near_miss_grammars(name, speech):
            examples += utterance_examples(bench, "near misses", graph, own)
    for name, seed in product(("nan-words", "cmn-words", "nan-words-new-voice"), (1, 2)):
        graph = phrase_grammar(f"calibrate-half-{name}", speech := bench.speech(name), len(speech) // 2, seed)[0]
        examples += utterance_examples(bench, "other words", graph, speech)
    for name, vocabulary in (("nan-words-new-voice", "nan-18k"), ("cmn-words", "cmn-20k")):
        examples += utterance_examples(bench, "long lists", bench.vocabulary(vocabulary), bench.speech(name))
    return reported(examples, fit(examples, _WRONG_COMMAND))


def calibrate_keywords(bench: Bench) -> dict[str, float]:
    examples = []
    for name in SETS.values():
        speech = sample(bench.speech(name), 120)
        homes = in_homes(bench, speech), in_homes(bench, speech[1:])
        for seed, own in enumerate((speech, speech, *homes)):
            graph, heard = keyword_graph(name, own, 150, seed)[0], own + babble_alone(bench)
            for (clip, _), found in zip(heard, sentences(bench, graph, heard), strict=True):
                for result, _, measures in found:
                    right = comparable(result.text) in comparable(clip.text)
                    examples.append(Example(measures.sentence, right, name if clip.text else "babble"))
    return reported(examples, fit(examples))


def calibrate_hot_words(bench: Bench) -> dict[str, float]:
    """Where a hot word's best match in a clip would change the text: it is right if the word was said."""
    source, examples = Source(dictation(), model=Path(bench.model), fast=True), []
    engine = source.engine()
    for name in SETS.values():
        clean = sample(bench.speech(name), 160)
        speech = clean + in_homes(bench, clean[::2])
        words = {clip.id: words_of([(clip, samples)], name[:3]) for clip, samples in clean}
        for (clip, samples), listed in zip(speech, requests(speech, words), strict=True):
            hot_words = _Matching(engine.model.units, spoken_forms(engine.graph, listed))
            outcomes = recognize(engine, Utterance(0, samples), hot_words=hot_words).outcomes
            heard = comparable("".join(outcome.result.text for outcome in outcomes))
            for word, matches in hot_words.found.items():
                if comparable(word) not in heard:
                    best = min(matches, key=lambda measures: measures["loss"])
                    examples.append(Example(best, word in clip.text, f"{name}, {min(len(word), 3)}"))
    return reported(examples, fit(examples, _WRONG_HOT_WORD))


class _Matching(HotWords):
    """Leaves the text as it is, and keeps the measures of each word's matches."""

    @cached_property
    def found(self) -> dict[str, list[dict[str, float]]]:
        return defaultdict(list)

    def applied(self, engine: Engine, sentence: Sentence) -> Sentence:
        for match in self.matches(engine, sentence):
            self.found[match.form.word.text].append(match.measures)
        return sentence


def reported(examples: list[Example], weights: dict[str, float]) -> dict[str, float]:
    """Print how many right and wrong results of each source some thresholds would accept."""
    header("Source", "Right; wrong", *map(str, _THRESHOLDS))
    for source in dict.fromkeys(example.source for example in examples):
        own = [(calibrated(e.measures, weights), e.right) for e in examples if e.source == source]
        counts = (
            [sum(p >= at and right == kind for p, right in own) for kind in (True, False)] for at in (0, *_THRESHOLDS)
        )
        row(source, *(f"{right}; {wrong}" for right, wrong in counts))
    return weights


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
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--model", choices=SHIPPED.values(), default="standard")
    options = parser.parse_args()
    bench, found = Bench(options.corpus.resolve(), "dev", options.model), {}
    if "utterance" in options.only:
        found["utterance"] = calibrate_utterances(bench)
    if "keyword" in options.only:
        found["keyword"] = calibrate_keywords(bench)
    if "hot_word" in options.only:
        found["hot_word"] = calibrate_hot_words(bench)
    if "word" in options.only:
        found |= calibrate_words(bench)
    tuning = Tuning.load(MODELS / options.model / TUNING)
    replace(tuning, calibration=replace(tuning.calibration, **found)).save(MODELS / options.model / TUNING)


if __name__ == "__main__":
    main()
