"""Turn a recipe into a graph folder, unless the folder is already up to date."""

import logging
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from wfst_asr.acoustic import model as model_file
from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.grammar.bigram import Dictation, bigram
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.jsgf import jsgf
from wfst_asr.grammar.jsgf_imports import Grammars
from wfst_asr.grammar.wordlist import read_words, word_list
from wfst_asr.graph import folder
from wfst_asr.graph.added_words import with_words
from wfst_asr.graph.flat import FlatFst
from wfst_asr.graph.gaps import with_open_gap
from wfst_asr.graph.hclg import build_hclg, build_lg
from wfst_asr.graph.limits import run_limited
from wfst_asr.graph.recipe import Recipe
from wfst_asr.language.model import LanguageModel
from wfst_asr.lexicon.dictionary import dictionary_key
from wfst_asr.lexicon.lexicon import COUNTS, TABLES, Lexicons
from wfst_asr.phonology.syllable import LANGUAGES
from wfst_asr.resources import MODELS, cache_dir, digest, source_files
from wfst_asr.rules.cascade import Cascade
from wfst_asr.rules.syntax import read_rules
from wfst_asr.search.confidence import read_calibration
from wfst_asr.search.rescoring import NGrams
from wfst_asr.storage import check_replaceable, replacing_file, replacing_folder

_MINUTES = {"grammar": 3, "words": 15, "dictation": 45}
# The settings that change a graph's arcs. Files count by their contents, and the rest need no rebuild.
_SHAPING = ("lang", "accent", "loop", "word_cost", "least_share", "size", "switch_cost", "literal", "rescore")
_LARGE = 50_000
_log = logging.getLogger(__name__)


def compile_graph(recipe: Recipe, output: Path) -> bool:
    """Returns False if `output` was already built from these very inputs."""
    check_replaceable(output, folder.MARKER)
    key = input_key(recipe)
    if folder.stored_key(output) == key:
        return folder.update_options(output, _options(recipe)) | _copy_model(recipe, output)
    build = partial(_build, recipe)
    if recipe.dictation and recipe.words:
        build = partial(_add_words, recipe, cached_dictation(replace(recipe, words=None)))
    with replacing_folder(output, folder.MARKER) as temporary:
        name, minutes = recipe.words or recipe.grammar or "dictation", recipe.minutes or _MINUTES[recipe.kind]
        run_limited(partial(build, temporary, key), name, minutes, recipe.gigabytes)
    return True


def cached_dictation(recipe: Recipe) -> Path:
    """A dictation graph in the user's cache, compiled on first use and whenever one of its inputs changes."""
    output = cache_dir() / f"dictation-{recipe.lang}-{digest([repr(recipe)])[:8]}"
    if folder.stored_key(output) != input_key(recipe):
        _log.info("compiling dictation into %s; this takes a few minutes, once", output)
    compile_graph(recipe, output)
    return output


def rules_of(recipe: Recipe) -> Cascade:
    return Cascade(_rule_files(recipe), recipe.accent)


def lexicons_of(recipe: Recipe) -> Lexicons:
    return Lexicons(_tables(recipe), COUNTS, recipe.least_share)


def grammar_of(recipe: Recipe, rules: Cascade, models: list[LanguageModel]) -> Grammar:
    lexicons = lexicons_of(recipe)
    if recipe.grammar:
        return jsgf(Grammars(recipe.grammar), lexicons, rules.alphabet, recipe.languages)
    if not recipe.dictation and recipe.words:
        words = read_words(recipe.words, lexicons, recipe.languages)
        return word_list(words, rules.alphabet, loop=recipe.loop, word_cost=recipe.word_cost)
    options = Dictation(recipe.switch_cost, recipe.word_cost, recipe.literal)
    return bigram(models, [Grammars(path) for path in recipe.compounds], lexicons, rules.alphabet, options)


def language_models_of(recipe: Recipe) -> list[LanguageModel]:
    """The recipe's own for each language, or else the shipped one."""
    if not recipe.dictation:
        return []
    own = {model.lang: model for model in map(LanguageModel.load, recipe.language_models)}
    return [own.get(lang) or _shipped_model(lang, recipe.size) for lang in recipe.languages]


def _shipped_model(lang: str, size: float) -> LanguageModel:
    model = LanguageModel.load(MODELS / f"{lang}.lm.npz")
    return model.reduced(round(size * len(model.words)), round(size * len(model.bigram.keys[-1])))


def _rule_files(recipe: Recipe) -> list[Path]:
    return [path for path in recipe.rules if read_rules(path).lang in recipe.languages]


def _tables(recipe: Recipe) -> list[Path]:
    unused = set(LANGUAGES) - set(recipe.languages)
    return [*(path for path in TABLES if path.stem not in unused), *recipe.lexicons]


def input_key(recipe: Recipe) -> str:
    """Stands for the settings, the contents of every file that they lead to, and the compiler itself."""
    paths = [*_rule_files(recipe), *_tables(recipe), *recipe.language_models]
    paths += [recipe.words] if recipe.words else []
    paths += [MODELS / f"{lang}.lm.npz" for lang in recipe.languages if recipe.dictation]
    for grammar in [recipe.grammar] if recipe.grammar else recipe.compounds:
        paths += Grammars(grammar).paths()
    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(f"{missing[0]}: no such file; check the path")
    settings = [(name, value) for name, value in vars(recipe).items() if name in _SHAPING]
    code = source_files("graph", "grammar", "rules")
    model = Model.load(recipe.model)
    return digest(
        [repr(settings), recipe.kind, model.tying_id, model.stay.tobytes(), dictionary_key(COUNTS), *paths, *code]
    )


def _build(recipe: Recipe, output: Path, key: str) -> None:
    rules, models, model = rules_of(recipe), language_models_of(recipe), Model.load(recipe.model)
    grammar = grammar_of(recipe, rules, models)
    report = _log.info if len(grammar.entries) > _LARGE else _log.debug
    report("composing L∘G")
    graph = replace(
        build_hclg(build_lg(grammar, rules, model.units), grammar.words, model, report), options=_options(recipe)
    )
    if recipe.dictation:
        ngrams = NGrams.of([each.characters for each in models]) if recipe.rescore else None
        graph = replace(with_open_gap(graph), ngrams=ngrams)
    _write(graph, grammar.fst, recipe, output, key)


def _add_words(recipe: Recipe, base: Path, output: Path, key: str) -> None:
    assert recipe.words
    graph = with_words(folder.read_graph(base), recipe.words, rules_of(recipe), lexicons_of(recipe))
    _write(
        replace(graph, options={**graph.options, **_options(recipe)}), folder.read_grammar(base), recipe, output, key
    )


def _options(recipe: Recipe) -> dict[str, object]:
    calibration = read_calibration()
    rejects = recipe.reject if recipe.reject is not None else recipe.kind == "grammar" or recipe.threshold is not None
    threshold = calibration["threshold"] if recipe.threshold is None else recipe.threshold
    return {
        "kind": recipe.kind,
        "languages": list(recipe.languages),
        "threshold": threshold * rejects,
        "calibration": calibration,
    }


def _copy_model(recipe: Recipe, output: Path) -> bool:
    """A graph carries its model, so that it outlives the shipped one. Returns whether the copy changed."""
    source, copy = recipe.model / model_file.FILENAME, output / model_file.FILENAME
    if copy.exists() and copy.read_bytes() == source.read_bytes():
        return False
    with replacing_file(copy) as temporary:
        shutil.copyfile(source, temporary)
    return True


def _write(graph: folder.Graph, grammar: FlatFst, recipe: Recipe, output: Path, key: str) -> None:
    folder.write_graph(graph, grammar, output, key)
    _copy_model(recipe, output)
    _log.info("%s states, %s arcs", f"{len(graph.fst.states):,}", f"{len(graph.fst.arcs):,}")
