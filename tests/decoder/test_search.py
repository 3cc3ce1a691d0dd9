"""The decoder and its lattices, against pynini on random graphs."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from random_searches import EXACT, LABELS, problem

from wfst_asr.acoustic.quantised import quantised_costs
from wfst_asr.acoustic.scoring import all_costs, score_gaussians
from wfst_asr.decoder import decoder as decoder_module
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.rescoring import Spellings, Weights, distinct_paths, rescore
from wfst_asr.decoder.scores import TableScorer
from wfst_asr.fst import flat
from wfst_asr.fst.algebra import best_paths, build, compose, pynini, table, unflatten
from wfst_asr.fst.packed import pack
from wfst_asr.fst.words import WordSymbol
from wfst_asr.graph.lattices import word_lattice
from wfst_asr.graph.self_loops import add_self_loops
from wfst_asr.lm.estimation import kneser_ney
from wfst_asr.lm.ngram import BOUNDARY, codes, windows_of
from wfst_asr.lm.tree import NGrams

WORDS = [WordSymbol(text, "cmn", 1, text) for text in "甲乙丙丁"]


def test_scores_equal_scipys():
    _, scorer, features, costs, _ = problem(0)
    assert all_costs(scorer, features)[:, scorer.rows].sum(axis=2) == pytest.approx(costs, abs=1e-3)


@pytest.mark.parametrize("epsilon_cycles", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_unpruned_search_equals_the_shortest_path(seed, epsilon_cycles):
    graph, scorer, features, _, composed = problem(seed, epsilon_cycles=epsilon_cycles)
    path = Decoder(graph, scorer, EXACT).decode(features)
    assert path.complete == (composed.start() >= 0)
    if path.complete:
        shortest = pynini.shortestpath(composed).paths()
        assert path.cost == pytest.approx(float(shortest.weight()), abs=5e-3)
        assert path.labels().tolist() == [label for label in shortest.ilabels() if label]
        assert path.words().tolist() == [label for label in shortest.olabels() if label]


@pytest.mark.parametrize("seed", range(12))
def test_barred_outputs_give_the_shortest_path_without_them(seed):
    graph, scorer, features, _, composed = problem(seed)
    decoder = Decoder(graph, scorer, EXACT)
    decoder.start(barred=np.isin(range(5), (1, 3)))
    decoder.advance(features)
    allowed, path = compose(composed, build([(0, n, n, 0, 0) for n in (2, 4)], {0: 0})), decoder.best_path()
    assert path.complete == (allowed.start() >= 0) and not {1, 3} & set(path.words())
    if path.complete:
        assert path.cost == pytest.approx(float(pynini.shortestpath(allowed).paths().weight()), abs=5e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_dense_table_gives_the_path_of_the_lazy_scores(seed):
    graph, scorer, features, *_ = problem(seed, frames=45)
    lazy = Decoder(graph, scorer, Pruning(6, 8, 2)).decode(features)
    table = TableScorer.of(scorer.rows, len(scorer.costs))
    dense = Decoder(graph, table, Pruning(6, 8, 2)).decode(all_costs(scorer, features))
    assert (dense.links.tolist(), dense.cost) == (lazy.links.tolist(), pytest.approx(lazy.cost))


@pytest.mark.parametrize("seed", range(8))
def test_chunks_and_a_full_token_store_change_nothing(seed, monkeypatch):
    graph, scorer, features, *_ = problem(seed, frames=150)
    whole = Decoder(graph, scorer, Pruning(5, 6, 2)).decode(features)
    monkeypatch.setattr(decoder_module, "_FIRST_TOKENS", 4)
    monkeypatch.setattr(decoder_module, "_FIRST_BACKPOINTERS", 4)
    decoder = Decoder(graph, scorer, Pruning(5, 6, 2))
    for chunk in np.split(features, [1, 1, 4, 30, 99]):
        decoder.advance(chunk)
        decoder.best_path()
    assert decoder.best_path().links.tolist() == whole.links.tolist()
    assert decoder.best_path().cost == pytest.approx(whole.cost)


@pytest.mark.parametrize("seed", range(12))
def test_a_row_that_spans_frames_equals_the_shortest_path_that_only_loops_in_them(seed, monkeypatch):
    rng, (_, scorer, features, costs, _) = np.random.default_rng(seed), problem(seed, frames=30)
    arcs = [(s, rng.integers(LABELS), rng.integers(5), rng.uniform(0, 3), (s + 2) % 9) for s in range(9)]
    arcs += [(s, rng.integers(1, LABELS), 0, rng.uniform(0, 3), (s + k) % 9) for s in range(9) for k in (1, 4)]
    graph = add_self_loops(table(arcs, dict.fromkeys(range(9), 0)), *rng.uniform(0, 1, (2, LABELS)))
    spans, marked = rng.integers(1, 4, len(features)), graph.arcs.copy()
    marked["input"][marked["next"] == np.repeat(np.arange(len(graph.states)), graph.states["count"])] += LABELS
    rows = np.repeat(np.arange(len(spans)), spans)
    frames = [(t, n + LABELS, n + LABELS, costs[row, n], t + 1) for t, row in enumerate(rows) for n in range(1, LABELS)]
    frames += [(t, n, n, costs[rows[t], n], t + 1) for t in spans.cumsum() - spans for n in range(1, LABELS)]
    composed = compose(build(frames, {len(rows): 0}), unflatten(graph._replace(arcs=marked)))
    shortest = pynini.shortestpath(composed).paths()
    monkeypatch.setattr(decoder_module, "_FIRST_BACKPOINTERS", 4)
    decoder = Decoder(pack(graph, LABELS), scorer, EXACT)
    decoder.advance(features, np.c_[: len(spans), spans])
    path = decoder.best_path()
    assert path.cost == pytest.approx(float(shortest.weight()), abs=2e-2)
    assert path.labels().tolist() == [label % LABELS for label in shortest.ilabels() if label]


def test_scoring_is_vector_code():
    fresh = numba.njit(score_gaussians.py_func)
    table = np.zeros((300, 8), np.float32)
    fresh(np.ones((4, 5), np.float32), 0, 4, table, 0, table)
    assert re.search(r"fmadd\d+ps|mulps|fmla.*\.4s", fresh.inspect_asm(fresh.signatures[0]))
    fresh = numba.njit(quantised_costs.py_func)
    fresh(np.ones((4, 6), np.float32), 0, 4, table, 0, table)
    assert re.search(r"pmaddwd|pdpwssd|sm(ull|lal)2?\s.*\.4s", fresh.inspect_asm(fresh.signatures[0]))


def test_kaldis_decoder_finds_the_same_words(tmp_path):
    pytest.importorskip("kaldi_decoder")
    rng, (_, scorer, features, costs, _) = np.random.default_rng(0), problem(0, frames=300)
    arcs = [
        (rng.integers(40), rng.integers(1, LABELS), rng.integers(5), rng.uniform(0, 3), rng.integers(40))
        for _ in range(200)
    ]
    fst = add_self_loops(table(arcs, dict.fromkeys(range(40), 0)), *rng.uniform(0, 1, (2, LABELS)))
    (tmp_path / "a.fst").write_bytes(b"".join(flat.serialize(fst)))
    np.save(tmp_path / "a.npy", np.ascontiguousarray(-costs[:, 1:], np.float32))
    peer = [
        sys.executable,
        Path(__file__).parents[2] / "benchmarks/kaldi_peer.py",
        tmp_path / "a.fst",
        "12",
        "500",
        "20",
    ]
    words = json.loads(subprocess.check_output(peer, input=f"{tmp_path / 'a.npy'}\n", text=True))[1]
    assert Decoder(pack(fst, LABELS), scorer, Pruning(12, 500, 20)).decode(features).words().tolist() == words


def test_histogram_pruning_bounds_the_live_tokens():
    _, scorer, features, *_ = problem(1)
    fan = table([(0, 1, 0, n / 100, n) for n in range(1, 901)] + [(n, 1, 0, 0, n) for n in range(1, 901)], {1: 0})
    decoder = Decoder(pack(fan, LABELS), scorer, Pruning(20, 100, 0))
    decoder.advance(features[:1])
    assert len(decoder.live()) == 900
    decoder.advance(features[1:2])
    assert 100 <= len(decoder.live()) <= 105


@pytest.mark.parametrize("lattice", [0, 2])
def test_the_trace_of_a_long_search_stays_small(lattice):
    graph, scorer, features, *_ = problem(3, frames=40)
    decoder = Decoder(graph, scorer, Pruning(30, 1000, 0, lattice))
    decoder.decode(np.tile(features, (200, 1)))
    assert len(decoder.backpointers) <= 40 * decoder.frames


def lattice_of(seed, beam=1000):
    graph, scorer, features, _, composed = problem(seed, epsilon_cycles=False, frames=9)
    decoder = Decoder(graph, scorer, EXACT._replace(lattice_beam=beam))
    if not decoder.decode(features).complete:
        return lattice_of(seed + 1000, beam)
    return decoder.lattice(), composed


@pytest.mark.parametrize("seed", range(10))
def test_a_narrow_lattice_keeps_every_text_within_its_beam(seed, monkeypatch):
    monkeypatch.setattr(decoder_module, "_FIRST_BACKPOINTERS", 4)
    lattice, composed = lattice_of(seed, 2.5)
    expected = [cost for _, cost in best_paths(composed, 10)]
    close = [cost for cost in expected if cost < expected[0] + 2.4]
    found = distinct_paths(lattice, Spellings.of(WORDS, ["cmn"]), len(close))
    assert [cost for _, cost in found] == pytest.approx(close, abs=1e-2)


def test_a_lattice_that_is_too_large_is_narrowed_around_the_best_path():
    graph, scorer, features, *_ = problem(3, epsilon_cycles=False, frames=60)
    decoder = Decoder(graph, scorer, EXACT._replace(lattice_beam=30))
    best, nodes = decoder.decode(features), len(decoder.lattice().finals)
    narrowed = decoder.lattice(nodes // 3)
    assert nodes // 6 < len(narrowed.finals) <= nodes // 3 + 1
    assert narrowed.best_paths()[0][1] == pytest.approx(best.cost, abs=1e-2)


def outputs(links):
    return [label for label in links["output"].tolist() if label]


@pytest.mark.parametrize("seed", range(25))
def test_n_best_and_word_lattice_equal_pyninis(seed):
    lattice, composed = lattice_of(seed)
    expected = best_paths(composed, 8)
    found = distinct_paths(lattice, Spellings.of(WORDS, ["cmn"]), 8)
    assert [cost for _, cost in found] == pytest.approx([cost for _, cost in expected], abs=1e-2)
    assert outputs(found[0][0]) == expected[0][0]
    assert len({tuple(outputs(links)) for links, _ in found}) == len(found)
    close = [cost for _, cost in expected if cost < expected[0][1] + 2.9]
    assert [cost for _, cost in best_paths(word_lattice(lattice, WORDS, 3), len(close))] == pytest.approx(
        close, abs=2e-2
    )


@pytest.mark.parametrize("seed", range(10))
def test_posteriors_match_the_log_semiring(seed):
    lattice, composed = lattice_of(seed)
    total = pynini.shortestdistance(pynini.arcmap(composed, map_type="to_log"), reverse=True, delta=1e-6)[
        composed.start()
    ]
    assert lattice.sweep(summed=True)[1][0] == pytest.approx(float(total), abs=1e-2)
    assert lattice.posteriors()[(lattice.links["input"] > 0) & (lattice.links["frame"] == 0)].sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(10))
def test_rescoring_adds_each_texts_n_gram_cost(seed):
    lattice, composed = lattice_of(seed)
    text = "".join(np.random.default_rng(seed).choice([*"甲乙丙", chr(BOUNDARY)], 200))
    ngram, spellings = kneser_ney(windows_of(codes(chr(BOUNDARY) + text), 4)), Spellings.of(WORDS, ["cmn"])
    links, cost = rescore(lattice, spellings, NGrams.of([ngram]), Weights(0.7, 0.1, 0.0), 200, 1000).best_paths()[0]

    def added(words):
        return (
            0.7 * ngram.cost(windows_of(codes(chr(BOUNDARY) + "".join(WORDS[w - 1].key for w in words)), 4)) + 0.1
        ).sum()

    own = best_paths(
        compose(composed, build([(i, w, w, 0, i + 1) for i, w in enumerate(outputs(links))], {len(outputs(links)): 0})),
        1,
    )
    assert cost == pytest.approx(own[0][1] + added(outputs(links)), abs=1e-2)
    assert cost <= min(first + added(words) for words, first in best_paths(composed, 50)) + 1e-2
