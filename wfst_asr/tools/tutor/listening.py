"""What the acoustic model hears in a take: whether it says the lesson's syllables, and in which tones."""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import Analysis, analyse
from wfst_asr.acoustic.classes import Classes
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.pitch import tone_features
from wfst_asr.acoustic.statistics import posteriors
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.errors import InputError
from wfst_asr.hmm.syllable_loop import first_classes
from wfst_asr.hmm.tree import Tree
from wfst_asr.hmm.units import TONE
from wfst_asr.phonology.inventory import language
from wfst_asr.pipeline.aligner import ForcedAligner
from wfst_asr.pipeline.timings import heard_syllables
from wfst_asr.tools.tutor.lesson import Lesson

_PRUNINGS = (Pruning(30, 1500, 50), Pruning(400, 10_000, 200))
# In nats: the most that one frame can count against its phone.
_MOST_MISFIT = 10.0
EVIDENCE = ("spectrum", "pitch", "contour", "class")


class Take(NamedTuple):
    clip: Analysis
    features: np.ndarray


class Heard(NamedTuple):
    """Each syllable's frames, and how badly they fit its phones in any tone. A share of the speech is `left_over`.

    `costs[syllable, tone, kind]` is the mean cost of a frame in each of the `tones`, by each kind of EVIDENCE: the
    states of the model's two streams with that tone in their context, those states on pitch alone, and the tone in any
    context.
    """

    spans: list[tuple[int, int]]
    misfits: np.ndarray
    left_over: float
    tones: list[int]
    costs: np.ndarray


class Listener:
    def __init__(self, model: Model) -> None:
        if not model.units.declaration.tones:
            raise InputError("the acoustic model has no tones; choose another with --model")
        self.model, self._phones, self._tones = model, Classes.of_phones(model), Classes.of_tones(model)

    def take(self, samples: np.ndarray) -> Take | None:
        """None if it holds no speech."""
        clip = analyse(samples)
        return Take(clip, self.model.features(clip)) if clip.has_speech else None

    def heard(self, lesson: Lesson, take: Take) -> Heard | None:
        """None if the lesson cannot be fitted into the take at all."""
        model, features = self.model, take.features
        aligner = ForcedAligner([[("", "", lesson.readings)]], model, lesson.rules)
        path = aligner.path(0, features, _PRUNINGS)
        if path.complete and model.adapts:
            features = model.adapted(features, aligner.graph.speech_states(path.labels()))[0]
            path = aligner.path(0, features, _PRUNINGS)
        if not path.complete:
            return None
        labels = path.labels()
        rows, spans = aligner.graph.labels[labels], [one[1:] for one in heard_syllables(aligner.graph, labels)]
        own = first_classes(model.units)[rows["phone"]] + rows["state"]
        table = self._phones.costs(features, rows["spectral"])[0]
        misfits = np.minimum(table[np.arange(len(own)), own] - table.min(axis=1), _MOST_MISFIT)
        unexplained = take.clip.speech * ~aligner.graph.is_speech[labels] * misfits / _MOST_MISFIT
        tones = [tone for tone, unit in language(lesson.lang).tones.items() if unit.endswith(str(tone))]
        units = [model.units.tone_numbers[language(lesson.lang).tones[tone]] for tone in tones]
        costs = self._costs(take._replace(features=features), aligner.graphs.contexts[labels], rows, spans, units)
        return Heard(
            spans,
            np.array([misfits[start:end].mean() for start, end in spans]),
            float(unexplained.sum() / take.clip.speech.sum()),
            tones,
            costs,
        )

    def _costs(
        self, take: Take, contexts: np.ndarray, rows: np.ndarray, spans: list[tuple[int, int]], units: list[int]
    ) -> np.ndarray:
        model = self.model
        spectrum, pitch = np.hsplit(take.features, [model.spectral.dimension])
        streams: list[tuple[Mixtures, Tree, np.ndarray]] = [
            (model.spectral, model.spectral_tree, spectrum),
            (model.pitch, model.pitch_tree, pitch),
            (model.pitch_alone(), model.pitch_tree, tone_features(take.clip.pitch)),
        ]
        classes = self._tones.costs(take.features, rows["pitch"])[0]
        costs = np.zeros((len(spans), len(units), len(EVIDENCE)))
        for own, (start, end) in zip(costs, spans, strict=True):
            frames = start + np.flatnonzero(contexts[start:end, TONE])
            trial = contexts[frames]
            for each, unit in zip(own, units, strict=True):
                trial[:, TONE] = unit
                each[:-1] = [posteriors(states, x[frames], tree.lookup(trial)).cost for states, tree, x in streams]
                each[-1] = np.minimum(classes[frames, unit], _MOST_MISFIT).sum()
            own /= len(frames)
        return costs - costs.min(axis=1, keepdims=True)
