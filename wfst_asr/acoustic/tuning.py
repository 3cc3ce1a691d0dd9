"""How a model is searched, and how its confidence is calibrated. See docs/models.md for the file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from wfst_asr.decoder.frame_rate import EVERY_FRAME, VariableFrameRate
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.rescoring import Weights
from wfst_asr.util.storage import check_version, reading, replacing_file, require

VERSION = 2
_KIND = "model tuning"


class LanguageWeights(NamedTuple):
    """In a bilingual search, each frame of Mandarin costs `mandarin_cost`. Rescoring scales the graph's costs.

    Text that then costs more than `text_cost` a syllable may be the other language, forced into this one.
    """

    mandarin_cost: float = 0.0
    graph_scale: float = 1.0
    text_cost: float = 5.5


class SecondPass(NamedTuple):
    """A character adds `weight` × Whisper's cost, which for Taiwanese is at most `taiwanese`, and then `character`.

    Up to `width` texts within `beam` of the best are kept. A sentence whose words all have the chance `sure` is left.
    """

    weight: float = 0.6
    character: float = -0.8
    taiwanese: float = 2.0
    width: int = 8
    beam: float = 7.0
    sure: float = 0.999


@dataclass(frozen=True)
class SearchSettings:
    """`first` prunes the searches that make no lattice, and `last` the one that does.

    `scales` bring the spectral and pitch streams' log likelihoods to the scale of a graph's costs. Rescoring adds the
    n-gram's by `weights`. `mandarin` and `taiwanese` suit utterances in each. `widening` is for `Model.broadened`.
    `quantised` and `frame_rate` trade exact scores for speed. A grammar's sentences differ in more than their
    tones, and accents differ most in theirs, so a grammar gives pitch only the share `grammar_pitch` of its scale.
    """

    first: Pruning
    last: Pruning
    scales: tuple[float, float]
    weights: Weights = Weights(0.0, 0.0, 0.0)  # noqa: RUF009
    mandarin: LanguageWeights = LanguageWeights()  # noqa: RUF009
    taiwanese: LanguageWeights = LanguageWeights()  # noqa: RUF009
    widening: float = 0.0
    quantised: bool = False
    frame_rate: VariableFrameRate = EVERY_FRAME
    second_pass: SecondPass = SecondPass()  # noqa: RUF009
    grammar_pitch: float = 1.0

    def for_grammars(self) -> "SearchSettings":
        return replace(self, scales=(self.scales[0], self.scales[1] * self.grammar_pitch))


@dataclass(frozen=True)
class Calibration:
    """Logistic weights for a dictated `word`, a grammar's `utterance` and an `aligned` word, and where to reject.

    `rescored_word` is for a word of the second pass. A tuning from before keywords and hot words gets rough ones.
    Keywords that are all long are seldom heard by chance, and get the `wake_threshold`.
    """

    word: dict[str, float]
    utterance: dict[str, float]
    aligned: dict[str, float]
    threshold: float
    rescored_word: dict[str, float] = field(default_factory=dict)
    keyword: dict[str, float] = field(default_factory=lambda: {"bias": -6.0, "whole": -1.5, "length": 2.5})
    keyword_threshold: float = 0.5
    wake_threshold: float = 0.5
    hot_word: dict[str, float] = field(default_factory=lambda: {"bias": 14.0, "loss": -5.0})

    def of_word(self, measures: Mapping[str, float]) -> dict[str, float]:
        """Only a word of the second pass has the measure "first"."""
        return self.rescored_word if self.rescored_word and "first" in measures else self.word


@dataclass(frozen=True)
class Tuning:
    """`closed` is for lists, grammars and transcripts."""

    closed: SearchSettings
    dictation: SearchSettings
    calibration: Calibration

    def save(self, path: Path) -> None:
        sections = [f' "format": "{_KIND}"', f' "version": {VERSION}']
        for name, section in vars(self).items():
            plain = {key: x._asdict() if hasattr(x, "_asdict") else x for key, x in vars(section).items()}
            lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in plain.items())
            sections.append(f' "{name}": {{\n{lines}\n }}')
        with replacing_file(path) as temporary:
            temporary.write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")

    @classmethod
    def load(cls, path: Path) -> "Tuning":
        with reading(path, _KIND):
            stored = msgspec.json.decode(path.read_bytes())
            check_version(path, stored, _KIND, VERSION)
            searches = (_search(stored[name], stored["version"]) for name in ("closed", "dictation"))
            return cls(next(searches), next(searches), msgspec.convert(stored["calibration"], Calibration))


def _search(stored: dict[str, Any], version: int) -> SearchSettings:
    stored, kinds = _from_version_1(dict(stored)) if version == 1 else stored, SearchSettings.__annotations__
    # The file names the fields of a named tuple, which msgspec takes only by place.
    named = {key: [*kinds[key](**x)] if hasattr(kinds[key], "_fields") else x for key, x in stored.items()}
    search = msgspec.convert(named, SearchSettings)
    for pruning in (search.first, search.last):
        require(pruning.beam > 0 <= min(pruning) and 0 < pruning.max_active < 1e9, "a beam is out of range")
    require(
        min(*search.for_grammars().scales, *search.frame_rate[1:]) > 0 <= search.widening, "a scale is out of range"
    )
    require(0 < search.second_pass.width <= 100 and search.second_pass.beam > 0, "the second pass is out of range")
    return search


def _from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """It had a prior, a test with a bias for Taiwanese, a scale for each language, and a bonus for added words."""
    prior, test = stored.pop("language_prior", 0), stored.pop("language_test", None)
    scale, taiwanese_scale = stored.pop("graph_scale", 1), stored.pop("taiwanese_graph_scale", None)
    stored.pop("added_words", None)
    return stored | {
        "mandarin": {"mandarin_cost": 0 if test else prior, "graph_scale": scale},
        "taiwanese": {"mandarin_cost": test["bias"] if test else prior, "graph_scale": taiwanese_scale or scale},
    }
