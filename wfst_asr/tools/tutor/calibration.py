"""From the acoustic evidence to the chance that a syllable has a tone that passes."""

import json
from functools import cache
from typing import NamedTuple

import numpy as np

from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import Syllable
from wfst_asr.tools.tutor.lesson import tone_facts
from wfst_asr.util.resources import MODELS

CALIBRATIONS = MODELS / "tutor.json"
_USUAL_FRAMES = 20


class Calibration(NamedTuple):
    """A logistic model over tones: a weight for each kind of evidence, the power by which a longer syllable counts for
    more, and a bias for each tone.
    """

    weights: list[float]
    power: float
    biases: list[float]

    def chances(self, costs: np.ndarray, frames: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """(syllables, tones), shared among each syllable's candidates."""
        scores = self.biases - np.log1p(costs) @ self.weights * (frames[:, None] / _USUAL_FRAMES) ** self.power
        scores = np.where(candidates, scores, -np.inf)
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)


@cache
def calibration_for(front_end: str, lang: str) -> Calibration:
    """Any encoder's features are on one scale, so a front end that has none of its own takes the first."""
    stored = json.loads(CALIBRATIONS.read_bytes())
    return Calibration(**stored.get(front_end, next(iter(stored.values())))[lang])


def tone_masks(citation: Syllable, passing: set[int], tones: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Which of the `tones` pass, or sound like one that does; and which the syllable could be said in at all."""
    units, facts = language(citation.lang).tones, [tone_facts(citation.lang, tone) for tone in tones]
    possible = np.array([one.suits(citation.final) for one in facts])
    passes = np.array([units[tone] in map(units.get, passing) for tone in tones])
    passes |= possible & [bool(one.alike & passing) for one in facts]
    return passes, passes | possible
