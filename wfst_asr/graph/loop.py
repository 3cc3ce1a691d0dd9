"""Let a graph of one sentence go round, so that one search hears a whole recording. Needs no pynini."""

from collections.abc import Sequence

import numpy as np

from wfst_asr.fst import flat
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.words import CUT_SHORT, NEXT, WordSymbol
from wfst_asr.hmm.units import Units

# Two sentences must fit this much better than one, and leaving one unfinished costs this much more.
_NEXT_COST, UNFINISHED_COST = 4.0, 6.0


def looped(
    fst: FlatFst, labels: np.ndarray, words: Sequence[WordSymbol], units: Units
) -> tuple[FlatFst, list[WordSymbol]]:
    """Arcs lead back to the start from each end, and from each pause inside a sentence. Their outputs say which."""
    ends = np.flatnonzero(np.isfinite(fst.states["final"]))
    ends_silence = (labels["phone"] == units.silence) & (labels["state"] == units.state_counts[units.silence] - 1)
    pauses = np.setdiff1d(fst.arcs["next"][ends_silence[fst.arcs["input"]]], ends)
    arcs = [
        flat.make_arcs(0, len(words) + 1, _NEXT_COST + fst.states["final"][ends], np.full(len(ends), fst.start)),
        flat.make_arcs(0, len(words) + 2, _NEXT_COST + UNFINISHED_COST, np.full(len(pauses), fst.start)),
    ]
    sources, finals = np.concatenate([fst.sources(), ends, pauses]), fst.states["final"]
    marks = WordSymbol("<next>", NEXT, 0), WordSymbol("<cut>", CUT_SHORT, 0)
    return flat.assemble(sources, np.concatenate([fst.arcs, *arcs]), finals, fst.start), [*words, *marks]
