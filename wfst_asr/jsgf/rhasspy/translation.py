"""Rhasspy's templates as the trees of JSGF rules. Tokens keep their places, so later errors name the author's line."""

import re
from collections.abc import Iterable
from pathlib import Path

from lark import Token, Tree

from wfst_asr.fst.words import CONVERTERS, ENTITY
from wfst_asr.jsgf.rhasspy.project import NUMBER_SLOT, Project, Rule, referred
from wfst_asr.jsgf.rhasspy.syntax import Template
from wfst_asr.jsgf.syntax import GrammarFile

INTENT = "intent"
MAX_RANGE = 2001
_TYPES = ("int", "float", "bool")
_INTEGER = "-?[0-9]{1,9}"
_RANGE = re.compile(rf"(?:{re.escape(NUMBER_SLOT)}({_INTEGER}),|({_INTEGER})\.\.)({_INTEGER})(?:,([0-9]{{1,9}}))?")
_TAG = re.compile(r"\{\s*([^\s:!=\\]+)\s*(?::([^!]*))?((?:![^!\s]+)*)\s*\}")


def read_sentences(path: Path) -> list[GrammarFile]:
    """The file, whose public rules are the intents, and then the other files that it needs."""
    project = Project(path)
    main, types = project.files[0], _Types(project)
    for name, rule in project.rules.items():
        _define(rule.file, name, rule.place, _Translator(rule, types).choice())
    for rule in project.intents:
        name = f"[{rule.place}]" if rule.file is main else f"{rule.file.path.name}[{rule.place}]"
        intent = _item(_at(rule.place, "REFERENCE", "<NULL>"), _tag(rule.place, f"{INTENT}={rule.place}"))
        _define(rule.file, name, rule.place, _choice([[intent, _item(_Translator(rule, types).choice())]]))
        if rule.file is not main:
            reference = Token("REFERENCE", f"<{name}>", 0, 1)
            name = f"intents/{name}"
            _define(main, name, reference, _choice([[_item(reference)]]))
        main.public.append(name)
    return project.files


def _define(file: GrammarFile, name: str, place: Token, choice: Tree) -> None:
    file.rules[name] = Tree("rule", [None, _at(place, "REFERENCE", f"<{name}>"), choice])


def _at(place: Token, kind: str, text: str) -> Token:
    return Token(kind, text, place.start_pos, place.line)


def _choice(alternatives: Iterable[list[Tree]]) -> Tree:
    return Tree("choice", [Tree("alternative", [None, *items]) for items in alternatives])


def _item(atom: Tree | Token, *tags: Token) -> Tree:
    return Tree("item", [atom, *tags])


def _tag(place: Token, text: str) -> Token:
    return _at(place, "TAG", "{" + re.sub(r"[\\}]", r"\\\g<0>", text) + "}")


class _Types:
    """In Rhasspy, a slot whose value is one converted word or number has that type, with no converter on its tag."""

    def __init__(self, project: Project) -> None:
        self._known: dict[str, str] = dict.fromkeys(project.rules, "")
        for _ in range(20):  # Each round follows one more reference.
            known = {name: self._of_rule(rule) for name, rule in project.rules.items()}
            if known == self._known:
                break
            self._known = known

    def _of_rule(self, rule: Rule) -> str:
        return next(filter(None, (self.of(template.choice, template) for template in rule.templates)), "")

    def of(self, node: Tree | Token, template: Template) -> str:
        if isinstance(node, Token):
            number = node.type == "WORD" and (_RANGE.fullmatch(node) or re.fullmatch(_INTEGER, node))
            return "int" if number else self._known.get(referred(node, template), "")
        if node.data == "alternative":
            written = [item for item in node.children if ":" not in item.children[1:]]
            return self.of(written[0], template) if len(written) == 1 else ""
        if node.data != "item":
            return next(filter(None, (self.of(child, template) for child in node.children)), "")
        atom, *operators = node.children
        for operator in reversed(operators):
            if operator.type == "SUBSTITUTION":
                return ""
            if operator.type == "CONVERTER" and operator[1:] in _TYPES:
                return operator[1:]
        return self.of(atom, template)


class _Translator:
    def __init__(self, rule: Rule, types: _Types) -> None:
        self._rule, self._file, self._types = rule, rule.file, types

    def choice(self) -> Tree:
        own = (self._alternatives(template.choice, template) for template in self._rule.templates)
        return _choice(items for alternatives in own for items in alternatives)

    def _alternatives(self, choice: Tree, template: Template) -> list[list[Tree]]:
        nothing = [_item(_at(self._rule.place, "REFERENCE", "<NULL>"))]
        return [[self._item(item, template) for item in own.children] or nothing for own in choice.children]

    def _item(self, item: Tree, template: Template) -> Tree:
        atom = item.children[0]
        operators: list[Token] = item.children[1:]  # type: ignore[assignment]
        tags = [self._output(atom, atom[1:])] if isinstance(atom, Token) and atom.type == "INSERTION" else []
        for count, operator in enumerate(operators):
            if operator.type == "SUBSTITUTION":
                tags.append(self._output(operator, operator[1:]))
            elif operator.type == "CONVERTER":
                tags.append(_tag(operator, f"=${self._conversion(operator, [operator[1:]])}"))
            else:
                tags += self._entity(operator, self._types.of(_item(atom, *operators[:count]), template))
        return _item(self._atom(atom, template), *tags)

    def _atom(self, atom: Tree | Token, template: Template) -> Tree | Token:
        if isinstance(atom, Tree) and atom.data == "optional":
            return Tree("optional", [self._atom(atom.children[0], template)])
        if isinstance(atom, Tree):
            return _choice(self._alternatives(atom, template))
        if name := "NULL" if atom.type == "INSERTION" else referred(atom, template):
            return _at(atom, "REFERENCE", f"<{name}>")
        if atom.type == "WORD" and (atom.startswith(NUMBER_SLOT) or re.search(r"[0-9]\.\.(?!\.)", atom)):
            return _choice([_item(_at(atom, "TOKEN", str(number)))] for number in self._range(atom))
        return atom if atom.type == "QUOTED" else _at(atom, "TOKEN", atom)

    def _range(self, token: Token) -> range:
        if not (found := _RANGE.fullmatch(token)):
            raise self._file.error(token, "write a range of whole numbers as 0..100 or 0..100,5, with space around it")
        numbers = range(int(found[1] or found[2]), int(found[3]) + 1, int(found[4] or 1) or 1)
        if not 0 < len(numbers) <= MAX_RANGE:
            raise self._file.error(token, f"a range must rise, through at most {MAX_RANGE} numbers; give it a step")
        return numbers

    def _output(self, place: Token, text: str) -> Token:
        if (text := text.removeprefix("(").removesuffix(")").strip()).startswith("$"):
            raise self._file.error(place, "a substitution cannot start with $; leave it out")
        return _tag(place, f"={text}")

    def _entity(self, tag: Token, inner_type: str) -> list[Token]:
        if not (found := _TAG.fullmatch(tag)):
            raise self._file.error(tag, "write a tag as {name}, {name:value} or {name!int}")
        name, value, converters = found.groups()
        if name == INTENT:
            raise self._file.error(tag, f"the slot {INTENT} holds the intent's name; choose another")
        own = converters.split("!")[1:] or [inner_type] * bool(inner_type and value is None)
        rewriting = [self._output(tag, value)] if value is not None else []
        converting = [_tag(tag, f"=${self._conversion(tag, own)}")] if converters else []
        return [*rewriting, *converting, _tag(tag, f"{name}=${self._conversion(tag, own)}")]

    def _conversion(self, place: Token, converters: list[str]) -> str:
        if unknown := [name for name in converters if name not in CONVERTERS]:
            raise self._file.error(place, f"there is no converter !{unknown[0]}; use !{', !'.join(CONVERTERS)}")
        return "_".join([ENTITY, *converters])
