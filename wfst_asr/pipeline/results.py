"""From a hypothesis to a sentence's result, and from those to a recording's."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from wfst_asr.decoder.lattice import Lattice
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.io.audio import RATE
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.pipeline.confidence import Measures
from wfst_asr.pipeline.hypothesis import Hypothesis
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.timings import seconds
from wfst_asr.result import Alternative, Result, SecondPassUse, Word, spaced

# Rejected speech gets at least this, so that a client can tell it from silence.
_LEAST_CONFIDENCE = 0.0001


class Outcome(NamedTuple):
    """A sentence's result, and what it rests on. It was rejected if it has no words; a tag may empty its text."""

    result: Result
    lattice: Lattice | None = None
    measures: Measures | None = None


def result_of(
    hypothesis: Hypothesis, confidence: float, each: Sequence[float], threshold: float, utterance: Utterance
) -> Result:
    if confidence < threshold:
        return Result(confidence=max(round(confidence, 4), _LEAST_CONFIDENCE))
    begin, end = utterance.start / RATE, (utterance.start + len(utterance.samples)) / RATE
    words = []
    for (word, heard), trust in zip(hypothesis.spoken, each, strict=True):
        frames = hypothesis.start + heard[0].start, hypothesis.start + heard[-1].end
        start, stop = (round(min(begin + seconds(frame), end), 2) for frame in frames)
        reading = " ".join(numbered(one.syllable) for one in heard)
        words.append(Word(word.text, start, stop, round(trust, 4), word.lang, reading))
    outputs, lowest = hypothesis.alternatives[0]
    nbest = tuple(Alternative(text_of(said), float(np.exp(lowest - cost))) for said, cost in hypothesis.alternatives)
    return Result(text_of(outputs), round(confidence, 4), tuple(words), *interpret(outputs), nbest)


def _best_texts(results: Sequence[Result], count: int) -> tuple[Alternative, ...]:
    """The likeliest ways to choose one alternative of each result."""
    chances, choices = np.ones(1), []
    for result in results:
        products = np.outer(chances, [other.probability for other in result.nbest]).ravel()
        choices.append(np.argsort(-products, kind="stable")[:count])
        chances = products[choices[-1]] / products.max()
    texts: dict[str, float] = {}
    for rank, chance in enumerate(chances.tolist()):
        parts = []
        for result, chosen in zip(reversed(results), reversed(choices), strict=True):
            rank, own = divmod(int(chosen[rank]), len(result.nbest))
            parts.append(result.nbest[own].text)
        texts.setdefault(spaced(reversed(parts)), chance)
    return tuple(Alternative(text, round(chance / sum(texts.values()), 4)) for text, chance in texts.items())


def joined(results: Iterable[Result], nbest: int) -> Result:
    """One result for all the sentences of a recording."""
    accepted, doubt = [], 0.0
    for result in results:
        doubt = max(doubt, result.confidence)
        if result.words or result.text:
            accepted.append(result)
    if not accepted:
        return Result(confidence=doubt)
    confidence = np.average([result.confidence for result in accepted], weights=[len(r.text) or 1 for r in accepted])
    return Result(
        spaced(result.text for result in accepted),
        round(float(confidence), 4),
        tuple(word for result in accepted for word in result.words),
        tuple(tag for result in accepted for tag in result.tags),
        {name: value for result in accepted for name, value in result.slots.items()},
        _best_texts(accepted, nbest),
        second_pass=max((result.second_pass for result in accepted), key=get_args(SecondPassUse).index),
    )


def gathered(outcomes: Iterable[Outcome], nbest: int, lattice: Path | None, words: Sequence[WordSymbol]) -> Result:
    """`joined`, which also writes the sentences' lattices, over these words, if a file is named."""
    if lattice:
        from wfst_asr.graph.lattices import write_lattices

        outcomes = list(outcomes)
        write_lattices([outcome.lattice for outcome in outcomes if outcome.lattice], words, lattice)
    return joined((outcome.result for outcome in outcomes), nbest)
