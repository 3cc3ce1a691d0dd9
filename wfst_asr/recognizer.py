"""The public way to recognise speech."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from wfst_asr.frontend.audio import RATE, array_blocks, file_blocks
from wfst_asr.listener import Listener, Outcome, joined
from wfst_asr.result import Result
from wfst_asr.source import Source, with_graph
from wfst_asr.stream import Stream

MAX_NBEST = 200
PathLike = str | os.PathLike[str]
Audio = PathLike | np.ndarray


class Recognizer:
    """A loaded graph. Make one with `load`; threads may share it."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener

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

        `words` is a list of names to add to dictation. `model` replaces the acoustic model inside the
        graph, and must tie its states the same way. An isolated-syllable model needs no graph.
        """
        graph, profile, words, model = (None if path is None else Path(path) for path in (graph, profile, words, model))
        return cls(Source(graph, profile, words, model).listener)

    def adapted_to(self, recordings: Iterable[Audio], *, rate: int = RATE) -> "Recognizer":
        """A recognizer for the one speaker of these untranscribed recordings. This one is unchanged."""
        from wfst_asr.training.enrolment import unsupervised_profile

        listener = with_graph(self._listener, "adapt")
        return Recognizer(listener.with_profile(unsupervised_profile(listener, (_blocks(x, rate) for x in recordings))))

    def recognize(self, audio: Audio, *, rate: int = RATE, nbest: int = 1, lattice: PathLike | None = None) -> Result:
        """Recognise a sound file of any length, or samples at `rate` shaped (frames,) or (frames, channels).

        `lattice` names a file to write the word lattice to, in OpenFst's format. That needs pynini.
        """
        _check(nbest)
        utterances = self._listener.segmenter().split(_blocks(audio, rate))
        outcomes = (self._listener.hear(utterance, nbest) for utterance in utterances)
        return gathered(self._listener, outcomes, nbest, None if lattice is None else Path(lattice))

    def stream(self, *, rate: int = RATE, nbest: int = 1) -> Stream:
        """A new stream of live audio. Any number may run at once, each in a thread of its own."""
        _check(nbest)
        return Stream(self._listener, rate, nbest)


def _check(nbest: int) -> None:
    if not 1 <= nbest <= MAX_NBEST:
        raise ValueError(f"nbest must be from 1 to {MAX_NBEST}")


def _blocks(audio: Audio, rate: int) -> Iterator[np.ndarray]:
    return file_blocks(Path(audio)) if isinstance(audio, str | os.PathLike) else array_blocks(audio, rate)


def gathered(listener: Listener, outcomes: Iterable[Outcome], nbest: int, lattice: Path | None) -> Result:
    """One result for a recording's utterances. Their lattices are kept only if they are to be written."""
    if lattice:
        from wfst_asr.graph.lattices import write_lattices

        words, outcomes = with_graph(listener, "write lattices").engine.graph.words, list(outcomes)
        write_lattices([outcome.lattice for outcome in outcomes if outcome.lattice], words, lattice)
    return joined((outcome.result for outcome in outcomes), nbest)
