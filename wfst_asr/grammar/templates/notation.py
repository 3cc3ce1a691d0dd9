"""Pieces of JSGF as text. None is what cannot be said, and "" is saying nothing."""

import json
import re
from collections.abc import Iterable

from wfst_asr.grammar.semantics import slot_of
from wfst_asr.io.textfiles import half_width

Piece = str | None


def quoted(text: str) -> str:
    return '"' + _escaped(text, '"') + '"'


def plain_tag(text: str) -> str:
    return "{" + _escaped(text, "}") + "}"


def tag(name: str, value: str) -> str:
    """With no name, it gives the text that an item stands for."""
    return plain_tag(f"{name}={value}")


def value_tag(name: str, value: object) -> str:
    """Sets a slot to exactly this value, in JSON if it would otherwise be misread."""
    text = " ".join(str(value).split())
    read = slot_of(name, half_width(text))[1]
    if isinstance(value, bool) or text.startswith("$") or value != (text if isinstance(read, str) else read):
        return tag(f"{name}:", json.dumps(value, ensure_ascii=False, default=str).replace("  ", r" \u0020"))
    return tag(name, text)


def _escaped(text: str, closer: str) -> str:
    return re.sub(rf"[\\{closer}]", r"\\\g<0>", " ".join(text.split()))


def sequence(pieces: Iterable[Piece]) -> Piece:
    parts = list(pieces)
    return None if None in parts else " ".join(filter(None, parts))


def choice(pieces: Iterable[Piece]) -> Piece:
    ways = list(dict.fromkeys(piece for piece in pieces if piece is not None))
    if len(ways) < 2:
        return ways[0] if ways else None
    inside = " | ".join(filter(None, ways))
    return f"[{inside}]" if "" in ways else f"({inside})"


def tagged(piece: Piece, *tags: str) -> Piece:
    return piece if piece is None or not tags else " ".join([f"({piece or '<NULL>'})", *tags])


class Rules:
    """A grammar's private rules. Those with one body are one rule."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}

    def reference(self, name: str, body: Piece) -> Piece:
        plain = "".join(char if char.isalnum() else "_" for char in name)
        return body and self._names.setdefault(body, f"<{plain}-{len(self._names) + 1}>")

    def lines(self) -> list[str]:
        return [f"{name} = {body};" for body, name in self._names.items()]
