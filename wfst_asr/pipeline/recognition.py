"""Recognition of one utterance, from top to bottom."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby, zip_longest
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import Analysis, analyse
from wfst_asr.acoustic.dereverberation import dereverberated
from wfst_asr.acoustic.model import Speaker
from wfst_asr.pipeline.confidence import Sentence, judged
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.free_text import running_on, with_free_text
from wfst_asr.pipeline.hot_words import HotWords
from wfst_asr.pipeline.keywords import keywords_in
from wfst_asr.pipeline.rescorers import rescored
from wfst_asr.pipeline.results import Outcome, as_fallback, outcome_of
from wfst_asr.pipeline.search import SearchResult, Sentences, search
from wfst_asr.pipeline.segmenter import Utterance


class Recognition(NamedTuple):
    """Each sentence's outcome, what is now known of the speaker, and whether the last sentence is finished."""

    outcomes: list[Outcome]
    speaker: Speaker | None
    finished: bool = True


class _Request(NamedTuple):
    """An utterance as the model observed it, and what is asked of it."""

    utterance: Utterance
    clip: Analysis
    features: np.ndarray
    speaker: Speaker | None
    nbest: int
    final: bool
    hot_words: HotWords | None


def recognize(
    engine: Engine, utterance: Utterance, nbest: int = 1, speaker: Speaker | None = None,
    *, final: bool = True, hot_words: HotWords | None = None,
) -> Recognition:  # fmt: skip
    """Only a `final` result is worth the rescorers."""
    clip = analyse(dereverberated(utterance.samples) if engine.graph.options.dereverberate else utterance.samples)
    if not clip.has_speech:
        return Recognition([], speaker)
    request = _Request(utterance, clip, *engine.scoring.observe(clip, speaker), nbest, final, hot_words)
    searched, sentences = _heard(engine, request, slice(0, None))
    outcomes = [outcome_of(sentence, engine.threshold, utterance) for sentence in sentences]
    if engine.traits.spots:
        outcomes = [outcome for outcome in outcomes if outcome.result.words]
    elif engine.falls_back:
        outcomes = list(_with_fallback(engine, request, searched.each, sentences, outcomes))
    return Recognition(outcomes, searched.speaker, searched.finished)


def _heard(engine: Engine, request: _Request, frames: slice) -> tuple[Sentences, list[Sentence]]:
    """The search of some of the frames, and the sentences in it that have words."""
    sentences = list[Sentence]()
    with engine.decoder() as decoder:
        once = partial(search, engine, decoder, request.features[frames], request.speaker)
        searched = engine.languages.likelier(decoder, once, lambda own: [found.lattice for found in own.each])
        for found in searched.each:
            found = found._replace(start=frames.start + found.start)
            found = rescored(engine, decoder, request.clip, found) if request.final else found
            if engine.traits.spots:
                sentences += keywords_in(engine, found)
            elif sentence := judged(engine, decoder.scorer, request.clip, found, request.nbest):
                sentences.append(sentence)
    if engine.traits.free_text and request.hot_words:
        return searched, [request.hot_words.applied(engine, each) for each in sentences]
    return _filled(engine, request, searched, sentences) if engine.dictation else (searched, sentences)


def _filled(
    engine: Engine, request: _Request, searched: Sentences, sentences: list[Sentence]
) -> tuple[Sentences, list[Sentence]]:
    """With the free text of each command. The parts that it runs on through are left out."""
    assert engine.dictation
    commands = [each for each in sentences if each.confidence >= engine.threshold]
    filled = dict[int, Sentence]()
    for command, after in zip_longest(commands, commands[1:]):
        if command.hypothesis.has_free_text:
            command = running_on(command, request.features[: after and after.found.start])
            dictated = _heard(engine.dictation, request._replace(nbest=1), command.found.frames)[1]
            filled[command.found.start] = with_free_text(command, dictated)
    spans = [each.found.frames for each in filled.values()]
    parts = [found for found in searched.each if not any(own.start < found.start < own.stop for own in spans)]
    at = {each.found.start: each for each in sentences} | filled
    return (
        searched._replace(each=[at[found.start].found if found.start in at else found for found in parts]),
        [at[found.start] for found in parts if found.start in at],
    )


def _with_fallback(
    engine: Engine, request: _Request, parts: list[SearchResult], sentences: list[Sentence], outcomes: list[Outcome]
) -> Iterator[Outcome]:
    """Each run of parts that are not commands is dictated as one."""
    assert engine.dictation
    at = {sentence.found.start: outcome for sentence, outcome in zip(sentences, outcomes, strict=True)}
    for accepted, own in groupby(parts, lambda found: found.start in at and bool(at[found.start].result.words)):
        run = list(own)
        verdicts = [at[found.start] for found in run if found.start in at]
        dictated = [] if accepted else _heard(engine.dictation, request, slice(run[0].start, run[-1].frames.stop))[1]
        results = (outcome_of(each, 0.0, request.utterance).result for each in dictated)
        yield from [Outcome(as_fallback(result, [each.result for each in verdicts])) for result in results] or verdicts
