"""What a recipe's graph is made from, as a key that tells whether it is up to date. Needs no pynini."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.graph.origin import Origin, Sounds, numbered_files
from wfst_asr.graph.recipe import Recipe
from wfst_asr.hmm.folders import model_folders
from wfst_asr.hmm.topology import Topology, load_topology
from wfst_asr.lexicon.dictionary import dictionary_key
from wfst_asr.lexicon.lexicon import COUNTS, TABLES
from wfst_asr.normalisation.letters import LETTER_TABLES
from wfst_asr.normalisation.transducer import SOURCES
from wfst_asr.util.code import code_key
from wfst_asr.util.languages import ANY_ACCENT, LANGUAGES
from wfst_asr.util.resources import MODELS, cache_dir, digest

# The settings that change a graph's arcs. Files count by their contents, and the rest need no rebuild.
_SHAPING = (
    "kind", "lang", "accent", "syllables", "loop", "word_cost", "least_share", "size", "switch_cost", "literal",
    "rescore", "topology",
)  # fmt: skip


def rule_files(recipe: Recipe) -> tuple[list[Path], str]:
    """Those of the recipe's languages, and their accent. A syllable loop prints tones as spoken, so it has none."""
    if recipe.syllables or (recipe.lang, recipe.accent) == ("both", ANY_ACCENT):
        return [] if recipe.syllables else list(recipe.rules), ANY_ACCENT
    from wfst_asr.rules.accents import accented
    from wfst_asr.rules.syntax import read_rules

    def own(paths: Iterable[Path]) -> list[Path]:
        return [path for path in paths if read_rules(path).lang in recipe.languages]

    paths, accent = accented(own(recipe.rules), recipe.accent)
    return own(paths), accent


def tables(recipe: Recipe) -> list[Path]:
    unused = set(LANGUAGES) - set(recipe.languages)
    return [*(path for path in TABLES if path.stem not in unused), *recipe.lexicons]


def input_key(recipe: Recipe) -> str:
    """Stands for the settings, the contents of every file that they lead to, and the compiler itself."""
    paths = [*rule_files(recipe)[0], *tables(recipe), *recipe.language_models, *SOURCES, *LETTER_TABLES]
    paths += filter(None, (recipe.words, recipe.prosody))
    paths += [MODELS / f"{lang}.lm.npz" for lang in recipe.languages if recipe.dictation]
    for grammar in [recipe.grammar, *recipe.fillers] if recipe.grammar else recipe.compounds:
        from wfst_asr.jsgf.imports import Grammars

        paths += Grammars(grammar).paths()
    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(f"{missing[0]}: no such file; check the path")
    settings = repr([getattr(recipe, name) for name in _SHAPING])
    code = code_key("wfst_asr.graph.builder")
    return digest([settings, topology_of(recipe).topology_id, dictionary_key(COUNTS), *paths, code])


def origin_of(recipe: Recipe) -> Origin:
    rules, accent = rule_files(recipe)
    origin = Origin(Sounds(numbered_files(rules), accent, numbered_files(recipe.lexicons), recipe.least_share))
    if not recipe.grammar:
        return origin
    from wfst_asr.jsgf.imports import Grammars

    grammars, root = Grammars(recipe.grammar), recipe.grammar.parent
    own = {path: path.relative_to(root).as_posix() for path in grammars.paths() if path.is_relative_to(root)}
    lists = {name: own[one.path] for one in grammars.lists if one.path in own for name in (one.name, one.path.stem)}
    files = tuple((name, path.read_bytes()) for path, name in own.items())
    return origin._replace(grammar=files, lists=lists, fillers=numbered_files(recipe.fillers))


def topology_of(recipe: Recipe) -> Topology:
    """The models in a model directory share one."""
    return load_topology(model_folders(recipe.model)[-1])


def decoding_options(recipe: Recipe) -> dict[str, Any]:
    """The fields of GraphOptions that can change with no rebuild."""
    by_default = recipe.kind in ("grammar", "keywords") or recipe.fallback or recipe.threshold is not None
    rejects = by_default if recipe.reject is None else recipe.reject
    return {
        "prosody": (recipe.prosody_scheme, recipe.prosody_weight),
        "threshold": recipe.threshold if rejects else 0.0,
        "fast": recipe.fast,
        "fallback": recipe.fallback,
        "dereverberate": recipe.dereverberate,
        "shipped_text": not recipe.language_models,
    }


def cache_folder(recipe: Recipe) -> Path:
    """Where a dictation graph that has no folder of its own is kept. Models with one topology share it."""
    name = digest([repr(replace(recipe, model=MODELS)), topology_of(recipe).topology_id])
    return cache_dir() / f"dictation-{recipe.lang}-{name[:8]}"
