"""A sentence's tone sandhi, and a recording's pitch beside it."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import PAD_FRAMES, analyse
from wfst_asr.acoustic.spectrum import FRAMES_PER_SECOND
from wfst_asr.errors import InputError
from wfst_asr.io.manifest import Clip
from wfst_asr.io.textfiles import read_table
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.marks import with_marks
from wfst_asr.phonology.romanisation import unparse
from wfst_asr.phonology.script import fold, is_han
from wfst_asr.phonology.syllable import Syllable, Syllables
from wfst_asr.server.page.worker import as_file, lexicons, model_in
from wfst_asr.server.refusals import Refusal
from wfst_asr.util.resources import GRAMMARS, LEXICONS
from wfst_asr.writing.scripts import to_script

if TYPE_CHECKING:
    from wfst_asr.rules.cascade import Cascade

ACCENTS = ("south", "north")
MAX_CHARACTERS, MAX_SYLLABLES = 300, 40
# The rules allow rare forms too, such as no sandhi inside a word. A learner is passed only on the usual ones.
_FORMS, _USUAL = 200, 0.2
_VOICED = 0.3
# In log hertz. A flat voice is not stretched to fill the five levels.
_NARROWEST = 0.4


class Sentence(NamedTuple):
    text: str
    lang: str
    accent: str

    def citation(self) -> Syllables:
        from wfst_asr.tools.sandhi import citation_forms

        syllables = len(self.text) <= MAX_CHARACTERS and citation_forms(self.text, self.lang, lexicons())[0].syllables
        if not syllables or len(syllables) > MAX_SYLLABLES:
            raise InputError(f"a sentence is limited to {MAX_SYLLABLES} syllables; give a shorter one")
        return syllables


@cache
def _rules(lang: str, accent: str) -> tuple["Cascade", list]:
    from wfst_asr.rules.cascade import Cascade

    rules = Cascade([GRAMMARS / f"{lang}-sandhi.rules"], accent)
    return rules, list(rules.steps())


@cache
def _contours() -> dict[tuple[str, int], tuple[str, str]]:
    rows = read_table(LEXICONS / "contours.tsv", ("lang", "tone", "contour", "final"))
    return {(row.get("lang"), int(row.get("tone"))): (row.get("contour"), row.get("final")) for row in rows}


def sandhi(sentence: Sentence) -> dict[str, Any]:
    """The likeliest way to say it, syllable by syllable, with the rules that led there."""
    from wfst_asr.tools.explain import derivation

    citation, (rules, steps) = sentence.citation(), _rules(sentence.lang, sentence.accent)
    spoken, characters = rules.apply(citation)[0].syllables, _characters(sentence.text, citation)
    syllables = [
        {
            "text": character,
            "citation": _marked(cited),
            "citation_tone": cited.tone,
            "tone": said.tone,
            "contour": _contour(said, final=number == len(spoken)),
        }
        for number, (character, cited, said) in enumerate(zip(characters, citation, spoken, strict=True), 1)
    ]
    changes = [
        {
            "syllable": number,
            "was": was,
            "now": now,
            "rule": rule.name,
            "place": f"{Path(line.place.path).name}:{line.place.line}",
            "source": line.text.strip(),
        }
        for number, was, now, rule, line in derivation(citation, spoken, rules, steps)
    ]
    return {"syllables": syllables, "changes": changes}


def _characters(text: str, citation: Syllables) -> list[str]:
    """A syllable's own is folded to Simplified, so take those that were typed. Digits were spelled out."""
    typed = list(filter(is_han, text))
    if len(typed) == len(citation):
        return typed
    return [
        typed.pop(0) if typed and fold(typed[0]) == fold(one.char) else to_script(one.char, "traditional")
        for one in citation
    ]


def _marked(syllable: Syllable) -> str:
    return with_marks((syllable._replace(boundary=""),))


def _contour(syllable: Syllable, *, final: bool) -> list[int]:
    inside, at_the_end = _contours()[syllable.lang, syllable.tone]
    return list(map(int, (final and at_the_end) or inside))


def judged(sentence: Sentence, samples: np.ndarray, model: Path) -> dict[str, Any]:
    """For each syllable, its pitch on the contours' scale, and what tone that sounds like."""
    from wfst_asr.alignment.batch import align_clips

    citation, (rules, _) = sentence.citation(), _rules(sentence.lang, sentence.accent)
    with as_file(samples) as path:
        text = "".join(syllable.char for syllable in citation)
        clip = Clip("the recording", path, lang=sentence.lang, text=text, reading=unparse(citation))
        [(_, alignment, _)] = align_clips([clip], model_in(model), rules)
    if isinstance(alignment, InputError):
        raise Refusal(422, str(alignment).removeprefix(f"{path}: "))
    times, levels = _pitch(samples)
    forms = rules.apply(citation, _FORMS)
    usual = [form.syllables for form in forms if form.probability >= _USUAL * forms[0].probability]
    syllables = []
    for heard, *ways in zip(alignment.syllables, *usual, strict=True):
        own = levels[(heard.start <= times) & (times < heard.end)]
        syllables.append({
            "start": heard.start,
            "end": heard.end,
            "pitch": [None if np.isnan(level) else round(level, 2) for level in own.tolist()],
            "tone": heard.pitch_tone,
            "verdict": _verdict(ways, heard.pitch_tone) if np.isfinite(own).any() else "unvoiced",
        })  # fmt: skip
    return {"syllables": syllables}


def _verdict(ways: list[Syllable], tone: int) -> str:
    """`ways` are the usual ways to say the syllable, likeliest first."""
    sound = language(ways[0].lang).tones
    fits = [sound[way.tone] == sound[tone] for way in ways]
    return "expected" if fits[0] else "allowed" if any(fits) else "other"


def _pitch(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's time, and its level from 1 to 5 in this recording's range; NaN where it is unvoiced."""
    clip = analyse(samples)
    voiced = clip.pitch.voicing() * clip.speech > _VOICED
    low, high = np.percentile(clip.pitch.log_hz[voiced], [5, 95]) if voiced.any() else (0, 0)
    levels = 3 + 4 * (clip.pitch.log_hz - (low + high) / 2) / max(high - low, _NARROWEST)
    times = (np.arange(len(voiced)) - PAD_FRAMES + 0.5) / FRAMES_PER_SECOND
    return times, np.where(voiced, levels.clip(0.5, 5.5), np.nan)
