"""A graph with the model that scores it: all that sessions share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from wfst_asr.acoustic.classes import Classes, lowest_costs
from wfst_asr.acoustic.durations import duration_tables
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import Profile
from wfst_asr.acoustic.tuning import SearchSettings
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.durations import Durations
from wfst_asr.decoder.frame_rate import Steps
from wfst_asr.decoder.rescoring import Spellings
from wfst_asr.graph.folder import Graph
from wfst_asr.hmm.syllable_loop import SyllableLoop
from wfst_asr.pipeline.languages import Languages
from wfst_asr.second_pass.networks import Whisper

_SYLLABLE_COST, _WAKE_SYLLABLES = 8.0, 4


class Engine:
    """Threads may share it. `model` is the `trained` one under the profile, and `scoring` is that as searched.

    With `whisper` there is a second pass, except while its owner is `busy`. A graph that has free text, or
    that falls back, needs an engine for `dictation` with the same model.
    """

    def __init__(
        self, graph: Graph, model: Model, profile: Profile | None = None, search: SearchSettings | None = None,
        *, whisper: Whisper | None = None, busy: Callable[[], bool] = bool, dictation: "Engine | None" = None,
    ) -> None:  # fmt: skip
        self.graph = graph
        self.whisper = whisper
        self.busy = busy
        self.dictation = dictation
        self.trained = model
        self.model = model = model.with_profile(profile)
        self.traits = graph.options.traits
        closed = model.tuning.closed.for_grammars() if graph.options.kind == "grammar" else model.tuning.closed
        self.search = search or (model.tuning.dictation if self.traits.free_text else closed)
        self.scoring = model.broadened(self.search.widening) if self.search.widening else model
        self.languages = Languages(graph, self.search)
        self._idle: list[Decoder] = []

    def with_profile(self, profile: Profile | None) -> "Engine":
        dictation = self.dictation and self.dictation.with_profile(profile)
        options = self.graph, self.trained, profile, self.search
        return Engine(*options, whisper=self.whisper, busy=self.busy, dictation=dictation)

    @contextmanager
    def decoder(self) -> Iterator[Decoder]:
        """Lend one that was used before, whose arrays have grown to suit the graph, or else a new one."""
        try:
            decoder = self._idle.pop()
        except IndexError:
            scorer = self.scoring.scorer(self.graph.label_mixtures, self.search.scales, self.search.quantised)
            decoder = Decoder(self.graph.network, scorer, self.search.last)
        yield decoder
        self._idle.append(decoder)

    @property
    def threshold(self) -> float:
        stated, calibration = self.graph.options.threshold, self.model.tuning.calibration
        if stated is not None or not self.traits.spots:
            return calibration.threshold if stated is None else stated
        shortest = min(word.syllables for word in self.graph.words if word.syllables)
        return calibration.keyword_threshold if shortest < _WAKE_SYLLABLES else calibration.wake_threshold

    @property
    def falls_back(self) -> bool:
        return self.graph.options.fallback and self.dictation is not None

    @cached_property
    def phone_classes(self) -> Classes:
        return Classes.of_phones(self.trained)

    @cached_property
    def tone_classes(self) -> Classes:
        return Classes.of_tones(self.trained)

    @cached_property
    def syllable_loop(self) -> SyllableLoop:
        return SyllableLoop.of(self.model.units, self.graph.options.languages, _SYLLABLE_COST)

    @cached_property
    def spellings(self) -> Spellings:
        return Spellings.of(self.graph.words, self.graph.options.languages, self.graph.options.added_from)

    @cached_property
    def durations(self) -> list[Durations] | list[None]:
        """The tables for each speaking rate."""
        if not self.graph.prosody:
            return [None]
        return duration_tables(self.graph.prosody, self.model, self.graph.labels, *self.graph.options.prosody)

    def steps(self, decoder: Decoder, features: np.ndarray) -> Steps:
        """Duration models count every frame, so with them a step is never longer than one.

        The garbage model's costs follow the features, if the graph has it.
        """
        rate = self.search.frame_rate
        if self.graph.prosody or self.graph.options.duration[0] != "geometric":
            rate = rate._replace(longest=1)
        rows, schedule = rate.applied(features, self.model.spectral.dimension)
        if self.graph.is_garbage.any():
            rows = np.hstack([rows, lowest_costs(self.scoring, decoder.scorer, rows)])
        return Steps(rows, schedule)
