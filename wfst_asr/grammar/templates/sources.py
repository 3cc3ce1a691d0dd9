"""Load templates with hassil: a language of the package home-assistant-intents, or a user's YAML files."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import yaml
from hassil import Intents, parse_sentence
from hassil.util import merge_dict

from wfst_asr.errors import InputError, Place
from wfst_asr.io.textfiles import read_text

MAX_BYTES = 1 << 20
TRIGGER = "trigger"
_MOST_INCLUDES = 8


def load_templates(sources: Sequence[str | Path], place: Place) -> Intents:
    """Later sources add to earlier ones, as a user's custom sentences do in Home Assistant."""
    merged: dict[str, Any] = {"language": "zh-TW", "intents": {}}
    for source in _files(sources):
        try:
            merge_dict(merged, _file(source) if isinstance(source, Path) else _language(source, place))
            if isinstance(source, Path):
                Intents.from_dict(deepcopy(merged))
        except Exception as error:
            if isinstance(error, InputError | MemoryError):
                raise
            fault = f"{error} is missing" if isinstance(error, KeyError) else error or "a range is empty"
            remedy = "compare it with docs/home-assistant.md"
            raise InputError(f"{source}: not in hassil's format ({fault}); {remedy}") from None
    return Intents.from_dict(merged)


def load_triggers(sentences: Sequence[str], language: str) -> Intents:
    """In an automation's sentence, every list is a wildcard. One that hassil cannot use is left out."""
    usable, lists = list[str](), dict[str, Any]()
    for sentence in sentences:
        try:
            names = list(parse_sentence(sentence).list_names())
        except Exception:
            continue
        usable += [sentence] * ("<" not in sentence)
        lists |= {name: {"wildcard": True} for name in names}
    return Intents.from_dict({"language": language, "intents": {TRIGGER: _intent(usable)}, "lists": lists})


def _intent(sentences: list[str]) -> dict[str, Any]:
    return {"data": [{"sentences": sentences, "metadata": {"custom": True}}]}


def _files(sources: Sequence[str | Path]) -> Iterator[str | Path]:
    for source in sources:
        yield from sorted(source.rglob("*.yaml")) if isinstance(source, Path) and source.is_dir() else [source]


def _language(name: str, place: Place) -> dict[str, Any]:
    from home_assistant_intents import get_intents, get_languages

    known = [language for language in get_languages() if language.startswith("zh")]
    if name not in known:
        raise place.error(f"there are no sentences for {name!r}; give {', '.join(known)}, a .yaml file or a folder")
    return get_intents(name) or {}


def _file(path: Path) -> dict[str, Any]:
    root = _composed(path)
    is_configuration = _child(root, "conversation") or (path.stem == "configuration" and not _child(root, "intents"))
    return {"intents": dict(_configured(path, root))} if is_configuration else _custom(path)


def _custom(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    # Aliases can make a short file stand for more than memory holds.
    if alias := next((event for event in yaml.parse(text) if isinstance(event, yaml.AliasEvent)), None):
        raise _place(path, alias.start_mark).error("aliases are not read; use an expansion rule")
    try:
        found = yaml.safe_load(text)
    except yaml.MarkedYAMLError as error:
        raise _fault(path, error) from None
    for intent in found.get("intents", {}).values():
        for data in intent["data"]:
            data["metadata"] = {"custom": True}
    return found


def _configured(path: Path, node: yaml.Node | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """The intents under `conversation`. Nothing else in the file is built, and its secrets are not looked up."""
    for key in ("conversation", "intents"):
        path, node = _included(path, _child(node, key))
    if node is None or node.value == "":
        return
    if not isinstance(node, yaml.MappingNode):
        raise _place(path, node.start_mark).error("give each intent's name and its sentences, here or by !include")
    for name, value in node.value:
        own, value = _included(path, value)
        sentences = value.value if isinstance(value, yaml.SequenceNode) else [value]
        if odd := next((x for x in (name, *sentences) if not isinstance(x, yaml.ScalarNode) or x.tag[0] == "!"), None):
            raise _place(own, odd.start_mark).error("an intent takes a list of sentences; put each in quotes")
        yield name.value, _intent([sentence.value for sentence in sentences])


def _child(node: yaml.Node | None, key: str) -> yaml.Node | None:
    pairs = node.value if isinstance(node, yaml.MappingNode) else ()
    return next((value for name, value in pairs if name.value == key), None)


def _included(path: Path, node: Any) -> tuple[Path, Any]:
    for _ in range(_MOST_INCLUDES):
        if not (isinstance(node, yaml.ScalarNode) and node.tag == "!include"):
            return path, node
        if not (path.parent / node.value).is_file():
            raise _place(path, node.start_mark).error(f"there is no file {node.value}; check the name")
        node = _composed(path := path.parent / node.value)
    raise InputError(f"{path}: !include goes more than {_MOST_INCLUDES} deep; is it in a circle?")


def _composed(path: Path) -> yaml.Node | None:
    try:
        return yaml.compose(read_text(path, MAX_BYTES), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        raise _fault(path, error) from None


def _fault(path: Path, error: yaml.MarkedYAMLError) -> InputError:
    return _place(path, error.problem_mark).error(f"{error.problem}; put each template in quotes")


def _place(path: Path, mark: Any) -> Place:
    return Place(path, mark.line + 1 if mark else 1)
