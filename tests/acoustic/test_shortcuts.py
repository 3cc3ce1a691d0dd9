"""What dictation does for speed and memory, each against the plain way."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from wfst_asr import Alternative, Result
from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scoring import all_costs, make_scorer
from wfst_asr.acoustic.statistics import frame_targets
from wfst_asr.decoder.frame_rate import EVERY_FRAME, VariableFrameRate
from wfst_asr.decoder.pruning import SPARE, Pruning, cutoff
from wfst_asr.fst.words import WordSymbol, WordTable
from wfst_asr.lm.estimation import kneser_ney
from wfst_asr.lm.ngram import ALPHABET, BOUNDARY, codes, windows_of
from wfst_asr.lm.tree import NGrams, character_cost
from wfst_asr.pipeline.results import joined

NO_LABELS = np.zeros((0, 2), np.int32)


def both_ways(spectral, pitch, features):
    return [all_costs(make_scorer(spectral, pitch, NO_LABELS, (1, 1), quantised), features) for quantised in (0, 1)]


def random_mixtures(rng, dimension, least_variance):
    first = np.cumsum([0, *rng.integers(1, 11, 7)])
    shape = first[-1], dimension
    variances = np.exp(rng.uniform(np.log(least_variance), 0.5, shape))
    return Mixtures(first, rng.uniform(0.1, 1, first[-1]), rng.normal(3, 2, shape), variances)


def test_quantised_scores_of_real_speech_are_near_the_exact_ones(model, speech):
    features = model.features(analyse(speech("cmn-sentences.dev")[1][1]))
    exact, quantised = both_ways(model.spectral, model.pitch, features)
    assert np.abs(quantised - exact).mean() < 0.05
    assert np.abs(quantised - exact).max() < 1.5


@pytest.mark.parametrize("dimension", [1, 2, 7, 40])
def test_quantised_scores_suit_any_dimension(dimension):
    rng = np.random.default_rng(dimension)
    streams = random_mixtures(rng, dimension, 0.3), random_mixtures(rng, 3, 0.3)
    exact, quantised = both_ways(*streams, rng.uniform(2, 4, (19, dimension + 3)).astype(np.float32))
    assert quantised == pytest.approx(exact, abs=0.1)


def scores_of_random_mixtures():
    rng = np.random.default_rng(5)
    streams = random_mixtures(rng, 39, 0.3), random_mixtures(rng, 7, 0.3)
    assert 1 in np.concatenate([np.diff(each.first) for each in streams])
    return np.array(both_ways(*streams, rng.uniform(2, 4, (19, 46)).astype(np.float32)))


def test_a_processor_with_no_wide_registers_gets_the_same_scores(tmp_path):
    """Numba's "generic" is SSE2 on x86-64, and plain NEON on ARM."""
    code = f"import numpy, test_shortcuts as t; numpy.save({str(tmp_path / 'a')!r}, t.scores_of_random_mixtures())"
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert np.load(tmp_path / "a.npy") == pytest.approx(scores_of_random_mixtures(), abs=0.01)


def test_a_wild_frame_cannot_overflow_into_a_good_score():
    rng = np.random.default_rng(0)
    streams = random_mixtures(rng, 40, 1e-4), random_mixtures(rng, 40, 1e-2)
    features = rng.choice([-1e9, -30, 30, 1e9], (64, 80)).astype(np.float32)
    quantised = both_ways(*streams, features)[1]
    assert np.isfinite(quantised).all()
    assert quantised.min() > 1000


def test_a_frames_target_is_its_gaussians_weighed_by_their_posteriors():
    rng = np.random.default_rng(1)
    mixtures, owners, frames = random_mixtures(rng, 3, 0.5), rng.integers(7, size=30), rng.normal(3, 2, (30, 3))
    for frame, owner, precision, mean in zip(frames, owners, *frame_targets(mixtures, frames, owners), strict=True):
        own = mixtures.owners == owner
        means, variances = mixtures.means[own], mixtures.variances[own]
        shares = mixtures.weights[own] * (np.exp(-((frame - means) ** 2) / 2 / variances) / variances**0.5).prod(axis=1)
        shares *= shares > 0.02 * shares.max()
        assert precision == pytest.approx(shares @ (1 / variances) / shares.sum(), rel=1e-3)
        assert mean == pytest.approx(shares @ (means / variances) / (shares @ (1 / variances)), abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_thinning_covers_every_frame_with_the_mean_of_its_neighbours(seed):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(rng.choice([1, 2, 50]), 3)).cumsum(axis=0).astype(np.float32)
    rows, schedule = VariableFrameRate(3, 4, 2).applied(features, 2)
    row_of, step_of = np.repeat(*schedule.T), np.repeat(np.arange(len(schedule)), schedule[:, 1])
    assert rows == pytest.approx(np.array([features[row_of == row].mean(axis=0) for row in range(len(rows))]), abs=1e-4)
    assert schedule[:, 1].max() <= 4
    assert (np.bincount(row_of)[:-1] >= 2).all()
    firsts = features[np.searchsorted(step_of, step_of)]
    assert (((features - firsts)[:, :2] ** 2).sum(axis=1) < 3).all()
    assert (EVERY_FRAME.applied(features, 2).rows == features).all()


@pytest.mark.parametrize("seed", range(30))
def test_pruning_keeps_the_cheapest_tokens(seed):
    rng = np.random.default_rng(seed)
    count, pruning = int(rng.integers(1, 300)), Pruning(float(rng.choice([3, 6])), 100, 20)
    costs, alive = rng.uniform(5, 11, count + SPARE).astype(np.float32), np.zeros(count, np.uint32)
    own = costs[:count].copy()
    kept, best, _ = cutoff(costs, count, pruning, alive)
    expected = np.clip((own < own.min() + pruning.beam).sum(), min(count, 20), 100)
    assert (best, 0 <= kept - expected <= 3) == (own.min(), True)
    assert alive[:kept].tolist() == sorted(np.argsort(own)[:kept])


@pytest.mark.parametrize("orders", [(4, 4), (2, 4), (4, 1), (3, 3)])
def test_the_tree_of_several_n_grams_gives_each_ones_costs(orders):
    rng = np.random.default_rng(sum(orders))

    def windows(letters, order):
        return windows_of(codes(chr(BOUNDARY) + "".join(rng.choice([*letters, chr(BOUNDARY)], 300))), order)

    models = [kneser_ney(windows(letters, order)) for letters, order in zip(("甲乙丙", "丙丁𠊎"), orders, strict=True)]
    tree, asked = NGrams.of(models), windows("甲乙丙丁戊𠊎", 4)
    tree.validate(len(models))
    histories = asked[:, :-1] @ ALPHABET ** np.arange(2, -1, -1)
    for number, model in enumerate(models):
        found = [character_cost(tree, number, *pair) for pair in zip(histories, asked[:, -1].tolist(), strict=True)]
        assert found == pytest.approx(model.cost(asked), abs=0.01)


def test_words_by_column_are_the_words():
    words = [WordSymbol("𠊎 a", "nan", 1, "𠊎a"), WordSymbol("", "a long mark", 0), WordSymbol("\0=", "cmn", 2, "\1")]
    table = WordTable.of(words)
    assert (list(table), table[-1], table[1:], list(WordTable.of([]))) == (words, words[-1], words[1:], [])


@pytest.mark.parametrize("seed", range(6))
def test_a_recordings_n_best_are_the_best_combinations_of_its_utterances(seed):
    rng = np.random.default_rng(seed)
    lists = [
        [Alternative(text, p) for text, p in zip(texts, sorted(rng.random(3), reverse=True), strict=False)]
        for texts in ("甲乙丙", "丁", "戊己", "庚辛壬")
    ]
    every = {"".join(a.text for a in way): np.prod([a.probability for a in way]) for way in itertools.product(*lists)}
    best = sorted(every, key=every.get, reverse=True)[:5]
    found = joined([Result(), *(Result(own[0].text, 0.5, nbest=tuple(own)) for own in lists)], 5).nbest
    assert [other.text for other in found] == best
    total = sum(map(every.get, best))
    assert [other.probability for other in found] == pytest.approx([every[text] / total for text in best], abs=1e-4)
