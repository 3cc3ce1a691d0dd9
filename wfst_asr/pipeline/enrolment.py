"""Make a speaker's profile from a graph's own best guesses."""

from collections.abc import Iterable

import numpy as np

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.profile import Profile
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.search import best_path
from wfst_asr.pipeline.session import GraphSession

# More speech than this costs time and memory and changes little.
MOST_FRAMES = 30_000
_PRUNING = Pruning(12, 3000, 100)


def unsupervised_profile(engine: Engine, recordings: Iterable[Iterable[np.ndarray]]) -> Profile | None:
    """Each recording is given as blocks. None if they hold no speech."""
    clips = []
    engine = engine.with_profile(None)
    for utterance in (each for blocks in recordings for each in GraphSession(engine).segmenter.split(blocks)):
        if (clip := analyse(utterance.samples)).has_speech:
            clips.append(clip)
            if sum(len(clip.speech) for clip in clips) > MOST_FRAMES:
                break

    def align(_: int, features: np.ndarray) -> np.ndarray:
        with engine.decoder() as decoder:
            engine.languages.weigh(decoder)
            path = best_path(engine, decoder, features, _PRUNING)
        return engine.graph.labels[path.labels()]

    return engine.trained.enrol(clips, align, supervised=False) if clips else None
