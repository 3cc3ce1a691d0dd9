"""The bridge to pynini. Machines cross it as arrays, so that no Python loop touches their arcs."""

from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst import flat
from wfst_asr.fst.composition import by_output
from wfst_asr.fst.flat import FlatFst
from wfst_asr.util.heap import trim_heap

try:
    import pynini
    import pywrapfst
    from pynini import Fst
except ImportError:
    raise InputError(
        "compiling needs pynini, which is not installed; get it with 'conda install -c conda-forge pynini', "
        "or copy a graph folder that was compiled on another machine and pass it to --graph"
    ) from None


def flatten(fst: pywrapfst.Fst) -> FlatFst:
    unaligned = flat.deserialize(np.frombuffer(pywrapfst.convert(fst, "const").write_to_string(), np.uint8))
    states, arcs = (array.view(np.uint8).copy().view(array.dtype) for array in unaligned[:2])
    return FlatFst(states, arcs, unaligned.start)


def _constant(fst: FlatFst) -> pywrapfst.Fst:
    return pywrapfst.Fst.read_from_string(b"".join(flat.serialize(fst)))


def unflatten(fst: FlatFst) -> Fst:
    return Fst.from_pywrapfst(_constant(fst))


def compose_flat(first: FlatFst, second: FlatFst) -> FlatFst:
    """`second` has its arcs in order of input. Both stay `const`, as mutable states take far more room."""
    result = flatten(pywrapfst.compose(_constant(by_output(first)), _constant(second)))
    trim_heap()
    return result


def table(arcs: Sequence[tuple[int, int, int, float, int]], finals: dict[int, float]) -> FlatFst:
    """A machine from (source, input, output, cost, target) rows. State 0 is the start."""
    rows = np.array(arcs, np.float64).reshape(-1, 5)
    costs = np.full(int(max(rows[:, [0, 4]].max(initial=0), *finals, 0)) + 1, np.inf)
    costs[list(finals)] = list(finals.values())
    return flat.assemble(rows[:, 0].astype(np.int32), flat.make_arcs(*rows.T[1:]), costs)


def build(arcs: Sequence[tuple[int, int, int, float, int]], finals: dict[int, float]) -> Fst:
    return unflatten(table(arcs, finals))


def chain(steps: Iterable[Iterable[tuple[int, int]]], cost: float = 0.0) -> Fst:
    """A small machine that makes one of each step's (input, output) choices, in order."""
    fst, one = Fst(), pynini.Weight.one("tropical")
    state = fst.add_state()
    fst.set_start(state)
    for choices in steps:
        following = fst.add_state()
        for pair in choices:
            fst.add_arc(state, pynini.Arc(*pair, one, following))
        state = following
    return fst.set_final(state, cost)


def linear(labels: Iterable[int]) -> Fst:
    return chain([(label, label)] for label in labels)


def compose(first: Fst, second: Fst) -> Fst:
    for fst, side, is_sorted in ((first, "olabel", pynini.O_LABEL_SORTED), (second, "ilabel", pynini.I_LABEL_SORTED)):
        if fst.properties(is_sorted, False) != is_sorted:
            fst.arcsort(side)
    return pynini.compose(first, second)


def best_paths(fst: Fst, count: int) -> list[tuple[list[int], float]]:
    """The cheapest distinct output strings, with their costs."""
    outputs = fst.copy().project("output").rmepsilon()
    if outputs.start() < 0:
        return []
    paths, found = pynini.shortestpath(outputs, nshortest=count, unique=True).paths(), []
    while not paths.done():
        found.append(([label for label in paths.olabels() if label], float(paths.weight())))
        paths.next()
    return sorted(found, key=lambda path: (round(path[1], 4), path[0]))
