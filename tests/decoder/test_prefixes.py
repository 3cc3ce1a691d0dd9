"""Reading a lattice by characters, against a list of all its paths."""

import numpy as np
import pytest

from wfst_asr.decoder.lattice import LINK, Lattice, single, union
from wfst_asr.decoder.prefixes import END, Prefixes
from wfst_asr.decoder.rescoring import Spellings
from wfst_asr.fst.words import WordSymbol

KEYS = ["", "甲", "乙", "甲乙", "乙甲乙", "\x01"]
SPELLINGS = Spellings.of([WordSymbol(key, "cmn", len(key), key) for key in KEYS[1:]], ["cmn"])


def random_lattice(rng, nodes=7):
    pairs = [(source, target) for target in range(1, nodes) for source in rng.integers(target, size=3)]
    links = np.zeros(len(pairs), LINK)
    links["source"], links["target"] = np.transpose(pairs)
    links["output"] = rng.integers(len(KEYS), size=len(links)) * (rng.random(len(links)) < 0.7)
    links["graph"], links["acoustic"] = rng.normal(1, 2, (2, len(links)))
    return Lattice(links, np.append(np.full(nodes - 2, np.inf), rng.random(2)), 0)


def text_of(links):
    return "".join(KEYS[output] for output in links["output"]).replace("\x01", "")


def every_text(lattice):
    best, waiting = {}, [(0, [])]
    while waiting:
        node, path = waiting.pop()
        text, cost = text_of(lattice.links[path]), lattice.costs()[path].sum() + lattice.finals[node]
        best[text] = min(cost, best.get(text, np.inf))
        waiting += [(lattice.links["target"][n], [*path, n]) for n in np.flatnonzero(lattice.links["source"] == node)]
    return {text: cost for text, cost in best.items() if cost < np.inf}


@pytest.mark.parametrize("beam", [3, 100])
def test_every_text_within_the_limit_comes_once_with_its_best_path(beam):
    for seed in range(40):
        expected = every_text(lattice := random_lattice(np.random.default_rng(seed)))
        prefixes, found = Prefixes(lattice, SPELLINGS, np.zeros(len(KEYS), int)), []
        waiting, limit = [("", prefixes.start)], min(expected.values()) + beam
        while waiting:
            text, prefix = waiting.pop()
            if prefix.symbol != END:
                assert prefix.cost == pytest.approx(min(c for whole, c in expected.items() if whole.startswith(text)))
                waiting += [
                    (text + chr(x.symbol) if x.symbol != END else text, x) for x in prefixes.after(prefix, limit)
                ]
                continue
            path = prefixes.best_path(prefix)
            assert (text_of(path), [0, *path["target"][:-1]]) == (text, path["source"].tolist())
            total = path["graph"].sum() + path["acoustic"].sum() + lattice.finals[path["target"][-1]]
            assert prefix.cost == pytest.approx(expected[text]) == pytest.approx(total, abs=1e-4)
            found.append(text)
        assert sorted(found) == sorted(text for text, cost in expected.items() if cost <= limit)


def test_a_union_has_each_text_at_its_least_cost():
    a, b = (random_lattice(np.random.default_rng(seed)) for seed in range(2))
    parts = a, single(path := b.best_paths()[0][0], -50, 0), b
    each = list(map(every_text, parts))
    assert each[1] == pytest.approx({text_of(path): -50})
    assert every_text(union(parts)) == pytest.approx(
        {t: min(x.get(t, np.inf) for x in each) for own in each for t in own}
    )
