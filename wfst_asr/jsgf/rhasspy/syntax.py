"""Parse Rhasspy's template language. Every token keeps its place in its file."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import lark

from wfst_asr.io.textfiles import half_width, read_text
from wfst_asr.jsgf.syntax import MAX_BYTES, MAX_NESTING, GrammarFile

_GRAMMAR = r"""
choice: alternative ("|" alternative)*
alternative: item*
item: atom (SUBSTITUTION | CONVERTER | TAG)*
?atom: WORD | QUOTED | REFERENCE | INSERTION | "(" choice ")" | optional
optional: "[" choice "]"
_OUTPUT: ":" (/\([^()\n]*\)/ | /[^\s()\[\]{}<>|!]*/)
INSERTION.2: /(?<![^\s(\[|=])/ _OUTPUT
SUBSTITUTION: _OUTPUT
CONVERTER: /![\w,]+/
TAG: /\{[^{}\n]*\}/
REFERENCE: /<[^<>\s]+>/
QUOTED: /"[^"\n\\]+"/
WORD: /([^\s()\[\]{}<>|:!"=\\]|!(?![\w,]))+/
%ignore /\s+/
%ignore /\\(?=\[)/
"""
# Full-width marks that cannot be a sentence's own punctuation.
_MARKS = re.compile("[（）［］｛｝｜＜＞＝＄\u3000]|[：！](?=[0-9A-Za-z(（])")
_HEADER = re.compile(r"\[\s*([^\s\[\]()<>{}|]+)\s*\]")
_RULE = re.compile(r"([^\s=()\[\]<>{}|\"]+)\s*=")
_CLOSERS = {"LPAR": ")", "LSQB": "]"}


class Template(NamedTuple):
    """A sentence of an `intent`, or the body of one of its rules, whose name is the `rule`."""

    choice: lark.Tree
    intent: lark.Token | None = None
    rule: lark.Token | None = None


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", start="choice")


def opened(path: Path) -> GrammarFile:
    """With no rules yet."""
    source = _MARKS.sub(lambda mark: half_width(mark[0]), read_text(path, MAX_BYTES))
    return GrammarFile(path, source, "", translated=True)


class _Line(NamedTuple):
    """Without the space around it."""

    number: int
    start: int
    indent: int
    text: str


def _lines(file: GrammarFile) -> Iterator[_Line]:
    start = 0
    for number, line in enumerate(file.source.split("\n"), 1):
        indent = len(line) - len(line.lstrip())
        if line.strip() and line[indent] not in "#;":
            yield _Line(number, start + indent, indent, line.strip())
        start += len(line) + 1


def slot_values(file: GrammarFile) -> list[Template]:
    return [Template(_parsed(file, [line])) for line in _lines(file)]


def sentences(file: GrammarFile) -> Iterator[Template]:
    """A line that holds only [Name] starts an intent. A rule goes on through the lines that are indented under it."""
    statements: list[list[_Line]] = []
    for line in _lines(file):
        if statements and line.indent > statements[-1][0].indent and _RULE.match(statements[-1][0].text):
            statements[-1].append(line)
        else:
            statements.append([line])
    intent = None
    for first, *rest in statements:
        if header := _HEADER.fullmatch(first.text):
            intent = lark.Token("NAME", header[1], first.start, first.number)
        elif not intent:
            raise file.error_at(first.start, "this belongs to no intent; put a line such as [ChangeLight] above it")
        elif rule := _RULE.match(first.text):
            body = first._replace(start=first.start + rule.end(), text=first.text[rule.end() :])
            yield Template(_parsed(file, [body, *rest]), intent, lark.Token("NAME", rule[1], first.start, first.number))
        else:
            yield Template(_parsed(file, [first]), intent)


def _tokens(file: GrammarFile, line: _Line) -> Iterator[lark.Token]:
    try:
        for token in _parser().lex(line.text):
            yield lark.Token(token.type, token.value, line.start + (token.start_pos or 0), line.number)
    except lark.UnexpectedCharacters as error:
        fault = "is never closed" if error.char in '{<"' else "is out of place; delete it"
        raise file.error_at(line.start + (error.pos_in_stream or 0), f"this {error.char} {fault}") from None


def _parsed(file: GrammarFile, lines: list[_Line]) -> lark.Tree:
    parser, brackets = _parser().parse_interactive(), list[lark.Token]()
    for token in (token for line in lines for token in _tokens(file, line)):
        try:
            parser.feed_token(token)
        except lark.UnexpectedToken:
            if token in _CLOSERS.values():
                remedy = f"close the {brackets[-1]} first" if brackets else "delete it, or open it"
            else:
                remedy = "it must follow a word, a rule or a group"
            raise file.error(token, f"this {token[0]} is out of place; {remedy}") from None
        if token.type in _CLOSERS:
            brackets.append(token)
        elif token in _CLOSERS.values():
            brackets.pop()
        if len(brackets) > MAX_NESTING:
            raise file.error(token, f"brackets nest more than {MAX_NESTING} deep; move a part into its own rule")
    if brackets:
        raise file.error(brackets[-1], f"this {brackets[-1]} is never closed; add its {_CLOSERS[brackets[-1].type]}")
    return parser.feed_eof()
