"""Tables of context rules that rewrite a row of symbols, such as a word's letters or its phones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import InputError
from wfst_asr.io.textfiles import Row, read_table

EDGE = "_"


class _Item(NamedTuple):
    symbols: frozenset[str]
    negated: bool


class _Rule(NamedTuple):
    """`items` are the left context, which has `lead` of them, the `length` that are rewritten, and the right."""

    items: list[_Item]
    lead: int
    length: int
    row: Row

    def fits(self, symbols: Sequence[str], start: int) -> bool:
        return all(
            ((symbols[at] if 0 <= at < len(symbols) else EDGE) in item.symbols) != item.negated
            for at, item in enumerate(self.items, start - self.lead)
        )


class Rewriter:
    """The columns are `from`, `left`, `right` and the `outputs`. A row whose `from` is a new $name defines a class."""

    def __init__(self, path: Path, outputs: Sequence[str]) -> None:
        self._path = path
        self._classes: dict[str, frozenset[str]] = {}
        self._rules: dict[str, list[_Rule]] = defaultdict(list)
        for row in read_table(path, ("from", "left", "right", *outputs)):
            if row.get("from").startswith("$") and not any(map(row.get, outputs)):
                self._classes[row.get("from")] = self._item(row.get("left"), row).symbols
                continue
            left, own, right = ([self._item(x, row) for x in row.get(key).split()] for key in ("left", "from", "right"))
            if not own or any(item.negated or EDGE in item.symbols for item in own):
                raise row.place.error(f"'from' needs one or more symbols, with no ! or {EDGE}")
            if not all(map(row.get, outputs)):
                raise row.place.error(f"fill in {' and '.join(outputs)}; write 0 for silence")
            for symbol in own[0].symbols:
                self._rules[symbol].append(_Rule(left + own + right, len(left), len(own), row))

    def _item(self, text: str, row: Row) -> _Item:
        names = text.removeprefix("!").split("|")
        if unknown := [name for name in names if name.startswith("$") and name not in self._classes]:
            raise row.place.error(f"there is no class {unknown[0]}; define it in an earlier row")
        return _Item(frozenset().union(*(self._classes.get(name, {name}) for name in names)), text.startswith("!"))

    def matches(self, symbols: Sequence[str]) -> Iterator[tuple[slice, Row]]:
        """From the left, each stretch with the first row that fits it."""
        start = 0
        while start < len(symbols):
            rule = next((rule for rule in self._rules.get(symbols[start], ()) if rule.fits(symbols, start)), None)
            if not rule:
                raise InputError(f"{self._path}: no row fits {symbols[start]} in {' '.join(symbols)}; add one")
            yield slice(start, start + rule.length), rule.row
            start += rule.length
