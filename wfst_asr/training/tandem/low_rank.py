"""Whisper's encoder in PyTorch. Its weights stay as they are, and low-rank updates to them learn (LoRA)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from safetensors import safe_open
from torch import Tensor, nn
from torch.nn import functional

from wfst_asr.acoustic.tandem.conversion import HEAD_WIDTH
from wfst_asr.acoustic.tandem.encoder import STEPS, Encoder

RANK = 32
_SIZE_STEP, _HIDDEN = 32, -1e4


class _UpdatedLinear(torch.autograd.Function):
    """x × (weight + up × down), which needs no gradient of the full size."""

    @staticmethod
    def forward(context: Any, x: Tensor, weight: Tensor, bias: Tensor | None, up: Tensor, down: Tensor) -> Tensor:
        up, down = up.to(x.dtype), down.to(x.dtype)
        context.save_for_backward(x, updated := torch.addmm(weight, up, down), up, down)
        return functional.linear(x, updated, bias)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        x, updated, up, down = context.saved_tensors
        onward = slope @ updated if context.needs_input_grad[0] else None
        return onward, None, None, ((down @ x.T) @ slope).T.float(), ((slope @ up).T @ x).float()


def _attended(query: Tensor, key: Tensor, value: Tensor, mask: Tensor | None) -> Tensor:
    """Each is (pairs, heads, HEAD_WIDTH). On a CPU, plain products of a few sizes beat PyTorch's own attention."""
    length, spare = len(query), -len(query) % _SIZE_STEP
    query, key, value = (functional.pad(x.transpose(0, 1), (0, 0, 0, spare)) for x in (query, key, value))
    costs = torch.zeros(length + spare, length + spare, dtype=query.dtype)
    costs[:, length:] = _HIDDEN
    if mask is not None:
        costs[:length, :length].masked_fill_(~mask, _HIDDEN)
    scores = torch.baddbmm(costs, query, key.transpose(1, 2), alpha=HEAD_WIDTH**-0.5)
    return (scores.softmax(dim=2) @ value)[:, :length].transpose(0, 1)


class LowRankEncoder(nn.Module):
    """If it `learns`, each matrix that has no update yet gets one that starts at zero."""

    def __init__(self, encoder: Encoder, precision: torch.dtype, *, learns: bool) -> None:
        super().__init__()
        self.start, self.precision, prefix = encoder, precision, "model.encoder."
        with safe_open(encoder.weights.file(), "pt") as stored:
            names = [name for name in stored.keys() if name.startswith(prefix)]  # noqa: SIM118  It is no dict.
            self.stock = {name.removeprefix(prefix): stored.get_tensor(name).to(precision) for name in names}
        rng, updates = np.random.default_rng(0), dict[str, np.ndarray]()
        for name, (outputs, inputs) in encoder.matrices.items() if learns else ():
            updates[f"{name}.up"] = np.zeros((outputs, RANK))
            updates[f"{name}.down"] = rng.normal(0, inputs**-0.5, (RANK, inputs))
        updates |= encoder.updates
        self.places = {name: place for place, name in enumerate(updates)}
        self.updates = nn.ParameterList(torch.tensor(each, dtype=torch.float32) for each in updates.values())
        self.requires_grad_(learns)

    def encoder(self) -> Encoder:
        updates = {name: self.updates[place].detach().half().numpy() for name, place in self.places.items()}
        return Encoder(self.start.weights, self.start.layers, updates)

    def _linear(self, name: str, x: Tensor) -> Tensor:
        weight, bias = self.stock[f"{name}.weight"].flatten(1), self.stock.get(f"{name}.bias")
        if f"{name}.up" not in self.places:
            return functional.linear(x, weight, bias)
        up, down = (self.updates[self.places[f"{name}.{part}"]] for part in ("up", "down"))
        return _UpdatedLinear.apply(x, weight, bias, up, down)

    def _normalised(self, name: str, x: Tensor) -> Tensor:
        return functional.layer_norm(x, x.shape[1:], self.stock[f"{name}.weight"], self.stock[f"{name}.bias"])

    def _convolved(self, name: str, x: Tensor, stride: int) -> Tensor:
        padded = functional.pad(x, (0, 0, 1, 1))
        taps = torch.stack([padded[tap : tap + len(x) : stride] for tap in range(3)], dim=2)
        return functional.gelu(self._linear(name, taps.flatten(1)))

    def _attention(self, name: str, x: Tensor, lengths: Sequence[int], masks: Sequence[Tensor | None]) -> Tensor:
        parts = (self._linear(f"{name}.{part}_proj", x).view(len(x), -1, HEAD_WIDTH).split(lengths) for part in "qkv")
        return self._linear(f"{name}.out_proj", torch.cat(list(map(_attended, *parts, masks))).view(x.shape))

    def forward(self, mels: Tensor, lengths: Sequence[int], masks: Sequence[Tensor | None]) -> Tensor:
        """As `Encoder.encode`, unrounded, for utterances of so many pairs of frames that are laid end to end.

        An utterance's mask says which of its pairs each may attend to.
        """
        x = self._convolved("conv2", self._convolved("conv1", mels.to(self.precision), 1), 2)
        x = x + torch.cat([self.stock["embed_positions.weight"][:length] for length in lengths])
        outputs = []
        for number in range(max(self.start.layers)):
            name = f"layers.{number}"
            normal = self._normalised(f"{name}.self_attn_layer_norm", x)
            x = x + self._attention(f"{name}.self_attn", normal, lengths, masks)
            hidden = functional.gelu(self._linear(f"{name}.fc1", self._normalised(f"{name}.final_layer_norm", x)))
            x = x + self._linear(f"{name}.fc2", hidden)
            if number + 1 in self.start.layers:
                outputs.append(functional.layer_norm(x, x.shape[1:]))
        return (torch.cat(outputs, dim=1) * STEPS).clamp(-127, 127)
