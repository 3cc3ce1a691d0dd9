"""Splice one compiled graph into a nonterminal of another, at their ports. `nonterminals.py` makes those."""

import numpy as np

from wfst_asr.fst import flat
from wfst_asr.fst.flat import FlatFst
from wfst_asr.util.arrays import ranges

# A state at which a path may depart into a gap, or at which one `arrives` from it, in some context.
PORT = np.dtype(
    [("context", "<i8"), ("state", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("nonterminal", "<u2"), ("arrives", "?")]
)
# Graphs before version 3 have one port each way, whose neighbouring phones have a neutral context.
# Those fit badly, so departing there is cheaper.
NO_CONTEXT, NO_CONTEXT_COST = -1, -3.5


def spliced(base: FlatFst, ports: np.ndarray, filler: FlatFst, own: np.ndarray, labels: int, words: int) -> FlatFst:
    """`base` with a `filler` between these `ports`, beside any that is there. The filler has its `own` ports.

    Its inputs and outputs are numbered after the base's `labels` and `words`.
    """
    shift, arcs, own = len(base.states), filler.arcs.copy(), own.copy()
    for side, count in ((arcs["input"], labels), (arcs["output"], words), (own["output"], words)):
        side[side > 0] += count
    arcs["next"] += shift
    own["state"] += shift
    (entering, entries), (leaving, exits) = _joins(ports, own), _joins(own, ports)
    # The base's states that gain arcs have all of theirs moved to the end of the array, after the filler's.
    moved, places = np.unique(entering, return_inverse=True)
    counts, size = base.states["count"][moved], len(filler.states)
    earlier = base.arcs[ranges(base.states["first"][moved], counts)]
    sources = [filler.sources(), leaving - shift, size + np.repeat(np.arange(len(moved)), counts), size + places]
    finals = np.append(np.full(size, np.inf), base.states["final"][moved])
    added = flat.assemble(np.concatenate(sources), np.concatenate([arcs, exits, earlier, entries]), finals)
    added.states["first"] += len(base.arcs)
    states = np.concatenate([base.states, added.states[:size]])
    states[moved] = added.states[size:]
    return FlatFst(states, np.concatenate([base.arcs, added.arcs]), base.start)


def _joins(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sources and the epsilon arcs that lead from our departures to their arrivals in the same context."""
    departures, arrivals = ours[~ours["arrives"]], theirs[theirs["arrives"]]
    arrivals = arrivals[np.argsort(arrivals["context"], kind="stable")]
    first, last = (np.searchsorted(arrivals["context"], departures["context"], side) for side in ("left", "right"))
    departures, arrivals = np.repeat(departures, last - first), arrivals[ranges(first, last - first)]
    costs = departures["cost"] + arrivals["cost"]
    return departures["state"], flat.make_arcs(0, arrivals["output"], costs, arrivals["state"])
