"""Say how text is pronounced, and whether a graph accepts it."""

from collections.abc import Iterator
from typing import NamedTuple

from wfst_asr.errors import InputError
from wfst_asr.fst.algebra import Fst, best_paths, compose, linear, pynini
from wfst_asr.hmm.units import Units
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.romanisation import numbered, unparse
from wfst_asr.phonology.script import is_han
from wfst_asr.phonology.syllable import Syllables
from wfst_asr.rules.alphabet import SLOTS
from wfst_asr.rules.cascade import Cascade
from wfst_asr.rules.patterns import Patterns
from wfst_asr.rules.syntax import Line, Rule
from wfst_asr.tools.sandhi import citation_forms, written


class Change(NamedTuple):
    """What a line of a rule did to the syllable of this number, counted from 0. That `settles` its tone, or not."""

    syllable: int
    was: str
    now: str
    rule: Rule
    line: Line
    settles: bool


def explain_text(text: str, lang: str, lexicons: Lexicons, rules: Cascade, units: Units) -> Iterator[str]:
    citations = citation_forms(text, lang, lexicons)
    if any(map(is_han, text)):
        parts = lexicons[lang].parts(text)
        yield f"words: {' '.join(word for _, word, _ in parts)}"
        for _, word, readings in parts:
            yield f"  {word}: " + ", ".join(f"{unparse(r.syllables)} ({r.probability:.2f})" for r in readings)
    citation = citations[0].syllables
    spoken = rules.apply(citation)[0]
    yield f"citation: {unparse(rules.phrasing.phrased(citation))}"
    yield from _phrasing(citation, rules)
    for number, was, now, rule, line, _ in derivation(citation, spoken.syllables, rules, list(rules.steps())):
        change = f"{was} -> {now}" if was != now else f"{was} keeps its tone"
        yield f"  syllable {number + 1}: {change}  by {rule.name} ({line.place})"
    yield f"spoken: {written(spoken.syllables)} ({spoken.probability:.2f})"
    spellings = [units.spellings.get(lang, {}).get((s.initial, s.final)) for s in spoken.syllables]
    if not all(spellings):
        raise InputError(f"the unit set cannot say this in {lang}; choose another with --units")
    tones = [f" ({language(lang).tones[s.tone]})" * units.declaration.tones for s in spoken.syllables]
    names = units.names_of([phones for phones in spellings if phones])
    yield "units: " + " | ".join(" ".join(own) + tone for own, tone in zip(names, tones, strict=True))


def _phrasing(citation: Syllables, rules: Cascade) -> Iterator[str]:
    for word in rules.phrasing.words(citation):
        own = unparse(tuple(one._replace(boundary="") for one in citation[word.start : word.stop]))
        for rule, rewrite in filter(None, (word.stress, word.ending)):
            what = {"end": f"ends its group with probability {rewrite.probability:g}", "neutral": "is neutral"}
            if rewrite.action in what:
                yield f"  {own} ({word.kind}) {what[rewrite.action]}  by {rule.name} ({rewrite.line.place})"


def derivation(
    citation: Syllables, spoken: Syllables, rules: Cascade, steps: list[tuple[Rule, Fst]]
) -> Iterator[Change]:
    """The rules on the likeliest way from one form to the other, found by running them one at a time."""
    stages = [rules.utterance(citation)]
    for _, step in steps:
        stages.append(compose(stages[-1], step).project("output").rmepsilon())
    goal = rules.spoken(spoken, citation)
    forms = [best_paths(compose(stages.pop(), goal), 1)[0][0]]
    for (_, step), stage in zip(reversed(steps), reversed(stages), strict=True):
        forms.insert(0, best_paths(compose(compose(stage, step), linear(forms[0])).project("input"), 1)[0][0])
    starts = [i for i, label in enumerate(forms[0]) if rules.alphabet.symbols[label][0] == SLOTS[0]]
    for (rule, _), before, after in zip(steps, forms, forms[1:], strict=False):
        for number, start in enumerate(starts):
            old, new = before[start : start + len(SLOTS)], after[start : start + len(SLOTS)]
            if old != new:
                was, now = (numbered(rules.alphabet.decode(labels)[0]) for labels in (old, new))
                yield Change(number, was, now, rule, _line(rules, rule, linear(old), linear(new)), old[-1] != new[-1])


def _line(rules: Cascade, rule: Rule, old: Fst, new: Fst) -> Line:
    """The line of the rule that makes this change."""
    file = next(file for file in rules.files if file.path == rule.line.place.path)
    changes = rules.changes(file, rule, Patterns(file, rules.alphabet))
    fired = (
        rewrite for rewrite, change in changes if rewrite and pynini.compose(compose(old, change), new).num_states()
    )
    return next(fired, rule).line
