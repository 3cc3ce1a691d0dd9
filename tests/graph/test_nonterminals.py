"""A graph that is spliced together, against the same grammar compiled whole."""

import math
from dataclasses import replace

import numpy as np
import pytest

from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.scores import TableScorer
from wfst_asr.fst.algebra import table
from wfst_asr.grammar.grammar import NONTERMINAL, Grammar, WordNumbers, entries_of, spoken_word
from wfst_asr.graph.builder import filled
from wfst_asr.graph.hclg import build_hclg, build_lg
from wfst_asr.graph.options import GraphOptions
from wfst_asr.util.languages import LANGUAGES

# Third tones, 一 and 不 look across the edges, and a Taiwanese word changes its last tone before any other.
BEFORE, AFTER = ["我/cmn", "不/cmn", "揣/nan"], ["好/cmn", "去/cmn", "食飯/nan"]
GAPS = {"who": ["李小美/cmn", "趙一/cmn", "阿明/nan"], "what": ["水/cmn", "茶/nan"]}


@pytest.fixture(scope="module")
def graphs(lexicons, rules, model):
    def grammar(steps, finals):
        """Each step is (source, words or a nonterminal's name, target)."""
        numbers, entries, arcs = WordNumbers(), [], []
        for source, words, target in steps:
            if isinstance(words, str):
                arcs.append((source, NONTERMINAL + list(GAPS).index(words), 0, 0.0, target))
            for text, lang in (word.split("/") for word in words if not isinstance(words, str)):
                reading = lexicons[lang].pronounce(text)[0]._replace(probability=1.0)
                entries += entries_of(symbol := len(entries) + 1, [reading], rules.alphabet)
                arcs.append((source, symbol, numbers.number(spoken_word(text, reading.syllables)), 0.0, target))
        return Grammar(table(arcs, dict.fromkeys(finals, 0.0)), entries, list(numbers.numbers))

    def compiled(gaps, names=()):
        steps = [(0, BEFORE, 1), (0, gaps["who"], 2), (1, gaps["who"], 2), (2, AFTER, 3), (2, gaps["what"], 3)]
        own = grammar(steps, [2, 3])._replace(nonterminals=names)
        graph = build_hclg(build_lg(own, rules, model.units), own.words, model)
        return replace(graph, options=GraphOptions(languages=LANGUAGES, nonterminals=names))

    spliced = compiled({name: name for name in GAPS}, tuple(GAPS))
    for name, words in GAPS.items():
        for some in (words[:1], words[1:]):
            spliced = filled(spliced, name, grammar([(0, some, 1)], [1]), rules)
    return compiled(GAPS), spliced


def random_path(graph, rng):
    """The labels of a way through the graph that stays in no state."""
    state, labels = graph.fst.start, []
    while not math.isfinite(graph.fst.states["final"][state]):
        arcs = graph.fst.arcs[graph.fst.states["first"][state] :][: graph.fst.states["count"][state]]
        if not len(arcs := arcs[arcs["next"] != state]):
            return random_path(graph, rng)
        label, _, _, state = rng.choice(arcs).tolist()
        labels += [label] * bool(label)
    return graph.labels[labels]


def best(graph, labels):
    """The text and cost of just these HMM states, with their contexts and tones."""
    rows = np.stack([np.arange(len(graph.labels)), np.zeros(len(graph.labels), int)], axis=1).astype(np.uint16)
    costs = np.where(labels[:, None] == graph.labels, 0, 1000).astype(np.float32)
    costs[:, 0] = 0
    path = Decoder(graph.network, TableScorer.of(rows, len(rows)), Pruning(100)).decode(costs)
    return [graph.words[word - 1].text for word in path.words()], path.cost if path.complete else math.inf


@pytest.mark.parametrize("walked", [0, 1], ids=["whole", "spliced"])
def test_both_have_the_same_states_tones_and_words_at_about_the_same_cost(graphs, walked):
    rng, differences = np.random.default_rng(0), []
    for labels in (random_path(graphs[walked], rng) for _ in range(150)):
        (words, cost), (other_words, other_cost) = (best(graph, labels) for graph in graphs)
        assert words == other_words
        differences.append(abs(cost - other_cost))
    assert max(differences) < 1
