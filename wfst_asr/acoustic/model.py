"""The acoustic model, and its file."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic import fmllr
from wfst_asr.acoustic.mixtures import MAX_COMPONENTS, Mixtures
from wfst_asr.acoustic.normaliser import Normaliser
from wfst_asr.acoustic.scoring import Scorer, label_rows, make_scorer
from wfst_asr.acoustic.statistics import frame_targets
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import Units
from wfst_asr.frontend.features import SPLICED, Analysis, base_features, project
from wfst_asr.frontend.pitch import TONE_FEATURES
from wfst_asr.frontend.spectrum import CEPSTRA
from wfst_asr.resources import digest
from wfst_asr.storage import load_arrays, reading, require, save_arrays, within

FILENAME = "acoustic.npz"
VERSION = 1
MOST_MIXTURES = 1 << 16
# Longer visits to a state are counted as this many frames.
LONGEST_STATE = 48
# Costs in a graph are log probabilities. These bring each stream's log likelihoods to that scale.
SCALES = (0.085, 0.085)
# Means are stored in steps of this many of their dimension's spread, and variances in log steps.
_MEAN_STEP, _LOG_VARIANCE_STEP = 1 / 24, 1 / 12


@dataclass(frozen=True)
class Model:
    """Two streams, spectrum and pitch, each with its own tree and mixtures.

    Tying them apart lets all tones share a vowel's frames, and all vowels share a tone's.
    `stay` is each spectral state's self-loop probability, and `lengths[state, d - 1]` counts its
    visits of d frames in training. `voices` is how many equal speakers those frames are worth.
    """

    units: Units
    normaliser: Normaliser
    projection: np.ndarray
    spectral_tree: Tree
    pitch_tree: Tree
    spectral: Mixtures
    pitch: Mixtures
    stay: np.ndarray
    lengths: np.ndarray
    voices: np.ndarray
    basis: fmllr.Basis

    def tie(self, contexts: np.ndarray) -> np.ndarray:
        """(contexts, 2): the spectral and the pitch mixture of each."""
        return np.stack([self.spectral_tree.lookup(contexts), self.pitch_tree.lookup(contexts)], axis=1)

    def broadened(self, widening: float) -> "Model":
        """With wider variances in the states that few people have spoken. A new voice would prefer the others."""
        factors, old = 1 + widening / self.voices, self.spectral
        variances = old.variances * (factors / factors.min()).astype(np.float32)[old.owners, None]
        return replace(self, spectral=replace(old, variances=variances))

    def features(self, clip: Analysis) -> np.ndarray:
        """Under the clip's own warp and offset, before any transform."""
        return project(base_features(clip, self.normaliser.estimate(clip)), self.projection)

    def scorer(
        self, label_mixtures: np.ndarray, scales: tuple[float, float] = SCALES, quantised: bool = False
    ) -> Scorer:
        return make_scorer(self.spectral, self.pitch, label_rows(self.spectral, label_mixtures), scales, quantised)

    def evidence(self, features: np.ndarray, owners: np.ndarray, seen_as: np.ndarray | None = None) -> fmllr.Evidence:
        """What fMLLR needs from frames aligned to spectral mixtures. Gaussians are chosen on `seen_as`."""
        dimension = self.spectral.dimension
        targets = frame_targets(self.spectral, (features if seen_as is None else seen_as)[:, :dimension], owners)
        return fmllr.Evidence(fmllr.extend(features[:, :dimension]), *targets)

    @cached_property
    def tying_id(self) -> str:
        """Equal for two models exactly when a graph built for one suits the other."""
        trees = [array.tobytes() for tree in (self.spectral_tree, self.pitch_tree) for array in vars(tree).values()]
        return digest([*(f"{p.name} {p.role} {p.states}" for p in self.units.phones), *self.units.tones, *trees])

    @cached_property
    def id(self) -> str:
        return digest([self.tying_id, self.projection.tobytes(), self.spectral.means[::64].tobytes()])

    def save(self, folder: Path) -> None:
        arrays = {"projection": self.projection, "stay": self.stay, "lengths": self.lengths.astype(np.uint32)}
        arrays |= {
            "voices": self.voices.astype(np.float32),
            "basis.directions": self.basis.directions.astype(np.float16),
            "basis.variances": self.basis.variances,
        }
        for name in ("normaliser", "spectral_tree", "pitch_tree"):
            part = getattr(self, name)
            arrays |= {f"{name}.{field.name}": getattr(part, field.name) for field in fields(part)}
        for name in ("spectral", "pitch"):
            arrays |= {f"{name}.{key}": value for key, value in _quantise(getattr(self, name)).items()}
        save_arrays(folder / FILENAME, "acoustic model", VERSION, self.units.to_header(), arrays)

    @classmethod
    def load(cls, folder: Path) -> "Model":
        header, arrays = load_arrays(folder / FILENAME, "acoustic model", VERSION)

        def part(name: str) -> dict[str, Any]:
            return {key.partition(".")[2]: value for key, value in arrays.items() if key.startswith(f"{name}.")}

        with reading(folder / FILENAME, "acoustic model"):
            require(all(np.isfinite(array).all() for array in arrays.values()), "it holds NaN")
            model = cls(
                Units.from_header(header),
                Normaliser(**part("normaliser")),
                arrays["projection"].astype(np.float32),
                Tree(**part("spectral_tree")),
                Tree(**part("pitch_tree")),
                _restore(**part("spectral")),
                _restore(**part("pitch")),
                arrays["stay"],
                arrays["lengths"],
                arrays["voices"],
                fmllr.Basis(arrays["basis.directions"].astype(np.float32), arrays["basis.variances"]),
            )
            model._validate()
        return model

    def _validate(self) -> None:
        for tree, mixtures in ((self.spectral_tree, self.spectral), (self.pitch_tree, self.pitch)):
            tree.validate(self.units.width)
            require(len(mixtures) == tree.leaves and mixtures.first[0] == 0, "trees and mixtures disagree")
            require(within(np.diff(mixtures.first), 1, MAX_COMPONENTS + 1), "a mixture's size is out of range")
            shape = (mixtures.first[-1], mixtures.dimension)
            require(mixtures.means.shape == mixtures.variances.shape == shape, "the Gaussians are misshapen")
            require(mixtures.weights.shape == shape[:1] and within(mixtures.weights, 1e-37, 1e37), "a weight is broken")
            require(within(mixtures.means, -1e6, 1e6) and within(mixtures.variances, 1e-6, 1e6), "a Gaussian is broken")
        dimension, normaliser = self.spectral.dimension, self.normaliser
        require(self.projection.shape == (dimension, SPLICED + 1), "the projection is misshapen")
        require(self.pitch.dimension == TONE_FEATURES, "the pitch stream is misshapen")
        require(self.stay.shape == (len(self.spectral),) and within(self.stay, 1e-6, 1), "a transition is broken")
        require(self.lengths.shape == (len(self.spectral), LONGEST_STATE), "the durations are misshapen")
        require(self.voices.shape == self.stay.shape and within(self.voices, 0.5, np.inf), "the voices are miscounted")
        require(len(self.spectral) + len(self.pitch) <= MOST_MIXTURES, "it has too many states")
        require(self.basis.directions.shape == (len(self.basis.variances), dimension * (dimension + 1)), "bad basis")
        shape = (len(normaliser.log_weights), CEPSTRA)
        require(0 < shape[0] <= MAX_COMPONENTS, "the normaliser's size is out of range")
        require(normaliser.means.shape == normaliser.variances.shape == shape, "the normaliser is misshapen")
        require(normaliser.offset_precision.shape == (CEPSTRA, CEPSTRA), "the normaliser is misshapen")


def _quantise(mixtures: Mixtures) -> dict[str, np.ndarray]:
    """Steps far finer than the estimates' own error, in a form that compresses to a byte or less."""
    steps = (_MEAN_STEP * np.sqrt(np.median(mixtures.variances, axis=0))).astype(np.float32)
    means = np.round(mixtures.means / steps).astype(np.int32)
    return {
        "first": mixtures.first.astype(np.int32),
        "log_weights": np.log(mixtures.weights).astype(np.float16),
        "steps": steps,
        "high_bytes": ((means + 128) >> 8).astype(np.int8).T.copy(),
        "low_bytes": means.astype(np.int8).T.copy(),
        "log_variances": np.clip(np.round(np.log(mixtures.variances) / _LOG_VARIANCE_STEP), -128, 127)
        .astype(np.int8)
        .T.copy(),
    }


def _restore(
    first: np.ndarray, log_weights: np.ndarray, steps: np.ndarray,
    high_bytes: np.ndarray, low_bytes: np.ndarray, log_variances: np.ndarray,
) -> Mixtures:  # fmt: skip
    means = (high_bytes.astype(np.int16) * 256 + low_bytes).T.astype(np.float32, order="C")
    means *= steps.astype(np.float32)
    variances = log_variances.T.astype(np.float32, order="C")
    np.exp(np.multiply(variances, _LOG_VARIANCE_STEP, out=variances), out=variances)
    return Mixtures(first.astype(np.int32), np.exp(log_weights.astype(np.float32)), means, variances)
