"""Let each HMM state last more than one frame."""

import numpy as np

from wfst_asr.graph import flat
from wfst_asr.graph.flat import FlatFst

_MOST_ARCS_COPIED = 2


def add_self_loops(fst: FlatFst, stay_costs: np.ndarray, leave_costs: np.ndarray) -> FlatFst:
    """After each arc with input label n, allow n again at `stay_costs[n]`; the arc pays `leave_costs[n]`.

    A loop belongs to the label that entered a state, so a state that several labels enter is split.
    Each part takes a copy of its arcs if they are few, and an epsilon arc to one shared set if not.
    """
    states, arcs = fst.states, fst.arcs
    entered = (arcs["next"].astype(np.int64) << 32) | arcs["input"]
    start = np.int64(fst.start) << 32
    parts = np.unique(np.append(entered, start))
    shared = (np.bincount(parts >> 32, minlength=len(states)) > 1) & (states["count"] > _MOST_ARCS_COPIED)
    parts = np.union1d(parts, np.flatnonzero(shared).astype(np.int64) << 32)
    originals, labels = parts >> 32, (parts & 0xFFFFFFFF).astype(np.int32)
    numbers, defers = np.arange(len(parts), dtype=np.int32), shared[originals] & (labels > 0)

    counts = np.where(defers, 0, states["count"][originals]).astype(np.int64)
    copied = np.repeat(states["first"][originals] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    onward = arcs.take(copied)
    onward["next"] = np.searchsorted(parts, entered[copied])
    onward["cost"] += np.where(onward["input"] > 0, leave_costs[onward["input"]], 0)
    links = flat.make_arcs(0, 0, 0, np.searchsorted(parts, originals[defers] << 32))
    loops = flat.make_arcs(labels, 0, stay_costs[labels], numbers)[labels > 0]
    sources = np.concatenate([np.repeat(numbers, counts), numbers[defers], loops["next"]])
    finals = np.where(defers, np.inf, states["final"][originals])
    return flat.assemble(sources, np.concatenate([onward, links, loops]), finals, int(np.searchsorted(parts, start)))
