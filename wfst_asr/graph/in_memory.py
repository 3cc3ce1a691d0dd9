"""Compile for a running program: a grammar from its text, one with other lists, or dictation with more words.

A graph's origin stands in for its recipe's files, and a cache keeps rules and lexicons from one build to the next.
"""

from collections.abc import Mapping
from contextlib import chdir
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from wfst_asr.errors import InputError, some_of
from wfst_asr.graph.builder import Pronunciation, build_graph, with_words
from wfst_asr.graph.folder import Graph, read_graph, write_graph
from wfst_asr.graph.hclg import load_kernels
from wfst_asr.graph.inputs import origin_of
from wfst_asr.graph.limits import Limits, run_limited
from wfst_asr.graph.origin import Origin, Sounds, Text, unpack
from wfst_asr.graph.recipe import Recipe
from wfst_asr.hmm.topology import Topology
from wfst_asr.lexicon.lexicon import COUNTS, TABLES, Lexicons
from wfst_asr.lexicon.neighbours import load_contexts
from wfst_asr.rules.cascade import Cascade

_LIST_LIMITS = Limits(3, 8)


@lru_cache(maxsize=4)
def _loaded(sounds: Sounds, languages: tuple[str, ...]) -> Pronunciation:
    with TemporaryDirectory() as folder:
        rules = Cascade(unpack(sounds.rules, Path(folder, "rules")), sounds.accent)
        lexicons = Lexicons([*TABLES, *unpack(sounds.lexicons, Path(folder))], COUNTS, sounds.least_share)
        for lang in languages:
            lexicons[lang]
            load_contexts(lang, COUNTS)
    rules.exchanges  # noqa: B018  Loaded here, with the stages, every build inherits them.
    return Pronunciation(rules, lexicons)


def with_added_words(graph: Graph, path: Path) -> Graph:
    """A graph from before they kept their origin is taken to have the default rules."""
    origin = graph.origin or origin_of(Recipe())
    return with_words(graph, path, _loaded(origin.sounds, graph.options.languages))


def from_text(grammar: Text, limits: Limits, lang: str, topology: Topology) -> Graph:
    """With no file beside it, the grammar can import only the library."""
    recipe = Recipe(lang=lang)
    return _built(recipe, origin_of(recipe)._replace(grammar=(grammar,)), topology, limits)


def with_lists(graph: Graph, lists: Mapping[str, Text]) -> Graph:
    if not graph.origin or not graph.origin.lists:
        fault = "has no lists" if graph.origin else "is too old to have its lists replaced"
        raise InputError(f"the graph {fault}; compile it from a grammar that imports one, as in import <names.name>;")
    paths = graph.origin.lists
    if unknown := [name for name in lists if name not in paths]:
        raise InputError(f"the grammar has no list called {unknown[0]!r}; it has {some_of(sorted(paths))}")
    files = dict(graph.origin.grammar) | {paths[name]: text.data for name, text in lists.items()}
    languages, (duration, spread, least) = graph.options.languages, graph.options.duration
    lang = "both" if len(languages) > 1 else languages[0]
    recipe = Recipe(lang=lang, duration=duration, duration_spread=spread, least_duration=least)
    try:
        built = _built(recipe, graph.origin._replace(grammar=tuple(files.items())), graph.topology, _LIST_LIMITS)
    except InputError as error:
        message = str(error)
        for name, text in lists.items():
            message = message.replace(f"{paths[name]}:", f"{text.name}:")
        raise InputError(message) from None
    return replace(built, options=graph.options, prosody=graph.prosody)


def _built(recipe: Recipe, origin: Origin, topology: Topology, limits: Limits) -> Graph:
    """In a child process, because OpenFst would hold up every thread of this one."""
    pronunciation, main = _loaded(origin.sounds, recipe.languages), origin.grammar[0][0]
    load_kernels(topology)

    def build(sources: str, output: Path) -> None:
        with chdir(sources):  # So errors name each file as its author does.
            write_graph(*build_graph(replace(recipe, grammar=Path(main)), pronunciation, topology), output, "")

    with TemporaryDirectory() as sources, TemporaryDirectory() as output:
        unpack(origin.grammar, Path(sources))
        run_limited(lambda: build(sources, Path(output)), main, *limits)
        return replace(read_graph(Path(output), lambda: topology), origin=origin)
