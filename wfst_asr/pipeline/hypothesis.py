"""The words of a sentence's best path, and those of its rivals."""

from typing import NamedTuple

import numpy as np

from wfst_asr.decoder.lattice import frame_labels
from wfst_asr.decoder.rescoring import distinct_paths
from wfst_asr.fst.words import WordSymbol
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.search import SearchResult
from wfst_asr.pipeline.timings import TimedSyllable, heard_words


class Hypothesis(NamedTuple):
    """The best path's `labels` and `spoken` words are timed from the frame `start`.

    `alternatives` are the outputs, tags included, and the cost of each of the best paths, that one first.
    """

    start: int
    labels: np.ndarray
    spoken: list[tuple[WordSymbol, list[TimedSyllable]]]
    alternatives: list[tuple[list[WordSymbol], float]]


def hypothesis_of(engine: Engine, found: SearchResult, nbest: int) -> Hypothesis | None:
    """None if no word was heard."""
    lattice = found.lattice
    paths = distinct_paths(lattice, engine.spellings, nbest) if nbest > 1 else lattice.best_paths()
    said = [list(heard_words(engine.graph, links, lattice.frames)) for links, _ in paths]
    if not (spoken := [(word, syllables) for word, syllables in said[0] if syllables]):
        return None
    others = [([word for word, _ in outputs], cost) for outputs, (_, cost) in zip(said, paths, strict=True)]
    return Hypothesis(found.start, frame_labels(paths[0][0], lattice.frames), spoken, others)
