"""Scores that ignore context, for each state of a phone and for each tone. A class pools the states that say it."""

from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scoring import best_costs
from wfst_asr.hmm.syllable_loop import class_contexts
from wfst_asr.hmm.units import TONE
from wfst_asr.util.jit import flat_kernel

_FRAMES_AT_ONCE = 256
# No class costs more than this.
_CEILING = 27.0


class Classes(NamedTuple):
    """State s of the `mixtures` has the cost `priors[s]`, and is in the classes `members[first[s]:first[s + 1]]`."""

    mixtures: Mixtures
    columns: slice
    priors: np.ndarray
    first: np.ndarray
    members: np.ndarray
    size: int

    @classmethod
    def of_phones(cls, model: Model) -> "Classes":
        frames = 1 + model.lengths @ (1 + np.arange(model.lengths.shape[1]))
        says = model.spectral_tree.reachable(class_contexts(model.units))
        return cls._of(model.spectral, slice(model.spectral.dimension), -np.log(frames), says)

    @classmethod
    def of_tones(cls, model: Model) -> "Classes":
        """Class 0 is that of onsets and pauses."""
        phones = class_contexts(model.units)
        allowed = np.stack([phones[phones[:, TONE, tone]].any(axis=0) for tone in range(len(model.units.tones) + 1)])
        allowed[:, TONE] = np.eye(len(allowed), model.units.width, dtype=bool)
        says = model.pitch_tree.reachable(allowed)
        return cls._of(model.pitch, slice(model.spectral.dimension, None), np.zeros(len(model.pitch)), says)

    @classmethod
    def _of(cls, mixtures: Mixtures, columns: slice, priors: np.ndarray, says: np.ndarray) -> "Classes":
        first, members = np.append(0, np.cumsum(says.sum(axis=0))), np.ascontiguousarray(np.nonzero(says.T)[1])
        return cls(mixtures, columns, priors.astype(np.float32), first, members, len(says))

    def costs(self, features: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(frames, classes) of negative log posteriors, and how much worse than the best each frame's state fits."""
        table, misfits = np.zeros((len(features), self.size), np.float32), np.zeros(len(features), np.float32)
        for own in _blocks(len(features)):
            rough = self.mixtures.rough_costs(features[own, self.columns])
            misfits[own] = rough[np.arange(len(rough)), states[own]] - rough.min(axis=1)
            rough += self.priors
            _pool(rough, rough.min(axis=1), self.first, self.members, table[own])
        return -np.log(table + np.float32(np.exp(-_CEILING))), misfits


@flat_kernel
def _pool(costs: np.ndarray, lowest: np.ndarray, first: np.ndarray, members: np.ndarray, table: np.ndarray) -> None:
    for t in range(len(costs)):
        total = np.float32(0)
        for state in range(costs.shape[1]):
            if costs[t, state] < lowest[t] + _CEILING:
                share = np.exp(lowest[t] - costs[t, state])
                total += share
                for at in range(first[state], first[state + 1]):
                    table[t, members[at]] += share
        for each in range(table.shape[1]):
            table[t, each] /= total


def lowest_costs(model: Model, scorer: Any, features: np.ndarray) -> np.ndarray:
    """(frames, 2): the scorer's cost of each frame under the best of all states, in each stream."""
    best = np.zeros((len(features), 2), np.float32)
    for own in _blocks(len(features)):
        spectral, pitch = np.hsplit(block := features[own], [model.spectral.dimension])
        best[own, 0] = best_costs(scorer, block, model.spectral.rough_costs(spectral), 0)
        best[own, 1] = best_costs(scorer, block, model.pitch.rough_costs(pitch), len(model.spectral))
    return best


def _blocks(frames: int) -> list[slice]:
    return [slice(at, at + _FRAMES_AT_ONCE) for at in range(0, frames, _FRAMES_AT_ONCE)]
