"""The projection and the Gaussians as one PyTorch module, trained by maximum mutual information."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from wfst_asr.acoustic.pitch import TONE_FEATURES
from wfst_asr.acoustic.tandem.projection import DILATIONS, Projection
from wfst_asr.training.tandem.sequence import Bigram, sequence_slopes

WIDTH, DIMENSIONS = 384, (64, 24)
_CHANNEL_DROPOUT, _FRAME_DROPOUT = 0.1, 0.05
_PITCH_WEIGHT, _FRAME_WEIGHT = 0.5, 0.3
_ROWS_AT_ONCE = 256
# Without the processor's own instructions for it, bfloat16 is slower.
PRECISION = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32


class TandemNetwork(nn.Module):
    """`Projection`, and a Gaussian of unit variance for each state.

    A mean is the state's own part plus parts that it shares, by the rows of `sharing`, with other states.
    """

    def __init__(self, start: Projection, means: Sequence[np.ndarray], sharing: Sequence[np.ndarray]) -> None:
        super().__init__()
        self.start = start
        layers = start.first, *start.blocks, start.last
        self.weights = nn.ParameterList(torch.tensor(layer[:-1].T.copy()) for layer in layers)
        self.biases = nn.ParameterList(torch.tensor(layer[-1]) for layer in layers)
        self.own = nn.ParameterList(map(torch.tensor, means))
        self.shared = nn.ParameterList(torch.zeros(a.shape[1], b.shape[1]) for a, b in zip(sharing, means, strict=True))
        self.sharing = list(map(torch.tensor, sharing))
        self.precision = PRECISION

    def means(self) -> list[Tensor]:
        return [own + rows @ shared for own, rows, shared in zip(self.own, self.sharing, self.shared, strict=True)]

    def projection(self) -> Projection:
        first, *blocks, last = (
            torch.vstack([weight.T, bias]).detach().numpy()
            for weight, bias in zip(self.weights, self.biases, strict=True)
        )
        return Projection(self.start.centres, self.start.gains, first, np.stack(blocks), last)

    def _layer(self, number: int, x: Tensor) -> Tensor:
        return functional.linear(x, self.weights[number].to(x.dtype), self.biases[number].to(x.dtype))

    def _kept(self, chance: float, *shape: int) -> Tensor:
        return (torch.rand(shape) >= chance * self.training).to(self.precision)

    def _channels(self, stretches: int, width: int) -> Tensor:
        """A dropout mask that holds for a whole stretch, as a voice or a microphone would."""
        return self._kept(_CHANNEL_DROPOUT, stretches, 1, width) / (1 - _CHANNEL_DROPOUT * self.training)

    def forward(self, encoded: Tensor, tones: Tensor) -> Tensor:
        """From (stretches, pairs of frames, ...) to (frames, columns)."""
        stretches, length, width = encoded.shape
        centres, gains = (torch.from_numpy(x).to(self.precision) for x in (self.start.centres, self.start.gains))
        x = (encoded.to(self.precision) - centres) * (gains * self._channels(stretches, width))
        x = x * self._kept(_FRAME_DROPOUT, stretches, length, 1)
        weight = self.weights[0].to(x.dtype)
        x = functional.linear(x, weight[:, :width], self.biases[0].to(x.dtype))
        x = x + functional.linear(tones.to(x.dtype), weight[:, width:])
        for number, reach in enumerate(DILATIONS, 1):
            padded = functional.pad(functional.layer_norm(x, x.shape[2:]), (0, 0, reach, reach))
            taps = torch.cat([padded[:, at * reach :][:, :length] for at in range(3)], dim=2)
            x = x + self._layer(number, taps).relu_() * self._channels(stretches, x.shape[2])
        return self._layer(-1, functional.layer_norm(x, x.shape[2:])).reshape(2 * stretches * length, -1)

    def backpropagate(
        self, encoded: Tensor, tones: Tensor, targets: Tensor, priors: Sequence[Tensor], bigram: Bigram | None = None
    ) -> float:
        """Leave the gradients in the parameters, and return the loss on frames. `priors` are (languages, states).

        With a `bigram`, the spectral stream is trained mostly on sequences.
        """
        means, (*states, languages) = self.means(), targets.flatten(0, -2).T
        streams = self(encoded, tones).split([each.shape[1] for each in means], dim=1)
        tensors, gradients, loss = [], [], 0.0
        for stream, weight in enumerate((1, _PITCH_WEIGHT)):
            biases = priors[stream] - 0.5 * means[stream].square().sum(dim=1)
            tensors += [streams[stream], means[stream], biases]
            own, slopes = _cross_entropy(streams[stream], means[stream], biases, states[stream], languages)
            if bigram and not stream:
                whole = [*sequence_slopes(streams[0], means[0], targets[..., 0], bigram), torch.zeros(())]
                slopes = [_FRAME_WEIGHT * slope + more for slope, more in zip(slopes, whole, strict=True)]
            gradients += [slope * (weight / len(languages)) for slope in slopes]
            loss += weight * own / len(languages)
        torch.autograd.backward(tensors, gradients)
        return loss


@torch.no_grad()
def _cross_entropy(
    x: Tensor, means: Tensor, biases: Tensor, targets: Tensor, languages: Tensor
) -> tuple[float, list[Tensor]]:
    """The summed loss of x × means + the biases of each frame's language, with its gradient for each.

    Scores for all frames at once would not fit in the processor's cache, so they are never held.
    """
    slopes, loss = [torch.empty_like(x), torch.zeros_like(means), torch.zeros_like(biases)], 0.0
    means, biases = means.to(x.dtype), (biases - biases.mean()).to(x.dtype)
    for lang, bias in enumerate(biases):
        for rows in torch.nonzero(languages == lang)[:, 0].split(_ROWS_AT_ONCE):
            frames = x[rows]
            errors, own = (
                functional.linear(frames, means, bias).softmax(dim=1),
                (torch.arange(len(rows)), targets[rows]),
            )
            loss -= errors[own].float().clamp(min=1e-20).log().sum().item()
            errors[own] -= 1
            slopes[0][rows] = errors @ means
            slopes[1] += errors.T @ frames
            slopes[2][lang] += errors.sum(dim=0)
    return loss, slopes


def random_start(sample: np.ndarray, sharing: Sequence[np.ndarray]) -> tuple[Projection, list[np.ndarray]]:
    """An untrained projection, standardised by a sample of encoded frames, and means for it."""
    rng = np.random.default_rng(0)

    def layer(inputs: int, outputs: int) -> np.ndarray:
        return (rng.uniform(-1, 1, (inputs + 1, outputs)) / inputs**0.5).astype(np.float32)

    first = layer(sample.shape[1] + 2 * TONE_FEATURES, WIDTH)
    first[sample.shape[1] :] *= 10
    blocks = np.stack([layer(3 * WIDTH, WIDTH) for _ in DILATIONS])
    centres, gains = (
        x.astype(np.float16).astype(np.float32) for x in (sample.mean(axis=0), 1 / (sample.std(axis=0) + 2))
    )
    means = [
        (rows @ rng.normal(0, 0.1, (rows.shape[1], size))).astype(np.float32)
        for rows, size in zip(sharing, DIMENSIONS, strict=True)
    ]
    return Projection(centres, gains, first, blocks, layer(WIDTH, 2 * sum(DIMENSIONS))), means
