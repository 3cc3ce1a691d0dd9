"""One source of audio, be it a file, a stream or a batch's utterance, and the state that its recognition needs."""

from contextlib import ExitStack
from typing import Protocol

from wfst_asr.acoustic.model import Speaker
from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.io.audio import RATE
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hot_words import HotWords
from wfst_asr.pipeline.partial import Partial
from wfst_asr.pipeline.recognition import Recognition, recognize
from wfst_asr.pipeline.results import Outcome
from wfst_asr.pipeline.segmenter import PHRASES, RUNNING, Segmenter, Utterance
from wfst_asr.pipeline.windows import EDGE, Windows

# In seconds: how far a keyword may seem to begin before the last one ended.
_OVERLAP = 0.15


class Session(Protocol):
    """Use it from one thread at a time, and recognise each utterance before taking the next from the segmenter."""

    @property
    def segmenter(self) -> Segmenter | Windows: ...

    def recognize(self, utterance: Utterance) -> list[Outcome]: ...

    def partial(self) -> str:
        """The text so far of the utterance that the segmenter has not ended."""

    def close(self) -> None: ...


class GraphSession:
    """A `live` one ends utterances promptly, and learns its speaker's voice from one to the next."""

    def __init__(
        self, engine: Engine, nbest: int = 1, *, live: bool = False, hot_words: HotWords | None = None
    ) -> None:
        self.engine = engine
        pace = PHRASES if engine.traits.one_sentence else RUNNING
        self.segmenter = Segmenter(engine.model.same_voice, self._is_finished if live else None, pace)
        self.speaker: Speaker | None = None
        self._nbest = nbest
        self._live = live
        self._hot_words = hot_words
        self._latest: tuple[tuple[int, int], Recognition] | None = None
        self._partial: Partial | None = None
        self._loans = ExitStack()

    def _recognition(self, utterance: Utterance) -> Recognition:
        """The latest is kept, since an utterance that is found to be finished is asked for again."""
        span = utterance.start, len(utterance.samples)
        if not self._latest or self._latest[0] != span:
            found = recognize(self.engine, utterance, self._nbest, self.speaker, hot_words=self._hot_words)
            self._latest = span, found
        return self._latest[1]

    def _is_finished(self, utterance: Utterance) -> bool:
        return not self.engine.traits.waits or self._recognition(utterance).finished

    def recognize(self, utterance: Utterance) -> list[Outcome]:
        outcomes, speaker, _ = self._recognition(utterance)
        self._latest = None
        # Rejected speech was aligned with the wrong words, so nothing is learnt from it.
        if self._live and outcomes and all(outcome.result.words for outcome in outcomes):
            self.speaker = speaker
        return outcomes

    def partial(self) -> str:
        if not (utterance := self.segmenter.unfinished()):
            return ""
        if not self._partial or self._partial.start != utterance.start:
            self._loans.close()
            decoder = self._loans.enter_context(self.engine.decoder())
            self._partial = Partial(self.engine, decoder, utterance.start, self.speaker)
        return self._partial.text(utterance.samples, self.segmenter.sound)

    def close(self) -> None:
        self._loans.close()


class KeywordSession:
    """For live audio and a graph that spots. Windows overlap, and a keyword is given only the first time."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.segmenter = Windows(max(word.syllables for word in engine.graph.words))
        self._given_until = 0.0

    def recognize(self, utterance: Utterance) -> list[Outcome]:
        limit = (utterance.start + len(utterance.samples) - EDGE * SHIFT) / RATE
        fresh = []
        for outcome in recognize(self.engine, utterance).outcomes:
            [word] = outcome.result.words
            if word.start > self._given_until - _OVERLAP and word.end <= limit:
                self._given_until = word.end
                fresh.append(outcome)
        return fresh

    def partial(self) -> str:
        return ""

    def close(self) -> None:
        pass
