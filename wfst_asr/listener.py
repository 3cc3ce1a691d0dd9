"""From an utterance's samples to its result, and where utterances end, as one graph hears them."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wfst_asr.acoustic.profile import Profile
from wfst_asr.acoustic.voiceprint import same_voice
from wfst_asr.frontend.audio import RATE
from wfst_asr.frontend.features import PAD_FRAMES, analyse
from wfst_asr.frontend.segments import PHRASES, RUNNING, Segmenter, Utterance
from wfst_asr.frontend.spectrum import SHIFT
from wfst_asr.grammar.semantics import interpret
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.result import Alternative, Result, Word, spaced
from wfst_asr.search.confidence import calibrated
from wfst_asr.search.engine import Engine, Hypothesis, Speaker
from wfst_asr.search.heard import seconds
from wfst_asr.search.lattice import Lattice
from wfst_asr.search.partial import Partial

# A grammar's utterance is cut at a pause only if two sentences fit this much better than one.
_SPLIT_GAIN = 4.0
# Live speech waits for more if ending the sentence now would cost this much more than going on.
_UNFINISHED_COST = 6.0


class Outcome(NamedTuple):
    result: Result
    lattice: Lattice | None = None
    speaker: Speaker | None = None


class Listener(Protocol):
    """What files and streams need of a recognizer."""

    def segmenter(self, *, live: bool = False) -> Segmenter: ...

    def hear(self, utterance: Utterance, nbest: int = 1, speaker: Speaker | None = None) -> Outcome: ...

    def guesser(self) -> Callable[[Utterance, Speaker | None], str]:
        """A function that gives the partial text of one stream's unfinished utterance."""


class GraphListener:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    def with_profile(self, profile: Profile | None) -> "GraphListener":
        return GraphListener(Engine(self.engine.graph, profile, self.engine.search))

    def segmenter(self, *, live: bool = False) -> Segmenter:
        pace = RUNNING if self.engine.is_dictation else PHRASES
        return Segmenter(self._together, self._finished if live else None, pace)

    def _together(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Dictation is cut where the voice changes. A grammar is asked too, whether this is one sentence or two."""
        engine = self.engine
        alike = same_voice(before, after, engine.model.normaliser)
        if engine.is_dictation:
            return alike
        features, cut = engine.plain_features(analyse(np.append(before, after)))[0], len(before) // SHIFT + PAD_FRAMES
        paths = (engine.best_path(x, engine.search.first) for x in (features, features[:cut], features[cut:]))
        one, first, second = (path.cost + _UNFINISHED_COST * (not path.complete) for path in paths)
        return one - first - second < (_SPLIT_GAIN if alike else -_SPLIT_GAIN)

    def _finished(self, samples: np.ndarray) -> bool:
        engine = self.engine
        if engine.graph.options["kind"] != "grammar":
            return True
        path = engine.best_path(engine.plain_features(analyse(samples))[0], engine.search.first)
        return path.complete and path.cost - engine.decoder.best_path(partial=True).cost < _UNFINISHED_COST

    def guesser(self) -> Callable[[Utterance, Speaker | None], str]:
        partial = Partial(self.engine)
        return lambda *heard: spaced(word.text for word in partial.words(*heard) if word.syllables)

    def hear(self, utterance: Utterance, nbest: int = 1, speaker: Speaker | None = None) -> Outcome:
        if not (hypothesis := self.engine.recognise(analyse(utterance.samples), nbest, speaker)):
            return Outcome(Result(), None, speaker)
        result = self._result(hypothesis, utterance.start / RATE, (utterance.start + len(utterance.samples)) / RATE)
        # Rejected speech was aligned with the wrong words, so nothing is learnt from it.
        return Outcome(result, hypothesis.lattice, hypothesis.speaker if result.text else speaker)

    def _result(self, hypothesis: Hypothesis, begin: float, end: float) -> Result:
        options = self.engine.graph.options
        spoken = [(word, heard) for word, heard in hypothesis.outputs if heard]
        weights = options["calibration"]
        if self.engine.is_dictation:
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
        nbest = tuple(
            Alternative(spaced(word.text for word in said if word.syllables), float(np.exp(lowest - cost)))
            for said, cost in hypothesis.alternatives
        )
        return Result(spaced(word.text for word in words), round(confidence, 4), tuple(words), tags, slots, nbest)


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
    """One result for all the utterances of a recording."""
    accepted, doubt = [], 0.0
    for result in results:
        doubt = max(doubt, result.confidence)
        if result.text:
            accepted.append(result)
    if not accepted:
        return Result(confidence=doubt)
    confidence = np.average([result.confidence for result in accepted], weights=[len(r.text) for r in accepted])
    return Result(
        spaced(result.text for result in accepted),
        round(float(confidence), 4),
        tuple(word for result in accepted for word in result.words),
        tuple(tag for result in accepted for tag in result.tags),
        {name: value for result in accepted for name, value in result.slots.items()},
        _best_texts(accepted, nbest),
    )
