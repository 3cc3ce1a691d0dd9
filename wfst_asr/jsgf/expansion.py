"""Expand a JSGF grammar into a finite network of phrases and tags."""

import math
from typing import Any, NamedTuple

import lark

from wfst_asr.errors import InputError, Place
from wfst_asr.fst.words import CLOSE, WordSymbol
from wfst_asr.jsgf.imports import GAP_RULES, Definition, Grammars
from wfst_asr.jsgf.syntax import GrammarFile, unescape
from wfst_asr.jsgf.tags import tag_symbols
from wfst_asr.util.languages import LANGUAGES

MAX_STEPS = 100_000
MAX_DEPTH = 150
START, END = 0, 1
_REPEAT_COST = math.log(2)


class Phrase(NamedTuple):
    """A token: its text and, if it was written "text=reading", what follows the sign."""

    text: str
    reading: str
    place: Place

    def stated(self) -> tuple[str, str]:
        """Its language and its reading. Either may be empty: it is `lang`, `lang:reading` or a reading."""
        lang, _, reading = self.reading.partition(":")
        return (lang, reading) if lang in LANGUAGES else ("", self.reading)


class Step(NamedTuple):
    """An arc over a phrase, a list, a tag, a gap, or (with None) nothing."""

    source: int
    target: int
    label: Phrase | Definition | WordSymbol | None
    cost: float = 0.0


class _Call(NamedTuple):
    """A rule that is being expanded between two states."""

    rule: Definition
    entry: int
    exit: int


class Expansion:
    """The public rules of the main grammar, from START to END.

    For drawing, `only` picks one rule, and `outline` leaves the rules of other files unexpanded.
    """

    def __init__(self, grammars: Grammars, only: str | None = None, *, outline: bool = False) -> None:
        self._outline = outline
        self.steps: list[Step] = []
        self.captures: list[tuple[Step, Place]] = []
        self.gaps: list[Place] = []
        self.states = 2
        self._grammars, self._calls, self._depth = grammars, list[_Call](), 0
        # Where a rule begins, by the state that it leads to. Calls that end alike share one copy.
        self._entries: dict[tuple[object, int], int] = {}
        main = grammars.main
        roots = [only] if only else main.public
        if not roots:
            raise main.error_at(0, "no rule is public; write one such as: public <command> = 開燈 | 關燈;")
        for name in roots:
            self._rule(Definition(main.path, name, main), START, END, math.log(len(roots)))

    def _state(self) -> int:
        self.states += 1
        return self.states - 1

    def _add(self, source: int, target: int, label: Phrase | Definition | WordSymbol | None, cost: float = 0.0) -> None:
        self.steps.append(Step(source, target, label, cost))
        if len(self.steps) > MAX_STEPS:
            raise self._too_large(f"expands to over {MAX_STEPS} steps; refer to big rules fewer times")

    def _too_large(self, fault: str) -> InputError:
        rule = self._calls[0].rule
        assert rule.file
        return rule.file.error(rule.file.rules[rule.name].children[1], f"<{rule.name}> {fault}")

    def _rule(self, rule: Definition, source: int, target: int, cost: float) -> None:
        assert rule.file
        if entry := self._entries.get((rule[:2], target)):
            self._add(source, entry, None, cost)
            return
        self._entries[rule[:2], target] = entry = self._state()
        self._calls.append(_Call(rule, entry, target))
        self._add(source, self._calls[-1].entry, None, cost)
        self._choice(rule.file, rule.file.rules[rule.name].children[2], self._calls[-1].entry, target)
        self._calls.pop()

    def _choice(self, file: GrammarFile, choice: Any, source: int, target: int, cost: float = 0.0) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._too_large(f"nests rules and brackets more than {MAX_DEPTH} deep; flatten some")
        weights = [_weight(file, alternative.children[0]) for alternative in choice.children]
        given = [alternative.children[0] for alternative in choice.children if alternative.children[0]]
        if given and (len(given) < len(weights) or not any(weights)):
            raise file.error(given[0], "give every alternative here a weight, at least one above 0, or give none")
        total = sum(weights)
        for alternative, weight in zip(choice.children, weights, strict=True):
            items, state = alternative.children[1:] if weight else [], source
            for position, item in enumerate(items, 1):
                following = target if position == len(items) else self._state()
                self._item(
                    file,
                    item.children,
                    state,
                    following,
                    cost + math.log(total) - math.log(weight) if position == 1 else 0.0,
                )
                state = following
        self._depth -= 1

    def _item(self, file: GrammarFile, parts: list, source: int, target: int, cost: float) -> None:
        """Operators apply from the inside out, so they are peeled from the outside in."""
        atom, *operators = parts
        for operator in reversed(operators):
            before, after = self._state(), self._state()
            opening = closing = None
            if operator.type == "TAG":
                opening, closing = tag_symbols(file, operator, atom)
            else:
                self._add(after, before, None, _REPEAT_COST)
            if operator.type == "STAR":
                self._add(source, target, None, cost + _REPEAT_COST)
            self._add(source, before, opening, cost)
            self._add(after, target, closing)
            if closing and closing.lang == CLOSE:
                self.captures.append((self.steps[-1], file.place(operator)))
            source, target, cost = before, after, 0.0
        if isinstance(atom, lark.Tree):
            if atom.data == "optional":
                atom, cost = atom.children[0], cost + math.log(2)
                self._add(source, target, None, cost)
            self._choice(file, atom, source, target, cost)
        elif atom.type == "REFERENCE":
            self._reference(file, atom, source, target, cost)
        else:
            text, _, reading = (unescape(atom) if atom.type == "QUOTED" else str(atom)).partition("=")
            self._add(source, target, Phrase(text.strip(), reading.strip(), file.place(atom)), cost)

    def _reference(self, file: GrammarFile, token: lark.Token, source: int, target: int, cost: float) -> None:
        if token in ("<NULL>", "<VOID>"):
            self._add(source, target if token == "<NULL>" else self._state(), None, cost)
            return
        if self._grammars.is_gap(file, token):
            self.gaps.append(file.place(token))
            self._add(source, target, WordSymbol(str(token), GAP_RULES[token], 0), cost)
            return
        rule = self._grammars.resolve(file, token)
        again = next((call for call in self._calls if call.rule[:2] == rule[:2]), None)
        if again and again.exit != target:
            remedy = "a rule may refer to itself only as its last item, so use + or * instead"
            raise file.error(token, f"the recursion in {token} is not finite-state; {remedy}")
        if again:
            self._add(source, again.entry, None, cost)
        elif rule.file and (rule.file is self._grammars.main or not self._outline):
            self._rule(rule, source, target, cost)
        else:
            self._add(source, target, rule, cost)


def _weight(file: GrammarFile, token: lark.Token | None) -> float:
    try:
        weight = float(token[1:-1].strip().rstrip("fFdD")) if token else 1.0
    except ValueError:
        weight = math.nan
    if token and not 0 <= weight < 1e100:
        raise file.error(token, "a weight is a number, 0 or more, as in /2.5/")
    return weight
