"""Parse grammars in the JSpeech Grammar Format (JSGF 1.0)."""

import re
from collections import deque
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import lark

from wfst_asr.errors import InputError, Place
from wfst_asr.io.textfiles import half_width, read_text

MAX_BYTES = 8 << 20
MAX_NESTING = 50

_GRAMMAR = r"""
start: [HEADER] [name] import_* rule*
name: "grammar" TOKEN ";"
import_: "import" REFERENCE ";"
rule: [PUBLIC] REFERENCE "=" choice ";"
choice: alternative ("|" alternative)*
alternative: [WEIGHT] item+
item: atom (STAR | PLUS | TAG)*
?atom: TOKEN | QUOTED | REFERENCE | "(" choice ")" | optional
optional: "[" choice "]"
HEADER.2: /#JSGF[^;\n]*;/i
PUBLIC: "public"
STAR: "*"
PLUS: "+"
REFERENCE: /<[^<>\s]+>/
WEIGHT: /\/[^\/\n*][^\/\n]*\//
TAG: /\{(\\.|[^\\}])*\}/s
QUOTED: /"(\\.|[^\\"\n])*"/
TOKEN: /[^\s;=|*+<>()\[\]{}\/"]+/
%ignore /\s+/
%ignore /\/\/[^\n]*/
%ignore /\/\*.*?\*\//s
"""
_EXPECTED = {
    "SEMICOLON": ";", "EQUAL": "=", "VBAR": "|", "LPAR": "(", "RPAR": ")", "LSQB": "[", "RSQB": "]",
    "TOKEN": "a phrase", "REFERENCE": "a <rule>", "$END": "the end of the file",
    "PUBLIC": "public", "GRAMMAR": "grammar", "IMPORT": "import",
}  # fmt: skip
_ENCODING = re.compile(rb"\s*#JSGF[ \t]+[^\s;]+[ \t]+([\w.:-]+)", re.IGNORECASE)
_MARKS = str.maketrans("“”〈〉【】", '""<>[]')
# The author's own text, and what may hide its opening mark. Inside it, a pair of full-width delimiters is text too.
_LITERALS = re.compile(
    r"""[/／]{2}[^\n]* | [/／][*＊].*?(?:[*＊][/／]|\Z)
    | [{｛] (?P<tag> (?:\\. | ｛[^{}｛｝]*｝ | [^\\}｝])*+ ) [}｝]?
    | ["“”＂] (?P<quoted> (?:\\. | “[^"“”\n]*” | [^\\"“”＂\n])*+ ) ["“”＂]?""",
    re.VERBOSE | re.DOTALL,
)


@dataclass
class GrammarFile:
    """One that is `translated` was not written in JSGF."""

    path: Path
    source: str
    name: str
    imports: list[lark.Token] = field(default_factory=list)
    rules: dict[str, Any] = field(default_factory=dict)
    public: list[str] = field(default_factory=list)
    translated: bool = False

    def place(self, token: lark.Token) -> Place:
        return Place(self.path, token.line or 1)

    def error(self, token: lark.Token, message: str) -> InputError:
        return self.error_at(token.start_pos or 0, message)

    def error_at(self, offset: int, message: str) -> InputError:
        line, start = self.source.count("\n", 0, offset), self.source.rfind("\n", 0, offset) + 1
        return Place(self.path, line + 1).error_at(offset - start + 1, self.source.split("\n")[line], message)


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", maybe_placeholders=True)


def unescape(token: str) -> str:
    """The inside of a quoted token or a tag."""
    return re.sub(r"\\(.)", r"\1", token[1:-1], flags=re.DOTALL)


def _ascii_syntax(typed: str) -> str:
    """The source with its full-width syntax in ASCII, column for column. Text in tags and quotes stays as typed."""
    plain, pieces, done = half_width(typed).translate(_MARKS), [], 0
    for literal in _LITERALS.finditer(typed):
        if not (kind := literal.lastgroup):
            continue
        start, end = literal.span(kind)
        name, equals, value = plain[start:end].partition("=")
        is_syntax = kind == "quoted" or re.fullmatch(r"\s*(\$\w*|-?[0-9.]+)\s*", value)  # A reading, capture or number.
        pieces += [plain[done:start], literal[kind][: len(name)], equals]
        pieces.append(value if is_syntax else typed[end - len(value) : end])
        done = end
    return "".join(pieces) + plain[done:]


def read_grammar(path: Path) -> GrammarFile:
    source = _ascii_syntax(read_text(path, MAX_BYTES, declaration=_ENCODING))
    file = GrammarFile(path, source, path.stem)
    parts: list[Any] = _parse(file).children
    _, name, *statements = parts
    file.name = str(name.children[0]) if name else file.name
    for statement in statements:
        if statement.data == "import_":
            file.imports.append(statement.children[0])
            continue
        public, reference, _ = statement.children
        rule = reference[1:-1]
        if rule in file.rules or rule in ("NULL", "VOID") or "." in rule:
            raise file.error(reference, "this name is taken, reserved or has a dot; choose another")
        file.rules[rule] = statement
        file.public += [rule] if public else []
    return file


def _parse(file: GrammarFile) -> lark.Tree:
    parser, depth, last = _parser().parse_interactive(file.source), 0, None
    recent: deque[lark.Token] = deque(maxlen=4)
    try:
        for last in parser.iter_parse():
            recent.append(last)
            if last.type == "TAG" and _runs_on(last):
                raise file.error(last, "this { is never closed; add the }, or write a { inside a tag as \\{")
            depth += (last.type in ("LPAR", "LSQB")) - (last.type in ("RPAR", "RSQB"))
            if depth > MAX_NESTING:
                raise file.error(last, f"brackets nest more than {MAX_NESTING} deep; move a part into its own rule")
        return parser.feed_eof(last)
    except (lark.UnexpectedToken, lark.UnexpectedCharacters) as error:
        at_end = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        offset = ((last and last.end_pos) or 0) if at_end else error.pos_in_stream or 0
        if (
            not at_end
            and (opener := re.match(r'/\*|[{"</]', file.source[offset:]))
            and isinstance(error, lark.UnexpectedCharacters)
        ):
            raise file.error_at(offset, f"this {opener[0]} is never closed, or is out of place") from None
        expected = sorted(_EXPECTED[name] for name in parser.accepts() if name in _EXPECTED)
        if file.source[offset : offset + 5].upper() == "#JSGF" and not file.source[:offset].strip():
            raise file.error_at(offset, "the header must end with ; on this line") from None
        before = [token for token in recent if (token.start_pos or 0) < offset]
        if file.source.startswith("=", offset) and len(before) > 1 and before[-1].type == "REFERENCE":
            # The head of the next rule has been taken for the end of this one.
            offset = before[-3 if before[-2] == "public" and len(before) > 2 else -2].end_pos or 0
            expected = [sign for sign in expected if sign in ";)]"]
        elif expected == [";"] and before:
            offset = before[-1].end_pos or 0
        raise file.error_at(offset, f"expected {' or '.join(expected)}") from None


def _runs_on(tag: str) -> bool:
    """Whether a tag has lost its }, and so has taken in the start of the next."""
    marks = re.findall(r"\\.|\{", tag[1:], re.DOTALL)
    return marks.count("{") > marks.count("\\}")
