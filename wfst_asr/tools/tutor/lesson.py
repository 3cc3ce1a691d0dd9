"""A sentence to practise: its likeliest spoken form, the tones that pass, and the rules behind them."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.errors import InputError
from wfst_asr.fst.algebra import Fst
from wfst_asr.io.textfiles import read_table
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.lexicon.scripts import to_traditional
from wfst_asr.phonology.marks import with_marks
from wfst_asr.phonology.script import fold, is_han
from wfst_asr.phonology.syllable import Reading, Syllable, Syllables
from wfst_asr.rules.cascade import Cascade
from wfst_asr.rules.syntax import Line, Rule
from wfst_asr.tools.explain import Change, derivation
from wfst_asr.tools.sandhi import citation_forms
from wfst_asr.util.resources import LEXICONS

MAX_CHARACTERS, MAX_SYLLABLES = 300, 40
# Graphs keep very rare forms too, such as no sandhi inside a word. A learner passes only on those this likely.
_LEAST_CHANCE = 0.12


class ToneFacts(NamedTuple):
    """A row of contours.tsv."""

    contour: str
    final: str
    endings: list[str]
    alike: set[int]

    def suits(self, final: str) -> bool:
        return any(fnmatchcase(final, ending) for ending in self.endings)


@cache
def tone_facts(lang: str, tone: int) -> ToneFacts:
    rows = read_table(LEXICONS / "contours.tsv", ("lang", "tone", "contour", "final", "endings", "alike"))
    row = next(row for row in rows if (row.get("lang"), row.get("tone")) == (lang, str(tone)))
    return ToneFacts(
        row.get("contour"), row.get("final"), row.get("endings").split(), set(map(int, row.get("alike").split()))
    )


def contour(lang: str, tone: int, *, final: bool = False) -> list[int]:
    """The textbook pitch, from 1 (low) to 5 (high)."""
    facts = tone_facts(lang, tone)
    return list(map(int, (final and facts.final) or facts.contour))


@lru_cache(8)
def _steps(rules: Cascade) -> list[tuple[Rule, Fst]]:
    return list(rules.steps())


class Lesson:
    """`readings` are the usual ways to read the text, likeliest first. They have equally many syllables."""

    def __init__(self, readings: list[Reading], rules: Cascade, characters: list[str]) -> None:
        self.readings, self.rules, self.characters = readings, rules, characters
        self.lang, self.citation = readings[0].lang, readings[0].syllables
        self.spoken = rules.apply(self.citation)[0].syllables

    @classmethod
    def of(cls, text: str, lang: str, lexicons: Lexicons, rules: Cascade) -> "Lesson":
        readings = citation_forms(text, lang, lexicons) if len(text) <= MAX_CHARACTERS else None
        if readings == []:
            raise InputError("the sentence has no syllables; type characters, Tâi-lô or pinyin")
        if not readings or len(readings[0].syllables) > MAX_SYLLABLES:
            raise InputError(f"a sentence is limited to {MAX_SYLLABLES} syllables; give a shorter one")
        citation, most = readings[0]
        usual = [x for x in readings if len(x.syllables) == len(citation) and x.probability >= _LEAST_CHANCE * most]
        return cls(usual, rules, _characters(text, citation, lexicons))

    @cached_property
    def passing(self) -> list[set[int]]:
        """For each syllable, the tones that the rules allow, with their neutral tones or with the lexicon's."""
        passing = [{one.tone} for one in self.spoken]
        own = [syllables for syllables, _ in self.readings]
        stated = [tuple(one._replace(stated=True) for one in syllables) for syllables in own if self.lang == "nan"]
        forms = {_key(form): form for form in map(self.rules.phrasing.phrased, [*own, *stated])}
        for form in forms.values():
            for tones, chances in zip(passing, self.rules.tone_chances(form), strict=True):
                tones |= {tone for tone, chance in chances.items() if chance >= _LEAST_CHANCE}
        return passing

    @cached_property
    def changes(self) -> list[Change]:
        return list(derivation(self.citation, self.spoken, self.rules, _steps(self.rules)))

    def rule_for(self, number: int) -> dict[str, Any] | None:
        """The rule that set this syllable's tone, if one did."""
        toned = (one for one in self.changes if one.syllable == number and one.settles)
        return next((self._described(one) for one in toned), None)

    def described(self) -> dict[str, Any]:
        syllables = [
            {
                "text": character,
                "citation": _marked(cited),
                "citation_tone": cited.tone,
                "tone": said.tone,
                "contour": contour(self.lang, said.tone, final=number == len(self.spoken)),
            }
            for number, (character, cited, said) in enumerate(
                zip(self.characters, self.citation, self.spoken, strict=True), 1
            )
        ]
        return {"syllables": syllables, "changes": list(map(self._described, self.changes))}

    def _described(self, change: Change) -> dict[str, Any]:
        """The last syllable of a word also has the word's class, and the word rule that ended its group or did not."""
        word = next((x for x in self.rules.phrasing.words(self.citation) if x.stop - 1 == change.syllable), None)
        found = {"syllable": change.syllable, "was": change.was, "now": change.now} | _cited(
            change.rule.name, change.line
        )
        if word and word.ending and word.stop < len(self.citation):
            found["word"] = {"class": word.kind} | _cited(word.ending.rule.name, word.ending.rewrite.line)
        return found


def _cited(name: str, line: Line) -> dict[str, Any]:
    return {"rule": name, "place": f"{Path(line.place.path).name}:{line.place.line}", "source": line.text.strip()}


def _key(syllables: Syllables) -> Sequence[Syllable]:
    return tuple(one._replace(stated=False) for one in syllables)


def _marked(syllable: Syllable) -> str:
    return with_marks((syllable._replace(boundary=""),))


def _characters(text: str, citation: Syllables, lexicons: Lexicons) -> list[str]:
    """A syllable's own is folded to Simplified, so take those that were typed. Digits were spelled out."""
    typed = list(filter(is_han, text))
    if len(typed) == len(citation):
        return typed
    if not typed and any(map(str.isalpha, text)):
        return [""] * len(citation)
    return [
        typed.pop(0) if typed and fold(typed[0]) == fold(one.char) else to_traditional(one.char, lexicons[one.lang])
        for one in citation
    ]
