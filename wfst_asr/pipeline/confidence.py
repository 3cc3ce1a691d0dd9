"""How far to trust a result: measures of it, and the logistic models that calibrate them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scoring import best_costs, path_costs
from wfst_asr.decoder.lattice import Lattice
from wfst_asr.decoder.rescoring import Spellings
from wfst_asr.lm.ngram import codes
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hypothesis import Hypothesis
from wfst_asr.pipeline.search import SearchResult
from wfst_asr.pipeline.timings import TimedSyllable, phone_starts
from wfst_asr.util.arrays import ranges

# An output may sit this many frames from its word, because optimization moves outputs.
_OUTPUT_DRIFT = 25
_ROUGH_FRAMES = 256
# A path that ends in no final state keeps this share of its confidence.
_INCOMPLETE = 0.1


class Measures(NamedTuple):
    """Of a whole sentence and of each of its words, and whether its path is `complete`."""

    sentence: dict[str, float]
    words: list[dict[str, float]]
    complete: bool


def agreement(engine: Engine, lattice: Lattice, hypothesis: Hypothesis) -> list[np.ndarray]:
    """For each word, the chance of each of its characters."""
    return word_posteriors(lattice, engine.spellings, [(codes(word.key), own) for word, own in hypothesis.spoken])


def measured(engine: Engine, scorer: Any, clip: Analysis, found: SearchResult, hypothesis: Hypothesis) -> Measures:
    """How far the other paths agree with each word and with all, and, where needed, how well the frames fit."""
    shares = agreement(engine, found.lattice, hypothesis)
    words = [{"least": log_odds(p.min()), "mean": float(p.mean()), "length": float(np.log(len(p)))} for p in shares]
    for own, earlier in zip(words, agreement(engine, found.first, hypothesis) if found.first else (), strict=False):
        own["first"] = log_odds(earlier.min())
    sentence = {"posterior": log_odds(float(np.concatenate(shares).min()))}
    if not engine.traits.judged_by_word:
        speech = clip.speech[found.start :][: len(found.features)]
        sentence |= fit_measures(engine, scorer, found.features, hypothesis.labels, speech)
    return Measures(sentence, words, found.complete)


def confidences(engine: Engine, hypothesis: Hypothesis, measures: Measures) -> tuple[float, list[float]]:
    """The sentence's, and each word's."""
    weights = engine.model.tuning.calibration
    if engine.traits.judged_by_word:
        each = [calibrated(own, weights.of_word(own)) for own in measures.words]
        return float(np.average(each, weights=[word.syllables for word, _ in hypothesis.spoken])), each
    confidence = calibrated(measures.sentence, weights.utterance) * (1 if measures.complete else _INCOMPLETE)
    return confidence, [confidence] * len(measures.words)


def calibrated(measures: Mapping[str, float], weights: Mapping[str, float]) -> float:
    score = weights["bias"] + sum(weight * measures[name] for name, weight in weights.items() if name != "bias")
    return float(1 / (1 + np.exp(-np.clip(score, -30, 30))))


def log_odds(probability: float) -> float:
    probability = min(max(probability, 1e-3), 1 - 1e-3)
    return float(np.log(probability / (1 - probability)))


def likelihood_ratios(
    model: Model, scorer: Any, features: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(frames, 2): how much worse each frame's label explains each stream than the best of all states would.

    Also returns the background score: that best's spectral costs.
    """
    best = np.zeros((len(features), 2), np.float32)
    for at in range(0, len(features), _ROUGH_FRAMES):
        block = features[at : at + _ROUGH_FRAMES]
        spectral, pitch = np.hsplit(block, [model.spectral.dimension])
        best[at : at + len(block), 0] = best_costs(scorer, block, model.spectral.rough_costs(spectral), 0)
        best[at : at + len(block), 1] = best_costs(scorer, block, model.pitch.rough_costs(pitch), len(model.spectral))
    return np.clip(path_costs(scorer, features, labels) - best, 0, 3), best[:, 0]


def fit_measures(
    engine: Engine, scorer: Any, features: np.ndarray, labels: np.ndarray, speech: np.ndarray
) -> dict[str, float]:
    """How well a path explains the frames.

    Speech from outside a grammar must be squeezed into its phones, so some of them fit badly, last
    no longer than they must, or leave loud frames to silence.
    """
    graph, model = engine.graph, engine.model
    if model.profile:  # Confidence is calibrated on clips that have their own transform.
        features = engine.scoring.adapted(features, graph.speech_states(labels))[0]
    ratios, best = likelihood_ratios(engine.trained, scorer, features, labels)
    starts = phone_starts(graph, labels)
    lengths, spoken = np.diff(starts), graph.is_speech[labels]
    phones = (np.add.reduceat(ratios, starts[:-1]) / lengths[:, None])[spoken[starts[:-1]]]
    shortest = lengths <= model.units.state_counts[graph.labels["phone"][labels[starts[:-1]]]]
    totals = np.add.reduceat(ratios[:, 0], starts[:-1])[spoken[starts[:-1]]]
    worst = np.sort(phones[:, 0])[-max(2, len(phones) // 4) :].mean()
    return {
        "spectral": float(phones[:, 0].mean()),
        "pitch": float(ratios[spoken, 1].mean()),
        "frames": float(ratios[spoken, 0].mean()),
        "worst": float(worst),
        "log_worst": float(np.log(0.1 + worst)),
        "pace": float(np.log(spoken.sum() / len(phones))),
        "worst_pause": float(np.log(0.1 + np.sort(ratios[:, 0] * ~spoken)[-10:].mean())),
        "longest_misfit": float(np.log1p(totals.max())),
        "squeezed": float(shortest[spoken[starts[:-1]]].mean()),
        "left_over": float(np.log1p((ratios[:, 0] * speech)[~spoken].sum())),
        "length": float(np.log(min(len(phones), 30))),
        "duration": float(np.log(np.clip(speech.sum(), 10, 250))),
        # An unfamiliar voice or channel fits every state worse, and is allowed a looser fit.
        "background": float(np.clip(best[spoken], 0, 10).mean()),
    }


def word_posteriors(
    lattice: Lattice, spellings: Spellings, words: Sequence[tuple[np.ndarray, list[TimedSyllable]]]
) -> list[np.ndarray]:
    """For each word, given as folded codes, the probability that paths have each character near there.

    Going by characters lets paths agree that divide the same text into other words.
    """
    posteriors = lattice.posteriors()
    rows = np.flatnonzero((lattice.links["output"] > 0) & (posteriors > 1e-4))
    outputs, times = lattice.links["output"][rows], lattice.links["frame"][rows]
    lengths = np.diff(spellings.first)[outputs]
    at = ranges(spellings.first[outputs], lengths)
    codes, shares = spellings.codes[at], np.repeat(posteriors[rows], lengths)
    times, reach = np.repeat(times, lengths), np.repeat(lengths, lengths) * _OUTPUT_DRIFT
    found = []
    for wanted, syllables in words:
        near = (times > syllables[0].start - reach) & (times < syllables[-1].end + reach)
        found.append(
            np.array([min(1, shares[near & (codes == code)].sum() / (wanted == code).sum()) for code in wanted])
        )
    return found
