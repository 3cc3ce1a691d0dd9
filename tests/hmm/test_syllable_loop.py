"""The free syllable loop against brute force, and classes against the tree's own lookups."""

import numpy as np

from wfst_asr.hmm.syllable_loop import SyllableLoop, class_contexts, class_phones, first_classes
from wfst_asr.hmm.units import ONSET
from wfst_asr.pipeline.competition import worst_stretch
from wfst_asr.util.arrays import ranges


def random_speech(units, rng, syllables):
    """Each step's phone, tone and state."""
    spellings, phones = list(units.spellings["cmn"].values()), [units.silence]
    tones = [0]
    for at in rng.integers(len(spellings), size=syllables):
        own = [*spellings[at], *[units.silence] * (rng.random() < 0.3)]
        phones += own
        tones += [units.tone_numbers[f"cmn{rng.integers(1, 6)}"]] * len(own)
    phones, tones = np.array([*phones, units.silence]), np.array([*tones, 0])
    counts = units.state_counts[phones]
    return np.repeat(phones, counts), np.repeat(tones * (units.roles[phones] > ONSET), counts), ranges(0, counts)


def test_every_tied_state_is_in_the_class_that_says_it(model):
    phones, tones, states = random_speech(model.units, np.random.default_rng(0), 2000)
    says = model.spectral_tree.reachable(class_contexts(model.units))
    leaves = model.tie(model.units.contexts_along(phones, tones, states))[:, 0]
    assert says[first_classes(model.units)[phones] + states, leaves].all()
    assert says.sum(axis=0).mean() < 2


def test_the_loop_says_any_syllables_and_nothing_else(model):
    units, rng = model.units, np.random.default_rng(1)
    loop, size = SyllableLoop.of(units, ["cmn"], 1.0), first_classes(units)[-1]
    phones, _, states = random_speech(units, rng, 50)
    wanted = np.repeat(first_classes(units)[phones] + states, rng.integers(1, 4, len(phones)))
    assert (loop.best_path(5 * (1 - np.eye(size, dtype=np.float32)[wanted])) == wanted).all()

    path = loop.best_path(rng.exponential(9, (400, size)).astype(np.float32))
    phones = class_phones(units)[path]
    phones = phones[np.diff(phones, prepend=0) != 0]
    phones = phones[phones != units.silence]
    starts = np.flatnonzero(units.roles[phones] == ONSET)
    syllables = [tuple(own) for own in np.split(phones, starts)[1:-1]]
    assert len(syllables) > 10 and set(syllables) <= set(units.spellings["cmn"].values())


def test_the_worst_stretch_is_the_greatest_sum_of_any_run():
    for losses in np.random.default_rng(2).normal(size=(20, 12)):
        assert np.isclose(worst_stretch(losses), max(losses[a:b].sum() for a in range(13) for b in range(a, 13)))
