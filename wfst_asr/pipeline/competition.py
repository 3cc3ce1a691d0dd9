"""Rejection by competition: a grammar's path against the best path through any syllables at all.

Where the grammar has the right words, the two agree. One syllable that is extra, missing or different makes a stretch
in which the grammar loses heavily, however well the rest fits.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.hmm.syllable_loop import class_phones, first_classes
from wfst_asr.hmm.units import HEAD, ONSET, PAUSE, TAIL, Units
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.syllable import Syllable
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.timings import TimedSyllable
from wfst_asr.result import Reason

# In nats a frame: the most that one counts, and how much any may lose before it adds to a bad stretch.
_MOST_LOSS, _MOST_MISFIT = 25.0, 29.0
_MOST_DOUBT, _MOST_TONE_COST = 6.0, 8.0
_USUAL_MISFIT, _USUAL_TIMING = 5.0, 1.0
_SHORT_PHONES = 12


class Competition(NamedTuple):
    """For each frame: the two paths' classes, and what the grammar's path loses by each of three measures.

    `losses` compare the phones, and `timing` only whether a frame is an onset, a head, a tail or a pause. `misfits`
    compare the path's own state, in context, with the best of all. In babble nothing loses by much, as every class is
    about as likely as another; `doubts`, the costs of the path's own classes, are then high.
    """

    own: np.ndarray
    free: np.ndarray
    losses: np.ndarray
    timing: np.ndarray
    misfits: np.ndarray
    doubts: np.ndarray

    @classmethod
    def of(cls, engine: Engine, features: np.ndarray, labels: np.ndarray) -> "Competition":
        units, rows = engine.model.units, engine.graph.labels[labels]
        table, misfits = engine.phone_classes.costs(features, rows["spectral"])
        own, free = first_classes(units)[rows["phone"]] + rows["state"], engine.syllable_loop.best_path(table)
        roles, frames = units.roles[class_phones(units)], np.arange(len(table))
        by_role = -np.log(np.exp(-table) @ np.eye(roles.max() + 1, dtype=np.float32)[roles] + 1e-9)
        losses, timing = (
            table[frames, own] - table[frames, free],
            by_role[frames, roles[own]] - by_role[frames, roles[free]],
        )
        losses, timing, misfits = (
            np.minimum(losses, _MOST_LOSS),
            np.minimum(timing, _MOST_LOSS),
            np.minimum(misfits, _MOST_MISFIT),
        )
        return cls(own, free, losses, timing, misfits, np.minimum(table[frames, own], _MOST_DOUBT))

    def within(self, frames: np.ndarray | slice) -> "Competition":
        return Competition(*(each[frames] for each in self))

    def measures(self, units: Units, taiwanese: float) -> dict[str, float]:
        """A share of the words is `taiwanese`, whose speakers stray further from the lexicon."""
        (own, starts), (free, _) = _phones(units, self.own), _phones(units, self.free)
        roles = units.roles[own]
        begins = (roles == PAUSE) | ~np.isin(np.append(PAUSE, roles[:-1]), (ONSET, HEAD))
        edges, spoken = starts[begins], np.isin(roles[begins], (ONSET, HEAD, TAIL))
        lengths = np.diff(edges, append=len(self.own))[spoken]
        losses, misfits, doubts = (
            np.add.reduceat(each, edges)[spoken] / lengths for each in (self.losses, self.misfits, self.doubts)
        )
        own, free = own[roles != PAUSE], free[units.roles[free] != PAUSE]
        surplus = (units.roles[free] == TAIL).sum() - (units.roles[own] == TAIL).sum()
        stretch, length = np.log(3 + worst_stretch(self.misfits - _USUAL_MISFIT)), np.log(min(len(own), 30))
        vowels = (each[units.roles[each] == HEAD].tolist() for each in (own, free))
        whole = 0.05 + max(0, self.losses.sum() / lengths.sum())
        # The doubt that the free path shares.
        haze = max(0, doubts.mean() - whole)
        found = {
            "whole": np.log(whole),
            "stretch": stretch,
            "timing": np.log(3 + worst_stretch(self.timing - _USUAL_TIMING)),
            "syllable": np.log(0.3 + max(0, losses.max())),
            "syllable_misfit": misfits.max(),
            "syllable_length": np.log(lengths[losses.argmax()]),
            "next_syllable": np.log(0.3 + max(0, np.sort(losses)[-2:][0])),
            "doubt": doubts.mean(),
            "least_doubt": doubts.min(),
            "haze": haze,
            "haze_length": haze * length,
            "haze_squared": haze**2,
            "extra": np.clip(surplus, 0, 2),
            "missing": np.clip(-surplus, 0, 2),
            "edits": Levenshtein.distance(own.tolist(), free.tolist()) / len(own),
            "vowel_edits": np.log1p(Levenshtein.distance(*vowels)),
            "length": length,
            "taiwanese": taiwanese,
            "taiwanese_stretch": taiwanese * stretch,
            "taiwanese_length": taiwanese * length,
        }
        return {name: float(value) for name, value in found.items()}

    def heard(self, units: Units, languages: list[str]) -> str:
        """The free path's syllables, each spelt in the first of the languages that has it."""
        syllables, phones = [], list[int]()
        for phone in _phones(units, self.free)[0].tolist():
            phones += [phone] if ONSET <= units.roles[phone] <= TAIL else []
            if units.roles[phone] == TAIL:
                spelt = (Syllable(lang, *parts, 1) for lang in languages if (parts := units.parts(lang, phones)))
                syllables += [numbered(one)[:-1] for one in spelt][:1]
                phones = []
        return " ".join(syllables)


def tone_costs(engine: Engine, features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The cost of each frame's own tone among all tones, or NaN where it has none. The free path has no tones."""
    rows = engine.graph.labels[labels]
    costs = engine.tone_classes.costs(features, rows["pitch"])[0][np.arange(len(rows)), rows["tone"]]
    return np.where(rows["tone"] > 0, np.minimum(costs, _MOST_TONE_COST), np.nan)


def tone_measures(costs: np.ndarray, syllables: Iterable[TimedSyllable]) -> dict[str, float]:
    own = [costs[start:end][np.isfinite(costs[start:end])] for _, start, end in syllables]
    each = [frames.mean() if len(frames) else 0.0 for frames in own]
    return {"tones": float(np.mean(each)), "worst_tone": float(np.max(each))}


def shortness_measures(measures: dict[str, float]) -> dict[str, float]:
    """A short word has close neighbours, so each sign of a misfit counts for more in it."""
    short = max(0.0, float(np.log(_SHORT_PHONES)) - measures["length"])
    return {"short": short} | {f"short_{x}": short * measures[x] for x in ("tones", "worst_tone", "whole", "stretch")}


def reason_for(measures: dict[str, float], complete: bool, fillers_to_blame: bool) -> Reason:
    """Fillers that fit badly were only the nearest that the grammar had to some extra speech."""
    if not complete:
        return "fragment"
    if measures["extra"] or fillers_to_blame:
        return "extra"
    if measures["missing"]:
        return "missing"
    return "ambiguous" if measures["posterior"] < 1 and measures["syllable"] < 1 else "different"


def worst_stretch(losses: np.ndarray) -> float:
    """The greatest sum of any run of frames."""
    totals = np.append(0, np.cumsum(losses))
    return float((totals - np.minimum.accumulate(totals)).max())


def _phones(units: Units, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phones of a path, and the first frame of each."""
    phones = class_phones(units)[classes]
    starts = np.flatnonzero((np.diff(phones, prepend=0) != 0) | (np.diff(classes, prepend=0) < 0))
    return phones[starts], starts
