"""Let each HMM state last more than one frame."""

from typing import NamedTuple

import numpy as np

from wfst_asr.fst import flat
from wfst_asr.fst.flat import FlatFst
from wfst_asr.graph import topologies
from wfst_asr.hmm.topology import Topology
from wfst_asr.util.arrays import distinct, ranges

_MOST_ARCS_COPIED = 2


class Duration(NamedTuple):
    """A kind of topology, with the `spread` and `least` of `topologies.estimate`."""

    kind: str = "geometric"
    spread: float = 0.0
    least: float = 0.0


GEOMETRIC = Duration()


def add_durations(fst: FlatFst, labels: np.ndarray, topology: Topology, duration: Duration) -> FlatFst:
    """Give the states of a graph with this label table their durations. Silence is always geometric."""
    stay = topology.stay[labels["spectral"]]
    stay_costs, leave_costs = -topology.transition_scale * np.log(stay), -topology.transition_scale * np.log1p(-stay)
    if duration.kind == "geometric":
        return add_self_loops(fst, stay_costs, leave_costs)
    chained = topology.units.roles[labels["phone"]] > 0
    fst, entered = _split(fst, leave_costs * ~chained, np.where(chained, np.inf, stay_costs))
    rows = np.where(chained, labels["spectral"], -1)[entered]
    return topologies.replicate(
        fst, entered, rows, topologies.estimate(topology.lengths, *duration), topology.transition_scale
    )


def add_self_loops(fst: FlatFst, stay_costs: np.ndarray, leave_costs: np.ndarray) -> FlatFst:
    """After each arc with input label n, allow n again at `stay_costs[n]`; the arc pays `leave_costs[n]`."""
    return _split(fst, leave_costs, stay_costs)[0]


def _split(fst: FlatFst, leave_costs: np.ndarray, stay_costs: np.ndarray) -> tuple[FlatFst, np.ndarray]:
    """Split each state by the label that enters it, and add the loops of finite cost. Also returns those labels.

    Each part takes a copy of the state's arcs if they are few, and an epsilon arc to one shared set if not.
    """
    states, arcs = fst.states, fst.arcs
    entered = (arcs["next"].astype(np.int64) << 32) | arcs["input"]
    start = np.int64(fst.start) << 32
    parts = distinct(np.append(entered, start))
    shared = (np.bincount(parts >> 32, minlength=len(states)) > 1) & (states["count"] > _MOST_ARCS_COPIED)
    parts = distinct(np.append(parts, np.flatnonzero(shared).astype(np.int64) << 32))
    originals, labels = parts >> 32, (parts & 0xFFFFFFFF).astype(np.int32)
    numbers, defers = np.arange(len(parts), dtype=np.int32), shared[originals] & (labels > 0)

    counts = np.where(defers, 0, states["count"][originals])
    copied = ranges(states["first"][originals], counts)
    onward = arcs.take(copied)
    onward["next"] = np.searchsorted(parts, entered[copied])
    del entered, copied
    onward["cost"] += np.where(onward["input"] > 0, leave_costs[onward["input"]], 0)
    links = flat.make_arcs(0, 0, 0, np.searchsorted(parts, originals[defers] << 32))
    loops = flat.make_arcs(labels, 0, stay_costs[labels], numbers)[(labels > 0) & np.isfinite(stay_costs[labels])]
    sources = np.concatenate([np.repeat(numbers, counts), numbers[defers], loops["next"]])
    finals = np.where(defers, np.inf, states["final"][originals])
    arcs, start_part = np.concatenate([onward, links, loops]), int(np.searchsorted(parts, start))
    del onward, links, loops, parts, originals
    return flat.assemble(sources, arcs, finals, start_part), labels
