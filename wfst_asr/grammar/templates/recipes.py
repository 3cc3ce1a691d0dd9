"""From a recipe's settings to a JSGF file in the cache, so that the compiler sees only JSGF."""

import difflib
import logging
import re
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from wfst_asr.errors import Place, some_of
from wfst_asr.grammar.templates.tables import Live, read_home, read_sayings, things_of
from wfst_asr.lexicon.lexicon import TABLES, Lexicons
from wfst_asr.util.resources import GRAMMARS, cache_dir, digest
from wfst_asr.util.storage import replacing_file

_log = logging.getLogger(__name__)


def grammar_file(
    recipe: Path, settings: Mapping[str, Any], places: Mapping[str, Place], tables: Sequence[Path], live: Live | None
) -> Path:
    """It is named by its contents. The templates that it leaves out are reported when it is first written."""
    place = places["sentences"]
    if not all(map(find_spec, ("hassil", "home_assistant_intents"))):
        raise place.error("sentence templates need hassil; in the project's folder, run: pip install '.[server]'")
    from wfst_asr.grammar.templates.conversion import Conversion, Scope
    from wfst_asr.grammar.templates.sources import load_templates, load_triggers
    from wfst_asr.grammar.templates.speech import Speech

    sources = [_source(name, recipe.parent, place) for name in _names(settings, places, "sentences")]
    if live:
        languages = [live.language] if live.language else [name for name in sources if isinstance(name, str)]
        sources = [*languages, *(path for path in sources if isinstance(path, Path)), *live.sources]
    templates = load_templates(sources, place)
    intents = _names(settings, places, "intents") if "intents" in settings else list(templates.intents)
    if unknown := next((name for name in intents if name not in templates.intents), None):
        close = difflib.get_close_matches(unknown, templates.intents, 3) or list(templates.intents)
        raise places["intents"].error(f"the sentences have no intent {unknown!r}; use {', '.join(close)}")
    lexicons = Lexicons([*TABLES, *tables])
    home = read_home(settings["home"], lexicons) if "home" in settings else []
    without = _names(settings, places, "without") if settings.get("without", []) != [] else []
    wildcards = settings.get("wildcards", True) and (not live or live.wildcards)
    if live:
        home, without = things_of(live.devices, home, lexicons), list(live.without)
        if unsaid := [thing.name for thing in home if not thing.sayings]:
            _log.info("these names have no reading, so give each an alias in Chinese: %s", some_of(unsaid))
    scope = Scope(intents, home, without, wildcards, settings.get("in_area", True))
    speech = Speech(read_sayings(settings.get("sayings", ()), lexicons), home, lexicons)
    try:
        converted = Conversion(templates, scope, speech, live and load_triggers(live.triggers, templates.language))
    except ValueError as error:
        raise place.error(str(error)) from None
    path, text = cache_dir() / f"sentences-{digest([converted.text])}.jsgf", converted.text.encode()
    if not (path.is_file() and path.read_bytes() == text):
        for line in converted.skipped:
            _log.info("skipped %s", line)
        with replacing_file(path) as temporary:
            temporary.write_bytes(text)
    return path


def _names(settings: Mapping[str, Any], places: Mapping[str, Place], key: str) -> list[str]:
    names = settings[key] if isinstance(settings[key], list) else [settings[key]]
    if not names or not all(isinstance(name, str) and name and "\0" not in name for name in names):
        raise places[key].error(f"{key} must be a name in quotes, or a list of them")
    return names


def _source(name: str, folder: Path, place: Place) -> str | Path:
    if not name.lower().endswith((".yaml", ".yml")):
        return folder / name if not re.fullmatch(r"zh-\w+", name) and (folder / name).is_dir() else name
    if not (found := next((each / name for each in (folder, GRAMMARS) if (each / name).is_file()), None)):
        raise place.error(f"{name} is neither beside this file nor among the shipped ones; check the name")
    return found
