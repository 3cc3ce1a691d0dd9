"""Lattice-free MMI: raise the aligned states against every sequence of states that a bigram allows."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from wfst_asr.util.jit import kernel

# Scores and the costs of staying or leaving count for this much against the bigram.
SCALE, _TRANSITION_SCALE = 0.25, 0.3
# The chance of a jump to any state, which lets a path recover from a pair that was never counted.
_LEAK = 1e-3


class Bigram(NamedTuple):
    """State s leads to `targets[first[s]:first[s + 1]]`, with those `chances`. A path starts by the `prior`."""

    first: np.ndarray
    targets: np.ndarray
    chances: np.ndarray
    prior: np.ndarray

    @classmethod
    def of(cls, states: np.ndarray, count: int) -> "Bigram":
        """From the state of each frame of some speech."""
        pairs = sparse.csr_matrix((np.ones(len(states) - 1), (states[:-1], states[1:])), (count, count))
        stays, frames = pairs.diagonal(), np.bincount(states[:-1], minlength=count)
        stay = (stays + 1) / (frames + 2)
        leaving = sparse.diags((1 - stay) ** _TRANSITION_SCALE / np.maximum(frames - stays, 1))
        matrix = (leaving @ (pairs - sparse.diags(stays)) + sparse.diags(stay**_TRANSITION_SCALE)).tocsr()
        prior = (frames + 1) / (frames + 1).sum()
        return cls(matrix.indptr, matrix.indices, matrix.data.astype(np.float32), prior.astype(np.float32))


@kernel
def occupancies(likelihoods: np.ndarray, bigram: Bigram) -> np.ndarray:
    """Forward-backward: the chance of each state at each frame. Both arrays are (frames, states, stretches)."""
    frames, states, stretches = likelihoods.shape
    found, last = np.empty_like(likelihoods), np.empty((states, stretches), np.float32)
    prior = bigram.prior.reshape(-1, 1)
    last[:] = prior
    for t in range(frames):
        own = found[t]
        own[:] = np.float32(_LEAK) * prior
        for source in range(states):
            for arc in range(bigram.first[source], bigram.first[source + 1]):
                for n in range(stretches):
                    own[bigram.targets[arc], n] += bigram.chances[arc] * last[source, n]
        own *= likelihoods[t]
        own /= own.sum(axis=0)
        last[:] = own
    later = np.ones((states, stretches), np.float32)
    for t in range(frames - 1, -1, -1):
        found[t] *= later
        found[t] /= found[t].sum(axis=0)
        last[:] = later * likelihoods[t]
        last /= (last * prior).sum(axis=0)
        later[:] = _LEAK
        for source in range(states):
            for arc in range(bigram.first[source], bigram.first[source + 1]):
                for n in range(stretches):
                    later[source, n] += bigram.chances[arc] * last[bigram.targets[arc], n]
    return found


@torch.no_grad()
def sequence_slopes(x: Tensor, means: Tensor, states: Tensor, bigram: Bigram) -> list[Tensor]:
    """The loss's gradients over SCALE, for features and for means. `states` is (stretches, frames); `x` is flat."""
    stretches, frames = states.shape
    x, rounded = x.view(stretches, frames, -1).transpose(0, 1).contiguous(), means.to(x.dtype)
    scores = (rounded @ x.transpose(1, 2)).float() - 0.5 * means.square().sum(dim=1, keepdim=True)
    likelihoods = ((scores - scores.amax(dim=1, keepdim=True)) * SCALE).clamp_(min=-25).exp_()
    errors = torch.from_numpy(occupancies(likelihoods.numpy(), bigram))
    errors[torch.arange(frames)[:, None], states.T, torch.arange(stretches)] -= 1
    totals, errors = errors.sum(dim=(0, 2))[:, None], errors.transpose(1, 2).to(x.dtype).flatten(0, 1)
    for_features = (errors @ rounded).view_as(x).transpose(0, 1).flatten(0, 1)
    return [for_features, (errors.T @ x.flatten(0, 1)).float() - totals * means]
