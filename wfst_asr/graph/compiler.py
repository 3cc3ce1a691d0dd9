"""Turn a recipe into a graph folder, unless the folder is already up to date. Only a build needs pynini."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from wfst_asr.graph import folder
from wfst_asr.graph.inputs import cache_folder, decoding_options, input_key, topology_of
from wfst_asr.graph.limits import beside, run_limited
from wfst_asr.graph.recipe import Recipe
from wfst_asr.hmm.folders import model_folders
from wfst_asr.util.storage import check_replaceable, replacing_folder

_MINUTES = {"grammar": 3, "words": 15, "keywords": 15, "syllables": 15, "dictation": 45}
_log = logging.getLogger(__name__)


def compile_graph(recipe: Recipe, output: Path, meanwhile: Callable[[], None] | None = None) -> bool:
    """Returns False if `output` was already built from these very inputs. A second core does `meanwhile`."""
    check_replaceable(output, folder.MARKER)
    key = input_key(recipe)
    copy_models = partial(folder.copy_models, models=model_folders(recipe.model), options=decoding_options(recipe))
    if folder.stored_key(output) == key:
        return copy_models(output)
    from wfst_asr.graph import builder

    base = cached_dictation(replace(recipe, words=None)) if recipe.dictation and recipe.words else None

    def build(temporary: Path) -> None:
        pronunciation = builder.Pronunciation.of(recipe)
        if base and recipe.words:
            graph = builder.with_words(folder.read_graph(base), recipe.words, pronunciation)
            grammar = folder.read_grammar(base)
        else:
            graph, grammar = builder.build_graph(recipe, pronunciation, topology_of(recipe))
        folder.write_graph(graph, grammar, temporary, key)
        _log.info("%s states, %s arcs", f"{len(graph.fst.states):,}", f"{len(graph.fst.arcs):,}")

    with beside(meanwhile), replacing_folder(output, folder.MARKER) as temporary:
        name, minutes = recipe.words or recipe.grammar or "dictation", recipe.minutes or _MINUTES[recipe.kind]
        run_limited(partial(build, temporary), name, minutes, recipe.gigabytes)
        copy_models(temporary)
    return True


def cached_dictation(recipe: Recipe, *, checked: bool = True, meanwhile: Callable[[], None] | None = None) -> Path:
    """A dictation graph in the user's cache, compiled on first use and whenever one of its inputs changes.

    A caller that will check the files itself, and has its own models, can do without having them `checked`.
    """
    output = cache_folder(recipe)
    if stale := folder.stored_key(output, checked=False) != input_key(recipe):
        _log.info("compiling dictation into %s; this takes about a minute, once", output)
    if stale or checked:
        compile_graph(recipe, output, meanwhile)
    return output
