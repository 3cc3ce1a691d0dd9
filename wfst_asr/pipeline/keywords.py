"""Each keyword on a spotting graph's best path, as a sentence of its own."""

from collections.abc import Iterator

import numpy as np

from wfst_asr.hmm.syllable_loop import class_phones
from wfst_asr.hmm.units import PAUSE
from wfst_asr.pipeline.competition import Competition, tone_costs, tone_measures
from wfst_asr.pipeline.confidence import Measures, Sentence, agreement, calibrated, log_odds
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hypothesis import Candidate, hypothesis_of
from wfst_asr.pipeline.search import SearchResult


def keywords_in(engine: Engine, found: SearchResult) -> Iterator[Sentence]:
    """A keyword is short, so its tones count too, and so does whether it begins and ends where syllables do."""
    if not (hypothesis := hypothesis_of(engine, found, 1)):
        return
    units, tones = engine.model.units, tone_costs(engine, found.features, hypothesis.labels)
    competition = Competition.of(engine, found.features, hypothesis.labels)
    silent = np.pad(units.roles[class_phones(units)[competition.free]] == PAUSE, 3, constant_values=True)
    for (word, syllables), shares in zip(hypothesis.spoken, agreement(engine, found.lattice, hypothesis), strict=True):
        start, end = syllables[0].start, syllables[-1].end
        measures = competition.within(slice(start, end)).measures(units, float(word.lang == "nan"))
        measures |= tone_measures(tones, syllables) | {
            "posterior": log_odds(float(shares.min())),
            "pace": float(np.log(min(b - a for _, a, b in syllables))),
            "apart": float(silent[start]) + float(silent[end + 5]),
        }
        confidence = calibrated(measures, engine.model.tuning.calibration.keyword)
        own = hypothesis._replace(spoken=[(word, syllables)], alternatives=[Candidate([word], 0.0, [])])
        yield Sentence(found, own, Measures(measures, [], True), confidence, own.words([confidence]))
