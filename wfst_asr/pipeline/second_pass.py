"""The second pass: Whisper suggests characters, the graph says which texts of them fit the sound, and both choose."""

import numpy as np

from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.acoustic.tandem.encoder import log_mels
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.lattice import Lattice, union
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.rescoring import UNSCORED, Spellings
from wfst_asr.lm.ngram import ALPHABET, BOUNDARY, codes
from wfst_asr.phonology.script import comparable
from wfst_asr.pipeline.confidence import agreement
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hypothesis import hypothesis_of
from wfst_asr.pipeline.search import SearchResult, lattice_within, with_ngrams
from wfst_asr.second_pass.beam_search import rescored_paths
from wfst_asr.second_pass.prefix_tree import MOST_CHARACTERS, PrefixTree

# Few words are allowed, so the beams can be wide enough for rare ones.
_PRUNING = Pruning(18, 4000, 200, 14)
_LEAST_MANDARIN = 0.4
# A rival word of the first pass lends its characters if it has this chance.
_RIVAL = 0.02
# In a graph with its user's own language model, a word with this chance stands.
_STANDS = 0.7


def second_pass(engine: Engine, decoder: Decoder, clip: Analysis, found: SearchResult) -> SearchResult:
    if not engine.whisper or not (first := hypothesis_of(engine, found, 1)):
        return found
    settings, words = engine.search.second_pass, [word for word, _ in first.spoken]
    text, chances = "".join(word.key for word in words), [own.min() for own in agreement(engine, found.lattice, first)]
    mandarin = [chance for word, chance in zip(words, chances, strict=True) for _ in word.key if word.lang == "cmn"]
    if len(mandarin) < _LEAST_MANDARIN * len(text) or min(mandarin) >= settings.sure or len(text) > MOST_CHARACTERS:
        return found
    if engine.busy():
        return found._replace(second_pass="shed")

    tree = PrefixTree(engine.whisper, log_mels(clip)[found.frames])
    suggested = comparable(tree.greedy(len(text) + 2))
    barred = _barred(engine.spellings, found.lattice, codes(text + suggested))
    if not (lattice := lattice_within(engine, decoder, found.features, _PRUNING, barred)):
        return found
    lattice = with_ngrams(engine, lattice, _PRUNING.lattice_beam)
    paths = rescored_paths(lattice, engine.spellings, _ceilings(engine, found.lattice, chances), tree, settings)
    return found._replace(lattice=_before(paths, found.lattice, settings.beam), first=found.lattice, second_pass="used")


def _barred(spellings: Spellings, first: Lattice, characters: np.ndarray) -> np.ndarray:
    """For each output: whether it has any character but these, and those of the first pass's likely words."""
    likely = np.bincount(first.links["output"], first.posteriors(), len(spellings.models)) >= _RIVAL
    allowed = np.zeros(ALPHABET, bool)
    allowed[[BOUNDARY, *characters, *spellings.codes[np.repeat(likely, np.diff(spellings.first))]]] = True
    return np.diff(np.append(0, np.cumsum(~allowed[spellings.codes]))[spellings.first]) > 0


def _ceilings(engine: Engine, first: Lattice, chances: list[np.floating]) -> np.ndarray:
    """The most that Whisper may charge for a character of each output. It knows neither Taiwanese nor the user."""
    graph, ceilings = engine.graph, np.full(len(engine.spellings.models), np.inf)
    outputs = [output for output in first.best_paths()[0][0]["output"] if output and graph.words[output - 1].syllables]
    for output, chance in zip(outputs, chances, strict=False):
        if engine.spellings.models[output] == UNSCORED or (chance >= _STANDS and not graph.options.shipped_text):
            ceilings[output] = 0
        elif graph.words[output - 1].lang != "cmn":
            ceilings[output] = engine.search.second_pass.taiwanese
    return ceilings


def _before(paths: list[Lattice], first: Lattice, margin: float) -> Lattice:
    """The first pass's paths follow, so that long n-best lists and written lattices lose none.

    The margin is on their sum: they are so many that together they would outweigh the new ones.
    """
    shift = min(path.sweep()[1][0] for path in paths) + margin - first.sweep(summed=True)[1][0]
    return union([*paths, first._replace(finals=first.finals + shift)])
