"""Parse rule files. The language is described in docs/rules.md."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, cast

import lark

from wfst_asr.errors import InputError, Place
from wfst_asr.io.textfiles import half_width, read_text
from wfst_asr.phonology.script import is_han
from wfst_asr.util.languages import LANGUAGES

MAX_BYTES = 1 << 20
MAX_LINE = 1000
MAX_NESTING = 20
# The condition that a word has one syllable.
SHORT = "@short"

_GRAMMAR = r"""
?start: "language" NAME                 -> language
      | "accent" NAME NUMBER            -> accent
      | "class" NAME "=" member+        -> class_
      | "rule" NAME ":" [context]       -> rule
      | syllable "->" change [NUMBER] ["if" NAME] -> rewrite
      | "words" NAME ":" [word_context] -> word_rule
      | word "->" (ENDS [NUMBER] | STRESS | "<" NAME ">") -> word_rewrite
word_context: [word_choice] "_" [word_choice]
?word_choice: word_sequence ("|" word_sequence)*
?word_sequence: word_term+
?word_term: word_atom | word_atom REPEAT -> word_repeat
?word_atom: word | "." -> edge | "(" word_choice ")"
word: "<" word_condition* ">"
word_condition: [NOT] word_item ("|" word_item)*
word_item: WORD_ITEM
WORD_ITEM: /[^\s<>|!]+/
ENDS: "end"
STRESS: "neutral" | "full"
?member: "[" condition* "]" -> syllable
       | item
context: [choice] "_" [choice]
?choice: sequence ("|" sequence)*
?sequence: term+
?term: atom | atom REPEAT -> repeat
?atom: syllable | BOUNDARY -> boundary | "(" choice ")"
syllable: "[" condition* "]"
condition: [NOT] item ("|" item)*
item: ITEM
change: "[" ITEM* "]" | "same"
ITEM: /[^\s\[\]|!()=]+/
NAME: /[^\W\d][\w-]*/
NUMBER: /\d*\.?\d+/
BOUNDARY: "+" | "--" | "," | "." | "%" | "/"
REPEAT: "?" | "*"
NOT: "!"
%ignore /\s+/
"""
_EXPECTED = {
    "LSQB": "[", "RSQB": "]", "LPAR": "(", "RPAR": ")", "COLON": ":", "EQUAL": "=", "UNDERSCORE": "_", "VBAR": "|",
    "ITEM": "a tone, sound, character or $class", "NAME": "a name", "NUMBER": "a probability", "NOT": "!",
    "BOUNDARY": "a boundary (+ / -- , . %)", "REPEAT": "? or *", "$END": "the end of the line", "__ANON_0": "->",
    "LESSTHAN": "<", "MORETHAN": ">", "DOT": ".", "WORD_ITEM": "a word or its class", "ENDS": "end",
    "STRESS": "neutral or full",
}  # fmt: skip


@dataclass(frozen=True)
class Line:
    """A parsed line, which can point at its own parts in an error."""

    place: Place
    text: str
    tree: lark.Tree

    def error(self, token: lark.Token | None, message: str) -> InputError:
        column = (token.column if token else None) or len(self.text) - len(self.text.lstrip()) + 1
        return self.place.error_at(column, self.text, message)


@dataclass(frozen=True)
class Rewrite:
    line: Line
    target: lark.Tree
    change: list[lark.Token]
    probability: float
    accent: str | None


@dataclass(frozen=True)
class Rule:
    name: str
    line: Line
    left: lark.Tree | None
    right: lark.Tree | None
    rewrites: list[Rewrite] = field(default_factory=list)

    def context_text(self) -> tuple[str, str]:
        """Both sides as written. The _ between them is the one outside any brackets."""
        left, right = [*re.split(r"_(?![^\[]*])", self.line.text.partition(":")[2], maxsplit=1), ""][:2]
        return left.strip(), right.strip()


@dataclass(frozen=True)
class WordRewrite:
    """The `action` is "end", with its probability; "neutral" or "full"; or "class", with the one `chosen`."""

    line: Line
    target: lark.Tree
    action: str
    probability: float = 1.0
    chosen: str = ""

    @property
    def decides(self) -> str:
        return {"end": "ending", "class": "class"}.get(self.action, "stress")


@dataclass(frozen=True)
class WordRule:
    name: str
    line: Line
    left: lark.Tree | None
    right: lark.Tree | None
    rewrites: list[WordRewrite] = field(default_factory=list)


@dataclass(frozen=True)
class Example:
    """A test inside a rule file: `text => expected`, for one accent or for the default."""

    place: Place
    text: str
    expected: str
    accent: str | None


@dataclass
class RuleFile:
    path: Path
    source: str
    lang: str = ""
    accents: dict[str, float] = field(default_factory=dict)
    classes: dict[str, Line] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    examples: list[Example] = field(default_factory=list)
    word_rules: list[WordRule] = field(default_factory=list)

    def word_lines(self) -> list[Line]:
        return [line for rule in self.word_rules for line in (rule.line, *(each.line for each in rule.rewrites))]

    def lines(self) -> list[Line]:
        rewrites = [rewrite.line for rule in self.rules for rewrite in rule.rewrites]
        return [*self.classes.values(), *(rule.line for rule in self.rules), *rewrites]


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", maybe_placeholders=True)


def read_rules(path: Path) -> RuleFile:
    file = RuleFile(path, read_text(path, MAX_BYTES))
    for number, raw in enumerate(file.source.split("\n"), 1):
        place, text = Place(path, number), half_width(raw).replace("。", ".").partition("#")[0].rstrip()
        if len(text) > MAX_LINE:
            raise place.error_at(MAX_LINE, text, f"a line is limited to {MAX_LINE} characters; use a class")
        if "=>" in text:
            example = re.fullmatch(r"\s*(\S.*?)\s*=>\s*(\S.*?)(?:\s+if\s+(\S+))?", text)
            if not example:
                raise place.error_at(text.index("=>") + 1, text, "a test needs text on both sides of =>")
            file.examples.append(Example(place, example[1], example[2], example[3]))
        elif text.strip():
            _add(file, _parse(place, text))
    if not file.lang:
        raise Place(path, 1).error_at(1, "", "a rule file must start with 'language cmn' or 'language nan'")
    return file


def _parse(place: Place, text: str) -> Line:
    depth = 0
    for column, char in enumerate(text, 1):
        depth += (char == "(") - (char == ")")
        if depth > MAX_NESTING:
            raise place.error_at(column, text, f"brackets nest more than {MAX_NESTING} deep; use a class")
    try:
        return Line(place, text, _parser().parse(text))
    except (lark.UnexpectedToken, lark.UnexpectedCharacters) as error:
        token = getattr(error, "token", None)
        names = error.accepts or error.expected if isinstance(error, lark.UnexpectedToken) else error.allowed
        column = len(text) + 1 if token is not None and token.type == "$END" else error.column
        expected = " or ".join(sorted(_EXPECTED.get(name, name.lower()) for name in names))
        raise place.error_at(column, text, f"expected {expected}") from None


def _add(file: RuleFile, line: Line) -> None:
    kind = line.tree.data
    parts: list[Any] = line.tree.children
    if (kind == "language") == bool(file.lang):
        raise line.error(None, "a rule file must start with 'language cmn' or 'language nan', and say so once")
    if kind == "language":
        if parts[0] not in LANGUAGES:
            raise line.error(parts[0], "the language must be cmn (Mandarin) or nan (Taiwanese)")
        file.lang = str(parts[0])
    elif kind == "accent":
        file.accents[str(parts[0])] = _probability(line, parts[1])
    elif kind == "class_":
        if parts[0] in file.classes:
            raise line.error(parts[0], f"this class is defined at line {file.classes[parts[0]].place.line}; rename it")
        file.classes[str(parts[0])] = line
    elif kind == "rule":
        left, right = parts[1].children if parts[1] else (None, None)
        file.rules.append(Rule(str(parts[0]), line, left, right))
    elif kind == "word_rule":
        if file.rules:
            raise line.error(None, "word rules apply before the others; move this above the first 'rule'")
        left, right = parts[1].children if parts[1] else (None, None)
        file.word_rules.append(WordRule(str(parts[0]), _checked(line), left, right))
    elif kind == "word_rewrite":
        if file.rules or not file.word_rules:
            raise line.error(None, "a line about a word belongs to a word rule; put 'words NAME:' above it")
        file.word_rules[-1].rewrites.append(_word_rewrite(_checked(line), *parts))
    else:
        target, change, number, accent = parts
        if not file.rules:
            raise line.error(None, "a rewrite belongs to a rule; put 'rule NAME:' above it")
        if accent and accent not in file.accents:
            raise line.error(accent, f"unknown accent; declare it above with 'accent {accent} 0.5'")
        probability = _probability(line, number) if number else 1.0
        file.rules[-1].rewrites.append(Rewrite(line, target, change.children, probability, accent and str(accent)))


def _checked(line: Line) -> Line:
    for item in word_items(line):
        if item != SHORT and not all(map(is_han, item)) and not re.fullmatch("[a-z][a-z-]*", item):
            raise line.error(item, f"unknown symbol; write a class (noun), a word in characters, or {SHORT}")
    return line


def word_items(line: Line) -> Iterator[lark.Token]:
    return (cast(lark.Token, node.children[0]) for node in line.tree.find_data("word_item"))


def _word_rewrite(line: Line, target: lark.Tree, action: lark.Token, number: lark.Token | None = None) -> WordRewrite:
    if action.type == "NAME":
        return WordRewrite(line, target, "class", chosen=str(action))
    return WordRewrite(line, target, str(action), _probability(line, number) if number else 1.0)


def _probability(line: Line, token: lark.Token) -> float:
    if not 0 <= float(token) <= 1:
        raise line.error(token, "a probability must be from 0 to 1")
    return float(token)
