"""A profile: what adaptation has learnt of one voice, and its file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.hmm.units import Units
from wfst_asr.util.storage import group, grouped, load_arrays, reading, require, save_arrays, within

# Version 3 may replace all of a projection's layers. A profile that does not is still written as version 2.
PROFILE, VERSION = "speaker profile", 3
# Below this much speech, each clip's own normalisation does as well, so a profile is not applied.
LEAST_SECONDS = 3.0
_VERSION_1_PARAMETERS = ("offset", "transform", "spectral", "pitch")


@dataclass(frozen=True)
class Profile:
    """`parameters` mean something to one model alone.

    The speech is kept too, so that the profile can be fitted again to a later model of the same `front_end`:
    `base` has what that needs of each frame, and `heard` its phone, tone and state, as places in `names`, from 1.
    """

    model_id: str
    front_end: str
    parameters: dict[str, np.ndarray]
    seconds: float
    base: np.ndarray
    heard: np.ndarray
    names: tuple[list[str], list[str]]
    name: str = "the profile"

    def in_units(self, units: Units) -> "Profile":
        heard = self.heard.astype(int)
        for column, (old, new) in enumerate(zip(self.names, unit_names(units), strict=True)):
            heard[:, column] = np.array([0, *(new.index(x) + 1 if x in new else -1 for x in old)])[heard[:, column]]
        if (heard < 0).any():
            raise InputError(
                f"{self.name}: was made for a model with other units; run 'wfst-asr adapt' again with this one"
            )
        return replace(self, heard=heard, names=unit_names(units))

    def save(self, path: Path) -> None:
        header = {"model": self.model_id, "front_end": self.front_end, "seconds": self.seconds, "names": self.names}
        arrays = {"base": self.base, "heard": self.heard} | grouped("parameters", self.parameters)
        save_arrays(path, PROFILE, VERSION if "blocks" in self.parameters else 2, header, arrays)

    @classmethod
    def load(cls, path: Path) -> "Profile":
        header, arrays = load_arrays(path, PROFILE, VERSION)
        with reading(path, PROFILE):
            if header["version"] == 1:
                header["front_end"] = "cepstra"
                parameters = {name: arrays[name] for name in _VERSION_1_PARAMETERS}
                arrays |= grouped("parameters", parameters | {"warp": np.array(header["warp"], float)})
            require(all(np.isfinite(array).all() for array in arrays.values()), "it holds NaN")
            base, heard = arrays["base"], arrays["heard"]
            phones, tones = (list(map(str, names)) for names in header["names"])
            require(base.ndim == 2 and heard.shape == (len(base), 3), "it is misshapen")
            require(within(heard[:, 0], 1, len(phones) + 1), "it names a phone that it does not list")
            require(within(heard[:, 1], 0, len(tones) + 1), "it names a tone that it does not list")
            made_by = str(header["model"]), str(header["front_end"])
            return cls(
                *made_by, group("parameters", arrays), float(header["seconds"]), base, heard, (phones, tones), str(path)
            )


def unit_names(units: Units) -> tuple[list[str], list[str]]:
    return [f"{phone.name} {phone.role}" for phone in units.phones], list(units.tones)
