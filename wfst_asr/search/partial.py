"""The best guess at an utterance that is still being spoken."""

from wfst_asr.acoustic import fmllr
from wfst_asr.frontend.features import PAD_FRAMES, analyse
from wfst_asr.frontend.segments import Utterance
from wfst_asr.frontend.spectrum import SHIFT
from wfst_asr.graph.words import Word
from wfst_asr.search.decoder import Decoder, Pruning
from wfst_asr.search.engine import Engine, Speaker
from wfst_asr.search.heard import heard_words

_PRUNING = Pruning(10, 1200, 100)
# In frames: how much is analysed before the new audio, how much of it waits for what follows, and the least step.
_CONTEXT, _LOOKAHEAD, _STEP = 120, 8, 20
_FIRST_SPEECH_FRAMES = 15


class Partial:
    """One quick search that keeps up with the audio. Each stretch is normalised by the second or so before it."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._start, self._words = engine, -1, list[Word]()
        self._decoder: Decoder | None = None

    def words(self, utterance: Utterance, speaker: Speaker | None) -> list[Word]:
        decoder = self._decoder = self._decoder or self._engine.new_decoder(_PRUNING)
        if utterance.start != self._start:
            self._start, self._words = utterance.start, []
            if leaning := self._engine.leaning:
                decoder.charge(leaning.handicap * self._engine.is_mandarin)
            decoder.start()
        ready, first = len(utterance.samples) // SHIFT + PAD_FRAMES - _LOOKAHEAD, max(0, decoder.frames - _CONTEXT)
        if ready - decoder.frames < _STEP:
            return self._words
        clip = analyse(utterance.samples[first * SHIFT :])
        if decoder.frames or (clip.has_speech and clip.speech.sum() >= _FIRST_SPEECH_FRAMES):
            features, speaker = self._engine.plain_features(clip, speaker)
            if speaker and speaker.transform is not None:
                features = fmllr.transformed(features, speaker.transform)
            decoder.advance(features[decoder.frames - first : ready - first])
            path = decoder.best_path(partial=True)
            self._words = [word for word, _ in heard_words(self._engine.graph, path.links, path.frames)]
        return self._words
