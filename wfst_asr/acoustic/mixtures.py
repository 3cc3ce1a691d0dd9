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

    @cached_property
    def merged(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each whole mixture."""
        weights, starts = self.weights[:, None], self.first[:-1]
        means = np.add.reduceat(weights * self.means, starts)
        return means, np.add.reduceat(weights * (self.variances + (self.means - means[self.owners]) ** 2), starts)

    def rough_costs(self, frames: np.ndarray, variances: np.ndarray | float = 0.0) -> np.ndarray:
        """(frames, mixtures): expected costs under the merged Gaussians, but for a constant."""
        means, own = self.merged
        costs = (
            np.hstack([frames**2 + variances, frames], dtype=np.float32)
            @ np.hstack([0.5 / own, -means / own], dtype=np.float32).T
        )
        costs += 0.5 * (means**2 / own + np.log(own)).sum(axis=1)
        return costs
