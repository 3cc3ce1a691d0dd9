"""The tutor, on real speech."""

import json

import numpy as np
import pytest
import soundfile

from wfst_asr.io.audio import RATE
from wfst_asr.phonology.romanisation import numbered, parse
from wfst_asr.rules.cascade import Cascade
from wfst_asr.tools.sandhi import citation_forms
from wfst_asr.tools.tutor.grading import NotSaid, graded
from wfst_asr.tools.tutor.lesson import Lesson
from wfst_asr.tools.tutor.listening import Listener
from wfst_asr.util.resources import GRAMMARS


@pytest.fixture(scope="module")
def south(private_cache):
    return Cascade([GRAMMARS / "nan-sandhi.rules"], "south")


@pytest.fixture(scope="module")
def grades(standard, lexicons, south):
    listener = Listener(standard)
    return lambda text, samples: graded(Lesson.of(text, "nan", lexicons, south), listener.take(samples), listener)


@pytest.fixture(scope="module")
def sentences(speech):
    return speech("nan-sentences.dev")[:8]


def test_tone_chances_are_the_sums_over_all_forms(lexicons, south):
    citation = citation_forms("狗咬貓矣", "nan", lexicons)[0].syllables
    forms = south.apply(citation, 1000)
    for at, chances in enumerate(south.tone_chances(citation)):
        sums = {tone: sum(p for form, p in forms if form[at].tone == tone) for tone in chances}
        assert chances == pytest.approx(sums, abs=1e-3)
        assert sum(chances.values()) == pytest.approx(1, abs=1e-2)


def test_either_tone_passes_only_where_a_group_may_end(lexicons, south):
    assert Lesson.of("我的頭家真好", "nan", lexicons, south).passing == [{1}, {7}, {7}, {1, 7}, {7}, {2}]


def test_native_takes_pass(grades, sentences):
    found = [one["grade"] for clip, samples in sentences for one in grades(clip.reading, samples)]
    assert found.count("wrong") <= 0.15 * len(found)
    assert found.count("right") >= 0.7 * len(found)


def test_other_words_repeats_and_silence_are_refused(grades, sentences):
    (clip, samples), (other, _) = sentences[1:3]
    for text, take, cause in (
        (other.text, samples, "does not match|other speech"),
        (clip.text, np.tile(samples, 2), "does not match|other speech"),
        (clip.text, np.zeros(RATE, np.float32), "no speech"),
    ):
        with pytest.raises(NotSaid, match=cause):
            grades(text, take)


def test_a_take_without_sandhi_misses_the_circle(grades, sentences):
    """Syllables that ended sentences, and so had their own tones, are joined into one word."""
    names, sounds = [], []
    for clip, samples in sentences[:5]:
        if "--" not in clip.reading:
            last = grades(clip.reading, samples)[-1]
            names.append(numbered(parse(clip.reading, "nan")[-1]))
            sounds.append(samples[int(last["start"] * RATE) : int(last["end"] * RATE)])
    *inside, last = grades("-".join(names), np.pad(np.concatenate(sounds), RATE // 3))
    missed = [one["missed"]["rule"] for one in inside if one["grade"] == "wrong"]
    assert len(missed) >= 2
    assert set(missed) <= {"circle", "before-suffix"}
    assert last["grade"] == "right"


def test_the_command_prints_and_draws_what_the_page_gets(run, grades, sentences, tmp_path):
    clip, samples = sentences[1]
    soundfile.write(take := tmp_path / "take.wav", samples, RATE, "FLOAT")
    done = run("tutor", take, clip.text, "--lang", "nan", "--json", "--plot", tmp_path / "take.svg")
    assert not done.code, done.err
    assert json.loads(done.out)["heard"] == grades(clip.text, samples)
    assert (tmp_path / "take.svg").read_text().count("tone ") == len(grades(clip.text, samples))
    assert run("tutor", take, clip.text, "--lang", "nan").out.splitlines()[-1].endswith("unsure")
    assert run("tutor", take, "今仔日天氣真好", "--lang", "nan").code
