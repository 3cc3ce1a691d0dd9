"""The dictation graph that is used when no other is given."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.graph.folder import Graph, read_graph, stored_key
from wfst_asr.graph.inputs import cache_folder, input_key, options_of
from wfst_asr.graph.recipe import DICTATION, read_recipe


def default_graph(lang: str = "both", model: Path | None = None) -> Graph:
    """pynini is imported only if the graph has to be compiled."""
    recipe = read_recipe(DICTATION, lang, model)
    if stored_key(cache_folder(recipe), checked=False) == input_key(recipe):
        with suppress(InputError):
            graph = read_graph(cache_folder(recipe), recipe.model)
            return replace(graph, options={**graph.options, **options_of(recipe)})
    from wfst_asr.graph.compiler import cached_dictation

    return read_graph(cached_dictation(recipe))
