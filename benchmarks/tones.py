"""How far the page's judgement of tones can be trusted."""

import random
from collections.abc import Iterator

import numpy as np

from benchmarks.common import Bench, header, row
from wfst_asr import InputError
from wfst_asr.phonology.romanisation import parse_alternatives, unparse
from wfst_asr.phonology.syllable import Syllables
from wfst_asr.server.page.tones import Sentence, judged, sandhi
from wfst_asr.util.resources import MODELS

# Tones that a syllable can have in each other's place.
_RIVALS = {"cmn": [(1, 2, 3, 4)], "nan": [(1, 2, 3, 5, 7), (4, 8)]}


def tones(bench: Bench) -> None:
    """A wrong tone is made by changing one tone of the text, and leaving the recording as it is."""
    header("Set", "Clips", "Not aligned", "Right tones questioned", "Wrong tones questioned")
    for name in ("cmn-words", "cmn-sentences", "nan-words-new-voice", "nan-sentences"):
        speech, choose, right, wrong, refused = bench.speech(name)[::3][:60], random.Random(0), [], [], 0
        for clip, samples in speech:
            try:
                typed = Sentence(clip.text, clip.lang, "south")
                citation = parse_alternatives(clip.reading, clip.lang)[0] if clip.reading else typed.citation()
                right += _questioned(bench, citation, samples)
                wrong += [_questioned(bench, changed, samples)[at] for at, changed in _mistake(citation, choose)]
            except InputError:
                refused += 1
        row(f"`{name}`", len(speech), refused, *(f"{np.mean(x):.0%} of {len(x)}" for x in (right, wrong)))


def _sentence(citation: Syllables) -> Sentence:
    return Sentence(unparse(citation), citation[0].lang, "south")


def _questioned(bench: Bench, citation: Syllables, samples: np.ndarray) -> list[bool]:
    return [
        one["verdict"] == "other" for one in judged(_sentence(citation), samples, MODELS / bench.model)["syllables"]
    ]


def _mistake(citation: Syllables, choose: random.Random) -> Iterator[tuple[int, Syllables]]:
    """One, unless sandhi would hide it."""
    at = choose.randrange(len(citation))
    rivals = [tone for group in _RIVALS[citation[at].lang] if citation[at].tone in group for tone in group]
    if rivals := [tone for tone in rivals if tone != citation[at].tone]:
        changed = (*citation[:at], citation[at]._replace(tone=choose.choice(rivals)), *citation[at + 1 :])
        if len({sandhi(_sentence(one))["syllables"][at]["tone"] for one in (citation, changed)}) == 2:
            yield at, changed


SECTIONS = (tones,)
