"""Make a speaker's profile from clips, with their transcripts or without."""

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import Profile
from wfst_asr.frontend.features import analyse
from wfst_asr.listener import GraphListener
from wfst_asr.manifest import Clip
from wfst_asr.search.decoder import Pruning
from wfst_asr.training.adaptation import adapt

# More speech than this costs time and memory and changes little.
MOST_FRAMES = 180_000
MOST_UNSUPERVISED_FRAMES = 30_000
_log = logging.getLogger(__name__)


def unsupervised_profile(listener: GraphListener, recordings: Iterable[Iterable[np.ndarray]]) -> Profile | None:
    """Adapt to the graph's own best guesses at recordings, each given as blocks. None if they hold no speech."""
    clips, frames, engine = [], 0, listener.with_profile(None).engine
    for utterance in (utterance for blocks in recordings for utterance in listener.segmenter().split(blocks)):
        if (clip := analyse(utterance.samples)).has_speech:
            clips.append(clip)
            if (frames := frames + len(clip.speech)) > MOST_UNSUPERVISED_FRAMES:
                break

    def align(_: int, features: np.ndarray) -> np.ndarray:
        return engine.best_path(
            features, Pruning(12, 3000, 100), engine.leaning.handicap if engine.leaning else 0
        ).labels()

    return adapt(engine.graph, clips, align, supervised=False) if clips else None


def supervised_profile(model: Model, clips: Sequence[Clip]) -> Profile:
    """Adapt to the clips' transcripts. A clip that cannot be used is named and skipped."""
    from wfst_asr.graph.transcripts import transcript_graphs
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.rules.cascade import Cascade
    from wfst_asr.training.transcribed import MISALIGNED, forced_decoder, skip, transcribed

    usable, frames = [], 0
    for item in transcribed(clips, Lexicons()):
        usable.append(item)
        if (frames := frames + len(item[1].speech)) > MOST_FRAMES:
            _log.info("using the first %d minutes", MOST_FRAMES // 6000)
            break
    graph, failed = transcript_graphs([parts for *_, parts in usable], Cascade(), model.units).tied(model), set[int]()
    decoder = forced_decoder(graph)

    def align(number: int, features: np.ndarray) -> np.ndarray:
        path = decoder.decode(features, number)
        (failed.discard if path.complete else failed.add)(number)
        return path.labels()[: None if path.complete else 0]

    profile = adapt(graph, [analysis for _, analysis, _ in usable], align, supervised=True)
    for number in sorted(failed):
        skip(usable[number][0], MISALIGNED)
    return profile
