"""Fill a grammar's <DICTATION> with the words that dictation heard there.

The whole sentence is dictated, so that the free text has its sounds and words on each side.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.fst.words import DICTATED, WordSymbol
from wfst_asr.pipeline.confidence import Sentence
from wfst_asr.pipeline.hypothesis import Candidate, words_within


def running_on(sentence: Sentence, features: np.ndarray) -> Sentence:
    """Free text at a sentence's end goes on through its pauses, to the end of these features of the utterance.

    The search would rather begin another sentence there, which is then rejected.
    """
    start, hypothesis = sentence.found.start, sentence.hypothesis
    gaps = hypothesis.alternatives[0].gaps
    if not gaps or gaps[-1].start < sentence.words[-1].syllables[-1].start:
        return sentence
    longer = [
        each._replace(gaps=[range(gap.start, len(features)) if gap.stop > gaps[-1].start else gap for gap in each.gaps])
        for each in hypothesis.alternatives
    ]
    found = sentence.found._replace(features=features[start:])
    return sentence._replace(found=found, hypothesis=hypothesis._replace(alternatives=longer))


def with_free_text(sentence: Sentence, dictated: Sequence[Sentence]) -> Sentence:
    """A sentence whose free text has no word is rejected, and so is an alternative."""
    heard = [word for each in dictated for word in each.words]

    def filled(candidate: Candidate) -> Candidate | None:
        gaps, outputs = iter(candidate.gaps), list[WordSymbol]()
        for output in candidate.outputs:
            own = [each.word for each in words_within(heard, next(gaps))] if output.lang == DICTATED else [output]
            if not own:
                return None
            outputs += own
        return Candidate(outputs, candidate.cost, [])

    best, *others = map(filled, sentence.hypothesis.alternatives)
    if not best:
        rejection = sentence.rejection and replace(sentence.rejection, reason="missing")
        return sentence._replace(confidence=-1.0, rejection=rejection)
    added = [word for gap in sentence.hypothesis.alternatives[0].gaps for word in words_within(heard, gap)]
    return sentence._replace(
        found=sentence.found._replace(second_pass=dictated[0].found.second_pass),
        hypothesis=sentence.hypothesis._replace(alternatives=[best, *filter(None, others)]),
        words=sorted([*sentence.words, *added], key=lambda word: word.syllables[0].start),
    )
