"""Wang and Lee's duration models: gamma state durations, and syllable durations with companding factors.

A duration times its factors has one distribution. So slow speech has a rate factor below 1.
"""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.model import SCALES, Model
from wfst_asr.acoustic.units import HEAD, ONSET, TAIL
from wfst_asr.errors import InputError
from wfst_asr.search.durations import Durations
from wfst_asr.storage import load_arrays, reading, require, save_arrays

VERSION = 1
_KIND = "duration model"
_LONGEST_STATE, _LONGEST_SYLLABLE = 64, 128
# No one state or syllable may be charged more than this, in log probability.
_WORST = 12.0


def phone_keys(phones: np.ndarray) -> np.ndarray:
    """Numbers whose sum over a syllable's phones tells which base syllable it is."""
    return (phones.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) ** np.uint64(3) >> np.uint64(16)


@dataclass(frozen=True)
class Prosody:
    """`plain` and `normalised` are each spectral state's mean and variance, without and with the rate factors.

    `rates` are the factors of slow, medium and fast speech. `factors` are the quantised products of
    the tone and prosodic-state factors, and `shares` their frequencies. `syllables` has a mean and a
    variance for each of the sorted `keys`, and then for all other syllables.
    """

    tying_id: str
    plain: np.ndarray
    normalised: np.ndarray
    rates: np.ndarray
    factors: np.ndarray
    shares: np.ndarray
    keys: np.ndarray
    syllables: np.ndarray

    def tables(self, model: Model, labels: np.ndarray, scheme: str, weight: float) -> list[Durations]:
        """The search's tables for a graph's labels: one for the scheme "states", or else one for each rate.

        They replace the geometric costs that the graph already holds.
        """
        roles, stay = model.units.roles[labels["phone"]], model.stay[:, None]
        inside, last = np.isin(roles, (ONSET, HEAD, TAIL)), model.units.state_counts[labels["phone"]] - 1
        keys = (phone_keys(labels["phone"]) * (labels["state"] == 0)).astype(np.int64)
        ends = np.where(inside, (roles == TAIL) & (labels["state"] == last), -1).astype(np.int8)
        spoken = np.isin(np.arange(len(stay)), labels["spectral"][roles > 0])[:, None]
        found = []
        for rate in (1.0,) if scheme == "states" else self.rates:
            hazards = gamma_hazards(self.plain if scheme == "states" else self.normalised, rate)
            staying = spoken * (-weight * np.log1p(-hazards) + SCALES[0] * np.log(stay))
            leaving = spoken * (-weight * np.log(hazards) + SCALES[0] * np.log1p(-stay))
            syllables = weight * self._syllable_costs(rate)[: None if scheme == "syllables" else 0]
            costs = [np.ascontiguousarray(table, np.float32) for table in (staying, leaving, syllables)]
            found.append(Durations(costs[0], costs[1], keys, ends, self.keys, costs[2]))
        return found

    def _syllable_costs(self, rate: float) -> np.ndarray:
        """(syllables, frames): the best of the factors' models, less the cost of a usual duration."""
        means, variances = self.syllables.T[:, :, None, None]
        scaled = rate * self.factors * np.arange(_LONGEST_SYLLABLE)[:, None]
        costs = 0.5 * (scaled - means) ** 2 / variances - np.log(self.factors * self.shares / self.shares.max())
        return np.minimum(costs.min(axis=2), _WORST) - 0.5

    def save(self, path: Path) -> None:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        save_arrays(path, _KIND, VERSION, {"tying": self.tying_id}, arrays)

    @classmethod
    def load(cls, path: Path, model: Model) -> "Prosody":
        header, arrays = load_arrays(path, _KIND, VERSION)
        with reading(path, _KIND):
            if header["tying"] != model.tying_id:
                raise InputError(f"{path}: was made for another acoustic model; run 'wfst-asr durations' again")
            found = cls(header["tying"], **arrays)
            require(all(np.isfinite(array).all() and (array > 0).all() for array in arrays.values()), "it holds NaN")
            require(found.plain.shape == found.normalised.shape == (len(model.spectral), 2), "it is misshapen")
            require(
                found.keys.dtype == np.int64 and found.syllables.shape == (len(found.keys) + 1, 2), "it is misshapen"
            )
            require(found.rates.shape == (3,) and found.factors.shape == found.shares.shape, "it is misshapen")
            return found


def gamma_hazards(moments: np.ndarray, rate: float) -> np.ndarray:
    """(states, frames): the chance that a state ends after d frames if it has lasted that long. Column 0 is unused."""
    (means, variances), frames = moments.T, rate * np.arange(1, 4 * _LONGEST_STATE)
    logs = (means**2 / variances - 1)[:, None] * np.log(frames) - (means / variances)[:, None] * frames
    tails = np.logaddexp.accumulate(logs[:, ::-1], axis=1)[:, ::-1]
    hazards = np.exp(logs - tails)[:, np.maximum(np.arange(_LONGEST_STATE) - 1, 0)]
    return np.clip(hazards, np.exp(-_WORST), 1 - np.exp(-_WORST))
