"""The public way to recognise speech."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.profile import Profile
from wfst_asr.frontend.audio import RATE, conform, read_audio
from wfst_asr.frontend.features import analyse
from wfst_asr.frontend.segments import pieces
from wfst_asr.grammar.semantics import interpret
from wfst_asr.graph.folder import read_graph
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.result import Alternative, Result, Word
from wfst_asr.search.confidence import calibrated
from wfst_asr.search.engine import Engine, Hypothesis
from wfst_asr.search.heard import seconds
from wfst_asr.training.enrolment import unsupervised_profile

MAX_NBEST = 200
PathLike = str | os.PathLike[str]
Audio = PathLike | np.ndarray


class Recognizer:
    """A loaded graph. Make one with `load`; threads may share it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @classmethod
    def load(
        cls,
        graph: PathLike | None = None,
        *,
        profile: PathLike | None = None,
        words: PathLike | None = None,
        model: PathLike | None = None,
    ) -> "Recognizer":
        """Open a compiled graph, or bilingual dictation, which is compiled on first use.

        `words` is a list of names to add to dictation.
        `model` replaces the acoustic model inside the graph, and must tie its states the same way.
        """
        model_folder = None if model is None else Path(model)
        if graph is None:
            from wfst_asr.graph.default import default_graph

            graph = default_graph(model=model_folder)
        loaded = read_graph(Path(graph), model_folder)
        if words is not None:
            from wfst_asr.graph.added_words import with_words
            from wfst_asr.lexicon.lexicon import Lexicons
            from wfst_asr.rules.cascade import Cascade

            loaded = with_words(loaded, Path(words), Cascade(), Lexicons())
        return cls(Engine(loaded, None if profile is None else Profile.load(Path(profile), loaded.model)))

    def adapted_to(self, recordings: Iterable[Audio], *, rate: int = RATE) -> "Recognizer":
        """A recognizer for the one speaker of these untranscribed recordings. This one is unchanged."""
        profile = unsupervised_profile(self._engine.graph, (_samples(audio, rate) for audio in recordings))
        return Recognizer(Engine(self._engine.graph, profile))

    def recognize(self, audio: Audio, *, rate: int = RATE, nbest: int = 1, lattice: PathLike | None = None) -> Result:
        """Recognise a sound file, or samples at `rate` shaped (frames,) or (frames, channels).

        `lattice` names a file to write the word lattice to, in OpenFst's format. That needs pynini.
        """
        if not 1 <= nbest <= MAX_NBEST:
            raise ValueError(f"nbest must be from 1 to {MAX_NBEST}")
        samples, results, lattices = _samples(audio, rate), [], []
        for piece in pieces(samples):
            if hypothesis := self._engine.recognise(analyse(samples[piece]), nbest):
                results.append(self._result(hypothesis, piece.start / RATE, piece.stop / RATE))
                lattices += [hypothesis.lattice] if lattice else []
        if lattice:
            from wfst_asr.graph.lattices import write_lattices

            write_lattices(lattices, self._engine.graph.words, Path(lattice))
        return _joined(results, nbest)

    def _result(self, hypothesis: Hypothesis, begin: float, end: float) -> Result:
        options = self._engine.graph.options
        spoken = [(word, heard) for word, heard in hypothesis.outputs if heard]
        weights = options["calibration"]
        if self._engine.is_dictation:
            each = [calibrated(measures, weights["word"]) for measures in hypothesis.word_measures]
            confidence = float(np.average(each, weights=[word.syllables for word, _ in spoken]))
        else:
            confidence = calibrated(hypothesis.measures, weights["utterance"]) * (hypothesis.complete or 0.1)
            each = [confidence] * len(spoken)
        if confidence < options["threshold"]:
            return Result(confidence=round(confidence, 4))
        words = []
        for (word, heard), trust in zip(spoken, each, strict=True):
            start, stop = (round(min(begin + seconds(frame), end), 2) for frame in (heard[0].start, heard[-1].end))
            reading = " ".join(numbered(one.syllable) for one in heard)
            words.append(Word(word.text, start, stop, round(trust, 4), word.lang, reading))
        tags, slots = interpret(word for word, _ in hypothesis.outputs)
        lowest = hypothesis.alternatives[0][1]
        nbest = [
            Alternative("".join(w.text for w in said if w.syllables), float(np.exp(lowest - cost)))
            for said, cost in hypothesis.alternatives
        ]
        return Result(
            "".join(word.text for word in words), round(confidence, 4), tuple(words), tags, slots, tuple(nbest)
        )


def _samples(audio: Audio, rate: int) -> np.ndarray:
    return read_audio(Path(audio)) if isinstance(audio, str | os.PathLike) else conform(audio, rate)


def _joined(results: list[Result], nbest: int) -> Result:
    """One result for all the pieces of a recording."""
    accepted = [result for result in results if result.text]
    if not accepted:
        return max(results, key=lambda result: result.confidence, default=Result())
    texts = {"": 1.0}
    for result in accepted:
        pairs = [(text + other.text, p * other.probability) for text, p in texts.items() for other in result.nbest]
        texts = dict(sorted(pairs, key=lambda pair: -pair[1])[:nbest])
    confidence = np.average(
        [result.confidence for result in accepted], weights=[len(result.text) for result in accepted]
    )
    return Result(
        "".join(result.text for result in accepted),
        round(float(confidence), 4),
        tuple(word for result in accepted for word in result.words),
        tuple(tag for result in accepted for tag in result.tags),
        {name: value for result in accepted for name, value in result.slots.items()},
        tuple(Alternative(text, round(p / sum(texts.values()), 4)) for text, p in texts.items()),
    )
