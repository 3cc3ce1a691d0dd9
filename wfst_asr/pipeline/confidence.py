"""How far to trust a result: measures of it, and the logistic models that calibrate them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.decoder.lattice import Lattice
from wfst_asr.decoder.rescoring import Spellings
from wfst_asr.grammar.semantics import text_of
from wfst_asr.lm.ngram import codes
from wfst_asr.pipeline.competition import Competition, reason_for, shortness_measures, tone_costs, tone_measures
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.fit import fit_measures
from wfst_asr.pipeline.hypothesis import HeardWord, Hypothesis, hypothesis_of
from wfst_asr.pipeline.search import SearchResult
from wfst_asr.pipeline.timings import TimedSyllable
from wfst_asr.result import Rejection
from wfst_asr.util.arrays import ranges

# An output may sit this many frames from its word, because optimization moves outputs.
_OUTPUT_DRIFT = 25
# A path that ends in no final state keeps this share of its confidence.
_INCOMPLETE = 0.1
# In log odds. Garbage and free text fit anything, so the syllables around them must make up this doubt between them.
_GAP_DOUBT = 2.4


class Measures(NamedTuple):
    """Of a whole sentence and of each of its words, and whether its path is `complete`."""

    sentence: dict[str, float]
    words: list[dict[str, float]]
    complete: bool


class Sentence(NamedTuple):
    """What was heard, and how far to trust it. A grammar's has the `rejection` to give if that is not far enough."""

    found: SearchResult
    hypothesis: Hypothesis
    measures: Measures
    confidence: float
    words: list[HeardWord]
    rejection: Rejection | None = None


def agreement(engine: Engine, lattice: Lattice, hypothesis: Hypothesis) -> list[np.ndarray]:
    """For each word, the chance of each of its characters."""
    return word_posteriors(lattice, engine.spellings, [(codes(word.key), own) for word, own in hypothesis.spoken])


def judged(engine: Engine, scorer: Any, clip: Analysis, found: SearchResult, nbest: int) -> Sentence | None:
    """None if no word was heard."""
    if not (hypothesis := hypothesis_of(engine, found, nbest)):
        return None
    shares, weights = agreement(engine, found.lattice, hypothesis), engine.model.tuning.calibration
    if engine.traits.judged_by_word:
        words = _word_measures(engine, found, hypothesis, shares)
        each = [calibrated(own, weights.of_word(own)) for own in words]
        confidence = float(np.average(each, weights=[word.syllables for word, _ in hypothesis.spoken]))
        return Sentence(found, hypothesis, Measures({}, words, found.complete), confidence, hypothesis.words(each))

    units, labels = engine.model.units, hypothesis.labels
    competition = Competition.of(engine, found.features, labels)
    taiwanese = float(np.mean([word.lang == "nan" for word, _ in hypothesis.spoken]))
    measures = competition.within(~engine.graph.is_garbage[labels]).measures(units, taiwanese)
    measures["posterior"] = log_odds(float(np.concatenate(shares).min()))
    syllables = [one for _, own in hypothesis.spoken for one in own]
    measures |= tone_measures(tone_costs(engine, found.features, labels), syllables)
    measures |= shortness_measures(measures)
    if weights.utterance.keys() - {"bias", *measures}:
        measures |= fit_measures(engine, scorer, found.features, labels, clip.speech[found.frames])
    doubt = _GAP_DOUBT * engine.graph.is_garbage[labels].any() / len(syllables)
    confidence = calibrated(measures, weights.utterance, doubt) * (1 if found.complete else _INCOMPLETE)
    heard = competition.heard(units, sorted(engine.graph.options.languages, reverse=taiwanese > 0.5))
    fillers_to_blame = 2 * competition.losses[hypothesis.in_fillers()].sum() > max(competition.losses.sum(), 0)
    reason = reason_for(measures, found.complete, fillers_to_blame)
    rejection = Rejection(reason, heard, text_of(hypothesis.alternatives[0].outputs))
    timed = hypothesis.words([confidence] * len(shares))
    return Sentence(found, hypothesis, Measures(measures, [], found.complete), confidence, timed, rejection)


def _word_measures(
    engine: Engine, found: SearchResult, hypothesis: Hypothesis, shares: list[np.ndarray]
) -> list[dict[str, float]]:
    """How far the other paths agree with each word, and how far those of the first pass did."""
    words = [{"least": log_odds(p.min()), "mean": float(p.mean()), "length": float(np.log(len(p)))} for p in shares]
    for own, earlier in zip(words, agreement(engine, found.first, hypothesis) if found.first else (), strict=False):
        own["first"] = log_odds(earlier.min())
    return words


def calibrated(measures: Mapping[str, float], weights: Mapping[str, float], doubt: float = 0.0) -> float:
    score = weights["bias"] + sum(weight * measures[name] for name, weight in weights.items() if name != "bias")
    return float(1 / (1 + np.exp(-np.clip(score - doubt, -30, 30))))


def log_odds(probability: float) -> float:
    probability = min(max(probability, 1e-3), 1 - 1e-3)
    return float(np.log(probability / (1 - probability)))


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
