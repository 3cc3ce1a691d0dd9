"""Prosodic durations: estimation from simulated data, and the search against brute force."""

import itertools

import numpy as np
import pytest
from random_searches import EXACT, LABELS, problem
from scipy.stats import gamma
from support import write_manifest

from wfst_asr import Recognizer
from wfst_asr.acoustic.durations import gamma_hazards
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.durations import Durations
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.fst.algebra import table
from wfst_asr.fst.packed import pack
from wfst_asr.graph.self_loops import add_self_loops
from wfst_asr.io.manifest import read_manifest
from wfst_asr.training.prosody import companding_factors, quantise, rate_classes


def test_estimation_recovers_known_factors():
    rng = np.random.default_rng(0)
    truth = [np.array([0.8, 1, 1.25]), np.array([0.99, 0.99, 1.05, 0.98, 1.13]), rng.uniform(0.7, 1.15, 10)]
    classes, syllables = [rng.integers(len(own), size=40_000) for own in truth], rng.integers(50, size=40_000)
    means = rng.uniform(16, 30, 50)
    frames = rng.normal(means[syllables], 2.5) / np.prod(
        [own[c] for own, c in zip(truth, classes, strict=True)], axis=0
    )
    found, normals = companding_factors(frames, syllables, classes)
    for ours, own in zip(found, truth, strict=True):
        assert ours / ours[0] == pytest.approx(own / own[0], rel=0.01)
    assert normals[:50, 0] / normals[0, 0] == pytest.approx(means / means[0], rel=0.02)


def test_rates_and_quantised_factors():
    assert np.bincount(rate_classes(np.arange(100.0))).tolist() == [25, 50, 25]
    assert rate_classes(np.arange(100.0))[-1] == 0
    values = np.random.default_rng(0).choice(np.linspace(0.7, 1.3, 50), 5000)
    levels, shares = quantise(values, 16)
    assert (len(levels), shares.sum()) == (16, pytest.approx(1))
    assert np.abs(values[:, None] - levels).min(axis=1).max() < 0.025


@pytest.mark.parametrize("rate", [0.8, 1.3])
def test_hazards_give_scipys_gamma(rate):
    (hazards,) = gamma_hazards(np.array([[6.0, 5.0]]), rate)
    expected = gamma.pdf(np.arange(1, 30), 36 / 5, scale=5 / 6 / rate)
    assert hazards[1:30] * np.cumprod(np.append(1, 1 - hazards[1:29])) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_charges_each_state_and_syllable_for_its_duration(seed):
    """Labels 1 and 5 are silence, and 2 to 4 a syllable. Merging paths makes the search inexact, but never too good."""
    _, scorer, features, costs, _ = problem(seed, frames=12)
    rng, free = np.random.default_rng(seed), np.zeros(LABELS)
    staying, leaving, syllables = (rng.uniform(0, 1, (n, 13)).astype(np.float32) for n in (LABELS, LABELS, 3))
    ends = np.array([0, -1, 0, 0, 1, -1], np.int8)
    durations = Durations(staying, leaving, np.array([0, 0, 1, 10, 100, 0]), ends, np.array([7, 111]), syllables)
    chain = add_self_loops(table([(n, n + 1, 0, 0, n + 1) for n in range(5)], {5: 0}), free, free)
    path = Decoder(pack(chain, LABELS), scorer, EXACT, durations).decode(features)

    def cost(lengths):
        total = costs[np.arange(12), np.repeat(np.arange(1, 6), lengths)].sum() + syllables[1, sum(lengths[1:4])]
        total += sum(staying[n, 1:d].sum() + leaving[n, d] * (n < 5) for n, d in enumerate(lengths, 1))
        return total

    assert path.cost == pytest.approx(cost(np.bincount(path.labels())[1:]), abs=1e-2)
    best = min(cost(np.diff([0, *cuts, 12])) for cuts in itertools.combinations(range(1, 12), 4))
    assert best - 1e-2 <= path.cost < best + 1.5


def test_durations_from_the_command_line_serve_a_recipe(corpus, speech, run, compiled, tmp_path):
    manifest = write_manifest(tmp_path / "m.tsv", read_manifest(corpus / "cmn-sentences.train.tsv")[:50])
    assert run("durations", manifest, "-o", tmp_path / "p.npz").code == 0
    recipe = f'words = "digits.txt"\nlang = "cmn"\nloop = true\nprosody = "{tmp_path / "p.npz"}"\n'
    recognizer = Recognizer.load(compiled("r.toml", recipe))
    assert (
        character_error((c.text, recognizer.recognize(x).text) for c, x in speech("cmn-digits.dev")[:25]).percent < 15
    )
    few = write_manifest(tmp_path / "m.tsv", read_manifest(corpus / "cmn-sentences.train.tsv")[:2])
    assert "at least 200" in run("durations", few, "-o", tmp_path / "q.npz").err
