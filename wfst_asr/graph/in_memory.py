"""Compile for a running program: a grammar from its text, one with other lists, or dictation with more words.

A graph's origin stands in for its recipe's files, and a cache keeps rules and lexicons from one build to the next.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import chdir, nullcontext
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from wfst_asr.errors import InputError, some_of
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.grammar import spoken_word
from wfst_asr.graph.builder import Pronunciation, build_graph, with_words
from wfst_asr.graph.folder import Graph, read_graph, write_graph
from wfst_asr.graph.hclg import load_kernels
from wfst_asr.graph.inputs import origin_of
from wfst_asr.graph.limits import Limits, run_limited
from wfst_asr.graph.origin import Origin, Sounds, Text, numbered_files, unpack
from wfst_asr.graph.recipe import Recipe
from wfst_asr.hmm.topology import Topology
from wfst_asr.lexicon.lexicon import COUNTS, TABLES, Lexicons, Unpronounceable
from wfst_asr.lexicon.neighbours import load_contexts
from wfst_asr.phonology.syllable import Reading, Syllables, joined
from wfst_asr.rules.cascade import Cascade

MOST_HOT_WORDS, _LONGEST_HOT_WORD, _MOST_READINGS = 200, 30, 4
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


def _sounds(graph: Graph) -> Sounds:
    """A graph from before they kept their origin is taken to have the default rules."""
    return (graph.origin or origin_of(Recipe())).sounds


def with_added_words(graph: Graph, path: Path) -> Graph:
    return with_words(graph, path, _loaded(_sounds(graph), graph.options.languages))


def spoken_forms(graph: Graph, words: Sequence[str]) -> list[tuple[WordSymbol, Reading]]:
    """The likeliest ways that the graph's lexicons and rules say each word, before a pause and before more speech."""
    if len(words) > MOST_HOT_WORDS:
        raise InputError(
            f"{len(words):,} hot words are over the limit of {MOST_HOT_WORDS}; load a list of words instead"
        )
    sounds, texts = _sounds(graph), dict.fromkeys(filter(None, map(str.strip, words)))
    return [form for text in texts for form in _spoken_forms(sounds, graph.options.languages, text)]


@lru_cache(maxsize=4096)
def _spoken_forms(sounds: Sounds, languages: tuple[str, ...], text: str) -> list[tuple[WordSymbol, Reading]]:
    if len(text) > _LONGEST_HOT_WORD:
        raise InputError(f"a hot word is limited to {_LONGEST_HOT_WORD} characters; divide {text[:20]}…")
    rules, lexicons = _loaded(sounds, languages)
    try:
        citations = lexicons.pronounce(text, languages)
    except Unpronounceable as error:
        remedy = "leave it out, or load a list of words that gives its reading"
        raise InputError(f"no reading for {some_of(error.tokens, ' ')} in the hot word {text}; {remedy}") from None
    forms: dict[Syllables, float] = {}
    for citation, share in sorted(citations, key=lambda reading: -reading.probability)[:_MOST_READINGS]:
        # The word's own syllables stand for the speech that follows. Its last gives a like tone, as two thirds need.
        for after in dict.fromkeys(((), citation[:1], citation[-1:])):
            for spoken, chance in rules.apply(joined(citation, after), 2):
                own = spoken[: len(citation)]
                forms[own] = max(forms.get(own, 0.0), share * chance)
    return [(spoken_word(text, own), Reading(own, chance)) for own, chance in forms.items()]


def from_text(grammar: Text, limits: Limits, lang: str, topology: Topology, *, spot: bool = False) -> Graph:
    """With no file beside it, the grammar can import only the library. To `spot`, it is a list of keywords."""
    recipe = Recipe(lang=lang, spot=spot)
    origin = origin_of(recipe)._replace(grammar=(grammar,), fillers=numbered_files(recipe.fillers))
    return _built(recipe, origin, topology, limits)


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
    forks = hasattr(os, "fork")

    def build(sources: str, output: Path) -> None:
        try:
            with chdir(sources) if forks else nullcontext():  # So messages name each file as its author does.
                write_graph(*build_graph(recipe, pronunciation, topology), output, "")
        except InputError as error:
            raise InputError(str(error).replace(sources + os.sep, "")) from None

    with TemporaryDirectory() as sources, TemporaryDirectory() as fillers, TemporaryDirectory() as output:
        unpack(origin.grammar, Path(sources))
        path = Path(main) if forks else Path(sources, main)
        recipe = replace(recipe, words=path) if recipe.spot else replace(recipe, grammar=path)
        recipe = replace(recipe, fillers=tuple(unpack(origin.fillers, Path(fillers))))
        run_limited(lambda: build(sources, Path(output)), main, *limits)
        return replace(read_graph(Path(output), lambda: topology), origin=origin)
