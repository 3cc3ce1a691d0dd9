"""From a hypothesis to a sentence's result, and from those to a recording's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from wfst_asr.decoder.lattice import Lattice
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.io.audio import RATE
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.pipeline.confidence import Measures, Sentence
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.timings import seconds
from wfst_asr.result import Alternative, Rejection, Result, SecondPassUse, Word, spaced

# Rejected speech gets at least this, so that a client can tell it from silence.
_LEAST_CONFIDENCE = 0.0001


class Outcome(NamedTuple):
    """A sentence's result, and what it rests on. It was rejected if it has no words; a tag may empty its text."""

    result: Result
    lattice: Lattice | None = None
    measures: Measures | None = None


def outcome_of(sentence: Sentence, threshold: float, utterance: Utterance) -> Outcome:
    if sentence.confidence < threshold:
        result = Result(confidence=max(round(sentence.confidence, 4), _LEAST_CONFIDENCE), rejection=sentence.rejection)
    else:
        result = _result_of(sentence, utterance)
    return Outcome(replace(result, second_pass=sentence.found.second_pass), sentence.found.lattice, sentence.measures)


def _result_of(sentence: Sentence, utterance: Utterance) -> Result:
    begin, end = utterance.start / RATE, (utterance.start + len(utterance.samples)) / RATE
    words = []
    for word, heard, trust in sentence.words:
        start, stop = (round(min(begin + seconds(frame), end), 2) for frame in (heard[0].start, heard[-1].end))
        reading = " ".join(numbered(one.syllable) for one in heard)
        words.append(Word(word.text, start, stop, round(trust, 4), word.lang, reading))
    best, *_ = candidates = sentence.hypothesis.alternatives
    nbest = tuple(Alternative(text_of(each.outputs), float(np.exp(best.cost - each.cost))) for each in candidates)
    return Result(nbest[0].text, round(sentence.confidence, 4), tuple(words), *interpret(best.outputs), nbest)


def as_fallback(dictated: Result, rejected: Sequence[Result]) -> Result:
    rejection = _rejection(rejected)
    return replace(dictated, fallback=True, rejection=rejection and replace(rejection, heard=dictated.text))


def _rejection(results: Sequence[Result]) -> Rejection | None:
    """One for all the pieces that some speech fell into, with the reason of the piece that came nearest."""
    pieces = [(result.confidence, result.rejection) for result in results if result.rejection]
    if not pieces:
        return None
    nearest = max(pieces, key=lambda piece: piece[0])[1]
    return replace(nearest, heard=spaced(own.heard for _, own in pieces))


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
    results = list(results)
    if not (accepted := [result for result in results if result.words or result.text]):
        return Result(confidence=max((each.confidence for each in results), default=0.0), rejection=_rejection(results))
    confidence = np.average([result.confidence for result in accepted], weights=[len(r.text) or 1 for r in accepted])
    return Result(
        spaced(result.text for result in accepted),
        round(float(confidence), 4),
        tuple(word for result in accepted for word in result.words),
        tuple(tag for result in accepted for tag in result.tags),
        {name: value for result in accepted for name, value in result.slots.items()},
        _best_texts(accepted, nbest),
        second_pass=max((result.second_pass for result in accepted), key=get_args(SecondPassUse).index),
        rejection=_rejection(accepted),
        fallback=any(result.fallback for result in accepted),
    )


def gathered(outcomes: Iterable[Outcome], nbest: int, lattice: Path | None, words: Sequence[WordSymbol]) -> Result:
    """`joined`, which also writes the sentences' lattices, over these words, if a file is named."""
    if lattice:
        from wfst_asr.graph.lattices import write_lattices

        outcomes = list(outcomes)
        write_lattices([outcome.lattice for outcome in outcomes if outcome.lattice], words, lattice)
    return joined((outcome.result for outcome in outcomes), nbest)
