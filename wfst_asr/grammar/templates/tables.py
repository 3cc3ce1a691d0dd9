"""The tables beside the templates: a home's areas and devices, and other ways to say the templates' words."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from wfst_asr.io.textfiles import Row, half_width, read_table
from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable
from wfst_asr.phonology.romanisation import parse_alternatives
from wfst_asr.phonology.script import fold
from wfst_asr.phonology.syllable import SpellingError

COLUMNS = {"cmn": "mandarin", "nan": "taiwanese"}
LONGEST_NAME = 40


class Saying(NamedTuple):
    """With no `reading`, it has those of the lexicon."""

    text: str
    lang: str
    reading: str = ""


class Thing(NamedTuple):
    """`kind` is "area", "floor", or a device's domain."""

    name: str
    kind: str
    sayings: list[Saying]
    device_class: str = ""


class Device(NamedTuple):
    """One name of an area, a floor or an entity, as Home Assistant gives it."""

    name: str
    kind: str
    device_class: str = ""


class Live(NamedTuple):
    """A running Home Assistant, which overrules a recipe. `sources` are its user's files of sentences."""

    language: str | None
    devices: Sequence[Device]
    triggers: Sequence[str] = ()
    sources: Sequence[Path] = ()
    without: Sequence[str] = ()
    wildcards: bool = True


def read_home(path: Path, lexicons: Lexicons) -> list[Thing]:
    things = []
    for row in read_table(path, ("name", "kind", *COLUMNS.values(), "device_class")):
        name, kind = row.get("name"), half_width(row.get("kind")).lower()
        if not name or not re.fullmatch("[a-z_]+", kind):
            raise row.place.error("give a name, and as its kind area, floor, or a domain such as light or climate")
        device_class = half_width(row.get("device_class")).lower()
        things.append(Thing(name, kind, _sayings(row, name, tuple(COLUMNS), lexicons), device_class))
    return things


def things_of(devices: Sequence[Device], table: Sequence[Thing], lexicons: Lexicons) -> list[Thing]:
    """Each is said as the table says, or else as it is written. One that has no reading has no sayings."""
    listed = {thing.name: thing.sayings for thing in table}

    def ways(name: str) -> list[Saying]:
        said = (Saying(name, lang) for lang in COLUMNS if len(name) <= LONGEST_NAME and can_say(name, lang, lexicons))
        return listed[name] if name in listed else list(said)

    return [Thing(name, kind, ways(name), device_class) for name, kind, device_class in devices]


def read_sayings(paths: Sequence[Path], lexicons: Lexicons) -> dict[str, list[Saying]]:
    """By their folded text. A later row replaces an earlier one."""
    rows = (row for path in paths for row in read_table(path, ("text", *COLUMNS.values())))
    return {fold(row.get("text")): _sayings(row, row.get("text"), ("cmn",), lexicons) for row in rows}


def can_say(text: str, lang: str, lexicons: Lexicons) -> bool:
    try:
        return bool(lexicons[lang].parts(text))
    except Unpronounceable:
        return False


def _sayings(row: Row, text: str, defaults: tuple[str, ...], lexicons: Lexicons) -> list[Saying]:
    """An empty cell is the text itself, in those of the `defaults` that can say it. `-` is no way at all."""
    found, remedy = [], "give words that it can be said as, or words=reading"
    for lang, column in COLUMNS.items():
        if not (cell := half_width(row.get(column))):
            found += [Saying(text, lang)] * (lang in defaults and can_say(text, lang, lexicons))
        for way in filter(None, map(str.strip, cell.split("|"))):
            said, _, reading = (part.strip() for part in way.partition("="))
            try:
                if said != "-" and (parse_alternatives(reading, lang) if reading else can_say(said, lang, lexicons)):
                    found.append(Saying(said or text, lang, reading))
                elif said != "-":
                    raise row.place.error(f"{column}: there is no reading for {said!r}; {remedy}")
            except SpellingError as error:
                raise row.place.error(f"{column}: {error}") from None
    if not found and not any(map(row.get, COLUMNS.values())):
        raise row.place.error(f"there is no reading for {text!r}; in the mandarin or taiwanese column, {remedy}")
    return found
