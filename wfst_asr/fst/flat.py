"""An FST as flat arrays, in the layout of OpenFst's `const` files. Needs no pynini."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.util.storage import is_worth_mapping, require, within

STATE = np.dtype(
    [("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("epsilons", "<u4"), ("output_epsilons", "<u4")], align=True
)
ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("next", "<i4")], align=True)
# Labels from here up are disambiguation symbols. They mean the same in every machine and pass through.
AUXILIARY = 1 << 28
_HEADER = struct.Struct("<ii5si8siiQqqq")
_MAGIC = 2125659606
_ALIGNED, _EXPANDED = 4, 1
_CHECK_BLOCK = 1 << 18


class FlatFst(NamedTuple):
    """State `s` owns `count` arcs from `first`. In a searchable graph its `epsilons` come first."""

    states: np.ndarray
    arcs: np.ndarray
    start: int

    def sources(self) -> np.ndarray:
        """The state that each arc leaves."""
        return np.repeat(np.arange(len(self.states), dtype=np.int32), self.states["count"])


def make_arcs(inputs: object, outputs: object, costs: object, targets: np.ndarray) -> np.ndarray:
    arcs = np.empty(len(targets), ARC)
    arcs["input"], arcs["output"], arcs["cost"], arcs["next"] = inputs, outputs, costs, targets
    return arcs


def assemble(sources: np.ndarray, arcs: np.ndarray, finals: np.ndarray, start: int = 0) -> FlatFst:
    """Group arcs by source, sorted by input label. `finals` has a cost, or infinity, for every state."""
    states = np.zeros(len(finals), STATE)
    states["final"] = finals
    states["count"] = np.bincount(sources, minlength=len(finals))
    states["first"] = np.cumsum(states["count"]) - states["count"]
    states["epsilons"] = np.bincount(sources[arcs["input"] == 0], minlength=len(finals))
    states["output_epsilons"] = np.bincount(sources[arcs["output"] == 0], minlength=len(finals))
    order = np.argsort((sources.astype(np.int64) << 32) | arcs["input"], kind="stable")
    return FlatFst(states, arcs.take(order), start)


def serialize(fst: FlatFst) -> list[bytes | memoryview]:
    """The pieces of an aligned `const` FST file."""
    counts = (fst.start, len(fst.states), len(fst.arcs))
    header = _HEADER.pack(_MAGIC, 5, b"const", 8, b"standard", 1, _ALIGNED, _EXPANDED, *counts)
    gaps = bytes(-len(header) % 16), bytes(-fst.states.nbytes % 16)
    return [header, gaps[0], fst.states.view(np.uint8).data, gaps[1], fst.arcs.view(np.uint8).data]


def deserialize(data: np.ndarray) -> FlatFst:
    """Views into the bytes of a `const` FST with no symbol tables."""
    require(len(data) >= _HEADER.size, "it is cut short")
    magic, _, kind, _, arc_type, _, flags, _, start, states, arcs = _HEADER.unpack(data[: _HEADER.size].tobytes())
    require((magic, kind, arc_type, flags & ~_ALIGNED) == (_MAGIC, b"const", b"standard", 0), "not a const FST")
    alignment = 16 if flags else 1
    states_at = _HEADER.size + -_HEADER.size % alignment
    states_end = states_at + states * STATE.itemsize
    arcs_at = states_end + -states_end % alignment
    require(min(states, arcs) >= 0 and len(data) == arcs_at + arcs * ARC.itemsize, "its length is wrong")
    return FlatFst(data[states_at:states_end].view(STATE), data[arcs_at:].view(ARC), start)


def read(path: Path) -> FlatFst:
    """Map a graph into memory. Nothing is read until it is used, so `validate` it before following its arcs."""
    return deserialize(
        np.asarray(np.memmap(path, np.uint8, "c") if is_worth_mapping(path) else np.fromfile(path, np.uint8))
    )


def validate(fst: FlatFst, inputs: int, outputs: int) -> None:
    require(0 <= fst.start < len(fst.states), "it has no start state")
    for at in range(0, len(fst.states), _CHECK_BLOCK):
        states = fst.states[at : at + _CHECK_BLOCK]
        ends = states["first"].astype(np.int64) + states["count"]
        require(within(ends, 0, len(fst.arcs) + 1), "a state's arcs are out of range")
        require((states["epsilons"] <= states["count"]).all(), "a state's arcs are miscounted")
        require(states["final"].min() > -1e6, "a final cost is not a number")
    for at in range(0, len(fst.arcs), _CHECK_BLOCK):
        arcs = fst.arcs[at : at + _CHECK_BLOCK]
        require(within(arcs["next"], 0, len(fst.states)), "an arc leads nowhere")
        require(within(arcs["input"], 0, inputs) and within(arcs["output"], 0, outputs), "a label is unknown")
        require(within(arcs["cost"], -1e6, 1e6), "a cost is not a number")
