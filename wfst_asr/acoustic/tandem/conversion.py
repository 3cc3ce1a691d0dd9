"""Build Whisper for ONNX Runtime from its weights, with 8-bit matrix products and no fixed length."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from safetensors import safe_open

_RUNTIME = "com.microsoft"
HEAD_WIDTH = 64
# With one bit to spare, products cannot saturate on processors without VNNI, so all give the same sums.
_LARGEST_WEIGHT = 63
# How far below zero a GELU goes.
_GELU_DIP = np.array(0.17, np.float32)


class Builder:
    """Each method that adds a node returns the name of its output. Weights are named as within `part`."""

    def __init__(self, weights: Any, part: str, updates: Mapping[str, np.ndarray] | None = None) -> None:
        self.part = part
        self._weights = weights
        self._updates = updates or {}
        self._inputs: list[Any] = []
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    @property
    def width(self) -> int:
        return len(self.weight("layer_norm.weight"))

    def weight(self, name: str) -> np.ndarray:
        return self._weights.get_tensor(f"model.{self.part}.{name}")

    def affine(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        weight = self.weight(f"{name}.weight")
        if f"{name}.up" in self._updates:
            up, down = (self._updates[f"{name}.{part}"].astype(np.float32) for part in ("up", "down"))
            weight = weight + (up @ down).reshape(weight.shape)
        return weight, np.zeros(len(weight), np.float32) if name.endswith("k_proj") else self.weight(f"{name}.bias")

    def input(self, name: str, *shape: int | str, integers: bool = False) -> str:
        kind = TensorProto.INT64 if integers else TensorProto.FLOAT
        self._inputs.append(helper.make_tensor_value_info(name, kind, shape))
        return name

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        names = []
        for value in inputs:
            if isinstance(value, np.ndarray):
                self._constants.append(numpy_helper.from_array(value, f"constant{len(self._constants)}"))
            names.append(value if isinstance(value, str) else self._constants[-1].name)
        self._nodes.append(helper.make_node(operator, names, [f"node{len(self._nodes)}"], **attributes))
        return self._nodes[-1].output[0]

    def product(self, x: str, weight: np.ndarray, bias: np.ndarray, *, by_row: bool = False) -> str:
        """The input is quantised as a whole, or `by_row` where it is a GELU's, whose few huge rows drown the rest."""
        scales = np.abs(weight).max(axis=1) / _LARGEST_WEIGHT
        integers = np.round(weight / scales[:, None]).astype(np.int8).T.copy()
        if not by_row:
            return self.add("DynamicQuantizeMatMul", x, integers, scales, "", bias, domain=_RUNTIME)
        peaks = self.add("Max", self.add("ReduceMax", x, axes=[-1]), _GELU_DIP)
        scaled = self.add("Mul", x, self.add("Reciprocal", peaks))
        product = self.add("DynamicQuantizeMatMul", scaled, integers, scales, domain=_RUNTIME)
        return self.add("Add", self.add("Mul", product, peaks), bias)

    def linear(self, x: str, name: str, *, by_row: bool = False) -> str:
        return self.product(x, *self.affine(name), by_row=by_row)

    def halving_convolution(self, x: str, name: str) -> str:
        """Of width 3 and stride 2, over an even number of rows. As a product, it can have 8 bits."""
        weight, bias = self.affine(name)
        padded = self.add("Pad", x, np.array([0, 1, 0, 0, 1, 0], np.int64))
        taps = [self.add("Slice", padded, *np.array([[tap], [tap - 3], [1], [2]], np.int64)) for tap in range(3)]
        return self.product(self.add("Concat", *taps, axis=2), weight.transpose(0, 2, 1).reshape(len(bias), -1), bias)

    def gelu(self, x: str) -> str:
        return self.add("Gelu", x, domain=_RUNTIME)

    def normalised(self, x: str, name: str) -> str:
        return self.add("LayerNormalization", x, *self.affine(name))

    def attention(self, x: str, name: str, normal: str, memory: Sequence[str], bias: str) -> str:
        """x, and what `normal` attends to among these keys and values. The `bias` is added to attention's scores."""
        query, heads = self.linear(normal, f"{name}.q_proj"), self.width // HEAD_WIDTH
        attended = self.add("MultiHeadAttention", query, *memory, "", "", bias, domain=_RUNTIME, num_heads=heads)
        return self.add("Add", x, self.linear(attended, f"{name}.out_proj"))

    def self_attention(self, x: str, layer: str, bias: str, present: list[str] | None = None) -> str:
        """With `present`, earlier keys and values are new inputs, and it gains their extensions."""
        normal = self.normalised(x, f"{layer}.self_attn_layer_norm")
        memory = [self.linear(normal, f"{layer}.self_attn.{part}_proj") for part in "kv"]
        if present is not None:
            for new in memory:
                present.append(
                    self.add("Concat", self.input(f"past{len(present)}", 1, "past", self.width), new, axis=1)
                )
            memory = present[-2:]
        return self.attention(x, f"{layer}.self_attn", normal, memory, bias)

    def feed_forward(self, x: str, layer: str) -> str:
        hidden = self.gelu(self.linear(self.normalised(x, f"{layer}.final_layer_norm"), f"{layer}.fc1"))
        return self.add("Add", x, self.linear(hidden, f"{layer}.fc2", by_row=True))

    def serialized(self, outputs: Sequence[str]) -> bytes:
        results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs]
        graph = helper.make_graph(self._nodes, self.part, self._inputs, results, self._constants)
        versions = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME, 1)]
        return helper.make_model(graph, opset_imports=versions, ir_version=8).SerializeToString()


def encoder_layers(builder: Builder, depth: int, present: list[str] | None = None) -> Iterator[str]:
    """From "mels", (1, mels, frames), to each layer's output, (1, pairs of frames, width).

    There is a pair for each of the "positions": the last ones, so any frames before them are only context.
    "bias" is (1, 1, pairs, keys): the log of how often each key counts in attention.
    """
    x = builder.input("mels", 1, "mels", "frames")
    positions, bias = builder.input("positions", "pairs", integers=True), builder.input("bias", 1, 1, "pairs", "keys")
    x = builder.gelu(builder.add("Conv", x, *builder.affine("conv1"), pads=[1, 1]))
    x = builder.gelu(builder.halving_convolution(builder.add("Transpose", x, perm=[0, 2, 1]), "conv2"))
    embeddings, first = builder.weight("embed_positions.weight"), builder.add("Neg", builder.add("Shape", positions))
    x = builder.add("Slice", x, first, np.array([len(embeddings)], np.int64), np.array([1], np.int64))
    x = builder.add("Add", x, builder.add("Gather", embeddings, positions))
    for layer in (f"layers.{number}" for number in range(depth)):
        yield (x := builder.feed_forward(builder.self_attention(x, layer, bias, present), layer))


def converted(weights: Path, layers: Sequence[int], updates: Mapping[str, np.ndarray]) -> bytes:
    """The encoder, as far as those `layers`, which it gives normalised.

    The other inputs are each layer's keys and values for earlier pairs, and the other outputs extend those.
    """
    with safe_open(weights, "numpy") as tensors:
        builder, present = Builder(tensors, "encoder", updates), list[str]()
        outputs, ones = list(encoder_layers(builder, max(layers), present)), np.ones(builder.width, np.float32)
        return builder.serialized(
            [*(builder.add("LayerNormalization", outputs[n - 1], ones) for n in layers), *present]
        )
