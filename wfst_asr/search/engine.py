"""Recognise one utterance: normalise, search, adapt, search again, rescore."""

import threading
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic import fmllr
from wfst_asr.acoustic.model import SCALES
from wfst_asr.acoustic.profile import LEAST_SECONDS, Profile
from wfst_asr.frontend.features import Analysis, base_features, project
from wfst_asr.graph.folder import Graph, Word
from wfst_asr.language.ngram import codes
from wfst_asr.phonology.inventory import language
from wfst_asr.search import confidence
from wfst_asr.search.decoder import Decoder, Path, Pruning
from wfst_asr.search.heard import Heard, heard_words
from wfst_asr.search.lattice import Lattice, make_lattice, union
from wfst_asr.search.rescoring import Spellings, Weights, distinct_paths, rescore


@dataclass(frozen=True)
class Search:
    """`first` prunes the pass that only finds the clip's transform, and None skips that pass.

    `scales` weigh the spectral and pitch streams. Rescoring multiplies the graph's costs by
    `graph_scale`, and adds the n-gram's by `weights`.

    The model has heard no running Taiwanese and hardly a Taiwanese man, so Mandarin states can fit
    such speech better than its own, and crowd it out of the beam. With a `handicap`, Taiwanese gets
    a search of its own as well, and each Mandarin frame pays that much when the two are compared.
    """

    first: Pruning | None
    last: Pruning
    scales: tuple[float, float] = SCALES
    lattice_beam: float = 8.0
    graph_scale: float = 1.0
    weights: Weights = Weights(0.0, 0.0, 0.0)  # noqa: RUF009
    handicap: float = 0.0


CLOSED = Search(Pruning(10, 1000, 100), Pruning(14, 4000, 200))
DICTATION = Search(Pruning(8, 600, 100), Pruning(12, 3500, 200), (0.06, 0.028), 7.0, 0.45, Weights(0.9, -2.0, 3.0), 0.4)


class Hypothesis(NamedTuple):
    """The best path's outputs, and what its confidence is computed from."""

    outputs: list[tuple[Word, list[Heard]]]
    measures: dict[str, float]
    word_measures: list[dict[str, float]]
    alternatives: list[tuple[list[Word], float]]
    lattice: Lattice
    complete: bool


class Engine:
    """Safe to share between threads: each gets its own decoder."""

    def __init__(self, graph: Graph, profile: Profile | None = None, search: Search | None = None) -> None:
        self.graph, self.is_dictation = graph, graph.options.get("kind") == "dictation"
        self.search = search or (DICTATION if self.is_dictation else CLOSED)
        self.profile = profile if profile and profile.seconds >= LEAST_SECONDS else None
        self.model = self.profile.adapted(graph.model) if self.profile else graph.model
        self._threads = threading.local()

    @property
    def _decoders(self) -> list[Decoder]:
        """One for the whole graph, and then one for its Taiwanese alone if that needs protecting."""
        if not hasattr(self._threads, "decoders"):
            bars = [None, self._is_mandarin] if self._handicap else [None]
            scorers = (self.model.scorer(self.graph.label_mixtures, self.search.scales, barred) for barred in bars)
            self._threads.decoders = [Decoder(self.graph.fst, scorer, self.search.last) for scorer in scorers]
        return self._threads.decoders

    @property
    def _handicap(self) -> float:
        return self.search.handicap * (len(self.graph.options["languages"]) > 1)

    @cached_property
    def _is_mandarin(self) -> np.ndarray:
        """For each label. Onsets and silence belong to both languages."""
        tones = language("cmn").tones.values()
        return np.isin(self.graph.labels["tone"], [self.model.units.numbers[tone] for tone in tones])

    def _searched(
        self, features: np.ndarray, pruning: Pruning, *, keep_all: bool = False
    ) -> list[tuple[Decoder, Path]]:
        """The whole graph's search, and the Taiwanese one too if the first heard any Mandarin."""
        found: list[tuple[Decoder, Path]] = []
        for decoder in self._decoders:
            if not found or self._is_mandarin[found[0][1].labels()].any():
                decoder.pruning = pruning
                path = decoder.decode(features, keep_all=keep_all)
                found += [(decoder, path)] if path.complete or not found else []
        return found

    @cached_property
    def spellings(self) -> Spellings:
        return Spellings.of(self.graph.words, self.graph.options["languages"], self.graph.options.get("added_from"))

    def features(self, clip: Analysis) -> np.ndarray:
        """The clip as the last pass sees it: moved by the profile's transform, or else by its own."""
        model = self.model
        voice = model.normaliser.estimate(clip, self.profile.voice if self.profile else None)
        features = project(base_features(clip, voice), model.projection)
        if self.profile:
            return fmllr.transformed(features, self.profile.transform)
        if not self.search.first or not len(model.basis.variances):
            return features
        paths = (path for _, path in self._searched(features, self.search.first))
        labels = min(
            paths, key=lambda path: path.cost + self._handicap * self._is_mandarin[path.labels()].sum()
        ).labels()
        return self._fitted(features, labels)

    def _fitted(self, features: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The features under the clip's own transform, estimated from an alignment."""
        model = self.model
        rows = np.flatnonzero(self.graph.is_speech[labels])
        coefficients = model.basis.estimate(model.evidence(features[rows], self.graph.labels["spectral"][labels[rows]]))
        return fmllr.transformed(features, model.basis.transform(coefficients, model.spectral.dimension))

    def lattice(self, features: np.ndarray) -> tuple[Lattice, bool] | None:
        """The first-pass lattice and whether its paths are complete, or None if no path survives."""
        found = self._searched(features, self.search.last, keep_all=True)
        if not len(found[0][1].arcs):
            return None
        lattice = reduce(union, (make_lattice(decoder, features, self.search.lattice_beam) for decoder, _ in found))
        if self._handicap:
            lattice.links["acoustic"] += self._handicap * self._is_mandarin[lattice.links["input"]]
        return lattice, found[0][1].complete

    def rescored(self, lattice: Lattice) -> Lattice:
        if not self.graph.ngrams:
            return lattice
        return rescore(
            lattice.scaled(self.search.graph_scale, 1), self.spellings, self.graph.ngrams, self.search.weights
        )

    def recognise(self, clip: Analysis, alternatives: int = 1) -> Hypothesis | None:
        """None if no word was heard."""
        if not clip.has_speech or not (found := self.lattice(features := self.features(clip))):
            return None
        lattice = self.rescored(found[0])
        paths = distinct_paths(lattice, self.spellings, alternatives) if alternatives > 1 else lattice.best_paths()
        outputs = list(heard_words(self.graph, paths[0][0]))
        if not (spoken := [(codes(word.key), heard) for word, heard in outputs if heard]):
            return None
        shares = confidence.word_posteriors(lattice, self.spellings, spoken)
        word_measures = [
            {"least": confidence.log_odds(p.min()), "mean": float(p.mean()), "length": float(np.log(len(p)))}
            for p in shares
        ]
        measures = {"posterior": confidence.log_odds(float(np.concatenate(shares).min()))}
        if not self.is_dictation:
            labels = paths[0][0]["input"][paths[0][0]["input"] != 0]
            # Confidence is calibrated on clips that have their own transform, so measure all clips that way.
            features = self._fitted(features, labels) if self.profile else features
            measures |= confidence.fit_measures(self.graph, self._decoders[0].scorer, features, labels, clip.speech)
        others = [([word for word, _ in heard_words(self.graph, links)], cost) for links, cost in paths]
        return Hypothesis(outputs, measures, word_measures, others, lattice, found[1])
