"""Estimate Wang and Lee's duration models from aligned speech."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.spectrum import voice_energy
from wfst_asr.acoustic.statistics import normal_estimates
from wfst_asr.errors import InputError
from wfst_asr.graph.folder import Graph
from wfst_asr.hmm.prosody import Prosody, phone_keys
from wfst_asr.io.clips import skip
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.pipeline.aligner import MISALIGNED, ForcedAligner, transcribed
from wfst_asr.pipeline.timings import heard_syllables, phone_starts
from wfst_asr.util.arrays import runs

# Eight prosodic states are found by vector quantisation. The first and last syllables have one each.
QUANTISED_STATES, FACTORS = 8, 16
FEWEST_SYLLABLES = 200
_ITERATIONS, _BATCH = 30, 200


class Observed(NamedTuple):
    """One utterance: each state visit's mixture and frames, and each syllable's key, tone, frames and 7 features."""

    states: np.ndarray
    state_frames: np.ndarray
    keys: np.ndarray
    tones: np.ndarray
    frames: np.ndarray
    features: np.ndarray


def observations(clips: Iterable[Clip], model: Model) -> Iterator[Observed]:
    """Align the clips, a batch at a time. Those that cannot be used are named."""
    usable = transcribed(clips, Lexicons())
    while batch := list(islice(usable, _BATCH)):
        aligner = ForcedAligner([parts for *_, parts in batch], model)
        for entry, (clip, analysis, _) in enumerate(batch):
            if (path := aligner.path(entry, model.features(analysis))).complete:
                yield _observe(aligner.graph, path.labels(), analysis)
            else:
                skip(clip, MISALIGNED)


def _observe(graph: Graph, labels: np.ndarray, clip: Analysis) -> Observed:
    visits, lengths = runs(labels)
    spoken, starts = graph.is_speech[labels[visits]], phone_starts(graph, labels)
    energy, voicing, rows, keys = np.log(voice_energy(clip.spectra) + 1e-10), clip.pitch.voicing() + 1e-6, [], []
    for _, start, end in heard_syllables(graph, labels):
        own = starts[(starts >= start) & (starts < end)]
        final = own[min(1, len(own) - 1)]
        pitch = np.average(clip.pitch.log_hz[final:end], weights=voicing[final:end])
        keys.append(phone_keys(graph.labels["phone"][labels[own]]).sum())
        rows.append((graph.labels["tone"][labels[end - 1]], end - start, end - final, pitch, energy[start:end].max()))
    tones, frames, finals, *levels = np.array(rows).T
    features = [finals / finals.mean()]
    for level in levels:
        features += [level - level.mean(), np.diff(level, prepend=level[0]), np.diff(level, append=level[-1])]
    states = graph.labels["spectral"][labels[visits[spoken]]]
    return Observed(states, lengths[spoken], np.array(keys, np.int64), tones.astype(int), frames, np.stack(features, 1))


def rate_classes(mean_frames: np.ndarray) -> np.ndarray:
    """0 for the slowest quarter of the utterances, 2 for the fastest, and 1 for the rest."""
    return 2 - np.searchsorted(np.percentile(mean_frames, [25, 75]), mean_frames)


def prosodic_states(utterances: list[Observed]) -> np.ndarray:
    features = np.vstack([each.features for each in utterances])
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-9)
    states, ends = np.full(len(features), -1), np.cumsum([len(each.frames) for each in utterances])
    states[np.append(0, ends[:-1])], states[ends - 1] = QUANTISED_STATES, QUANTISED_STATES + 1
    if (states < 0).sum() >= 10 * QUANTISED_STATES:
        states[states < 0] = kmeans2(features[states < 0], QUANTISED_STATES, 20, minit="++", seed=0)[1]
    return np.maximum(states, 0)


def companding_factors(
    frames: np.ndarray, syllables: np.ndarray, classes: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """The factors of each kind in `classes`, and each syllable's mean and variance, by iterated maximum likelihood.

    With the rest fixed, a factor b maximises  Σ log b - (b z - mean)² / 2 variance,  which is a quadratic's root.
    """
    factors, scaled = [np.ones(kind.max() + 1) for kind in classes], frames.astype(float)
    for _ in range(_ITERATIONS):
        for own, kind in zip(factors, classes, strict=True):
            means, variances = normal_estimates(scaled, syllables, syllables.max() + 1)[syllables].T
            a, b, count = (np.bincount(kind, x) for x in (scaled**2 / variances, scaled * means / variances, None))
            change = np.divide(b + np.sqrt(b**2 + 4 * a * count), 2 * a, out=np.ones(len(own)), where=count > 0)
            change /= np.exp(np.log(change)[kind].mean())  # The means would absorb any common scale.
            own *= change
            scaled *= change[kind]
    return factors, normal_estimates(scaled, syllables, syllables.max() + 2)


def quantise(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` levels that stand for the values, by Lloyd's method, and the share of each."""
    distinct = np.unique(values)
    levels = distinct[np.unique(np.linspace(0, len(distinct) - 1, count).round().astype(int))]
    for _ in range(_ITERATIONS):
        nearest = np.unique(np.abs(values[:, None] - levels).argmin(axis=1), return_inverse=True)[1]
        levels = np.bincount(nearest, values) / np.bincount(nearest)
    return levels, np.bincount(nearest) / len(values)


def estimate_prosody(observations: Iterable[Observed], model: Model) -> Prosody:
    utterances = list(observations)
    if (count := sum(len(each.frames) for each in utterances)) < FEWEST_SYLLABLES:
        raise InputError(f"only {count} syllables were aligned; durations need at least {FEWEST_SYLLABLES}")
    states, state_frames, keys, tones, frames, _ = map(np.concatenate, zip(*utterances, strict=True))
    speeds = rate_classes(np.array([each.frames.mean() for each in utterances]))
    keys, syllables = np.unique(keys, return_inverse=True)
    kinds = [np.repeat(speeds, [len(each.frames) for each in utterances]), tones, prosodic_states(utterances)]
    (rates, by_tone, by_state), normals = companding_factors(frames, syllables, kinds)
    rates = np.append(rates, np.ones(3 - len(rates)))
    at_rate = state_frames * rates[np.repeat(speeds, [len(each.states) for each in utterances])]
    plain, normalised = (normal_estimates(x, states, len(model.spectral)) for x in (state_frames, at_rate))
    levels, shares = quantise(by_tone[tones] * by_state[kinds[2]], FACTORS)
    return Prosody(model.tying_id, plain, normalised, rates, levels, shares, keys, normals)
