"""Run the tests in a rule file, and look for rules and classes that do nothing."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import InputError, Place
from wfst_asr.fst.algebra import compose, flatten
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.script import is_han
from wfst_asr.rules.cascade import ANY_ACCENT, Cascade, tidy
from wfst_asr.rules.patterns import Patterns, items
from wfst_asr.rules.syntax import SHORT, RuleFile, word_items
from wfst_asr.tools.sandhi import citation_forms, spoken_forms


class Finding(NamedTuple):
    place: Place | Path
    message: str
    is_failure: bool = False

    def __str__(self) -> str:
        return f"{self.place}: {'failed' if self.is_failure else 'warning'}: {self.message}"


def check_rules(path: Path, lexicons: Lexicons) -> tuple[int, list[Finding]]:
    """The number of tests, and what is wrong. A file is checked on its own."""
    rules = Cascade([path])
    file = rules.files[0]
    findings = [*_unused_classes(file), *_unknown_characters(file, lexicons), *_idle_rules(rules, file)]
    findings += _unknown_word_classes(file, lexicons)
    return len(file.examples), findings + list(failed_examples(file, lexicons))


def failed_examples(file: RuleFile, lexicons: Lexicons) -> Iterator[Finding]:
    """A test gives the likeliest form, or with `~` before it, a form that must be possible."""
    cascade = cache(lambda accent: Cascade([file.path], accent))
    for example in file.examples:
        try:
            rules = cascade(example.accent or next(iter(file.accents), ANY_ACCENT))
            forms = [form for form, _ in spoken_forms(citation_forms(example.text, file.lang, lexicons), rules)]
        except InputError as error:
            yield Finding(example.place, str(error), True)
            continue
        expected = " ".join(example.expected.lstrip("~").replace("-", " ").lower().split())
        if expected not in (forms if example.expected.startswith("~") else forms[:1]):
            yield Finding(example.place, f"{example.text} gives {forms[0]}, not {expected}", True)


def _unused_classes(file: RuleFile) -> Iterator[Finding]:
    used = {item[1:] for line in file.lines() for item in items(line) if item.startswith("$")}
    yield from (
        Finding(line.place, f"class {name} is never used") for name, line in file.classes.items() if name not in used
    )


def _unknown_characters(file: RuleFile, lexicons: Lexicons) -> Iterator[Finding]:
    for line in file.lines():
        for item in items(line):
            if len(item) == 1 and is_han(item) and not lexicons[file.lang].knows(item):
                yield Finding(line.place, f"unknown symbol: the {file.lang} lexicon has no {item}")


def _unknown_word_classes(file: RuleFile, lexicons: Lexicons) -> Iterator[Finding]:
    for line in file.word_lines():
        for item in word_items(line):
            if item != SHORT and not is_han(item[0]) and item not in lexicons[file.lang].classes.names():
                yield Finding(line.place, f"no word has the class {item}; give it to some in lexicons/user.tsv")


def _idle_rules(rules: Cascade, file: RuleFile) -> Iterator[Finding]:
    """Pass all possible utterances through the rules, and see which change none of them."""
    patterns, steps = Patterns(file, rules.alphabet), {id(rule): step for rule, step in rules.steps()}
    reaching = rules.utterances()
    for rule in file.rules:
        applied = compose(reaching, steps[id(rule)]) if id(rule) in steps else reaching
        applied = tidy(applied)
        arcs = flatten(applied).arcs
        if (arcs["input"] == arcs["output"]).all():
            reason = (
                "its context is impossible, or earlier rules leave it nothing"
                if rule.rewrites
                else "it has no rewrites"
            )
            yield Finding(rule.line.place, f"rule {rule.name} can never fire: {reason}")
        else:
            live = [rewrite for rewrite, _ in rules.changes(file, rule, patterns)]
            for rewrite in (rewrite for rewrite in rule.rewrites if rewrite not in live):
                yield Finding(
                    rewrite.line.place,
                    "this line can never fire: no syllable matches it, or the lines above take them all",
                )
        reaching = rules.support(applied)
