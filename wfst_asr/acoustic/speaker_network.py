"""Speaker embeddings (d-vectors) from a small time-delay network. Those of a stretch of speech are simply added up."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.spectrum import WINDOW, power_spectra, voice_energy
from wfst_asr.acoustic.tandem.projection import affine, in_pairs
from wfst_asr.io.audio import RATE
from wfst_asr.util.resources import MODELS
from wfst_asr.util.storage import load_arrays, reading, require, save_arrays

SHIPPED = MODELS / "speakers.npz"
MELS = 64
# How far each block looks to either side, in pairs of frames.
DILATIONS = (1, 2, 3)
_KIND, _VERSION = "speaker network", 1
_LOW_HZ, _HIGH_HZ, _FLOOR = 60, 7600, 1e-6


def filter_bank_energies(samples: np.ndarray) -> np.ndarray:
    """(frames, MELS) logarithms, at a standard level. The mean spectrum stays in, as it tells voices apart."""
    samples = np.pad(samples / max(float(np.abs(samples).max(initial=0)), 1e-30), (0, WINDOW))
    spectra = power_spectra(samples.astype(np.float32, copy=False))
    energy = voice_energy(spectra) + 1e-12
    level = np.square(energy).sum() / energy.sum()
    return (np.log(spectra @ _mel_bank() * (30 / level) + np.float32(_FLOOR)) + 6) / 3


@cache
def _mel_bank() -> np.ndarray:
    edges = 700 * np.expm1(np.linspace(np.log1p(_LOW_HZ / 700), np.log1p(_HIGH_HZ / 700), MELS + 2))
    hz = np.linspace(0, RATE / 2, 257)
    bank = np.stack([np.interp(hz, edges[at : at + 3], [0, 1, 0]) for at in range(MELS)], axis=1)
    return (bank / bank.sum(axis=0)).astype(np.float32)


@dataclass(frozen=True)
class SpeakerNetwork:
    """A layer on pairs of frames, residual convolutions of width 3, a `wide` layer and a linear one.

    Each matrix is (inputs + 1, outputs), with the bias last.
    """

    first: np.ndarray
    blocks: np.ndarray
    wide: np.ndarray
    last: np.ndarray

    def embeddings(self, samples: np.ndarray) -> np.ndarray:
        """A row for each 20 ms of an utterance."""
        x = np.maximum(affine(in_pairs(filter_bank_energies(samples)), self.first), 0)
        for block, reach in zip(self.blocks, DILATIONS, strict=True):
            padded = np.pad(x, ((reach, reach), (0, 0)))
            x += np.maximum(affine(np.hstack([padded[at * reach :][: len(x)] for at in range(3)]), block), 0)
        return affine(np.maximum(affine(x, self.wide), 0), self.last)

    def save(self, path: Path) -> None:
        save_arrays(path, _KIND, _VERSION, {}, {name: layer.astype(np.float16) for name, layer in vars(self).items()})

    @classmethod
    def load(cls, path: Path = SHIPPED) -> "SpeakerNetwork":
        _, arrays = load_arrays(path, _KIND, _VERSION)
        with reading(path, _KIND):
            network = cls(**{name: layer.astype(np.float32) for name, layer in arrays.items()})
            width, wide = network.first.shape[1], network.wide.shape[1]
            shapes = [(2 * MELS + 1, width), (len(DILATIONS), 3 * width + 1, width), (width + 1, wide)]
            own = [layer.shape for layer in vars(network).values()]
            require(own == [*shapes, (wide + 1, network.last.shape[1])], "it is misshapen")
        return network
