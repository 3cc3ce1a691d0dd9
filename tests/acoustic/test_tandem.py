"""The standard model: its encoder against plain references, and what it does with real sounds."""

import json
import subprocess
import sys
from pathlib import Path

import kaldi_native_fbank
import numpy as np
import pytest
import soundfile
from safetensors import safe_open
from scipy.special import erf, softmax
from support import word_table, write_manifest

from wfst_asr import InputError, Recognizer
from wfst_asr.acoustic.analysis import Stretch, analyse
from wfst_asr.acoustic.pitch import TONE_FEATURES, tone_features
from wfst_asr.acoustic.tandem import encoder
from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.io.audio import RATE
from wfst_asr.io.manifest import read_manifest
from wfst_asr.loading import Source


@pytest.fixture(scope="module")
def sentence(speech):
    return analyse(speech("cmn-sentences.dev")[1][1])


def test_log_mels_equal_kaldi_native_fbanks_whisper_features():
    clip = analyse(np.random.default_rng(0).normal(size=RATE).cumsum().astype(np.float32))
    peer = kaldi_native_fbank.OnlineWhisperFbank(kaldi_native_fbank.WhisperFeatureOptions())
    # Its frames are centred on the middle of each 10 ms.
    peer.accept_waveform(RATE, (25 * clip.samples[120:]).tolist())
    peer.input_finished()
    logs = np.log10(np.maximum([peer.get_frame(t) for t in range(100)], 1e-10))
    assert encoder.log_mels(clip)[:100] == pytest.approx((np.maximum(logs, logs.max() - 8) + 4) / 4, abs=5e-3)


def plain_encoder(mels, weights, updates):
    """The transformer as Radford et al. describe it, in floats."""

    def part(name):
        bias = 0 if name.endswith("k_proj") else weights.get_tensor(f"model.encoder.{name}.bias")
        weight = weights.get_tensor(f"model.encoder.{name}.weight")
        if f"{name}.up" in updates:
            weight = weight + (updates[f"{name}.up"].astype(float) @ updates[f"{name}.down"]).reshape(weight.shape)
        return weight, bias

    def linear(x, name):
        return x @ part(name)[0].T + part(name)[1]

    def normal(x, name=None):
        x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
        return x * part(name)[0] + part(name)[1] if name else x

    def gelu(x):
        return x * (1 + erf(x / 2**0.5)) / 2

    x = mels
    for name, stride in (("conv1", 1), ("conv2", 2)):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, ((1, 1), (0, 0))), 3, axis=0)[::stride]
        x = gelu(np.tensordot(windows, part(name)[0], ([1, 2], [1, 2])) + part(name)[1])
    x = x + weights.get_tensor("model.encoder.embed_positions.weight")[: len(x)]
    for layer in (f"layers.{n}" for n in range(6)):
        seen = normal(x, f"{layer}.self_attn_layer_norm")
        q, k, v = (linear(seen, f"{layer}.self_attn.{n}_proj").reshape(-1, 8, 64).swapaxes(0, 1) for n in "qkv")
        x = x + linear(np.hstack(softmax(q @ k.swapaxes(1, 2) / 8, axis=2) @ v), f"{layer}.self_attn.out_proj")
        x = x + linear(gelu(linear(normal(x, f"{layer}.final_layer_norm"), f"{layer}.fc1")), f"{layer}.fc2")
        yield normal(x)


def test_the_int8_encoder_follows_the_float_one(standard, sentence):
    mels = encoder.log_mels(sentence)[:300]
    with safe_open(standard.encoder.weights.file(), "numpy") as weights:
        layers = list(plain_encoder(mels, weights, standard.encoder.updates))
    for ours, number in zip(np.hsplit(standard.encoder.encode(mels), 3), standard.encoder.layers, strict=True):
        a, b = (x - x.mean(axis=0) for x in (ours, np.clip(layers[number - 1], -6.35, 6.35)))
        assert np.corrcoef(a.ravel(), b.ravel())[0, 1] > 0.98


def test_features_made_as_speech_arrives_follow_those_of_the_whole(standard, sentence):
    running, tones, pieces = standard.running(), tone_features(sentence.pitch), []
    for at in range(6, len(tones) - 34, 26):
        frames = slice(at - 6, at + 34)
        samples = sentence.samples[160 * frames.start : 160 * frames.stop + 240]
        pieces.append(running.extend(Stretch(samples, sentence.spectra[frames], tones[frames]), slice(6, 32)))
    spoken = np.flatnonzero(sentence.speech[6 : 6 + 26 * len(pieces)] > 0.5)
    assert np.corrcoef(np.vstack(pieces)[spoken].ravel(), standard.features(sentence)[6 + spoken].ravel())[0, 1] > 0.9


def test_only_a_sample_of_silence_is_encoded_but_all_faint_speech_is(standard, speech, monkeypatch):
    samples, lengths, encode = speech("cmn-aishell.dev")[1][1], [], encoder.Encoder.encode
    monkeypatch.setattr(encoder.Encoder, "encode", lambda *given: lengths.append(len(given[2])) or encode(*given))
    for more in (np.zeros(0), np.zeros(5 * RATE), samples / 30):
        standard.features(analyse(np.append(samples, more)))
    assert lengths[1] < lengths[0] + 250 / 4  # Of the silence's 250 pairs of frames.
    assert lengths[2] > 1.7 * lengths[0]


@pytest.mark.parametrize("samples", [1, 170, 330, 31 * RATE])
def test_any_length_gives_a_row_for_each_frame(standard, samples):
    clip = analyse(np.random.default_rng(0).normal(size=samples).astype(np.float32))
    features = standard.features(clip)
    assert (len(features), np.isfinite(features).all()) == (len(clip.speech), True)


def test_one_graph_serves_both_models_and_a_recipe_may_choose(standard, small_graph, compiled, model):
    assert Source(small_graph).engine().model.id == standard.id
    assert Source(small_graph, model=Path("classic")).engine().model.id == model.id
    graph = compiled("r.toml", 'words = "digits.txt"\nlang = "cmn"\nmodel = "classic"\n')
    assert Source(graph).engine().model.id == model.id
    assert Source(graph, model=Path("standard")).engine().model.id == standard.id


def test_decoding_needs_no_pytorch(standard, speech, compiled, tmp_path):
    clips = speech("nan-700.dev")[:20]
    soundfile.write(tmp_path / "a.wav", clips[3][1], RATE)
    code = "import sys; sys.modules.update(torch=None); from wfst_asr.cli.main import main; main()"
    options = "--model", "standard", "--graph", compiled("w.tsv", word_table(clip for clip, _ in clips))
    command = [sys.executable, "-c", code, "decode", *options, tmp_path / "a.wav"]
    assert subprocess.check_output(command, text=True) == f"{clips[3][0].text}\n"


def test_a_profile_chooses_its_model_and_says_so(standard, corpus, small_graph, run, write, tmp_path):
    manifest = write_manifest(tmp_path / "m.tsv", read_manifest(corpus / "nan-words-new-voice.adapt.tsv")[:8])
    assert run("adapt", manifest, "--model", "classic", "-o", tmp_path / "p").code == 0
    command = "decode", "--graph", small_graph, "--profile", tmp_path / "p", write("a.wav", "")
    assert "was made with the classic model, so that is used" in run(*command).err
    with pytest.raises(InputError, match="leave out --model"):
        Recognizer.load(small_graph, profile=tmp_path / "p", model="standard")


def test_sounds_that_are_not_speech_give_no_text(standard, speech, recipe, small_graph):
    times = np.arange(6 * RATE) / RATE
    ring_back = (np.sin(2 * np.pi * 440 * times) + np.sin(2 * np.pi * 480 * times)) * (times % 3 > 2)
    for graph in (cached_dictation(read_recipe(recipe)), small_graph):
        recognizer = Recognizer.load(graph)
        assert recognizer.recognize(ring_back).text == ""
        assert sum(bool(recognizer.recognize(x).text) for _, x in speech("noise/dev")[::2]) <= 2


def test_pitch_tones_come_from_the_pitch_alone_with_either_model(standard, speech, run, tmp_path):
    """The two share their mixtures for pitch, so they can differ only by where they put each syllable."""
    manifest = write_manifest(tmp_path / "m.tsv", [clip for clip, _ in speech("nan-words.dev")[:30]])
    tones = []
    for name in ("standard", "classic"):
        rows = map(json.loads, run("align", manifest, "--model", name, "--format", "jsonl").out.splitlines())
        tones.append([syllable["pitch_tone"] for row in rows for syllable in row["syllables"]])
    assert np.mean(np.equal(*tones)) > 0.85
    assert standard.pitch_alone().dimension == TONE_FEATURES


def test_large_hears_a_new_voice_and_its_profile_chooses_it(standard, corpus, speech, compiled, run, tmp_path):
    clips = speech("nan-words-new-voice.dev")[:30]
    graph = compiled("w.tsv", word_table(clip for clip, _ in speech("nan-words-new-voice.dev")))
    manifest = write_manifest(tmp_path / "m.tsv", read_manifest(corpus / "nan-words-new-voice.adapt.tsv")[:12])
    assert run("adapt", manifest, "--model", "large", "-o", tmp_path / "p").code == 0
    assert Source(graph, tmp_path / "p").engine().model.front_end == "whisper-small"
    for options in ({"model": "large"}, {"profile": tmp_path / "p"}):
        recognizer = Recognizer.load(graph, **options)
        assert sum(recognizer.recognize(samples).text == clip.text for clip, samples in clips) >= 28
