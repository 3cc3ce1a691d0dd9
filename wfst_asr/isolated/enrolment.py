"""Adapt a model of other speakers to one speaker's isolated syllables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.cepstral.model import CepstralModel
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import LEAST_SECONDS
from wfst_asr.acoustic.statistics import moments, posteriors, split_moments
from wfst_asr.errors import InputError
from wfst_asr.grammar.syllables import syllable_list
from wfst_asr.isolated.adapted import Adapted
from wfst_asr.isolated.training import Token, language_of
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.syllable import Reading, Syllable
from wfst_asr.pipeline.aligner import ForcedAligner

# More tokens than this cost time and memory, and change little.
MOST_TOKENS = 4000
# What the profile's Gaussians are worth, in frames: each mean, each variance, and each mixture's weights.
_MEAN_PRIOR, _VARIANCE_PRIOR, _WEIGHT_PRIOR = 5, 40, 10


def inventory(model: Model, said: Sequence[Syllable]) -> list[Syllable]:
    """The tonal syllables of the lexicon, and any others that were said, as far as the model can spell them."""
    lang = said[0].lang
    listed = [word.readings[0].syllables[0] for word in syllable_list(Lexicons(), [lang], tonal=True)]
    spellings = model.units.spellings.get(lang, {})
    found = {
        numbered(each): Syllable(*each[:4]) for each in (*listed, *said) if (each.initial, each.final) in spellings
    }
    if not found:
        raise InputError(f"the model to start from has no {lang} units; choose another with --from")
    return list(found.values())


def enrol(seed: Model, tokens: Sequence[Token]) -> Adapted:
    """Make a profile, and then re-estimate a cepstral model's mixtures. Each token should have its margins."""
    language_of(tokens)
    tokens = tokens[:: -(-len(tokens) // MOST_TOKENS)]
    said, clips = [syllable for syllable, _ in tokens], [analyse(samples) for _, samples in tokens]
    syllables = inventory(seed, said)
    transcripts = [[("", "", [Reading((Syllable(*syllable[:4]),))])] for syllable in said]
    aligner = ForcedAligner(transcripts, seed)
    profile = seed.enrol(clips, aligner.labels, supervised=True)
    if profile.seconds < LEAST_SECONDS:
        raise InputError(
            f"the clips hold {profile.seconds:.1f} s of usable speech, and {LEAST_SECONDS:g} s are needed; record more"
        )
    model = seed.with_profile(profile)
    spectral = model.spectral
    if isinstance(model, CepstralModel):
        aligner = aligner.with_model(model)
        features = list(map(model.features, clips))
        labels = [aligner.labels(number, own) for number, own in enumerate(features)]
        frames = np.vstack([own[: len(found)] for own, found in zip(features, labels, strict=True)])
        spectral = reestimated(spectral, frames[:, : spectral.dimension], np.concatenate(labels)["spectral"])
    return Adapted(syllables, seed, profile.parameters, spectral)


def reestimated(old: Mixtures, frames: np.ndarray, owners: np.ndarray) -> Mixtures:
    """MAP estimates of the means, variances and weights.

    A profile moves only the means, to suit whatever its speaker may say. Here the style is known, and varies less.
    """
    count, first, second = split_moments(moments(frames, posteriors(old, frames, owners), len(old.weights)))
    means = (first + _MEAN_PRIOR * old.means) / (count + _MEAN_PRIOR)
    scatter = np.maximum(second - 2 * means * first + count * means**2, 0)
    variances = (scatter + _VARIANCE_PRIOR * old.variances) / (count + _VARIANCE_PRIOR)
    weights = count[:, 0] + _WEIGHT_PRIOR * old.weights
    weights /= np.bincount(old.owners, weights)[old.owners]
    return replace(old, weights=weights, means=means.astype(np.float32), variances=variances.astype(np.float32))
