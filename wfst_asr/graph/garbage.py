"""Fill a grammar's gaps with the garbage model, which takes any sound. Needs no pynini.

It has no Gaussians. A frame costs it what the best of all states would pay, and a little more, so a word wins
wherever it fits nearly as well as anything could.
"""

import numpy as np

from wfst_asr.fst import flat
from wfst_asr.fst.flat import FlatFst
from wfst_asr.hmm.topology import LABEL

# As many states as a syllable has, and the extra cost of a frame.
_STATES, _FRAME_COST = 8, 0.5


def with_garbage(fst: FlatFst, labels: np.ndarray, ports: np.ndarray) -> tuple[FlatFst, np.ndarray]:
    """The graph and its labels, with a chain from each nonterminal's departures to its arrivals.

    The chain's labels have no phone, and count their states from 1.
    """
    own = np.zeros(_STATES, LABEL)
    own["state"] = 1 + np.arange(_STATES)
    # A chain starts with a state that no frame enters.
    chains = len(fst.states) + np.arange((ports["nonterminal"].max() + 1) * (_STATES + 1)).reshape(-1, _STATES + 1)
    inputs, inner = np.tile(len(labels) + np.arange(_STATES), len(chains)), chains[:, 1:].ravel()
    departures, arrivals = ports[~ports["arrives"]], ports[ports["arrives"]]
    sources = [fst.sources(), departures["state"], inner - 1, inner, chains[arrivals["nonterminal"], -1]]
    arcs = [
        fst.arcs,
        flat.make_arcs(0, departures["output"], departures["cost"], chains[departures["nonterminal"], 0]),
        *[flat.make_arcs(inputs, 0, _FRAME_COST, inner)] * 2,
        flat.make_arcs(0, arrivals["output"], arrivals["cost"], arrivals["state"]),
    ]
    finals = np.append(fst.states["final"], np.full(chains.size, np.inf))
    return flat.assemble(np.concatenate(sources), np.concatenate(arcs), finals, fst.start), np.append(labels, own)
