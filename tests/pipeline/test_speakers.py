"""Who spoke, by channel and by voice, and recognition within given times."""

import numpy as np
import pytest
import soundfile
import srt
from support import word_table

from benchmarks.speakers import conversations, right_seconds
from wfst_asr import Recognizer, Result, Word
from wfst_asr.acoustic.speaker_network import MELS, filter_bank_energies
from wfst_asr.io.audio import array_blocks
from wfst_asr.pipeline.diarization import Diarizer


@pytest.fixture(scope="module")
def call(speech, compiled, tmp_path_factory):
    """Four words from two channels in turn, with a second's pause after each. Each microphone catches the other."""
    pairs = [speech(name)[n] for n in (0, 1) for name in ("nan-words-new-voice.dev", "nan-words.dev")]
    parts = [np.outer(np.pad(x / x.std() / 20, (0, 16000)), np.roll([1, 0.2], n)) for n, (_, x) in enumerate(pairs)]
    soundfile.write(path := tmp_path_factory.mktemp("call") / "call.wav", np.vstack(parts), 16000)
    graph = compiled("w.tsv", word_table(clip for clip, _ in pairs))
    return path, graph, [clip.text for clip, _ in pairs], np.cumsum([0, *map(len, parts)]) / 16000


def test_each_channel_is_a_speaker_and_what_leaks_is_heard_once(call, run):
    path, graph, texts, _ = call
    expected = list(zip(["S1", "S2"] * 2, texts, strict=True))
    assert run("decode", "--graph", graph, path, "--channels").out == "".join(f"{a}: {b}\n" for a, b in expected)
    recognizer, samples = Recognizer.load(graph), soundfile.read(path)[0]
    assert [(x.speaker, x.text) for x in recognizer.recognize(samples, channels=True).words] == expected
    twice = samples.sum(axis=1)[:, None] * [1, 1]
    assert [(x.speaker, x.text) for x in recognizer.recognize(twice, channels=True).words] == [("S1", x) for x in texts]


def test_only_the_given_times_are_heard(call, run, write):
    path, graph, texts, edges = call
    times = write("times.csv", "start,end,speaker\n{1:.2f},{2:.2f},甲\n{3:.2f},{4:.2f},\n900,901,\n".format(*edges))
    result = run("decode", "--graph", graph, path, "--segments", times, "--format", "srt")
    cues = list(srt.parse(result.out))
    assert [cue.content for cue in cues] == [f"甲: {texts[1]}", texts[3]]
    assert [x.total_seconds() for cue in cues for x in (cue.start, cue.end)] == pytest.approx(edges[1:], abs=0.006)
    assert "1 segments start after its end" in result.err


@pytest.mark.parametrize(
    "options", [("--speakers", "0"), ("--speakers", "two"), ("--speakers", "2", "--channels"), ("--max-chars", "9")]
)
def test_options_that_make_no_sense_are_refused(call, run, options):
    assert run("decode", "--graph", call[1], call[0], *options).code == 2


@pytest.mark.parametrize("speakers", [3, "auto"])
def test_three_voices_through_one_room(speech, corpus, speakers):
    [talk] = conversations(corpus, speech("cmn-sentences.dev"), [3])
    starts = np.concatenate([np.arange(start, end - 0.4, 0.4) for start, end in talk.turns]).tolist()
    diarizer = Diarizer(speakers)
    assert sum(map(len, diarizer.listening(array_blocks(talk.samples)))) == len(talk.samples)
    words = diarizer.labelled(Result(words=tuple(Word("字", x, x + 0.4, 1, "cmn", "") for x in starts))).words
    assert list(dict.fromkeys(word.speaker for word in words)) == ["S1", "S2", "S3"]
    assert np.divide(*right_seconds(words, talk)) > 0.9


def test_the_api_and_the_command_label_two_voices_alike(call, run):
    path, graph, _, _ = call
    recognizer = Recognizer.load(graph)
    assert [word.speaker for word in recognizer.recognize(path, speakers=2).words] == ["S1", "S2"] * 2
    lines = run("decode", "--graph", graph, path, "--speakers", 2, "--format", "rttm").out.splitlines()
    assert [line.split()[7] for line in lines] == ["S1", "S2"] * 2
    assert recognizer.recognize(np.zeros(16000), speakers="auto").words == ()


def test_the_network_is_what_was_trained():
    torch = pytest.importorskip("torch")
    from wfst_asr.training.speakers import Trainee

    torch.manual_seed(0)
    samples, trainee = np.random.default_rng(0).normal(size=15_840), Trainee(2)
    trainee(torch.randn(4, 20, MELS))
    expected = trainee.eval()(torch.from_numpy(filter_bank_energies(samples))[None].float())[0]
    assert trainee.exported().embeddings(samples).mean(axis=0) == pytest.approx(expected.detach().numpy(), abs=1e-4)
