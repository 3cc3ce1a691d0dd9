"""Fit the model to one voice: a warp, then fMLLR, then MLLR and MAP, each as far as the speech allows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic import fmllr
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import LEAST_SECONDS, Profile
from wfst_asr.acoustic.statistics import moments, posteriors, split_moments
from wfst_asr.acoustic.units import Units
from wfst_asr.errors import InputError
from wfst_asr.frontend.features import Analysis, Voice, base_features, project
from wfst_asr.frontend.spectrum import FRAMES_PER_SECOND
from wfst_asr.graph.folder import Graph

# Given a clip's number and its features: each frame's label, or none at all if it does not align.
Aligner = Callable[[int, np.ndarray], np.ndarray]

# Each prior is worth this many frames: for the whole of fMLLR, for an MLLR class, and for one mean.
FMLLR_PRIOR, MLLR_PRIOR, MAP_PRIOR = 2000, 1500, 20
_MLLR_CLASSES = 16
_ROUNDS = 3


def adapt(graph: Graph, clips: Sequence[Analysis], align: Aligner, *, supervised: bool) -> Profile:
    """Every estimate is drawn towards the one before it, so little speech moves the model little.

    Without transcripts the means stay as they are, because moving them would entrench the errors.
    """
    model, none = graph.model, np.zeros(0, np.float32)
    voice, transform = _voice(model, clips), fmllr.identity(model.spectral.dimension)
    bases = [base_features(clip, model.normaliser.estimate(clip, voice)) for clip in clips]
    features = [project(base, model.projection) for base in bases]
    for _ in range(_ROUNDS if supervised else 2):
        found = [align(number, fmllr.transformed(x, transform)) for number, x in enumerate(features)]
        labels = np.concatenate(found)
        speech = graph.is_speech[labels]
        frames = np.vstack([x[: len(own)] for x, own in zip(features, found, strict=True)])[speech]
        owners = graph.label_mixtures[labels[speech]]
        if (seconds := len(frames) / FRAMES_PER_SECOND) < LEAST_SECONDS:
            break
        transform = _feature_transform(model, frames, owners, transform)
    shifts = _all_shifts(model, frames, owners, transform) if supervised and seconds >= LEAST_SECONDS else (none, none)
    base = np.vstack([x[: len(own)] for x, own in zip(bases, found, strict=True)], dtype=np.float16)
    heard = np.stack([graph.labels[name][labels] for name in ("phone", "tone", "state")], axis=1).astype(np.uint16)
    return Profile(model.id, voice, transform, shifts, seconds, base, heard, _names(model.units))


def _names(units: Units) -> tuple[list[str], list[str]]:
    return [f"{phone.name} {phone.role}" for phone in units.phones], list(units.tones)


def refitted(profile: Profile, model: Model, name: object) -> Profile:
    """A profile that was made for one model, estimated again from the speech that it keeps for another."""
    heard, transform = profile.heard.astype(int), fmllr.identity(model.spectral.dimension)
    for column, (old, new) in enumerate(zip(profile.names, _names(model.units), strict=True)):
        heard[:, column] = np.array([0, *(new.index(x) + 1 if x in new else -1 for x in old)])[heard[:, column]]
    if (heard < 0).any():
        raise InputError(f"{name}: was made for a model with other units; run 'wfst-asr adapt' again with this one")
    if profile.seconds < LEAST_SECONDS:
        return profile
    speech = model.units.roles[heard[:, 0]] > 0
    frames = project(profile.base, model.projection)[speech]
    owners = model.tie(model.units.contexts_along(*heard.T))[speech]
    for _ in range(_ROUNDS):
        transform = _feature_transform(model, frames, owners, transform)
    shifts = _all_shifts(model, frames, owners, transform) if profile.shifts[0].size else profile.shifts
    return replace(profile, model_id=model.id, transform=transform, shifts=shifts)


def _all_shifts(
    model: Model, frames: np.ndarray, owners: np.ndarray, transform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    spectral, pitch = np.hsplit(fmllr.transformed(frames, transform), [model.spectral.dimension])
    return _shifts(model.spectral, spectral, owners[:, 0]), _shifts(model.pitch, pitch, owners[:, 1])


def _voice(model: Model, clips: Sequence[Analysis]) -> Voice:
    weights = [clip.speech.sum() + 1 for clip in clips]
    voices = [model.normaliser.estimate(clip) for clip in clips]
    warp = float(np.exp(np.average(np.log([voice.warp for voice in voices]), weights=weights)))
    for _ in range(3):
        voice = Voice(warp, np.average([voice.offset for voice in voices], axis=0, weights=weights))
        voices = [model.normaliser.estimate(clip, voice) for clip in clips]
    return voice


def _feature_transform(model: Model, frames: np.ndarray, owners: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Every entry of the transform is free, under a prior that is centred on the basis estimate."""
    evidence = model.evidence(frames, owners[:, 0], fmllr.transformed(frames, before))
    (count, dimension), centre = evidence.means.shape, model.basis.fit(evidence, steps=6)
    scatters, pulls = (
        evidence.row_scatters(),
        (evidence.precisions * evidence.means).T.astype(float) @ evidence.frames,
    )
    spread = FMLLR_PRIOR / count * np.einsum("rcc->rc", scatters)
    return fmllr.maximise_rows(
        centre, count, scatters + spread[:, :, None] * np.eye(dimension + 1), pulls + spread * centre
    )


def _shifts(mixtures: Mixtures, frames: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Mean shifts: a ridge regression for each class of Gaussians (MLLR), and then each one's own (MAP)."""
    count, first, _ = split_moments(moments(frames, posteriors(mixtures, frames, owners), len(mixtures.weights)))
    means, shifts = mixtures.means, np.zeros_like(mixtures.means)
    heard = np.bincount(mixtures.owners, count[:, 0])[mixtures.owners] > 0
    classes = _classes(means / means.std(axis=0).mean())
    for members in (np.flatnonzero(classes == number) for number in np.unique(classes[heard])):
        inputs = np.hstack(
            [(means[members] - means[members].mean(axis=0)) / means.std(axis=0), np.full((len(members), 1), 4)]
        )
        scatter = (inputs * count[members]).T @ inputs + MLLR_PRIOR * np.eye(inputs.shape[1])
        shifts[members] = inputs @ np.linalg.solve(scatter, inputs.T @ (first - count * means)[members])
    return (shifts + (first - count * (means + shifts)) / (count + MAP_PRIOR)).astype(np.float32)


def _classes(points: np.ndarray) -> np.ndarray:
    """Regression classes, by halving along the widest direction."""
    classes = np.zeros(len(points), int)
    for _ in range(_MLLR_CLASSES.bit_length() - 1):
        halves = np.zeros(len(points), int)
        for number in np.unique(classes):
            centred = points[classes == number] - points[classes == number].mean(axis=0)
            halves[classes == number] = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
        classes = 2 * classes + halves
    return classes
