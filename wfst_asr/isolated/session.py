"""Dictate isolated syllables: each one's candidates, then a syllable lattice, then L∘G."""

from collections.abc import Callable

import numpy as np

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE
from wfst_asr.isolated.adapted import Adapted
from wfst_asr.isolated.model import Segmental
from wfst_asr.isolated.syllables import endpoints, widened
from wfst_asr.pipeline.results import Outcome
from wfst_asr.pipeline.segmenter import PHRASES, Segmenter, Utterance
from wfst_asr.result import Alternative, Result, Word


def lattice_of(model: Adapted | Segmental, samples: np.ndarray, spans: list[slice]) -> list[dict[str, float]]:
    return [model.candidates(samples[span]) for span in widened(spans, model.margin)]


class SyllableSession:
    """`convert` turns a lattice of syllables into as many texts as its `nbest` asks for."""

    def __init__(self, model: Adapted | Segmental, convert: Callable[..., list[Alternative]], nbest: int = 1) -> None:
        self._model = model
        self._convert = convert
        self._nbest = nbest
        # Short pauses part syllables here, so only a long one ends a sentence.
        self.segmenter = Segmenter(lambda *_: True, pace=PHRASES)

    def partial(self) -> str:
        """Until the sentence ends, a dot for each syllable heard."""
        utterance = self.segmenter.unfinished()
        return "·" * len(endpoints(utterance.samples)) if utterance else ""

    def close(self) -> None:
        pass

    def recognize(self, utterance: Utterance) -> list[Outcome]:
        spans = endpoints(utterance.samples) if analyse(utterance.samples).has_speech else []
        if not (lattice := lattice_of(self._model, utterance.samples, spans)):
            return []
        best = [next(iter(position.items())) for position in lattice]
        try:
            texts = self._convert(lattice, nbest=self._nbest)
        except InputError:
            texts = [Alternative(" ".join(reading for reading, _ in best), 1.0)]
        names = texts[0].text if len(texts[0].text) == len(spans) else [reading for reading, _ in best]
        words = []
        for name, span, (reading, share) in zip(names, spans, best, strict=True):
            start, end = (round((utterance.start + at) / RATE, 2) for at in (span.start, span.stop))
            words.append(Word(name, start, end, round(share, 4), self._model.lang, reading))
        confidence = round(float(np.mean([share for _, share in best])), 4)
        return [Outcome(Result(texts[0].text, confidence, tuple(words), nbest=tuple(texts)))]
