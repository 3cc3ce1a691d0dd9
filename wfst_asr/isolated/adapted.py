"""An acoustic model of other speakers, adapted to one speaker's isolated syllables, and its folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic import stored_mixtures
from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.loading import choose_model
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import Profile, unit_names
from wfst_asr.io.audio import RATE
from wfst_asr.isolated.hmms import SyllableHmms
from wfst_asr.isolated.model import KIND, Segmental
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.syllable import Syllable
from wfst_asr.util.storage import group, grouped, load_arrays, reading, require, save_arrays

# Version 1 holds segmental models.
VERSION = 2
_SEED = "seed"
# The front end judges the noise, and HMMs find a weak consonant's edge, with this much of the pause on each side.
MARGIN = RATE // 5
# How many tonal syllables enter the lattice, and what a unit of their cost is worth there.
_CANDIDATES, _SCALE = 15, 0.8


@dataclass(frozen=True)
class Adapted:
    """The `seed` under a profile's `parameters`, if there are any, and with the speaker's own `spectral` mixtures."""

    syllables: Sequence[Syllable]
    seed: Model
    parameters: Mapping[str, np.ndarray]
    spectral: Mixtures
    margin = MARGIN

    @property
    def lang(self) -> str:
        return self.syllables[0].lang

    @cached_property
    def hmms(self) -> SyllableHmms:
        model = self.seed
        if self.parameters:
            nothing, names = np.zeros((0, 3), np.uint16), unit_names(model.units)
            profile = Profile(model.id, model.front_end, dict(self.parameters), 0, nothing, nothing, names)
            model = replace(model.fitted(self.parameters), profile=profile)
        return SyllableHmms(replace(model, spectral=self.spectral), self.syllables)

    def candidates(self, samples: np.ndarray) -> dict[str, float]:
        """The likeliest tonal syllables for one syllable's samples, with their probabilities, best first."""
        costs = np.nan_to_num(_SCALE * self.hmms.costs(analyse(samples)).astype(float), posinf=1e30)
        best = costs.argsort(kind="stable")[:_CANDIDATES]
        shares = np.exp(costs[best[0]] - costs[best])
        return {numbered(self.syllables[n]): float(share) for n, share in zip(best, shares / shares.sum(), strict=True)}

    def save(self, path: Path) -> None:
        """The seed is copied beside `path`, so that the model outlasts it."""
        self.seed.save(path.parent / _SEED)
        header = {"seed": self.seed.tying_id, "syllables": [syllable[:4] for syllable in self.syllables]}
        arrays = grouped("parameters", self.parameters) | grouped("spectral", stored_mixtures.to_arrays(self.spectral))
        save_arrays(path, KIND, VERSION, header, arrays)

    @classmethod
    def read(cls, path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Adapted":
        seed = choose_model([path.parent / _SEED])
        with reading(path, KIND):
            require(all(np.isfinite(array).all() for array in arrays.values()), "it holds NaN")
            spectral = stored_mixtures.from_arrays(**group("spectral", arrays))
            shapes = {(len(each), each.dimension) for each in (spectral, seed.spectral)}
            require(header["seed"] == seed.tying_id and len(shapes) == 1, f"it was not made from the model in {_SEED}/")
            syllables = [Syllable(*each) for each in header["syllables"]]
            require(len({syllable.lang for syllable in syllables}) == 1, "its syllables are not of one language")
            found = cls(syllables, seed, group("parameters", arrays), spectral)
            found.hmms  # noqa: B018  Faults in the syllables and the parameters are raised here.
        return found


def load_isolated(path: Path) -> Adapted | Segmental:
    header, arrays = load_arrays(path, KIND, VERSION)
    return Segmental.load(path) if header["version"] == 1 else Adapted.read(path, header, arrays)
