"""The best guess at an utterance that is still being spoken."""

import numpy as np

from wfst_asr.acoustic.analysis import Conditions, analyse, stretch_of
from wfst_asr.acoustic.model import Speaker
from wfst_asr.acoustic.pitch import Pitch
from wfst_asr.acoustic.spectrum import SHIFT, WINDOW
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.fst.words import WordSymbol
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.timings import heard_words

_PRUNING = Pruning(10, 700, 60)
# In frames, all even: how much is analysed before the new audio, how much waits for what follows, and the least step.
_CONTEXT, _LOOKAHEAD, _STEP = 6, 8, 26
# How much silence is searched before and after the sound, and how much earlier pitch is kept.
_MARGIN, _PITCH_MEMORY = 10, 80
# The noise, level and voice are surveyed in up to this many of the latest frames, with this many before the sound.
# That is done when speech begins, and again once the search is this far.
_SURVEYED, _SURVEYED_LEAD, _SECOND_SURVEY = 160, 24, 110
_FIRST_SPEECH_FRAMES = 15


class Partial:
    """One quick search that keeps up with the utterance that begins at the sample `start`, and rests in its pauses."""

    def __init__(self, engine: Engine, decoder: Decoder, start: int, speaker: Speaker | None) -> None:
        self.start = start
        self._engine = engine
        self._decoder = decoder
        decoder.pruning = _PRUNING
        decoder.durations = None
        engine.languages.weigh(decoder)
        decoder.start()
        self._features = engine.model.running(speaker)
        self._conditions: Conditions | None = None
        self._is_settled = False
        self._pitch = Pitch(np.zeros(0), np.zeros(0, np.float32))
        # The frames before `_done` have been searched, or passed over.
        self._done = 0
        self.words: list[WordSymbol] = []

    def is_due(self, sound: range, frames: int) -> bool:
        """Given which of the utterance's frames so far lie between its first sound and its last."""
        waiting = self._ready(sound, frames) - max(self._done, sound.start - _MARGIN)
        return waiting >= (_STEP if frames < sound.stop + _MARGIN + _LOOKAHEAD + 2 else 2)

    def _ready(self, sound: range, frames: int) -> int:
        return min(frames - _LOOKAHEAD - 2, sound.stop + _MARGIN) // 2 * 2

    def advance(self, samples: np.ndarray, sound: range) -> None:
        begin = max(self._done, (sound.start - _MARGIN) // 2 * 2)
        self._done = end = self._ready(sound, len(samples) // SHIFT)
        if not self._conditions:
            # Until speech is found, the search may still begin a little way back.
            begin = max(0, (sound.start - _MARGIN) // 2 * 2, min(begin, end - _SURVEYED))
        if not self._conditions or (not self._is_settled and self._decoder.frames >= _SECOND_SURVEY):
            self._survey(samples[max(0, sound.start - _SURVEYED_LEAD, end - _SURVEYED) * SHIFT :])
        if not self._conditions:
            return
        first = max(0, begin - _CONTEXT)
        own = samples[first * SHIFT : (end + _LOOKAHEAD - 1) * SHIFT + WINDOW]
        stretch, pitch = stretch_of(own, self._conditions, self._pitch)
        kept = len(pitch.log_hz) - _LOOKAHEAD - _CONTEXT
        self._pitch = Pitch(*(each[: max(0, kept)][-_PITCH_MEMORY:] for each in pitch))
        features = self._features.extend(stretch, slice(begin - first, end - first))
        self._decoder.advance(*self._engine.steps(features))
        path = self._decoder.best_path(partial=True)
        self.words = [word for word, _ in heard_words(self._engine.graph, path.links, path.frames)]

    def _survey(self, samples: np.ndarray) -> None:
        self._is_settled = self._conditions is not None
        clip = analyse(samples)
        if clip.has_speech and clip.speech.sum() >= _FIRST_SPEECH_FRAMES:
            self._conditions = clip.conditions
            self._features.survey(clip)
