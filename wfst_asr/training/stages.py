"""The stages of training, from a flat start to a speaker-adaptive model."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic import fmllr
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.normaliser import Normaliser
from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import CENTRE, POSITION, TONE, VALUES, Units, distinct_rows
from wfst_asr.frontend.features import delta_projection
from wfst_asr.frontend.pitch import TONE_FEATURES
from wfst_asr.training import transforms
from wfst_asr.training.data import Data
from wfst_asr.training.discriminative import discriminate
from wfst_asr.training.estimation import reestimate, single_gaussians, split
from wfst_asr.training.tying import QUESTIONS, Questions, grow_tree, read_questions

_log = logging.getLogger(__name__)
# The sizes in Settings suit this many frames of original speech, and shrink for less.
_FULL_SIZE_FRAMES = 6_000_000
_FRAMES_PER_GAUSSIAN = 400


@dataclass(frozen=True)
class Settings:
    """`copies` is how many augmented copies of each clip join the original."""

    copies: int = 2
    states: int = 4200
    gaussians: int = 70_000
    pitch_states: int = 1200
    pitch_gaussians: int = 9000
    dimension: int = 40
    directions: int = 200
    discriminative_steps: int = 2
    questions: Path = QUESTIONS

    def scaled(self, factor: float) -> "Settings":
        sizes = ("states", "gaussians", "pitch_states", "pitch_gaussians")
        return replace(self, **{name: round(getattr(self, name) * factor) for name in sizes})

    def for_frames(self, frames: int) -> "Settings":
        return self.scaled(min(1, frames / _FULL_SIZE_FRAMES) ** 0.6)


Stage = Callable[[Data, Model, Settings], tuple[Data, Model]]


def blank_model(units: Units, normaliser: Normaliser) -> Model:
    """A model that has a front end and nothing more."""
    projection, dimension = delta_projection(), len(delta_projection())
    tree = Tree(np.zeros(1, np.uint8), np.zeros((1, VALUES), bool), np.array([[~0, ~1]], np.int32))

    def flat(size: int) -> Mixtures:
        return Mixtures(np.arange(3), np.ones(2), np.zeros((2, size)), np.ones((2, size)))

    return Model(
        units,
        normaliser,
        projection,
        tree,
        tree,
        flat(dimension),
        flat(TONE_FEATURES),
        np.full(2, 0.5),
        _no_basis(dimension),
    )


def _no_basis(dimension: int) -> fmllr.Basis:
    return fmllr.Basis(np.zeros((0, dimension * (dimension + 1)), np.float32), np.zeros(0, np.float32))


def monophones(data: Data, model: Model, settings: Settings) -> tuple[Data, Model]:
    """Context-free phones: trees that may ask only about the phone itself and, for pitch, its tone."""
    data = data.evenly_aligned()
    own = [read_questions(settings.questions, model.units, stream) for stream in ("spectral", "pitch")]
    asked = [np.isin(q.columns, columns) for q, columns in zip(own, ([CENTRE], [CENTRE, TONE]), strict=True)]
    questions = [Questions(q.columns[rows], q.answers[rows]) for q, rows in zip(own, asked, strict=True)]
    small = replace(settings, states=250, pitch_states=120, gaussians=1500, pitch_gaussians=400)
    model = _retie(data, model, small, questions)
    return _iterate(data, model, small, "eaeaeaeaegaeaegaeaegeae")


def triphones(data: Data, model: Model, settings: Settings) -> tuple[Data, Model]:
    """A first tree with context, good enough to define classes for LDA."""
    small = replace(settings.scaled(0.12), states=settings.states // 3, pitch_states=settings.pitch_states // 3)
    return _iterate(data, _retie(data, model, small), small, "geegeeageeeae")


def lda_mllt(data: Data, model: Model, settings: Settings) -> tuple[Data, Model]:
    projection = transforms.lda(data, model.tie(data.graphs.contexts), settings.dimension)
    small = replace(settings.scaled(0.3), states=settings.states * 2 // 3, pitch_states=settings.pitch_states * 2 // 3)
    model = _retie(data, replace(model, projection=projection, basis=_no_basis(len(projection))), small)
    return _iterate(data, model, small, "megemegemegemee")


def speaker_adaptive(data: Data, model: Model, settings: Settings) -> tuple[Data, Model]:
    """The full-size model, on features that each utterance's own transform has moved."""
    tied = model.tie(data.graphs.contexts)
    if settings.directions:
        model = replace(model, basis=transforms.learn_basis(data, model, tied, settings.directions))
        data = transforms.with_utterance_transforms(data, model, tied)
    return _iterate(data, _retie(data, model, settings), settings, "geegeegeegeegeeaegeee")


def discriminative(data: Data, model: Model, settings: Settings) -> tuple[Data, Model]:
    return data, discriminate(data, model, settings.discriminative_steps)


def _retie(data: Data, model: Model, settings: Settings, questions: list[Questions] | None = None) -> Model:
    """New trees from the present alignment, with one Gaussian in each leaf."""
    seen = np.flatnonzero(data.label_frames)
    groups = np.zeros(len(data.label_frames), np.int32)
    groups[seen] = np.arange(len(seen))
    streams = data.context_moments(model, groups)
    questions = questions or [read_questions(settings.questions, model.units, name) for name in ("spectral", "pitch")]
    least = 60.0 * (1 + max(part.shard.copies.max() for part in data.parts))
    trees, mixtures = [], []
    for sums, asked, leaves in zip(streams, questions, (settings.states, settings.pitch_states), strict=True):
        visible = np.isin(np.arange(data.graphs.contexts.shape[1]), [POSITION, *asked.columns])
        contexts, merged = distinct_rows(data.graphs.contexts[seen] * visible)
        sums = _sum_rows(sums, merged)
        trees.append(grow_tree(contexts, sums, asked, leaves, least))
        mixtures.append(single_gaussians(_sum_rows(sums, trees[-1].lookup(contexts))))
    return replace(model, spectral_tree=trees[0], pitch_tree=trees[1], spectral=mixtures[0], pitch=mixtures[1])


def _sum_rows(rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(groups, column) for column in rows.T], axis=1)


def _iterate(data: Data, model: Model, settings: Settings, schedule: str) -> tuple[Data, Model]:
    """Follow a schedule of steps: (e)stimate, (g)row the mixtures, (a)lign, (m) update MLLT."""
    tied, rng = model.tie(data.graphs.contexts), np.random.default_rng(0)
    least = 30.0 * (1 + max(part.shard.copies.max() for part in data.parts))
    for number, step in enumerate(schedule):
        if step == "a":
            data = data.aligned(model, tied)
        elif step == "m":
            model = transforms.with_mllt(data, model, tied)
        elif step == "g":
            grown = []
            for stream, (old, goal) in enumerate(
                ((model.spectral, settings.gaussians), (model.pitch, settings.pitch_gaussians))
            ):
                total = len(old.weights) * (goal / len(old.weights)) ** (1 / schedule[number:].count("g"))
                frames = np.bincount(tied[:, stream], data.label_frames, len(old))
                grown.append(split(split(old, frames, int(total), least, rng), frames, int(total), least, rng))
            model = replace(model, spectral=grown[0], pitch=grown[1])
        else:
            stride = max(1, int(data.label_frames.sum()) // (_FRAMES_PER_GAUSSIAN * len(model.spectral.weights)))
            spectral, pitch, likelihood = data.gaussian_moments(model, tied, min(stride, 4))
            model = replace(model, spectral=reestimate(model.spectral, spectral), pitch=reestimate(model.pitch, pitch))
            sizes = len(model.spectral), len(model.spectral.weights)
            _log.info(
                "  step %d of %d: %d states, %d Gaussians, log likelihood %.2f",
                number + 1,
                len(schedule),
                *sizes,
                likelihood,
            )
    return data, replace(model, stay=data.stay_probabilities(model, tied))
