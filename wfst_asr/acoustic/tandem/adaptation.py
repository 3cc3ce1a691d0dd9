"""Fit the projection, or only its last layer, to one voice, by the criterion that trained it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.tandem.projection import DILATIONS, Projection, affine

_BATCH, _UNSEEN = 256, 0.1
_EPOCHS, _MOST_STEPS, _RATE = 8, 400, 1e-3
_WHOLE_EPOCHS, _WHOLE_MOST_STEPS, _WHOLE_RATE, _DROPOUT = 10, 800, 2e-3, 0.5
# In pairs of frames: the stretches that make up a batch, and the speech that earns the full rate.
_STRETCH, _ENOUGH = 32, 3000

# A stream's means, of unit variance, and its log priors.
Stream = tuple[np.ndarray, np.ndarray]


class _Criterion:
    """Cross-entropy of each frame's own states against all others. `owners` is (pairs, 2 frames, streams)."""

    def __init__(self, owners: np.ndarray, streams: Sequence[Stream]) -> None:
        self._owners, self._means, self._biases = owners, [means for means, _ in streams], []
        for (means, priors), own in zip(streams, owners.reshape(-1, len(streams)).T, strict=True):
            # Against the usual priors, the layers would learn to favour whichever states this speech happens to hold.
            seen = np.bincount(own, minlength=len(means)) / len(own) + _UNSEEN * np.exp(priors) / np.exp(priors).sum()
            self._biases.append((np.log(seen) - 0.5 * np.square(means).sum(axis=1)).astype(np.float32))

    def slopes(self, outputs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Its gradient at the projection's outputs for those pairs."""
        edges, slopes = np.cumsum([means.shape[1] for means in self._means]), []
        features = np.hsplit(outputs.reshape(2 * len(rows), -1), edges[:-1])
        targets = self._owners[rows].reshape(2 * len(rows), -1).T
        for x, means, bias, own in zip(features, self._means, self._biases, targets, strict=True):
            shares = x @ means.T + bias
            np.exp(np.maximum(shares - shares.max(axis=1, keepdims=True), -60), out=shares)
            slopes.append(shares @ means / shares.sum(axis=1, keepdims=True) - means[own])
        return np.hstack(slopes).reshape(len(rows), -1)


class _Descent:
    """Of one layer, with momentum. Steps are scaled by the layer's mean gradient, and fall evenly to nothing."""

    def __init__(self, layer: np.ndarray, rate: float, steps: int) -> None:
        self.layer, self._rate, self._steps = layer.copy(), rate, steps
        self._momentum, self._power = np.zeros_like(layer), 0.0

    def take(self, step: int, gradient: np.ndarray) -> None:
        self._momentum += 0.2 * (gradient - self._momentum)
        self._power += (float(np.vdot(gradient, gradient)) / gradient.size - self._power) / (step + 1)
        self.layer -= self._rate * (1 - step / self._steps) / (self._power + 1e-12) ** 0.5 * self._momentum


def adapted_layer(
    layer: np.ndarray, hidden: np.ndarray, owners: np.ndarray, streams: Sequence[Stream], strength: float
) -> np.ndarray:
    """The last layer. Little speech makes fewer steps."""
    criterion, rng = _Criterion(owners, streams), np.random.default_rng(0)
    steps = min(_EPOCHS * len(hidden) // _BATCH, _MOST_STEPS)
    descent = _Descent(layer, strength * _RATE, steps)
    for step in range(steps):
        rows = rng.integers(len(hidden), size=_BATCH)
        inputs = hidden[rows].astype(np.float32, copy=False)
        descent.take(step, _affine_gradient(inputs, criterion.slopes(affine(inputs, descent.layer), rows)))
    return descent.layer


def adapted_layers(
    projection: Projection, encoded: np.ndarray, tones: np.ndarray, owners: np.ndarray, streams: Sequence[Stream]
) -> dict[str, np.ndarray]:
    """Every layer, by its name. Dropout of the encoder's values keeps a few minutes from being learnt by heart."""
    criterion, rng = _Criterion(owners, streams), np.random.default_rng(0)
    steps = min(_WHOLE_EPOCHS * len(encoded) // _BATCH, _WHOLE_MOST_STEPS)
    rate = _WHOLE_RATE * min(1.0, len(encoded) / _ENOUGH) ** 0.5
    descents = [_Descent(layer, rate, steps) for layer in (projection.first, *projection.blocks, projection.last)]
    for step in range(steps):
        rows = (rng.integers(len(encoded), size=(_BATCH // _STRETCH, 1)) + np.arange(_STRETCH)).ravel() % len(encoded)
        kept = (rng.random((_BATCH, encoded.shape[1]), np.float32) > _DROPOUT) / np.float32(1 - _DROPOUT)
        inputs = np.hstack([(encoded[rows] - projection.centres) * projection.gains * kept, tones[rows]], dtype="f4")
        layers = [descent.layer for descent in descents]
        outputs, tape = forward(layers, inputs)
        for descent, gradient in zip(descents, backward(layers, tape, criterion.slopes(outputs, rows)), strict=True):
            descent.take(step, gradient)
    first, *blocks, last = (descent.layer.astype(np.float16) for descent in descents)
    return {"first": first, "blocks": np.stack(blocks), "last": last}


class _Record(NamedTuple):
    """What a layer was given; the normalised rows which that was made of, with their gains; which outputs passed."""

    inputs: np.ndarray
    normalised: np.ndarray
    gains: np.ndarray
    passed: np.ndarray


def forward(layers: Sequence[np.ndarray], inputs: np.ndarray) -> tuple[np.ndarray, list[_Record]]:
    """What `Projection` computes, with a record of each layer for `backward`."""
    nothing = np.zeros(0)
    x, tape = affine(inputs, layers[0]), [_Record(inputs, nothing, nothing, nothing)]
    for block, reach in zip(layers[1:-1], DILATIONS, strict=True):
        normalised, gains = _normalised(x)
        padded = np.pad(normalised, ((reach, reach), (0, 0)))
        spliced = np.hstack([padded[at * reach :][: len(x)] for at in range(3)])
        added = np.maximum(affine(spliced, block), 0)
        tape.append(_Record(spliced, normalised, gains, added > 0))
        x = x + added
    normalised, gains = _normalised(x)
    return affine(normalised, layers[-1]), [*tape, _Record(normalised, normalised, gains, nothing)]


def backward(layers: Sequence[np.ndarray], tape: Sequence[_Record], slopes: np.ndarray) -> list[np.ndarray]:
    """Each layer's gradient, given that at the outputs."""
    gradients = [_affine_gradient(tape[-1].inputs, slopes)]
    slopes = _before_normalising(slopes @ layers[-1][:-1].T, tape[-1])
    for block, reach, record in reversed(list(zip(layers[1:-1], DILATIONS, tape[1:-1], strict=True))):
        passed = slopes * record.passed
        gradients.append(_affine_gradient(record.inputs, passed))
        padded = np.zeros((len(slopes) + 2 * reach, slopes.shape[1]), slopes.dtype)
        for at, part in enumerate(np.hsplit(passed @ block[:-1].T, 3)):
            padded[at * reach :][: len(part)] += part
        slopes = slopes + _before_normalising(padded[reach:-reach], record)
    return [_affine_gradient(tape[0].inputs, slopes), *reversed(gradients)]


def _affine_gradient(inputs: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return np.vstack([inputs.T @ slopes, slopes.sum(axis=0)])


def _normalised(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gains = 1 / np.sqrt(x.var(axis=1, keepdims=True) + np.float32(1e-5))
    return (x - x.mean(axis=1, keepdims=True)) * gains, gains


def _before_normalising(slopes: np.ndarray, record: _Record) -> np.ndarray:
    along = (slopes * record.normalised).mean(axis=1, keepdims=True)
    return record.gains * (slopes - slopes.mean(axis=1, keepdims=True) - record.normalised * along)
