"""Recognise one utterance: normalise, search, adapt, search again, rescore."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic import fmllr
from wfst_asr.acoustic.model import SCALES
from wfst_asr.acoustic.profile import LEAST_SECONDS, Profile
from wfst_asr.acoustic.voiceprint import Voiceprint
from wfst_asr.frontend.features import Analysis, base_features, project
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.words import Word
from wfst_asr.language.ngram import codes
from wfst_asr.phonology.inventory import language
from wfst_asr.search import confidence
from wfst_asr.search.decoder import Decoder, Path, Pruning
from wfst_asr.search.durations import Durations
from wfst_asr.search.heard import Heard, heard_words
from wfst_asr.search.lattice import Lattice, frame_labels
from wfst_asr.search.leaning import Leaning
from wfst_asr.search.rescoring import Spellings, Weights, distinct_paths, rescore
from wfst_asr.search.thinning import EVERY_FRAME, Steps, Thinning

# A stream's earlier speech helps to estimate the transform, up to this many frames of it.
_REMEMBERED_FRAMES = 1500
# This bounds the memory of rescoring.
_MOST_LATTICE_NODES = 30_000


@dataclass(frozen=True)
class Search:
    """`first` prunes the pass that only finds the clip's language and transform.

    `scales` weigh the spectral and pitch streams. Rescoring multiplies the graph's costs by
    `graph_scale`, and adds the n-gram's by `weights`. `widening` is for `Model.broadened`.
    `quantised` and `thinning` trade exact scores for speed.
    """

    first: Pruning
    last: Pruning
    scales: tuple[float, float] = SCALES
    graph_scale: float = 1.0
    weights: Weights = Weights(0.0, 0.0, 0.0)  # noqa: RUF009
    leaning: Leaning | None = None
    widening: float = 0.0
    quantised: bool = False
    thinning: Thinning = EVERY_FRAME


# The right word can fall far behind on its way, so many tokens are kept whatever their cost.
CLOSED = Search(Pruning(12, 3000, 600), Pruning(17, 6000, 600, 8), quantised=True)
DICTATION = Search(
    Pruning(8, 600, 100),
    Pruning(12, 3500, 200, 6),
    (0.06, 0.028),
    0.45,
    Weights(0.9, -2.0, 3.0),
    Leaning(Pruning(12, 2000, 100), bias=1.2, handicap=0.45, hopeless=15, doubtful=6.0, gain=1.4),
    widening=0.5,
    quantised=True,
    thinning=Thinning(8, 4, 2),
)


class Speaker(NamedTuple):
    """What a stream has learnt of the voice that it last heard."""

    voiceprint: Voiceprint
    evidence: fmllr.Evidence | None = None
    transform: np.ndarray | None = None


class Attempt(NamedTuple):
    """What the last pass is given: features under the speaker's transform, and Mandarin's bias.

    One with a bias can make its `unbiased` rival.
    """

    features: np.ndarray
    speaker: Speaker | None
    bias: float = 0.0
    unbiased: Callable[[], "Attempt"] | None = None


class Hypothesis(NamedTuple):
    """The best path's outputs, and what its confidence is computed from."""

    outputs: list[tuple[Word, list[Heard]]]
    measures: dict[str, float]
    word_measures: list[dict[str, float]]
    alternatives: list[tuple[list[Word], float]]
    lattice: Lattice
    complete: bool
    speaker: Speaker | None


class Engine:
    """Safe to share between threads: each gets its own decoder."""

    def __init__(self, graph: Graph, profile: Profile | None = None, search: Search | None = None) -> None:
        self.graph, self.is_dictation = graph, graph.options.get("kind") == "dictation"
        self.search = search or (DICTATION if self.is_dictation else CLOSED)
        self.profile = profile if profile and profile.seconds >= LEAST_SECONDS else None
        self.model = self.profile.adapted(graph.model) if self.profile else graph.model
        self.model = self.model.broadened(self.search.widening) if self.search.widening else self.model
        self.leaning = self.search.leaning if len(graph.options["languages"]) > 1 else None
        self._threads = threading.local()

    def new_decoder(self, pruning: Pruning) -> Decoder:
        scorer = self.model.scorer(self.graph.label_mixtures, self.search.scales, self.search.quantised)
        return Decoder(self.graph.network, scorer, pruning)

    @property
    def decoder(self) -> Decoder:
        if not hasattr(self._threads, "decoder"):
            self._threads.decoder = self.new_decoder(self.search.last)
        return self._threads.decoder

    @cached_property
    def spellings(self) -> Spellings:
        return Spellings.of(self.graph.words, self.graph.options["languages"], self.graph.options.get("added_from"))

    @cached_property
    def is_mandarin(self) -> np.ndarray:
        """For each label. Onsets and silence belong to both languages."""
        numbers = self.model.units.tone_numbers
        return np.isin(self.graph.labels["tone"], [numbers.get(tone, -1) for tone in language("cmn").tones.values()])

    @cached_property
    def _durations(self) -> list[Durations] | list[None]:
        if not self.graph.prosody:
            return [None]
        return self.graph.prosody.tables(self.model, self.graph.labels, *self.graph.options["prosody"])

    def steps(self, features: np.ndarray) -> Steps:
        """Duration models count every frame, so with them a step is never longer than one."""
        thinning = self.search.thinning
        if self.graph.prosody or self.graph.options["duration"][0] != "geometric":
            thinning = thinning._replace(longest=1)
        return thinning.applied(features, self.model.spectral.dimension)

    def best_path(self, features: np.ndarray, pruning: Pruning, bias: float = 0.0) -> Path:
        """With duration models for several speaking rates, the best of a search with each. Leaves it in `decoder`."""
        decoder, steps = self.decoder, self.steps(features)
        decoder.pruning = pruning
        if self.leaning:
            decoder.charge(np.float32(bias) * self.is_mandarin)

        def search(durations: Durations | None) -> Path:
            decoder.durations = durations
            decoder.start()
            decoder.advance(*steps)
            return decoder.best_path()

        paths = list(map(search, self._durations))
        best = min(range(len(paths)), key=lambda number: (not paths[number].complete, paths[number].cost))
        return search(self._durations[best]) if pruning.lattice and best != len(paths) - 1 else paths[best]

    def plain_features(self, clip: Analysis, speaker: Speaker | None = None) -> tuple[np.ndarray, Speaker | None]:
        """Before any search, but under a profile's transform. A `speaker` who sounds different is dropped."""
        model = self.model
        if self.profile:
            base = base_features(clip, model.normaliser.estimate(clip, self.profile.voice))
            return fmllr.transformed(project(base, model.projection), self.profile.transform), None
        own = Voiceprint.of(clip, model.normaliser)
        if speaker and speaker.voiceprint.matches(own, model.normaliser):
            speaker = speaker._replace(voiceprint=speaker.voiceprint.merged(own))
        else:
            speaker = Speaker(own)
        return project(base_features(clip, speaker.voiceprint.voice), model.projection), speaker

    def attempt(self, clip: Analysis, speaker: Speaker | None = None) -> Attempt:
        """The first pass. It is skipped if there is neither a transform nor a language to find."""
        features, speaker = self.plain_features(clip, speaker)
        adapts = speaker is not None and len(self.model.basis.variances) > 0
        if not adapts and not self.leaning:
            return Attempt(features, speaker)
        seen = features if not speaker or speaker.transform is None else fmllr.transformed(features, speaker.transform)

        def along(path: Path) -> Attempt:
            return Attempt(
                *self._fitted(features, path.labels(), speaker) if adapts and speaker else (features, speaker)
            )

        if not self.leaning:
            return along(self.best_path(seen, self.search.first))
        plain, biased = self.leaning.first_pass(self.decoder, self.steps(seen), self.search.first, self.is_mandarin)
        if biased is None:
            return along(plain)
        return along(biased)._replace(bias=self.leaning.bias, unbiased=partial(along, plain))

    def _fitted(self, features: np.ndarray, labels: np.ndarray, speaker: Speaker) -> tuple[np.ndarray, Speaker]:
        """The features under a transform that is estimated from an alignment, and from the speaker's earlier speech."""
        evidence = self.graph.evidence(self.model, features, labels)
        if speaker.evidence:
            earlier = speaker.evidence.part(slice(-_REMEMBERED_FRAMES, None))
            evidence = fmllr.Evidence(*map(np.vstack, zip(earlier, evidence, strict=True)))
        transform = self.model.basis.fit(evidence)
        return fmllr.transformed(features, transform), Speaker(speaker.voiceprint, evidence, transform)

    def lattice(self, attempt: Attempt) -> tuple[Lattice, bool] | None:
        """The last pass's lattice and whether its paths are complete, or None if no path survives."""
        path = self.best_path(attempt.features, self.search.last, attempt.bias)
        return (self.decoder.lattice(_MOST_LATTICE_NODES), path.complete) if len(path.links) else None

    def rescored(self, lattice: Lattice) -> Lattice:
        if not self.graph.ngrams:
            return lattice
        scaled = lattice.scaled(self.search.graph_scale, 1)
        return rescore(scaled, self.spellings, self.graph.ngrams, self.search.weights)

    def _cost_per_character(self, lattice: Lattice) -> float:
        links = lattice.best_paths()[0][0]
        characters = sum(word.syllables for word, _ in heard_words(self.graph, links, lattice.frames))
        return float(links["graph"].sum()) / characters if characters else np.inf

    def last_passes(self, attempt: Attempt) -> tuple[Attempt, Lattice, bool] | None:
        """The attempt or its rival, with its rescored lattice and whether that is complete."""
        if not (found := self.lattice(attempt)):
            return None
        lattice = self.rescored(found[0])
        if self.leaning and attempt.unbiased and self.graph.ngrams:
            cost = self._cost_per_character(lattice)
            rival = self.last_passes(attempt.unbiased()) if cost > self.leaning.doubtful else None
            if rival and self._cost_per_character(rival[1]) < cost - self.leaning.gain:
                return rival
        return attempt, lattice, found[1]

    def recognise(self, clip: Analysis, alternatives: int = 1, speaker: Speaker | None = None) -> Hypothesis | None:
        """None if no word was heard."""
        if not clip.has_speech or not (found := self.last_passes(self.attempt(clip, speaker))):
            return None
        attempt, lattice, complete = found
        paths = distinct_paths(lattice, self.spellings, alternatives) if alternatives > 1 else lattice.best_paths()
        said = [list(heard_words(self.graph, links, lattice.frames)) for links, _ in paths]
        if not (spoken := [(codes(word.key), heard) for word, heard in said[0] if heard]):
            return None
        shares = confidence.word_posteriors(lattice, self.spellings, spoken)
        word_measures = [
            {"least": confidence.log_odds(p.min()), "mean": float(p.mean()), "length": float(np.log(len(p)))}
            for p in shares
        ]
        measures = {"posterior": confidence.log_odds(float(np.concatenate(shares).min()))}
        if not self.is_dictation:
            labels, features = frame_labels(paths[0][0], lattice.frames), attempt.features
            if self.profile:  # Confidence is calibrated on clips that have their own transform.
                features = fmllr.transformed(
                    features, self.model.basis.fit(self.graph.evidence(self.model, features, labels))
                )
            measures |= confidence.fit_measures(self.graph, self.decoder.scorer, features, labels, clip.speech)
        others = [([word for word, _ in outputs], cost) for outputs, (_, cost) in zip(said, paths, strict=True)]
        return Hypothesis(said[0], measures, word_measures, others, lattice, complete, attempt.speaker)
