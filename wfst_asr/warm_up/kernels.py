"""Compile recognition's kernels ahead of need, by recognising a hum against a graph of one word."""

import numpy as np

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.decoder.prefixes import Prefixes
from wfst_asr.fst.flat import assemble, make_arcs
from wfst_asr.fst.packed import LAST, LOOPS, OUTPUT_SHIFT, PACKED_ARC, Network
from wfst_asr.fst.words import WordSymbol
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.options import GraphOptions
from wfst_asr.hmm.topology import LABEL
from wfst_asr.io.audio import RATE
from wfst_asr.lm.tree import NGrams
from wfst_asr.pipeline.activity import Activity
from wfst_asr.pipeline.competition import Competition
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.fit import likelihood_ratios
from wfst_asr.pipeline.search import search


def warm_up(model: Model, *, dictation: bool = False) -> None:
    """Fill Numba's cache for lists and grammars, or else for dictation. Needs no pynini, and no encoder."""
    hum = np.sin(np.arange(RATE // 2, dtype=np.float32) / 16)
    Activity().kinds(hum)
    clip = analyse(hum)
    engine = Engine(_one_word(model, dictation), model)
    if model.adapts:
        features = model.features(clip)
        model.adapted(features, np.zeros(len(features), np.int32))
    features = np.zeros((len(hum) // 1000, model.spectral.dimension + model.pitch.dimension), np.float32)
    with engine.decoder() as decoder:
        [found] = search(engine, decoder, features).each
        found.lattice.best_paths()
        if not dictation:
            Competition.of(engine, features, labels := decoder.best_path().labels())
            if "spectral" in model.tuning.calibration.utterance:
                likelihood_ratios(model, decoder.scorer, features, labels)
        elif isinstance(model, TandemModel):
            prefixes = Prefixes(found.lattice, engine.spellings, np.zeros(2, int))
            list(prefixes.after(prefixes.start, np.inf))


def _one_word(model: Model, dictation: bool) -> Graph:
    """It is laid out by hand, because packing is the compiler's work and has kernels of its own."""
    arcs = np.array([(0, 1, 0, LAST), (1, 2, 0, LAST | LOOPS | 1 << OUTPUT_SHIFT), (0, 2, np.inf, LAST)], PACKED_ARC)
    network = Network(arcs, np.zeros(2, np.float32), np.array([2], np.int32), np.zeros(1, np.float32))
    network.validate(2, 2)
    fst = assemble(np.arange(2), make_arcs(1, [1, 0], 0, np.ones(2)), np.array([np.inf, 0]))
    options = GraphOptions("dictation" if dictation else "grammar", ("cmn",))
    ngrams = NGrams.of([]) if dictation else None
    return Graph(fst, np.zeros(2, LABEL), [WordSymbol("一", "cmn", 1, "一")], model, options, ngrams, packed=network)
