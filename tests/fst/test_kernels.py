"""The compiler's own composition, determinization and merging, against OpenFst's."""

import numpy as np
import pynini
import pytest

from wfst_asr.fst.algebra import compose, table, unflatten
from wfst_asr.fst.composition import by_output, composed
from wfst_asr.fst.determinization import determinized
from wfst_asr.fst.flat import AUXILIARY
from wfst_asr.fst.reduction import merged, trimmed


def acyclic(rng, states=7, arcs=16, lowest=0):
    """Costs are exact in binary, so that nothing is rounded."""
    ends = np.sort([rng.choice(states, 2, replace=False) for _ in range(arcs)])
    rows = [(a, rng.integers(lowest, 4), rng.integers(4), rng.integers(16) / 8, b) for a, b in ends]
    return table(rows, {states - 1: 0.5, int(rng.integers(states)): 0.25})


def relation(fst):
    fst, found = fst if isinstance(fst, pynini.Fst) else unflatten(fst) if len(fst.states) else pynini.Fst(), {}
    paths = fst.connect().paths() if fst.num_states() else None
    while paths and not paths.done():
        pair = tuple(filter(None, paths.ilabels())), tuple(filter(None, paths.olabels()))
        found[pair] = min(found.get(pair, np.inf), float(paths.weight()))
        paths.next()
    return found


@pytest.mark.parametrize("seed", range(60))
def test_composition(seed):
    rng = np.random.default_rng(seed)
    first, second = acyclic(rng), acyclic(rng)
    assert relation(composed(by_output(first), second)) == relation(compose(unflatten(first), unflatten(second)))


@pytest.mark.parametrize("seed", range(60))
def test_determinizing_keeps_the_cheapest_output_of_each_input(seed):
    fst = trimmed(acyclic(np.random.default_rng(seed), 9, 24))
    before, after = relation(fst), relation(result := merged(determinized(fst)))
    cheapest = {read: min(cost for (other, _), cost in before.items() if other == read) for read, _ in before}
    assert {read: cost for (read, _), cost in after.items()} == cheapest
    assert len(after) == len(cheapest) and all(before[pair] == cost for pair, cost in after.items())
    assert len(set(zip(result.sources().tolist(), result.arcs["input"].tolist(), strict=True))) == len(result.arcs)


def test_a_lexicon_that_outgrows_every_array_is_as_small_as_openfst_makes_it():
    """Each word owes several outputs until its last symbol. The first machine multiplies the states."""
    rng, arcs, fresh = np.random.default_rng(0), [], 2
    for word in range(1, 1500):
        labels = [*rng.integers(1, 3, 4).tolist(), AUXILIARY + word]
        path, fresh = [0, *range(fresh, fresh + 4), 1], fresh + 4
        arcs += [(path[i], label, word * (i < 4), word % 8 / 8, path[i + 1]) for i, label in enumerate(labels)]
    remembering = [(a, b + 2 * c, b, c, (4 * a + b + 2 * c) % 37) for a in range(37) for b in (1, 2) for c in (0, 1)]
    fst = composed(by_output(table(remembering, dict.fromkeys(range(37), 0))), table(arcs, {1: 0}))
    ours = merged(determinized(fst))
    assert relation(ours) == relation(fst) and len(relation(fst)) == 1499 * 16
    mapper = pynini.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    assert unflatten(ours).encode(mapper).minimize().num_states() >= 0.99 * len(ours.states)
