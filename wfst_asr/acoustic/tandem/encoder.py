"""Whisper's encoders, run on an utterance at its own length."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.acoustic.analysis import Analysis, Stretch
from wfst_asr.acoustic.spectrum import SHIFT, WINDOW
from wfst_asr.acoustic.tandem.download import BASE, SMALL, Weights
from wfst_asr.acoustic.tandem.runtime import counted, kept, session_of
from wfst_asr.io.audio import RATE
from wfst_asr.util.code import code_key
from wfst_asr.util.resources import cache_dir, digest
from wfst_asr.util.storage import require

MELS = 80
PACKED = "encoder.bin"
# The encoder has positions for 30 s, so longer speech is divided.
MOST_FRAMES = 2400
# Brings an analysis to the level of an ordinary recording.
_GAIN = 25.0
# Each layer is normalised, and kept as 8-bit integers in steps of one over this.
STEPS = 20


def log_mels(clip: Analysis | Stretch) -> np.ndarray:
    """(frames, MELS), as Whisper scales them."""
    frames = np.lib.stride_tricks.sliding_window_view(clip.samples, WINDOW)[::SHIFT]
    taper, bank = _analysis_tables()
    squares = np.square(np.fft.rfft(frames * taper).view(np.float32))
    logs = np.log10(np.maximum((squares[:, ::2] + squares[:, 1::2]) @ bank, 1e-10))
    return (np.maximum(logs, logs.max() - 8) + 4) / 4


@cache
def _analysis_tables() -> tuple[np.ndarray, np.ndarray]:
    """A Hann window, and triangles of unit area on Slaney's mel scale, which is linear up to 1 kHz."""
    mels = np.linspace(0, 15 + 27 * np.log(RATE / 2000) / np.log(6.4), MELS + 2)
    edges = np.where(mels < 15, mels * 200 / 3, 1000 * 6.4 ** ((mels - 15) / 27))
    hz = np.fft.rfftfreq(WINDOW, 1 / RATE)
    bank = [np.interp(hz, edges[i : i + 3], [0, 2 / (edges[i + 2] - edges[i]), 0]) for i in range(MELS)]
    return (_GAIN * np.hanning(WINDOW + 1)[:-1]).astype(np.float32), np.stack(bank, axis=1, dtype=np.float32)


@dataclass(frozen=True)
class Encoder:
    """`layers` count from 1. The early one keeps detail that Taiwanese needs and Whisper was never asked for.

    Training leaves low-rank `updates`: the matrix NAME gains the product of "NAME.up" and "NAME.down".
    """

    weights: Weights
    layers: tuple[int, ...]
    updates: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False, repr=False)
    key: str = field(init=False)

    def __post_init__(self) -> None:
        parts = (part for name in sorted(self.updates) for part in (name, self.updates[name].tobytes()))
        object.__setattr__(self, "key", digest([repr(self.layers), *parts]))

    @property
    def width(self) -> int:
        return self.weights.width

    @cached_property
    def matrices(self) -> dict[str, tuple[int, int]]:
        """The outputs and inputs of each matrix that the chosen layers depend on. A convolution's taps are inputs."""
        width = self.width
        layer = {f"self_attn.{part}_proj": (width, width) for part in ("q", "k", "v", "out")}
        layer |= {"fc1": (4 * width, width), "fc2": (width, 4 * width)}
        layers = {f"layers.{n}.{name}": shape for n in range(max(self.layers)) for name, shape in layer.items()}
        return {"conv1": (width, 3 * MELS), "conv2": (width, 3 * width), **layers}

    def validate(self) -> None:
        layers = sorted(set(self.layers) & set(range(1, self.weights.depth + 1)))
        require(layers and tuple(layers) == self.layers, "it names layers that its encoder lacks")
        for name in {name.rpartition(".")[0] for name in self.updates}:
            (outputs, rank), down = self.updates[f"{name}.up"].shape, self.updates[f"{name}.down"].shape
            require((outputs, down) == (self.matrices[name][0], (rank, self.matrices[name][1])), f"{name} is misshapen")

    @property
    def name(self) -> str:
        return self.weights.repository.partition("/")[2]

    @property
    def columns(self) -> int:
        return self.width * len(self.layers)

    def encode(self, mels: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        """(pairs of frames, columns), as 8-bit integers.

        If only some pairs are `chosen`, by their numbers from 0 up, each stands for those up to the next.
        """
        mels = np.pad(mels.astype(np.float32), ((0, len(mels) % 2), (0, 0)), constant_values=mels.max() - 2)
        pairs = mels.reshape(-1, 2, MELS)
        chosen = np.arange(len(pairs)) if chosen is None else chosen
        counts = np.diff(chosen, append=len(pairs))
        pieces = chosen * -(-len(mels) // MOST_FRAMES) // len(pairs)
        encoded = []
        for piece in np.unique(pieces):
            own = chosen[pieces == piece]
            encoded.append(self.encode_after(pairs[own].reshape(-1, MELS), own - own[0], counts[pieces == piece])[0])
        return np.vstack(encoded)

    def encode_after(
        self, mels: np.ndarray, positions: np.ndarray, counts: np.ndarray, past: Sequence[np.ndarray] = ()
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The last pairs of `mels`, at these positions, after the keys and values of `past` pairs.

        Attention takes each pair as `counts` of them. Also returns all their keys and values, each (1, pairs, width).
        """
        runtime = session(self)
        names = [each.name for each in runtime.get_inputs()[3:]]
        inputs = dict(zip(names, past or [np.zeros((1, 0, self.width), np.float32)] * len(names), strict=True))
        inputs["mels"] = np.ascontiguousarray(mels.T[None], np.float32)
        inputs |= {"positions": positions.astype(np.int64), "bias": counted(counts, len(positions))}
        outputs = runtime.run(None, inputs)
        layers = np.concatenate(outputs[: len(self.layers)], 2)[0]
        layers *= STEPS
        return np.rint(layers, out=layers).clip(-127, 127, out=layers).astype(np.int8), outputs[len(self.layers) :]

    def cached_path(self) -> Path:
        if self.weights.pack:
            return self.weights.pack / PACKED
        key = digest([self.key, code_key("wfst_asr.acoustic.tandem.conversion")])
        return cache_dir() / f"{self.name}-{key}.bin"

    def prepare(self, *, must_keep: bool = False) -> bytes:
        """The int8 encoder, from the cache. If it is missing or damaged there, it is made from the weights.

        Raises Unavailable if those cannot be had, and OSError if it `must_keep` the encoder and the cache is full.
        """
        return kept(self.cached_path(), self._converted, must_keep=must_keep)

    def _converted(self) -> bytes:
        weights = self.weights.file()
        from wfst_asr.acoustic.tandem.conversion import converted

        return converted(weights, self.layers, self.updates)


# Each with the layers that a new model takes, which are also those of a model whose header names none.
STOCK = {each.name: each for each in (Encoder(BASE, (2, 4, 6)), Encoder(SMALL, (4, 8, 11)))}


@lru_cache(maxsize=4)
def session(encoder: Encoder) -> Any:
    return session_of(encoder.prepare())
