"""Results from a session's audio, as it arrives at 16 kHz."""

from collections.abc import Iterable
from contextlib import closing
from itertools import groupby

import numpy as np

from wfst_asr.pipeline.results import joined
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.session import Session
from wfst_asr.result import Result


class Listener:
    def __init__(self, session: Session, nbest: int) -> None:
        self._session = session
        self._nbest = nbest

    def feed(self, samples: np.ndarray) -> list[Result]:
        return self._results(self._session.segmenter.feed(samples))

    def partial(self) -> str:
        return self._session.partial()

    @property
    def hears_sound(self) -> bool:
        """Whether an utterance is under way."""
        return self._session.segmenter.unfinished() is not None

    def finish(self, samples: np.ndarray) -> list[Result]:
        """With the last of the samples."""
        with closing(self):
            return self._results(self._session.segmenter.split([samples]))

    def close(self) -> None:
        self._session.close()

    def _results(self, utterances: Iterable[Utterance]) -> list[Result]:
        results = list[Result]()
        for utterance in utterances:
            found = (outcome.result for outcome in self._session.recognize(utterance))
            # Speech from outside a grammar falls into pieces, which make one rejection.
            for accepted, run in groupby(found, lambda result: bool(result.words)):
                pieces = list(run)
                results += [joined(own, self._nbest) for own in ([[x] for x in pieces] if accepted else [pieces])]
        return results
