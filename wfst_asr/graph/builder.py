"""Build a recipe's graph from a model's topology. A change to this code, or to what it imports, makes graphs stale."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst import flat
from wfst_asr.fst.flat import FlatFst
from wfst_asr.grammar.bigram import Dictation, bigram
from wfst_asr.grammar.grammar import ADDED_WORDS, GARBAGE, Grammar
from wfst_asr.grammar.jsgf import jsgf
from wfst_asr.grammar.perplexity import perplexities
from wfst_asr.grammar.syllables import LOOP_BONUS, syllable_list
from wfst_asr.grammar.wordlist import keyword_list, read_words, word_list
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.garbage import with_garbage
from wfst_asr.graph.hclg import build_hclg, build_lg
from wfst_asr.graph.inputs import decoding_options, origin_of, rule_files, tables
from wfst_asr.graph.nonterminals import as_filler, without_contexts
from wfst_asr.graph.options import GraphOptions
from wfst_asr.graph.ports import NO_CONTEXT, spliced
from wfst_asr.graph.recipe import Recipe
from wfst_asr.graph.self_loops import Duration
from wfst_asr.hmm.prosody import Prosody
from wfst_asr.hmm.topology import Topology
from wfst_asr.jsgf.imports import Grammars
from wfst_asr.lexicon.lexicon import COUNTS, Lexicons
from wfst_asr.lm.model import LanguageModel
from wfst_asr.lm.tree import NGrams
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.resources import MODELS

_LARGE = 50_000
_log = logging.getLogger(__name__)


class Pronunciation(NamedTuple):
    """What says how words sound."""

    rules: Cascade
    lexicons: Lexicons

    @classmethod
    def of(cls, recipe: Recipe) -> "Pronunciation":
        return cls(Cascade(*rule_files(recipe)), Lexicons(tables(recipe), COUNTS, recipe.least_share))


def grammar_of(recipe: Recipe, pronunciation: Pronunciation, models: list[LanguageModel]) -> Grammar:
    rules, lexicons = pronunciation
    if recipe.grammar:
        return jsgf(
            Grammars(recipe.grammar), lexicons, rules.alphabet, recipe.languages, list(map(Grammars, recipe.fillers))
        )
    if recipe.syllables:
        words = syllable_list(lexicons, recipe.languages, tonal=recipe.syllables == "tonal")
        return word_list(words, rules.alphabet, loop=recipe.loops, word_cost=recipe.word_cost - LOOP_BONUS)
    if not recipe.dictation and recipe.words:
        words = read_words(recipe.words, lexicons, recipe.languages)
        if recipe.spot:
            return keyword_list(words, rules.alphabet)
        return word_list(words, rules.alphabet, loop=recipe.loops, word_cost=recipe.word_cost)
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


def build_graph(recipe: Recipe, pronunciation: Pronunciation, topology: Topology) -> tuple[Graph, FlatFst]:
    """The graph and its G. The words that a recipe adds to dictation are left to `with_words`."""
    models = language_models_of(recipe)
    prosody = Prosody.load(recipe.prosody, topology) if recipe.prosody else None
    if not set(recipe.languages) & set(topology.units.declaration.languages):
        raise InputError(f"the acoustic model has no {recipe.lang} units; choose another language or model")
    (_log.info if recipe.dictation else _log.debug)("pronouncing the words")
    grammar = grammar_of(recipe, pronunciation, models)
    perplexity = None if recipe.grammar or recipe.spot else perplexities(grammar.words)
    options = GraphOptions(
        recipe.kind, recipe.languages, recipe.topology, perplexity=perplexity, nonterminals=grammar.nonterminals
    )
    graph = _compiled(grammar, pronunciation.rules, topology, replace(options, **decoding_options(recipe)))
    if options.traits.one_sentence and not recipe.loops:
        graph = graph.with_loop()
    ngrams = NGrams.of([each.characters for each in models]) if recipe.dictation and recipe.rescore else None
    return replace(graph, ngrams=ngrams, prosody=prosody, origin=origin_of(recipe)), grammar.fst


def _compiled(grammar: Grammar, rules: Cascade, topology: Topology, options: GraphOptions) -> Graph:
    report = _log.info if len(grammar.entries) > _LARGE else _log.debug
    report("composing L∘G with the rules")
    lg = build_lg(grammar, rules, topology.units, options.languages)
    garbage = GARBAGE in grammar.nonterminals
    graph = build_hclg(lg, grammar.words, topology, Duration(*options.duration), report, contexts=not garbage)
    if not garbage:
        return replace(graph, options=options)
    return Graph(
        *with_garbage(graph.fst, graph.labels, graph.ports), graph.words, topology, replace(options, nonterminals=())
    )


def filled(graph: Graph, name: str, grammar: Grammar, rules: Cascade) -> Graph:
    """With the grammar's sentences in the nonterminal `name`, beside any that it has."""
    filler = _compiled(as_filler(grammar, name), rules, graph.topology, graph.options)
    ports = graph.ports[graph.ports["nonterminal"] == graph.options.nonterminals.index(name)]
    own = without_contexts(filler.ports, graph.topology.units) if NO_CONTEXT in ports["context"] else filler.ports
    flat.validate(graph.fst, len(graph.labels), len(graph.words) + 1)
    return replace(
        graph,
        fst=spliced(graph.fst, ports, filler.fst, own, len(graph.labels), len(graph.words)),
        labels=np.append(graph.labels, filler.labels),
        words=[*graph.words, *filler.words],
        options=replace(graph.options, added_from=graph.options.added_from or len(graph.words)),
        packed=None,
    )


def with_words(graph: Graph, path: Path, pronunciation: Pronunciation) -> Graph:
    """Each word is made about as likely as a common word, times its weight. In a long list, each is less so."""
    if ADDED_WORDS not in graph.options.nonterminals:
        raise InputError(f"{path}: words can be added only to dictation; put them in the graph's own list or grammar")
    if not len(graph.fst.states):
        raise InputError(
            f"{path}: a pack takes no more words; give them as a recipe's words, and compile and pack that"
        )
    words = read_words(path, pronunciation.lexicons, graph.options.languages)
    cost = 0.5 * math.log(len(words)) - math.log(sum(word.weight for word in words))
    grammar = word_list(words, pronunciation.rules.alphabet, word_cost=cost)
    return filled(graph, ADDED_WORDS, grammar, pronunciation.rules)
