"""Text, tags and slot values, from the symbols on a recognised path. Needs no pynini."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from wfst_asr.fst.words import CLOSE, ENTITY, OPEN, STANDS_FOR, TAG, VALUE, WordSymbol
from wfst_asr.grammar.entities import entity_value
from wfst_asr.normalisation.values import to_digits, to_number
from wfst_asr.result import spaced

# In the text that an item stands for: a space, and a join that has none even between Latin letters.
SPACE, JOIN = "␣", "‿"
# A sentence of Home Assistant's templates has a tag that begins so, and then names the script that they are in.
SCRIPT_TAG = "script:"


@dataclass
class _Span:
    """What lies within a tagged item."""

    texts: list[str] = field(default_factory=list)
    slots: dict[str, Any] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)

    def value(self, conversion: str, rule: str) -> Any:
        text = _written(self.texts)
        if conversion.startswith(ENTITY):
            return entity_value(text, conversion)
        if conversion.startswith("number"):
            number = to_number(text)
            return None if number is None else number + int(conversion.removeprefix("number") or 0)
        if conversion:
            return to_digits(text) if conversion == "digits" else text
        return self.slots[rule] if list(self.slots) == [rule] else self.slots or text

    def capture(self, inner: "_Span", name: str, value: Any) -> None:
        self.texts += inner.texts
        self.tags += [tag for tag in inner.tags if "=" not in tag]
        if inner.texts or inner.slots:
            self.slots[name] = value

    def rewrite(self, inner: "_Span", text: Any) -> None:
        """An item whose value is missing, or is several slots, keeps its own text."""
        self.texts += inner.texts if text is None or isinstance(text, dict) else [str(text)]
        self.tags += inner.tags
        self.slots |= inner.slots


def _written(texts: Iterable[str]) -> str:
    return re.sub(f"{SPACE}+", " ", spaced(texts).replace(JOIN, "").strip(SPACE))


def _literal(text: str) -> str | int | float:
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", text):
        return float(text) if "." in text else int(text)
    return text


def slot_of(name: str, value: str) -> tuple[str, Any]:
    """What the tag `name=value` sets. In `name:=value`, the value is JSON."""
    if name.endswith(":"):
        with suppress(ValueError, RecursionError):
            return name[:-1].strip(), json.loads(value)
    return name.strip(), _literal(value.strip())


def _evaluate(outputs: Iterable[WordSymbol]) -> list[_Span]:
    """The whole path's span, then those that a path which was cut short leaves open."""
    spans = [_Span()]
    for word in outputs:
        if word.syllables:
            spans[-1].texts.append(word.text)
        elif word.lang == OPEN:
            spans.append(_Span())
        elif word.lang == STANDS_FOR and len(spans) > 1:
            spans[-2].rewrite(spans.pop(), word.text)
        elif word.lang == CLOSE and len(spans) > 1:
            inner, (name, conversion, rule) = spans.pop(), word.text.split(" ")
            value = inner.value(conversion, rule)
            spans[-1].slots |= inner.slots if conversion.startswith(ENTITY) else {}
            spans[-1].capture(inner, name, value) if name else spans[-1].rewrite(inner, value)
        elif word.lang in (TAG, VALUE):
            name, equals, value = word.text.partition("=")
            if equals:
                spans[-1].slots.update([slot_of(name, value)])
            if word.lang == TAG:
                spans[-1].tags.append(word.text)
    return spans


def interpret(outputs: Iterable[WordSymbol]) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Tags in order, and slots. A capture takes the slots set inside it, or else the text that it spans."""
    whole, *unfinished = _evaluate(outputs)
    return (*whole.tags, *(tag for span in unfinished for tag in span.tags if "=" not in tag)), whole.slots


def text_of(outputs: Iterable[WordSymbol]) -> str:
    """The words, or what their tags say that they stand for."""
    return _written(text for span in _evaluate(outputs) for text in span.texts)
