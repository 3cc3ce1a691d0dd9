"""Knowledge that is too large for the graph, applied to a sentence's lattice."""

from collections.abc import Callable

from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.decoder.lattice import Lattice
from wfst_asr.decoder.rescoring import rescore
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.search import SearchResult

# Returns a lattice of the same paths at other costs, or the one that it is given if it has nothing to add.
Rescorer = Callable[[Engine, Analysis, SearchResult], Lattice]


def character_ngrams(engine: Engine, _: Analysis, found: SearchResult) -> Lattice:
    if not engine.graph.ngrams:
        return found.lattice
    scale = engine.languages.graph_scale(found.lattice)
    return rescore(found.lattice.scaled(scale, 1), engine.spellings, engine.graph.ngrams, engine.search.weights)


# In the order that they run.
RESCORERS: tuple[Rescorer, ...] = (character_ngrams,)


def rescored(engine: Engine, clip: Analysis, found: SearchResult) -> SearchResult:
    for rescorer in RESCORERS:
        found = found._replace(lattice=rescorer(engine, clip, found))
    return found
