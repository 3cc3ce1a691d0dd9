import numpy as np
import pytest
from scipy import signal

from wfst_asr import Recognizer
from wfst_asr.acoustic.dereverberation import dereverberated


def test_late_echo_is_taken_out_of_real_speech(speech):
    dry = speech("cmn-sentences.dev")[0][1]
    wet = signal.lfilter([1], np.r_[1, np.zeros(1279), -0.6], dry).astype(np.float32)
    assert np.std(dereverberated(wet) - dry) < 0.6 * np.std(wet - dry)


@pytest.mark.parametrize("samples", [np.zeros(32000), np.ones(32000), np.arange(100.0), np.eye(1, 32000, 9000)[0]])
def test_audio_with_nothing_to_predict(samples):
    found = dereverberated(samples.astype(np.float32))
    assert found.shape == samples.shape and np.isfinite(found).all()


def test_a_recipe_turns_it_on(compiled, speech, monkeypatch):
    clip, samples = speech("cmn-sentences.dev")[0]
    graph = compiled("r.toml", 'words = "w.txt"\ndereverberate = true', {"w.txt": f"{clip.text}\n開燈"})
    heard = []
    monkeypatch.setattr("wfst_asr.pipeline.recognition.dereverberated", lambda x: heard.append(x) or dereverberated(x))
    assert Recognizer.load(graph, model="classic").recognize(samples).text == clip.text and heard
