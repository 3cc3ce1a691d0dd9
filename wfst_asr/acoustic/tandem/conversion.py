"""Build Whisper's encoder for ONNX Runtime from its weights, with 8-bit matrix products and no fixed length."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from safetensors import safe_open

_RUNTIME = "com.microsoft"
HEAD_WIDTH = 64
# With one bit to spare, products cannot saturate on processors without VNNI, so all give the same sums.
_LARGEST_WEIGHT = 63


class _Builder:
    def __init__(self, weights: Any, updates: Mapping[str, np.ndarray]) -> None:
        self._weights = weights
        self._updates = updates
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.past: list[str] = []
        self.present: list[str] = []

    def weight(self, name: str) -> np.ndarray:
        return self._weights.get_tensor(f"model.encoder.{name}")

    def affine(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        weight = self.weight(f"{name}.weight")
        if f"{name}.up" in self._updates:
            up, down = (self._updates[f"{name}.{part}"].astype(np.float32) for part in ("up", "down"))
            weight = weight + (up @ down).reshape(weight.shape)
        return weight, np.zeros(len(weight), np.float32) if name.endswith("k_proj") else self.weight(f"{name}.bias")

    def add(self, operator: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        """Returns the name of the output."""
        names = []
        for value in inputs:
            if isinstance(value, np.ndarray):
                self.constants.append(numpy_helper.from_array(value, f"constant{len(self.constants)}"))
            names.append(value if isinstance(value, str) else self.constants[-1].name)
        self.nodes.append(helper.make_node(operator, names, [f"node{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def linear(self, x: str, name: str, *, by_frame: bool = False) -> str:
        """The input is quantised as a whole, or `by_frame` where a few huge frames would drown the others."""
        weight, bias = self.affine(name)
        scales = np.abs(weight).max(axis=1) / _LARGEST_WEIGHT
        integers = np.round(weight / scales[:, None]).astype(np.int8).T.copy()
        if not by_frame:
            return self.add("DynamicQuantizeMatMul", x, integers, scales, "", bias, domain=_RUNTIME)
        peaks = self.add("ReduceMax", self.add("Abs", x), axes=[-1])
        product = self.add("DynamicQuantizeMatMul", self.add("Div", x, peaks), integers, scales, domain=_RUNTIME)
        return self.add("Add", self.add("Mul", product, peaks), bias)

    def gelu(self, x: str) -> str:
        return self.add("Gelu", x, domain=_RUNTIME)

    def after_past(self, x: str) -> str:
        """Keys or values as they are attended to. Joined to those of a new input, they are a new output too."""
        self.past.append(f"past{len(self.past)}")
        self.present.append(self.add("Concat", self.past[-1], x, axis=1))
        return self.add("Gather", self.present[-1], "attended", axis=1)

    def layer(self, x: str, name: str, heads: int) -> str:
        normal = self.add("LayerNormalization", x, *self.affine(f"{name}.self_attn_layer_norm"))
        query, key, value = (self.linear(normal, f"{name}.self_attn.{part}_proj") for part in "qkv")
        memory = self.after_past(key), self.after_past(value)
        attended = self.add("MultiHeadAttention", query, *memory, domain=_RUNTIME, num_heads=heads)
        x = self.add("Add", x, self.linear(attended, f"{name}.self_attn.out_proj"))
        normal = self.add("LayerNormalization", x, *self.affine(f"{name}.final_layer_norm"))
        hidden = self.gelu(self.linear(normal, f"{name}.fc1"))
        return self.add("Add", x, self.linear(hidden, f"{name}.fc2", by_frame=True))


def converted(weights: Path, layers: Sequence[int], updates: Mapping[str, np.ndarray]) -> bytes:
    """From (1, mels, frames) to each of those layers, normalised, as (1, pairs of frames, width).

    There is a pair for each of the `positions`: the last ones, so any frames before them are only context.
    The other inputs are each layer's keys and values for earlier pairs, and the other outputs extend those.
    `attended` lists the pairs, earlier and new, that attention sees, each as often as it should count.
    """
    with safe_open(weights, "numpy") as tensors:
        builder = _Builder(tensors, updates)
        x = builder.gelu(builder.add("Conv", "mels", *builder.affine("conv1"), pads=[1, 1]))
        x = builder.gelu(builder.add("Conv", x, *builder.affine("conv2"), pads=[1, 1], strides=[2]))
        x = builder.add("Transpose", x, perm=[0, 2, 1])
        positions = builder.weight("embed_positions.weight")
        first = builder.add("Neg", builder.add("Shape", "positions"))
        x = builder.add("Slice", x, first, np.array([len(positions)], np.int64), np.array([1], np.int64))
        x = builder.add("Add", x, builder.add("Gather", positions, "positions"))
        width, outputs = positions.shape[1], []
        for number in range(1, max(layers) + 1):
            x = builder.layer(x, f"layers.{number - 1}", width // HEAD_WIDTH)
            if number in layers:
                outputs.append(builder.add("LayerNormalization", x, np.ones(width, np.float32)))
    inputs = [
        helper.make_tensor_value_info("mels", TensorProto.FLOAT, [1, "mels", "frames"]),
        helper.make_tensor_value_info("positions", TensorProto.INT64, ["pairs"]),
        helper.make_tensor_value_info("attended", TensorProto.INT64, ["keys"]),
        *(helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, "past", width]) for name in builder.past),
    ]
    results = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs + builder.present]
    graph = helper.make_graph(builder.nodes, "encoder", inputs, results, builder.constants)
    versions = [helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME, 1)]
    return helper.make_model(graph, opset_imports=versions, ir_version=8).SerializeToString()
