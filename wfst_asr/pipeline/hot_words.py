"""Hot words for one request. The graph is left as it is: each is spotted in what was dictated, and takes its place.

A word is put where its sounds and tones fit nearly as well as the dictated ones do, so it beats its homophones.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.fst.words import WordSymbol
from wfst_asr.hmm.syllable_loop import first_classes
from wfst_asr.hmm.units import ONSET, Units
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import Reading
from wfst_asr.pipeline.confidence import Sentence, calibrated
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hypothesis import Candidate, HeardWord, words_within
from wfst_asr.pipeline.timings import TimedSyllable
from wfst_asr.util.jit import flat_kernel

_TONE_WEIGHT, _MOST_FRAME_COST = 0.5, 12.0
# No place is considered where a word loses this much for each of its syllables.
_MOST_LOSS = 60.0


class _Form(NamedTuple):
    """One way to say a word: the phone class and the tone of each of its states."""

    word: WordSymbol
    reading: Reading
    classes: np.ndarray
    tones: np.ndarray


class Match(NamedTuple):
    form: _Form
    frames: range
    measures: dict[str, float]


class HotWords:
    def __init__(self, units: Units, forms: Sequence[tuple[WordSymbol, Reading]]) -> None:
        self._forms = [form for word, reading in forms if (form := _form(units, word, reading))]

    def applied(self, engine: Engine, sentence: Sentence) -> Sentence:
        """In an n-best list, the text that was dictated comes next."""
        words, taken = sentence.words, set[int]()
        weights = engine.model.tuning.calibration.hot_word
        scored = [(calibrated(match.measures, weights), match) for match in self.matches(engine, sentence)]
        for confidence, (form, frames, _) in sorted(scored, key=lambda pair: -pair[0]):
            if confidence >= 0.5 and taken.isdisjoint(frames):
                taken.update(frames)
                edges = np.linspace(frames.start, frames.stop, form.word.syllables + 1).astype(int).tolist()
                own = HeardWord(
                    form.word, list(map(TimedSyllable, form.reading.syllables, edges, edges[1:])), confidence
                )
                before, after = range(frames.start), range(frames.stop, sentence.found.frames.stop)
                words = [*words_within(words, before), own, *words_within(words, after)]
        if not taken:
            return sentence
        earlier = sentence.hypothesis.alternatives
        best = Candidate([each.word for each in words], earlier[0].cost - 1, [])
        others = [each for each in earlier if _key(each) != _key(best)]
        return sentence._replace(
            hypothesis=sentence.hypothesis._replace(alternatives=[best, *others][: len(earlier)]), words=words
        )

    def matches(self, engine: Engine, sentence: Sentence) -> Iterator[Match]:
        """Each stretch of whole dictated syllables that a word might be."""
        found, rows = sentence.found, engine.graph.labels[sentence.hypothesis.labels]
        phones = np.minimum(engine.phone_classes.costs(found.features, rows["spectral"])[0], _MOST_FRAME_COST)
        tones = _TONE_WEIGHT * np.minimum(engine.tone_classes.costs(found.features, rows["pitch"])[0], _MOST_FRAME_COST)
        frames = np.arange(len(rows))
        phones -= phones[frames, first_classes(engine.model.units)[rows["phone"]] + rows["state"], None]
        tones -= tones[frames, rows["tone"], None]
        owners = [(word, at) for word in sentence.words for at in range(len(word.syllables))]
        spans = np.array([word.syllables[at][1:] for word, at in owners]) - found.start
        for form in self._forms:
            count = form.word.syllables
            # A long word may have been dictated with a syllable more or less.
            for length in (count, count - 1, count + 1)[: 3 if count > 2 else 1]:
                losses = np.zeros(max(0, len(spans) - length + 1), np.float32)
                _align(phones, tones, form.classes, form.tones, spans, length, np.zeros(len(form.classes)), losses)
                for first in np.flatnonzero(losses < _MOST_LOSS * count).tolist():
                    own, loss = owners[first : first + length], float(losses[first])
                    measures = {
                        "loss": float(np.log(10 + max(-5, loss / count))),
                        "syllables": float(np.log(min(count, 6))),
                        "doubt": 1 - min(word.confidence for word, _ in own),
                        "cuts": float(own[0][1] > 0) + float(own[-1][1] < len(own[-1][0].syllables) - 1),
                        "rarity": float(-np.log(form.reading.probability)),
                        "foreign": float(np.mean([word.word.lang != form.word.lang for word, _ in own])),
                    }
                    start, stop = found.start + spans[first, 0], found.start + spans[first + length - 1, 1]
                    yield Match(form, range(start, stop), measures)


def _key(candidate: Candidate) -> str:
    return "".join(word.text for word in candidate.outputs)


def _form(units: Units, word: WordSymbol, reading: Reading) -> _Form | None:
    """None if the model lacks one of its syllables."""
    offsets, classes, tones = first_classes(units), list[int](), list[int]()
    for syllable in reading.syllables:
        if not (phones := units.spellings.get(syllable.lang, {}).get((syllable.initial, syllable.final))):
            return None
        tone = units.tone_numbers.get(language(syllable.lang).tones[syllable.tone], 0)
        for phone in phones:
            classes += range(offsets[phone], offsets[phone + 1])
            tones += [tone * (units.roles[phone] > ONSET)] * units.state_counts[phone]
    return _Form(word, reading, np.array(classes, np.int64), np.array(tones, np.int64))


@flat_kernel
def _align(
    phones: np.ndarray, tones: np.ndarray, classes: np.ndarray, own_tones: np.ndarray,
    spans: np.ndarray, length: int, totals: np.ndarray, losses: np.ndarray,
) -> None:  # fmt: skip
    """The Viterbi cost of a chain of states over each run of `length` spans. Frames between them are skipped."""
    for first in range(len(losses)):
        totals[:] = np.inf
        entry = 0.0
        for span in range(first, first + length):
            for t in range(spans[span, 0], spans[span, 1]):
                for state in range(len(classes) - 1, -1, -1):
                    before = totals[state - 1] if state else entry
                    totals[state] = min(totals[state], before) + phones[t, classes[state]] + tones[t, own_tones[state]]
                entry = np.inf
        losses[first] = totals[-1]
