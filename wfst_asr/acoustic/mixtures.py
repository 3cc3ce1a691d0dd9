"""A set of diagonal Gaussian mixtures, one for each tied state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MAX_COMPONENTS = 256
# Neighbouring frames are far from independent: against a prior, this many count as one observation.
FRAMES_PER_OBSERVATION = 8


@dataclass(frozen=True)
class Mixtures:
    """Mixture `m` owns the Gaussians `first[m]:first[m + 1]`."""

    first: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def __len__(self) -> int:
        return len(self.first) - 1

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @cached_property
    def owners(self) -> np.ndarray:
        """The mixture that each Gaussian belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @cached_property
    def packed(self) -> np.ndarray:
        """Rows of (scales, shifts, constant), such that cost = constant + sum((x × scale + shift)²)."""
        scales = (2 * self.variances) ** -0.5
        constants = 0.5 * np.log(2 * np.pi * self.variances).sum(axis=1) - np.log(self.weights)
        return np.hstack([scales, -self.means * scales, constants[:, None]], dtype=np.float32)
