"""A profile: what adaptation has learnt of one voice, and its file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.frontend.features import Voice
from wfst_asr.frontend.pitch import TONE_FEATURES
from wfst_asr.frontend.spectrum import CEPSTRA
from wfst_asr.storage import load_arrays, reading, require, save_arrays, within

VERSION = 1
# Below this much speech, each clip's own normalisation does as well, so a profile is not applied.
LEAST_SECONDS = 3.0
_KIND = "speaker profile"


@dataclass(frozen=True)
class Profile:
    """`transform` maps features (fMLLR). `shifts` move the means of each stream (MLLR and MAP), or are empty.

    The speech is kept too, so that the profile can be fitted again to a later model: `base` has each
    frame's base features, and `heard` its phone, tone and state, as places in `names`, from 1.
    """

    model_id: str
    voice: Voice
    transform: np.ndarray
    shifts: tuple[np.ndarray, np.ndarray]
    seconds: float
    base: np.ndarray
    heard: np.ndarray
    names: tuple[list[str], list[str]]

    def adapted(self, model: Model) -> Model:
        streams = list(zip((model.spectral, model.pitch), self.shifts, strict=True))
        fits = all(not shift.size or shift.shape == old.means.shape for old, shift in streams)
        if not fits or len(self.transform) != model.spectral.dimension:
            raise InputError("the profile is damaged; run 'wfst-asr adapt' again")
        spectral, pitch = (replace(old, means=old.means + shift) if shift.size else old for old, shift in streams)
        return replace(model, spectral=spectral, pitch=pitch)

    def save(self, path: Path) -> None:
        header = {"model": self.model_id, "warp": self.voice.warp, "seconds": self.seconds, "names": self.names}
        arrays = {"offset": self.voice.offset, "transform": self.transform, "base": self.base, "heard": self.heard}
        arrays |= {
            name: shift.astype(np.float16) for name, shift in zip(("spectral", "pitch"), self.shifts, strict=True)
        }
        save_arrays(path, _KIND, VERSION, header, arrays)

    @classmethod
    def load(cls, path: Path) -> "Profile":
        header, arrays = load_arrays(path, _KIND, VERSION)
        with reading(path, _KIND):
            require(all(np.isfinite(array).all() for array in arrays.values()), "it holds NaN")
            transform, base, heard = arrays["transform"].astype(np.float32), arrays["base"], arrays["heard"]
            phones, tones = (list(map(str, names)) for names in header["names"])
            require(transform.shape == (len(transform), len(transform) + 1), "its transform is misshapen")
            require(arrays["offset"].shape == (CEPSTRA,) and 0.5 < header["warp"] < 2, "its voice is misshapen")
            require(
                (base.shape, heard.shape) == ((len(base), CEPSTRA + TONE_FEATURES), (len(base), 3)), "it is misshapen"
            )
            require(
                within(heard[:, 0], 1, len(phones) + 1) and within(heard[:, 1], 0, len(tones) + 1), "it is misshapen"
            )
            voice, shifts = Voice(float(header["warp"]), arrays["offset"]), (arrays["spectral"], arrays["pitch"])
            return cls(
                header["model"], voice, transform, shifts, float(header["seconds"]), base, heard, (phones, tones)
            )
