"""Recipes: the TOML files that declare a graph. The keys are described in docs/recipes.md."""

import difflib
import re
import tomllib
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from wfst_asr.errors import InputError, Place
from wfst_asr.phonology.syllable import LANGUAGES
from wfst_asr.resources import GRAMMARS, MODELS
from wfst_asr.textfiles import read_text

DICTATION = GRAMMARS / "dictation.toml"
DEFAULT_RULES = ("cmn-sandhi.rules", "nan-sandhi.rules")
_SUFFIXES = {".jsgf": "grammar", ".gram": "grammar", ".tsv": "words", ".csv": "words", ".txt": "words"}
_KINDS = {
    bool: "true or false",
    float: "a number",
    str: "text in quotes",
    list: "a list of file names",
}


@dataclass(frozen=True)
class Recipe:
    """One of `words`, `grammar` and `dictation` says what can be recognised.

    With `dictation`, `words` are added to it.
    """

    words: Path | None = None
    grammar: Path | None = None
    dictation: bool = False
    lang: str = "both"
    accent: str = "any"
    rules: tuple[Path, ...] = tuple(GRAMMARS / name for name in DEFAULT_RULES)
    lexicons: tuple[Path, ...] = ()
    model: Path = MODELS
    reject: bool | None = None
    threshold: float | None = None
    loop: bool = False
    word_cost: float = 0.0
    least_share: float = 0.03
    language_models: tuple[Path, ...] = ()
    compounds: tuple[Path, ...] = ()
    size: float = 0.6
    switch_cost: float = 6.0
    literal: bool = False
    rescore: bool = True
    minutes: float | None = None
    gigabytes: float = 8.0

    @property
    def languages(self) -> tuple[str, ...]:
        return LANGUAGES if self.lang == "both" else (self.lang,)

    @property
    def kind(self) -> str:
        return "dictation" if self.dictation else "grammar" if self.grammar else "words"


_TYPES: dict[str, type] = {
    "words": str, "grammar": str, "dictation": bool, "lang": str, "accent": str, "rules": list, "lexicons": list,
    "model": str, "reject": bool, "threshold": float, "loop": bool, "word_cost": float, "least_share": float,
    "language_models": list, "compounds": list, "size": float, "switch_cost": float,
    "literal": bool, "rescore": bool, "minutes": float, "gigabytes": float,
}  # fmt: skip
_RANGES = {
    "threshold": (0, 1), "word_cost": (-20, 20), "least_share": (0, 1), "size": (0.001, 1),
    "switch_cost": (0, 100), "minutes": (0.001, 10**4), "gigabytes": (0.1, 10**4),
}  # fmt: skip
assert set(_TYPES) == {field.name for field in fields(Recipe)}


def read_recipe(source: Path, lang: str | None = None, model: Path | None = None) -> Recipe:
    """The recipe in a `.toml` file, or the default one for a word list or a grammar. Arguments override it."""
    suffix = source.suffix.lower()
    if suffix != ".toml" and suffix not in _SUFFIXES:
        raise InputError(f"{source}: not a source; give a recipe (.toml), a word list (.tsv, .csv, .txt) or a .jsgf")
    settings: dict[str, Any] = _read_toml(source) if suffix == ".toml" else {_SUFFIXES[suffix]: source}
    recipe = Recipe(**settings)
    return replace(recipe, lang=lang or recipe.lang, model=model or recipe.model)


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, 1 << 20)
    lines = text.split("\n")
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nests too deeply; a recipe is a flat list of settings") from None
    except ValueError as error:
        where = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
        line, column = (int(where[1]), int(where[2])) if where else (len(lines), len(lines[-1]) + 1)
        message = f'{str(error).partition(" (at ")[0]}; write each setting as name = "value"'
        raise Place(path, line).error_at(column, lines[line - 1], message) from None
    for key, value in settings.items():
        number = next((n for n, line in enumerate(lines, 1) if re.match(rf"\W*{re.escape(key)}\b", line)), 1)
        settings[key] = _checked(Place(path, number), key, value, path.parent)
    if ("grammar" in settings) == bool(settings.get("words") or settings.get("dictation")):
        raise Place(path, 1).error('give one of words = "list.tsv", grammar = "file.jsgf" and dictation = true')
    return settings


def _checked(place: Place, key: str, value: Any, folder: Path) -> Any:
    if key not in _TYPES:
        close = difflib.get_close_matches(key, _TYPES, 1)
        raise place.error(
            f"unknown setting {key!r}; " + (f"did you mean {close[0]}?" if close else f"use {', '.join(_TYPES)}")
        )
    kind = _TYPES[key]
    if type(value) not in ((int, float) if kind is float else (kind,)) or (
        kind is list and {*map(type, value)} - {str}
    ):
        raise place.error(f"{key} must be {_KINDS[kind]}")
    if key in _RANGES and not _RANGES[key][0] <= value <= _RANGES[key][1]:
        raise place.error(f"{key} must be from {_RANGES[key][0]} to {_RANGES[key][1]}")
    if key == "lang" and value not in (*LANGUAGES, "both"):
        raise place.error('lang must be "cmn", "nan" or "both"')

    def locate(name: str) -> Path:
        found = next((path for path in (folder / name, GRAMMARS / name) if "\0" not in name and path.exists()), None)
        if not found:
            raise place.error(f"{name} is neither beside the recipe nor among the shipped grammars; check the name")
        return found

    if kind is list:
        return tuple(map(locate, value))
    return locate(value) if key in ("words", "grammar", "model") else value
