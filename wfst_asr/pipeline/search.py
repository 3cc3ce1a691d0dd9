"""The searches of one utterance: a first pass if there is a transform to find, then the one that makes lattices."""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Speaker
from wfst_asr.decoder.decoder import BestPath, Decoder
from wfst_asr.decoder.durations import Durations
from wfst_asr.decoder.lattice import Lattice
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.rescoring import rescore
from wfst_asr.fst.words import WHOLE
from wfst_asr.graph.loop import UNFINISHED_COST
from wfst_asr.pipeline.engine import Engine
from wfst_asr.result import SecondPassUse

# For each sentence. This bounds the memory of rescoring.
_MOST_LATTICE_NODES = 30_000
# In frames. A grammar's sentence with less silence beside it is only a piece of some other speech.
_SHORTEST_PAUSE = 10


class SearchResult(NamedTuple):
    """One sentence, from the frame `start`. It is `complete` if it is a whole one of the graph's.

    If the second pass was used, `first` is the lattice from before it.
    """

    lattice: Lattice
    start: int
    features: np.ndarray
    complete: bool
    first: Lattice | None = None
    second_pass: SecondPassUse = "none"

    @property
    def frames(self) -> slice:
        return slice(self.start, self.start + len(self.features))


class Sentences(NamedTuple):
    """With what is now known of the `speaker`. The last is `finished` if no path that waits for more is much better."""

    each: list[SearchResult]
    speaker: Speaker | None
    finished: bool


def adapted(
    engine: Engine, decoder: Decoder, features: np.ndarray, speaker: Speaker | None
) -> tuple[np.ndarray, Speaker | None]:
    """The features under a transform for their voice, by a first pass, if the model has those."""
    if not speaker or not engine.scoring.adapts:
        return features, speaker
    path = best_path(engine, decoder, speaker.applied(features), engine.search.first)
    # Each sentence gets its own, since one from outside a grammar would spoil the others'.
    cuts = path.links["frame"][np.isin(path.links["output"], engine.graph.loop_outputs)]
    parts = zip(np.split(features, cuts), np.split(engine.graph.speech_states(path.labels()), cuts), strict=True)
    each = [engine.scoring.adapted(*part, speaker) for part in parts]
    return np.vstack([own for own, _ in each]), each[-1][1]


def best_path(
    engine: Engine, decoder: Decoder, features: np.ndarray, pruning: Pruning, barred: np.ndarray | None = None
) -> BestPath:
    """With duration models for several speaking rates, the best of a search with each. Leaves it in `decoder`."""
    steps = engine.steps(decoder, features)
    decoder.pruning = pruning

    def once(durations: Durations | None) -> BestPath:
        decoder.durations = durations
        decoder.start(barred=barred)
        decoder.advance(*steps)
        return decoder.best_path()

    paths = list(map(once, engine.durations))
    best = min(range(len(paths)), key=lambda number: (not paths[number].complete, paths[number].cost))
    return once(engine.durations[best]) if pruning.lattice_beam and best != len(paths) - 1 else paths[best]


def lattice_within(
    engine: Engine, decoder: Decoder, features: np.ndarray, pruning: Pruning, barred: np.ndarray
) -> Lattice | None:
    """Of one sentence, without the outputs that are `barred`."""
    complete = best_path(engine, decoder, features, pruning, barred).complete
    return decoder.lattice(_MOST_LATTICE_NODES) if complete else None


def with_ngrams(engine: Engine, lattice: Lattice, beam: float = 6) -> Lattice:
    """With the costs of the graph's longer n-grams, if it has any."""
    if not engine.graph.ngrams:
        return lattice
    scaled = lattice.scaled(engine.languages.graph_scale(lattice), 1)
    return rescore(scaled, engine.spellings, engine.graph.ngrams, engine.search.weights, beam=beam)


def _reached_its_end(engine: Engine, lattice: Lattice) -> bool:
    """A sentence that was cut short only of its fillers."""
    outputs = lattice.best_paths()[0][0]["output"] if engine.traits.waits else np.zeros(0, int)
    return any(engine.graph.words[output - 1].lang == WHOLE for output in outputs[outputs > 0])


def search(engine: Engine, decoder: Decoder, features: np.ndarray, speaker: Speaker | None = None) -> Sentences:
    """One search, whose lattice is divided wherever the graph went round, and then given its n-grams."""
    features, speaker = adapted(engine, decoder, features, speaker)
    path, graph = best_path(engine, decoder, features, engine.search.last), engine.graph
    if not len(path.links):
        return Sentences([], speaker, True)
    is_sound = graph.is_speech | graph.is_garbage
    spoken = np.concatenate([[-np.inf], np.flatnonzero(is_sound[path.labels()]), [np.inf]])
    found, count = [], 1 + np.isin(path.words(), graph.loop_outputs).sum()
    for start, output, lattice in decoder.lattice(count * _MOST_LATTICE_NODES).divided(graph.loop_outputs):
        end = start + lattice.frames
        complete = output == graph.loop_outputs[0] if output else path.complete
        complete = complete or _reached_its_end(engine, lattice)
        pauses = np.diff(spoken)[np.searchsorted(spoken, [start, end]) - 1]
        apart = not engine.traits.waits or pauses.min() > _SHORTEST_PAUSE
        found.append(SearchResult(with_ngrams(engine, lattice), start, features[start:end], complete and apart))
    finished = path.complete and path.cost - decoder.best_path(partial=True).cost < UNFINISHED_COST
    return Sentences(found, speaker, finished)
