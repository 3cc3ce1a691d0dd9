"""Recognition of one utterance, from top to bottom."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.model import Speaker
from wfst_asr.pipeline.confidence import confidences, measured
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hypothesis import hypothesis_of
from wfst_asr.pipeline.rescorers import rescored
from wfst_asr.pipeline.results import Outcome, result_of
from wfst_asr.pipeline.search import search
from wfst_asr.pipeline.segmenter import Utterance


class Recognition(NamedTuple):
    """Each sentence's outcome, what is now known of the speaker, and whether the last sentence is finished."""

    outcomes: list[Outcome]
    speaker: Speaker | None
    finished: bool = True


def recognize(
    engine: Engine, utterance: Utterance, nbest: int = 1, speaker: Speaker | None = None, *, final: bool = True
) -> Recognition:
    """Only a `final` result is worth the rescorers."""
    clip = analyse(utterance.samples)
    if not clip.has_speech:
        return Recognition([], speaker)
    features, speaker = engine.scoring.observe(clip, speaker)
    with engine.decoder() as decoder:
        searched = partial(search, engine, decoder, features, speaker)
        sentences = engine.languages.likelier(decoder, searched, lambda own: [found.lattice for found in own.each])
        outcomes = []
        for found in (rescored(engine, decoder, clip, each) if final else each for each in sentences.each):
            if hypothesis := hypothesis_of(engine, found, nbest):
                measures = measured(engine, decoder.scorer, clip, found, hypothesis)
                confidence, each = confidences(engine, hypothesis, measures)
                result = result_of(hypothesis, confidence, each, engine.threshold, utterance)
                outcomes.append(Outcome(replace(result, second_pass=found.second_pass), found.lattice, measures))
    return Recognition(outcomes, sentences.speaker, sentences.finished)
