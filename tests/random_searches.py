"""Small random graphs and mixtures, with the whole search space of each as an FST."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scoring import label_rows, make_scorer
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.fst.algebra import build, compose, table, unflatten
from wfst_asr.fst.packed import pack
from wfst_asr.graph.self_loops import add_self_loops

LABELS = 6
EXACT = Pruning(np.inf, 10**9, 0)


def mixtures(rng, dimension):
    first = np.cumsum([0, *rng.integers(1, 12, LABELS)])
    shape = (first[-1], dimension)
    return Mixtures(first, rng.uniform(0.1, 1, first[-1]), rng.normal(size=shape), rng.uniform(0.3, 2, shape))


def reference_costs(streams, features):
    """(frames, labels), by SciPy."""
    total = 0
    for m, x in zip(streams, np.hsplit(features, [streams[0].dimension]), strict=True):
        each = norm.logpdf(x[:, None], m.means, np.sqrt(m.variances)).sum(axis=2) + np.log(m.weights)
        total -= np.stack([logsumexp(each[:, m.owners == i], axis=1) for i in range(LABELS)], axis=1)
    return 0.3 * total


def problem(seed, *, epsilon_cycles=True, frames=11):
    rng = np.random.default_rng(seed)
    streams, states = (mixtures(rng, 5), mixtures(rng, 2)), int(rng.integers(3, 15))
    arcs = []
    for _ in range(5 * states):
        source, target = rng.integers(states, size=2)
        label = rng.integers(1, LABELS) if rng.random() < 0.7 or not (epsilon_cycles or source < target) else 0
        cost = rng.uniform(0.01, 3) if epsilon_cycles else rng.uniform(-1, 3)
        arcs.append((source, label, rng.integers(1, 5) * (rng.random() < 0.3), cost, target))
    graph = table(arcs, {int(s): rng.uniform(0, 2) for s in rng.integers(states, size=3)})
    if seed % 2:
        graph = add_self_loops(graph, *rng.uniform(0, 1, (2, LABELS)))
    features = rng.normal(size=(frames, 7)).astype(np.float32)
    scorer = make_scorer(*streams, label_rows(streams[0], np.tile(np.arange(LABELS)[:, None], 2)), (0.3, 0.3))
    costs = reference_costs(streams, features)
    frames_fst = build([(t, n, n, costs[t, n], t + 1) for t in range(frames) for n in range(1, LABELS)], {frames: 0})
    return pack(graph, LABELS), scorer, features, costs, compose(frames_fst, unflatten(graph))
