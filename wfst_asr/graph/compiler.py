"""Turn a recipe into a graph folder, unless the folder is already up to date."""

import logging
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from wfst_asr.acoustic import model as model_file
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.prosody import Prosody
from wfst_asr.errors import InputError
from wfst_asr.grammar.bigram import Dictation, bigram
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.jsgf import jsgf
from wfst_asr.grammar.jsgf_imports import Grammars
from wfst_asr.grammar.perplexity import perplexities
from wfst_asr.grammar.syllables import LOOP_BONUS, syllable_list
from wfst_asr.grammar.wordlist import read_words, word_list
from wfst_asr.graph import folder
from wfst_asr.graph.added_words import with_words
from wfst_asr.graph.flat import FlatFst
from wfst_asr.graph.gaps import with_open_gap
from wfst_asr.graph.hclg import build_hclg, build_lg
from wfst_asr.graph.inputs import cache_folder, input_key, options_of, rule_files, tables
from wfst_asr.graph.limits import run_limited
from wfst_asr.graph.recipe import Recipe
from wfst_asr.graph.self_loops import Duration
from wfst_asr.language.model import LanguageModel
from wfst_asr.lexicon.lexicon import COUNTS, Lexicons
from wfst_asr.resources import MODELS
from wfst_asr.rules.cascade import Cascade
from wfst_asr.search.ngrams import NGrams
from wfst_asr.storage import check_replaceable, replacing_file, replacing_folder

_MINUTES = {"grammar": 3, "words": 15, "syllables": 15, "dictation": 45}
_LARGE = 50_000
_log = logging.getLogger(__name__)


def compile_graph(recipe: Recipe, output: Path) -> bool:
    """Returns False if `output` was already built from these very inputs."""
    check_replaceable(output, folder.MARKER)
    key = input_key(recipe)
    if folder.stored_key(output) == key:
        return folder.update_options(output, options_of(recipe)) | _copy_model(recipe, output)
    build = partial(_build, recipe)
    if recipe.dictation and recipe.words:
        build = partial(_add_words, recipe, cached_dictation(replace(recipe, words=None)))
    with replacing_folder(output, folder.MARKER) as temporary:
        name, minutes = recipe.words or recipe.grammar or "dictation", recipe.minutes or _MINUTES[recipe.kind]
        run_limited(partial(build, temporary, key), name, minutes, recipe.gigabytes)
    return True


def cached_dictation(recipe: Recipe) -> Path:
    """A dictation graph in the user's cache, compiled on first use and whenever one of its inputs changes."""
    output = cache_folder(recipe)
    if folder.stored_key(output, checked=False) != input_key(recipe):
        _log.info("compiling dictation into %s; this takes a few minutes, once", output)
    compile_graph(recipe, output)
    return output


def rules_of(recipe: Recipe) -> Cascade:
    return Cascade(rule_files(recipe), recipe.accent)


def lexicons_of(recipe: Recipe) -> Lexicons:
    return Lexicons(tables(recipe), COUNTS, recipe.least_share)


def grammar_of(recipe: Recipe, rules: Cascade, models: list[LanguageModel]) -> Grammar:
    lexicons = lexicons_of(recipe)
    if recipe.grammar:
        return jsgf(Grammars(recipe.grammar), lexicons, rules.alphabet, recipe.languages)
    if recipe.syllables:
        words = syllable_list(lexicons, recipe.languages, tonal=recipe.syllables == "tonal")
        return word_list(words, rules.alphabet, loop=recipe.loop is not False, word_cost=recipe.word_cost - LOOP_BONUS)
    if not recipe.dictation and recipe.words:
        words = read_words(recipe.words, lexicons, recipe.languages)
        return word_list(words, rules.alphabet, loop=bool(recipe.loop), word_cost=recipe.word_cost)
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


def _build(recipe: Recipe, output: Path, key: str) -> None:
    rules, models, model = rules_of(recipe), language_models_of(recipe), Model.load(recipe.model)
    prosody = Prosody.load(recipe.prosody, model) if recipe.prosody else None
    if not set(recipe.languages) & set(model.units.declaration.languages):
        raise InputError(f"{recipe.model}: has no {recipe.lang} units; choose another language or model")
    grammar = grammar_of(recipe, rules, models)
    report = _log.info if len(grammar.entries) > _LARGE else _log.debug
    report("composing L∘G")
    graph = build_hclg(build_lg(grammar, rules, model.units), grammar.words, model, Duration(*recipe.topology), report)
    graph = replace(
        graph, options=options_of(recipe) | {"perplexity": not recipe.grammar and perplexities(grammar.words)}
    )
    if recipe.dictation:
        ngrams = NGrams.of([each.characters for each in models]) if recipe.rescore else None
        graph = replace(with_open_gap(graph), ngrams=ngrams)
    _write(replace(graph, prosody=prosody), grammar.fst, recipe, output, key)


def _add_words(recipe: Recipe, base: Path, output: Path, key: str) -> None:
    assert recipe.words
    graph = with_words(folder.read_graph(base), recipe.words, rules_of(recipe), lexicons_of(recipe))
    _write(
        replace(graph, options={**graph.options, **options_of(recipe)}), folder.read_grammar(base), recipe, output, key
    )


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
