"""Make a speaker's profile from clips, with their transcripts or without."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import Profile
from wfst_asr.frontend.features import analyse
from wfst_asr.frontend.segments import pieces
from wfst_asr.graph.folder import Graph
from wfst_asr.manifest import Clip
from wfst_asr.search.decoder import Decoder, Pruning
from wfst_asr.training.adaptation import adapt

# More speech than this costs time and memory and changes little.
MOST_FRAMES = 180_000
MOST_UNSUPERVISED_FRAMES = 30_000
_log = logging.getLogger(__name__)


def unsupervised_profile(graph: Graph, recordings: Iterable[np.ndarray]) -> Profile | None:
    """Adapt to the graph's own best guesses. None if the recordings hold no speech."""
    clips, frames = [], 0
    for samples in (recording[piece] for recording in recordings for piece in pieces(recording)):
        if (clip := analyse(samples)).has_speech:
            clips.append(clip)
            if (frames := frames + len(clip.speech)) > MOST_UNSUPERVISED_FRAMES:
                break
    tied, is_speech = graph.label_mixtures, graph.is_speech
    decoder = Decoder(graph.fst, graph.model.scorer(tied), Pruning(12, 3000, 100))

    def align(_: int, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels = decoder.decode(features).labels()
        return np.flatnonzero(is_speech[labels]), tied[labels[is_speech[labels]]]

    return adapt(graph.model, clips, align, supervised=False) if clips else None


def supervised_profile(model: Model, clips: Sequence[Clip]) -> Profile:
    """Adapt to the clips' transcripts. A clip that cannot be used is named and skipped."""
    from wfst_asr.graph.transcripts import transcript_graphs
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.rules.cascade import Cascade
    from wfst_asr.training.transcribed import MISALIGNED, skip, transcribed

    usable, frames = [], 0
    for item in transcribed(clips, Lexicons()):
        usable.append(item)
        if (frames := frames + len(item[1].speech)) > MOST_FRAMES:
            _log.info("using the first %d minutes", MOST_FRAMES // 6000)
            break
    graphs = transcript_graphs([parts for *_, parts in usable], Cascade(), model.units)
    graph = graphs.tied(model)
    tied, is_speech = graph.label_mixtures, graph.is_speech
    decoder, failed = Decoder(graphs.fst, model.scorer(tied), Pruning(30, 2000, 50)), set[int]()

    def align(number: int, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        path = decoder.decode(features, graphs.starts[number])
        (failed.discard if path.complete else failed.add)(number)
        labels = path.labels() * path.complete
        return np.flatnonzero(is_speech[labels]), tied[labels[is_speech[labels]]]

    profile = adapt(model, [analysis for _, analysis, _ in usable], align, supervised=True)
    for number in sorted(failed):
        skip(usable[number][0], MISALIGNED)
    return profile
