"""What the brackets in a rule file mean, as small acceptors and transducers."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, cast

import lark

from wfst_asr.fst.algebra import Fst, chain, pynini
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.romanisation import parse
from wfst_asr.phonology.script import fold, is_han
from wfst_asr.phonology.syllable import EDGE, GROUP, PAUSE, WORD, SpellingError
from wfst_asr.rules.alphabet import REPEATS, SLOTS, Alphabet
from wfst_asr.rules.syntax import Line, Rewrite, RuleFile

# The symbols that stand for several boundaries.
_BOUNDARIES = {"%": (WORD, GROUP, PAUSE, EDGE), WORD: (WORD, GROUP)}


def items(line: Line) -> Iterator[lark.Token]:
    return (cast(lark.Token, node.children[0]) for node in line.tree.find_data("item"))


def characters(file: RuleFile) -> set[str]:
    return {fold(item) for line in file.lines() for item in items(line) if len(item) == 1 and is_han(item)}


class Patterns:
    """Compiles the patterns of one rule file."""

    def __init__(self, file: RuleFile, alphabet: Alphabet) -> None:
        self._lang, self._alphabet = file.lang, alphabet
        self._slots = {name: alphabet.slot(name, file.lang) for name in SLOTS}
        self.any_syllable = self._syllables({})
        self._classes: dict[str, Fst] = {}
        for name, line in file.classes.items():
            members = (self.acceptor(line, member) for member in line.tree.children[1:])
            self._classes[name] = pynini.union(*members).optimize()

    def acceptor(self, line: Line, node: lark.Tree | None) -> Fst:
        if node is None:
            return chain([])
        parts: list[Any] = node.children
        if node.data == "item":
            return self._item(line, parts[0])
        if node.data == "boundary":
            boundaries = _BOUNDARIES.get(str(parts[0]), (str(parts[0]),))
            return chain([[(self._alphabet.boundary(boundary),) * 2 for boundary in boundaries]])
        if node.data == "repeat":
            return self.acceptor(line, parts[0]).closure(0, 1 if parts[1] == "?" else 0)
        inner = [self.acceptor(line, part) for part in parts if isinstance(part, lark.Tree)]
        if node.data == "sequence":
            return sum(inner[1:], inner[0])
        if node.data == "syllable":
            result = self.any_syllable.copy()
            for condition in inner:
                result = pynini.intersect(result, condition)
            return result
        either = pynini.union(*inner).optimize()
        return pynini.difference(self.any_syllable, either) if node.data == "condition" and parts[0] else either

    def _syllables(self, allowed: dict[str, list[int]]) -> Fst:
        return chain([(label, label) for label in labels] for labels in (self._slots | allowed).values())

    def _item(self, line: Line, item: lark.Token) -> Fst:
        if item.startswith("$"):
            if item[1:] not in self._classes:
                raise line.error(item, f"unknown class; define it above with 'class {item[1:]} = ...'")
            return self._classes[item[1:]].copy()
        wanted = self._constraints(line, item)
        return self._syllables({slot: self._matching(line, item, slot, value) for slot, value in wanted.items()})

    def _constraints(self, line: Line, item: lark.Token) -> dict[str, str]:
        """The slots that an item speaks of, each with a value in which * stands for any letters."""
        if re.fullmatch(r"[0-9]", item):
            return {"tone": str(item)}
        if len(item) == 1 and is_han(item):
            return {"char": fold(item)}
        if item[0] == "@" and item[1:] in REPEATS[1:]:
            return {"repeat": item[1:]}
        if re.fullmatch(r"([a-z]*\*?[a-z]*|0)-", item):
            return {"initial": item[:-1].replace("0", "")}
        if re.fullmatch(r"-[a-z]*\*?[a-z]*", item):
            return {"final": item[1:]}
        try:
            (syllable,) = parse(item, self._lang) if re.fullmatch(r"[a-z]+[0-9]?", item) else ()
        except (SpellingError, ValueError):
            forms = "a tone (3), an Initial (zh-), a Final (-ang), a syllable (beh4), one character or a $class"
            raise line.error(item, f"unknown symbol; write {forms}") from None
        tone = {"tone": item[-1]} if item[-1].isdigit() else {}
        return {"initial": syllable.initial, "final": syllable.final} | tone

    def _matching(self, line: Line, item: lark.Token, slot: str, pattern: str) -> list[int]:
        found = [label for label in self._slots[slot] if fnmatchcase(self._value(label), pattern)]
        if not found:
            raise line.error(item, f"unknown symbol; lexicons/{slot}s.tsv lists each {slot} of {self._lang}")
        return found

    def _value(self, label: int) -> str:
        return str(self._alphabet.symbols[label][2])

    def change(self, rewrite: Rewrite) -> Fst:
        """A transducer over one syllable. It has no path where the change cannot be made."""
        line, labels = rewrite.line, self._alphabet.labels
        wanted = {}
        for item in rewrite.change:
            for slot, value in self._constraints(line, item).items():
                if slot in ("char", "repeat") or slot in wanted:
                    raise line.error(item, "a change may give one Initial, one Final and one tone")
                self._matching(line, item, slot, value)
                wanted[slot] = (item, value)
        steps = {slot: [(label, label) for label in choices] for slot, choices in self._slots.items()}
        for slot in ("initial", "final"):
            if slot in wanted:
                renamed = self._renamed(rewrite, slot, *wanted[slot])
                steps[slot] = [(a, labels[slot, self._lang, b]) for a, b in renamed if (slot, self._lang, b) in labels]
        if "tone" in wanted or not wanted:
            steps["tone"] = [
                (
                    labels["tone", self._lang, old],
                    labels["settled", self._lang, int(wanted["tone"][1]) if wanted else old],
                )
                for old in language(self._lang).tones
            ]
        return chain(steps.values())

    def _renamed(self, rewrite: Rewrite, slot: str, item: lark.Token, new: str) -> list[tuple[int, str]]:
        """Each label with its new value. A * in the new value repeats what the target's * matched."""
        if "*" not in new:
            return [(label, new) for label in self._slots[slot]]
        starred = [old for old in items(rewrite.line) if "*" in old]
        patterns = [self._constraints(rewrite.line, old).get(slot) for old in starred]
        if len(patterns := list(filter(None, patterns))) != 1:
            raise rewrite.line.error(item, f"this * needs exactly one {slot} with a * on the left of the arrow")
        matches = [
            (label, re.fullmatch(str(patterns[0]).replace("*", "(.*)"), self._value(label)))
            for label in self._slots[slot]
        ]
        return [(label, new.replace("*", match[1])) for label, match in matches if match]
