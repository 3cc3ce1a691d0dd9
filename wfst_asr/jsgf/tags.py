"""The output symbols that stand for JSGF tags."""

import re

import lark

from wfst_asr.fst.words import CLOSE, ENTITY, OPEN, STANDS_FOR, TAG, WordSymbol
from wfst_asr.jsgf.syntax import GrammarFile, unescape

_CAPTURE = re.compile(r"([^\s=]*)\s*=\s*\$(\w*)((?<=\$number)[+-][0-9]{1,9})?")
_CONVERSIONS = ("", "text", "number", "digits")


def tag_symbols(
    file: GrammarFile, tag: lark.Token, atom: lark.Token | lark.Tree
) -> tuple[WordSymbol | None, WordSymbol]:
    """The symbols before and after a tagged item."""
    text, opening = unescape(tag).strip(), WordSymbol("", OPEN, 0)
    if not (capture := _CAPTURE.fullmatch(text)):
        stands = text.startswith("=")
        return (opening, WordSymbol(text[1:].strip(), STANDS_FOR, 0)) if stands else (None, WordSymbol(text, TAG, 0))
    if capture[2] not in _CONVERSIONS and not (file.translated and capture[2].startswith(ENTITY)):
        raise file.error(tag, "a slot takes $, $text, $number or $digits")
    rule = atom[1:-1].rpartition(".")[2] if isinstance(atom, lark.Token) and atom.type == "REFERENCE" else ""
    return opening, WordSymbol(f"{capture[1]} {capture[2]}{capture[3] or ''} {rule}", CLOSE, 0)
