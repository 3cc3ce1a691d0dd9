"""The dictation graph that is used when no other is given."""

from pathlib import Path

from wfst_asr.graph.recipe import DICTATION, read_recipe


def default_graph(lang: str = "both", model: Path | None = None) -> Path:
    from wfst_asr.graph.compiler import cached_dictation

    return cached_dictation(read_recipe(DICTATION, lang, model))
