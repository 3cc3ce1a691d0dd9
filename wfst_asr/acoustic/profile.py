"""A profile: what adaptation has learnt of one voice, and its file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.frontend.features import Voice
from wfst_asr.frontend.spectrum import CEPSTRA
from wfst_asr.storage import load_arrays, reading, require, save_arrays

VERSION = 1
# Below this much speech, each clip's own normalisation does as well, so a profile is not applied.
LEAST_SECONDS = 3.0
_KIND = "speaker profile"


@dataclass(frozen=True)
class Profile:
    """`transform` maps features (fMLLR). `shifts` move the means of each stream (MLLR and MAP), or are empty."""

    model_id: str
    voice: Voice
    transform: np.ndarray
    shifts: tuple[np.ndarray, np.ndarray]
    seconds: float

    def adapted(self, model: Model) -> Model:
        streams = zip((model.spectral, model.pitch), self.shifts, strict=True)
        spectral, pitch = (replace(old, means=old.means + shift) if shift.size else old for old, shift in streams)
        return replace(model, spectral=spectral, pitch=pitch)

    def save(self, path: Path) -> None:
        header = {"model": self.model_id, "warp": self.voice.warp, "seconds": self.seconds}
        arrays = {"offset": self.voice.offset, "transform": self.transform}
        arrays |= {
            name: shift.astype(np.float16) for name, shift in zip(("spectral", "pitch"), self.shifts, strict=True)
        }
        save_arrays(path, _KIND, VERSION, header, arrays)

    @classmethod
    def load(cls, path: Path, model: Model) -> "Profile":
        header, arrays = load_arrays(path, _KIND, VERSION)
        with reading(path, _KIND):
            if header["model"] != model.id:
                raise InputError(
                    f"{path}: was made for another acoustic model; run 'wfst-asr adapt' again with this graph"
                )
            require(all(np.isfinite(array).all() for array in arrays.values()), "it holds NaN")
            dimension, shifts = model.spectral.dimension, (arrays["spectral"], arrays["pitch"])
            require(arrays["transform"].shape == (dimension, dimension + 1), "its transform is misshapen")
            require(arrays["offset"].shape == (CEPSTRA,) and 0.5 < header["warp"] < 2, "its voice is misshapen")
            for shift, mixtures in zip(shifts, (model.spectral, model.pitch), strict=True):
                require(not shift.size or shift.shape == mixtures.means.shape, "its means are misshapen")
            voice = Voice(float(header["warp"]), arrays["offset"])
            return cls(header["model"], voice, arrays["transform"].astype(np.float32), shifts, float(header["seconds"]))
