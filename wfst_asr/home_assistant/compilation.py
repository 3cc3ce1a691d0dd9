"""Compile a home's graph. This runs as a program of its own, so that all its memory is given back.

It reads a `Job` in JSON, and writes either the `withheld` words or an `error`.
"""

import json
import logging
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from wfst_asr.errors import InputError
from wfst_asr.home_assistant.home import Home

MOST_NAMES = 1000


class Job(NamedTuple):
    """`sources` are the user's files of sentences, and `stamps` change whenever those do."""

    home: Home
    recipe: str
    sources: list[str]
    stamps: list[int]
    without: list[str]
    lang: str | None
    model: str | None
    accent: str | None
    wildcards: bool


def _compile(job: Job, output: Path) -> None:
    from wfst_asr.grammar.templates.tables import Live
    from wfst_asr.graph.compiler import compile_graph
    from wfst_asr.graph.recipe import live_recipe

    if len(job.home.devices) > MOST_NAMES:
        raise InputError(f"the home has over {MOST_NAMES:,} names; expose fewer entities to Assist")
    recipe = live_recipe(Path(job.recipe), Live(*job.home, list(map(Path, job.sources)), job.without, job.wildcards))
    changed = {"lang": job.lang, "model": job.model and Path(job.model), "accent": job.accent}
    try:
        compile_graph(replace(recipe, **{name: value for name, value in changed.items() if value}), output)  # type: ignore[arg-type]
    finally:
        # The cache would otherwise gain a grammar with each change to the home.
        assert recipe.grammar
        recipe.grammar.unlink(missing_ok=True)


def _withheld(job: Job) -> list[str]:
    """What Home Assistant would take for a device that is left out: its name, or the word for its class."""
    from hassil import Intents
    from hassil.sample import sample_expression
    from hassil.util import remove_punctuation
    from home_assistant_intents import get_intents

    guarded = [device for device in job.home.devices if {device.kind, device.device_class} & set(job.without)]
    lists = Intents.from_dict(get_intents(job.home.language or "zh-TW") or {}).slot_lists.values()
    classes = [device.device_class for device in guarded]
    values = [value for listed in lists for value in getattr(listed, "values", ()) if value.value_out in classes]
    words = [text for value in values for text in sample_expression(value.text_in)]
    return sorted({remove_punctuation(device.name) for device in guarded} | set(words))


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("wfst_asr").setLevel(logging.INFO)
    home, *rest = json.load(sys.stdin)
    job = Job(Home.of(home), *rest)
    reply: dict[str, Any]
    try:
        _compile(job, Path(sys.argv[1]))
        reply = {"withheld": _withheld(job)}
    except InputError as error:
        reply = {"error": str(error)}
    except OSError as error:
        reply = {"error": f"{error}; check the path, its permissions and the free space"}
    json.dump(reply, sys.stdout)


if __name__ == "__main__":
    main()
