"""Knowledge that is too costly for the search, applied to each sentence once its language is settled."""

from collections.abc import Callable

from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.search import SearchResult
from wfst_asr.pipeline.second_pass import second_pass

# Returns the sentence with another lattice of the graph's paths, or as it is. It may search again with the decoder.
Rescorer = Callable[[Engine, Decoder, Analysis, SearchResult], SearchResult]
# In the order that they run.
RESCORERS: tuple[Rescorer, ...] = (second_pass,)


def rescored(engine: Engine, decoder: Decoder, clip: Analysis, found: SearchResult) -> SearchResult:
    for rescorer in RESCORERS:
        found = rescorer(engine, decoder, clip, found)
    return found
