"""Fit the projection's last layer to one voice, by the criterion that trained it."""

from collections.abc import Sequence

import numpy as np

_BATCH, _EPOCHS, _MOST_STEPS = 256, 8, 400
_RATE, _UNSEEN = 1e-3, 0.1


def adapted_layer(
    layer: np.ndarray, hidden: np.ndarray, owners: np.ndarray,
    streams: Sequence[tuple[np.ndarray, np.ndarray]], strength: float,
) -> np.ndarray:  # fmt: skip
    """Raise each frame's own states against all others, by gradient descent. Little speech makes fewer steps.

    `owners` is (pairs, 2 frames, streams), and each stream is its means, of unit variance, and its log priors.
    """
    layer, rng = layer.copy(), np.random.default_rng(0)
    inputs = np.hstack([hidden, np.ones((len(hidden), 1))], dtype=np.float32)
    edges = np.cumsum([means.shape[1] for means, _ in streams])
    biases = []
    for (means, priors), own in zip(streams, owners.reshape(-1, len(streams)).T, strict=True):
        # Against the usual priors, the layer would learn to favour whichever states this speech happens to hold.
        seen = np.bincount(own, minlength=len(means)) / len(own) + _UNSEEN * np.exp(priors) / np.exp(priors).sum()
        biases.append((np.log(seen) - 0.5 * np.square(means).sum(axis=1)).astype(np.float32))
    steps = min(_EPOCHS * len(inputs) // _BATCH, _MOST_STEPS)
    momentum, power = np.zeros_like(layer), 0.0
    for step in range(steps):
        rows = rng.integers(len(inputs), size=_BATCH)
        features, slopes = (inputs[rows] @ layer).reshape(2 * _BATCH, -1), []
        targets = owners[rows].reshape(2 * _BATCH, -1).T
        for x, (means, _), bias, own in zip(np.hsplit(features, edges[:-1]), streams, biases, targets, strict=True):
            shares = x @ means.T + bias
            np.exp(np.maximum(shares - shares.max(axis=1, keepdims=True), -60), out=shares)
            slopes.append(shares @ means / shares.sum(axis=1, keepdims=True) - means[own])
        gradient = inputs[rows].T @ np.hstack(slopes).reshape(_BATCH, -1)
        momentum += 0.2 * (gradient - momentum)
        power += (float(np.square(gradient).mean()) - power) / (step + 1)
        layer -= strength * _RATE * (1 - step / steps) * momentum / (power + 1e-12) ** 0.5
    return layer
