"""The whole construction: H∘C∘L∘G."""

from collections.abc import Callable, Sequence

from wfst_asr.errors import InputError
from wfst_asr.fst.algebra import compose_flat, table
from wfst_asr.fst.composition import by_output, composed
from wfst_asr.fst.determinization import determinized
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.numbering import Numbering
from wfst_asr.fst.reduction import merged, without_disambiguation
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.graph import nonterminals
from wfst_asr.graph.context import CROSSING, context, relabelled
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.hmm import hmm, tied_states
from wfst_asr.graph.lexicon import lexicon
from wfst_asr.graph.pronunciations import pronounce
from wfst_asr.graph.self_loops import GEOMETRIC, Duration, add_durations
from wfst_asr.hmm.topology import Topology
from wfst_asr.hmm.units import Units
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.arrays import distinct_rows
from wfst_asr.util.languages import LANGUAGES


def build_lg(grammar: Grammar, rules: Cascade, units: Units, languages: Sequence[str] = LANGUAGES) -> FlatFst:
    """From phones and disambiguation symbols to words. A nonterminal may hold speech in any of the `languages`."""
    if gaps := grammar.nonterminals:
        grammar = nonterminals.with_stand_ins(grammar, rules.alphabet, units, languages)
    lg = compose_flat(lexicon(grammar, rules, units), grammar.fst)
    # The rules multiply its states, so it is made small first.
    lg = merged(determinized(lg))
    lg = pronounce(nonterminals.with_next_tones(lg, rules) if gaps else lg, rules, units)
    if not len(lg.states):
        raise InputError("the graph would accept nothing; check the grammar and the rules")
    lg = merged(determinized(lg))
    return nonterminals.with_next_phones(lg, units) if gaps else lg


def build_hclg(
    lg: FlatFst,
    words: list[WordSymbol],
    topology: Topology,
    duration: Duration = GEOMETRIC,
    report: Callable[[str], None] = lambda _: None,
    *,
    contexts: bool = True,
) -> Graph:
    """From HMM states to words. One name serves each stage in turn, so that only two are ever in memory.

    Without `contexts`, a nonterminal's ports are not told apart by what lies beyond them.
    """
    report("composing C∘L∘G")
    c, rows, crossings = context(lg, topology.units)
    labels, sequences = tied_states(topology, rows)
    hmms, hmm_of_context = distinct_rows(sequences)
    graph = composed(by_output(relabelled(c, hmm_of_context)), lg)
    if len(ports := nonterminals.ports_of(crossings)):
        ports = ports if contexts else nonterminals.pooled(graph, ports)
        graph = nonterminals.without_stand_ins(graph, ports)
    report("composing H∘C∘L∘G")
    graph = composed(hmm(hmms), graph)
    report("determinizing")
    graph = determinized(graph)
    graph.arcs["input"][graph.arcs["input"] >= CROSSING] += len(labels) - CROSSING
    graph = without_disambiguation(graph)
    report("minimizing")
    graph = merged(graph)
    ports = nonterminals.set_aside(graph, len(labels), ports)
    graph = add_durations(graph, labels, topology, duration)
    if len(ports):
        graph, ports = nonterminals.opened(graph, ports)
    return Graph(graph, labels, words, topology, ports=ports)


def load_kernels(topology: Topology) -> None:
    """By building a graph of silence alone."""
    silence = table([(0, topology.units.silence, 0, 0.0, 1)], {1: 0.0})
    Numbering.of(1).grown()
    build_hclg(silence, [], topology).network  # noqa: B018
