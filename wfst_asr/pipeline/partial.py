"""The best guess at an utterance that is still being spoken."""

import numpy as np

from wfst_asr.acoustic.analysis import Conditions, analyse, stretch_of
from wfst_asr.acoustic.model import Speaker
from wfst_asr.acoustic.pitch import Pitch
from wfst_asr.acoustic.spectrum import FRAMES_PER_SECOND, SHIFT, WINDOW
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.recognition import recognize
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.timings import heard_words
from wfst_asr.result import spaced

_PRUNING = Pruning(12, 1500, 100)
# In frames, all even: how much is analysed before the new audio, how much waits for what follows, and the least step.
_CONTEXT, _LOOKAHEAD, _STEP = 6, 8, 26
# How much silence is searched before and after the sound, and how much earlier pitch is kept.
_MARGIN, _PITCH_MEMORY = 10, 80
# The noise, level and voice are surveyed in up to this many of the latest frames, with this many before the sound.
# That is done when speech begins, and again once the search is this far.
_SURVEYED, _SURVEYED_LEAD, _SECOND_SURVEY = 160, 24, 110
_FIRST_SPEECH_FRAMES = 15
# Dictation is revised after a pause of so many frames, or once it has grown by so many, and by this share.
_PAUSE, _GROWTH, _GROWTH_SHARE = 18, 150, 0.4
# A revision in the midst of speech leaves its last frames to the quick search.
_UNSETTLED = 30


class Partial:
    """For the utterance that begins at the sample `start`. One quick search keeps up with it, and rests in its pauses.

    That hears little of what follows each frame, so in dictation a whole first pass revises its words now and then.
    """

    def __init__(self, engine: Engine, decoder: Decoder, start: int, speaker: Speaker | None) -> None:
        self.start = start
        self._speaker = speaker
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
        self._searched = np.zeros(0, int)
        # Each of the quick search's words, with its middle frame.
        self._words = list[tuple[str, int]]()
        # The last revision heard so many frames, and its words stand for those before `_settled`.
        self._revised = self._settled = 0
        self._revision = list[str]()

    def text(self, samples: np.ndarray, sound: range) -> str:
        """Given which of the utterance's frames so far lie between its first sound and its last."""
        frames = len(samples) // SHIFT
        if self._is_due(sound, frames):
            self._advance(samples, sound)
        paused, grown = frames >= sound.stop + _PAUSE, sound.stop - max(self._revised, sound.start)
        if self._engine.traits.free_text and grown > (0 if paused else max(_GROWTH, _GROWTH_SHARE * self._revised)):
            self._revise(samples, frames if paused else frames - _UNSETTLED)
        return spaced([*self._revision, *(text for text, middle in self._words if middle >= self._settled)])

    def _revise(self, samples: np.ndarray, end: int) -> None:
        outcomes = recognize(self._engine, Utterance(0, samples), speaker=self._speaker, final=False).outcomes
        words = [word for each in outcomes for word in each.result.words if word.end * FRAMES_PER_SECOND <= end + 1]
        self._revised, self._revision = len(samples) // SHIFT, [word.text for word in words]
        self._settled = round(words[-1].end * FRAMES_PER_SECOND) if words else 0

    def _is_due(self, sound: range, frames: int) -> bool:
        waiting = self._ready(sound, frames) - max(self._done, sound.start - _MARGIN)
        return waiting >= (_STEP if frames < sound.stop + _MARGIN + _LOOKAHEAD + 2 else 2)

    def _ready(self, sound: range, frames: int) -> int:
        return min(frames - _LOOKAHEAD - 2, sound.stop + _MARGIN) // 2 * 2

    def _advance(self, samples: np.ndarray, sound: range) -> None:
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
        self._decoder.advance(*self._engine.steps(self._decoder, features))
        path = self._decoder.best_path(partial=True)
        self._searched = np.append(self._searched, np.arange(begin, end))
        heard = heard_words(self._engine.graph, path.links, path.frames)
        self._words = [(word.text, self._searched[(own[0].start + own[-1].end - 1) // 2]) for word, own in heard if own]

    def _survey(self, samples: np.ndarray) -> None:
        self._is_settled = self._conditions is not None
        clip = analyse(samples)
        if clip.has_speech and clip.speech.sum() >= _FIRST_SPEECH_FRAMES:
            self._conditions = clip.conditions
            self._features.survey(clip)
