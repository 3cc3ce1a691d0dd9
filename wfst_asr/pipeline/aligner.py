"""Forced alignment, for every command that knows what was said."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import cache
from typing import Self

import numpy as np

from wfst_asr.acoustic.analysis import Analysis, analyse
from wfst_asr.acoustic.model import Model
from wfst_asr.decoder.decoder import BestPath, Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.errors import InputError
from wfst_asr.graph.transcripts import Transcript, transcript, transcript_graphs
from wfst_asr.io.clips import read_clips, skip
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.rules.cascade import Cascade

MISALIGNED = "it does not align; its transcript may not match its audio"
_PRUNING = Pruning(30, 2000, 50)
_default_rules = cache(Cascade)


def forced_path(decoder: Decoder, entry: int, features: np.ndarray, prunings: Sequence[Pruning]) -> BestPath:
    """Each pruning is tried only if those before it reach no end."""
    for decoder.pruning in prunings:
        if (path := decoder.decode(features, entry)).complete:
            break
    return path


class ForcedAligner:
    """Aligns speech with transcripts, by their numbers. `graphs` says what the outputs of `graph` stand for."""

    def __init__(self, transcripts: Sequence[Transcript], model: Model, rules: Cascade | None = None) -> None:
        self.graphs = transcript_graphs(transcripts, rules or _default_rules(), model.units)
        self.graph = self.graphs.tied(model)
        self.decoder = self._decoder(model)

    def _decoder(self, model: Model) -> Decoder:
        return Decoder(self.graph.network, model.scorer(self.graph.label_mixtures), _PRUNING)

    def with_model(self, model: Model) -> Self:
        """For a model with the same states, or for another thread."""
        other = copy(self)
        other.decoder = self._decoder(model)
        return other

    def path(self, number: int, features: np.ndarray, prunings: Sequence[Pruning] = (_PRUNING,)) -> BestPath:
        return forced_path(self.decoder, number, features, prunings)

    def labels(self, number: int, features: np.ndarray) -> np.ndarray:
        """Each frame's LABEL, or none at all if the speech does not align."""
        path = self.path(number, features)
        return self.graph.labels[path.labels()[: None if path.complete else 0]]


def transcribed(clips: Iterable[Clip], lexicons: Lexicons) -> Iterator[tuple[Clip, Analysis, Transcript]]:
    """Each with its analysis and its transcript. Those that cannot be used are named and skipped."""
    first, used = None, 0
    for clip, samples in read_clips(clips):
        first = first or clip
        try:
            if isinstance(samples, InputError):
                raise samples
            parts = transcript(clip, lexicons)
            if not (analysis := analyse(samples)).has_speech:
                raise ValueError("it holds no speech")
        except (ValueError, InputError) as error:
            skip(clip, error)
            continue
        used += 1
        yield clip, analysis, parts
    if first and not used:
        raise InputError(f"{first.place}: no clip can be used; mend the faults above")
