import io
import json
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr

from wfst_asr import InputError
from wfst_asr.acoustic import spectrum
from wfst_asr.acoustic.analysis import PAD_FRAMES, analyse
from wfst_asr.acoustic.cepstral.features import Voice, base_features, delta_projection, project
from wfst_asr.io.audio import RATE, array_blocks, read_audio


def vowel(hz=150.0, seconds=0.6):
    t = np.arange(int(seconds * RATE)) / RATE
    wave = sum(np.sin(2 * np.pi * hz * k * t) / k for k in range(1, int(3400 / hz))) * np.hanning(len(t))
    return np.pad(0.3 * wave, RATE // 5).astype(np.float32)


@pytest.mark.parametrize(
    ("name", "rate", "channels", "options"),
    [
        ("a.wav", 8000, 1, {"subtype": "ULAW"}),
        ("a.wav", 44100, 2, {"subtype": "PCM_24"}),
        ("a.wav", 48000, 6, {"subtype": "FLOAT", "format": "WAVEX"}),
        ("a.flac", 22050, 2, {}),
        ("a.mp3", 44100, 2, {}),
        ("a.ogg", 32000, 1, {}),
    ],
)
def test_formats_give_the_same_signal(tmp_path, name, rate, channels, options):
    soundfile.write(tmp_path / name, np.tile(soxr.resample(vowel(), RATE, rate)[:, None], channels), rate, **options)
    assert np.corrcoef(read_audio(tmp_path / name)[:15000], vowel()[:15000])[0, 1] > 0.99


@pytest.mark.parametrize("length", [0, 0xFFFFFFFF, 0x7FFFFFFF])
@pytest.mark.parametrize("extra", [b"", b"\0\0"])
def test_piped_wav_with_no_true_length(tmp_path, length, extra):
    form = struct.pack("<HHIIHH", 1, 1, RATE, 2 * RATE, 2, 16) + extra
    size = struct.pack("<I", length)
    data = (vowel() * 32767).astype("<i2").tobytes()
    (tmp_path / "a.wav").write_bytes(
        b"RIFF" + size + b"WAVEfmt " + struct.pack("<I", len(form)) + form + b"data" + size + data
    )
    assert read_audio(tmp_path / "a.wav") == pytest.approx(vowel(), abs=1e-3)


def test_bad_samples_are_refused():
    for samples, rate in [
        (np.array([np.nan]), RATE),
        (np.zeros(9), 5),
        (np.zeros((2, 9000)), RATE),
        (np.array(["a"]), RATE),
    ]:
        with pytest.raises(InputError):
            list(array_blocks(samples, rate))


@pytest.mark.parametrize("hz", [70, 110, 220, 440])
def test_pitch_of_a_known_tone(hz):
    track = analyse(vowel(hz)).pitch
    assert np.exp(track.log_hz[45:65]) == pytest.approx(hz, rel=0.015)
    assert track.voicing()[45:65].min() > 0.9 > 0.1 > track.voicing()[:15].max()


@pytest.mark.parametrize("name", ["nan-words-new-voice.dev", "cmn-words.dev"])
def test_pitch_agrees_with_praat_on_real_speech(speech, name):
    parselmouth = pytest.importorskip("parselmouth")
    errors, found = [], []
    for _, samples in speech(name)[:30]:
        praat, ours = (parselmouth.Sound(samples.astype(float), RATE).to_pitch(0.01, 60, 500), analyse(samples).pitch)
        hz = praat.selected_array["frequency"]
        frames = np.round(praat.xs()[hz > 0] * 100 - 0.5).astype(int) + PAD_FRAMES
        found += list(voiced := ours.voicing()[frames] > 0.5)
        errors += list(np.abs(ours.log_hz[frames] - np.log(hz[hz > 0]))[voiced])
    assert np.mean(found) > 0.9
    assert np.mean(np.array(errors) > 0.1) < 0.03


KALDI = """
import io, json, sys, numpy as np, kaldi_native_fbank as k
o = k.MfccOptions()
o.frame_opts.dither, o.frame_opts.window_type, o.frame_opts.remove_dc_offset = 0, "hamming", False
o.mel_opts.num_bins, o.mel_opts.low_freq, o.mel_opts.high_freq = 26, 80, 7400
o.use_energy, o.cepstral_lifter = False, 0
m = k.OnlineMfcc(o)
m.accept_waveform(16000, np.load(io.BytesIO(sys.stdin.buffer.read())).tolist())
print(json.dumps([list(map(float, m.get_frame(i))) for i in range(m.num_frames_ready)]))
"""


def test_cepstra_equal_kaldis_but_for_the_filters_gains():
    pytest.importorskip("kaldi_native_fbank")
    samples = 1000 * (vowel() + 0.02 * np.random.default_rng(0).standard_normal(RATE)).astype(np.float32)
    np.save(buffer := io.BytesIO(), samples)
    kaldi = np.array(
        json.loads(
            subprocess.run(
                [sys.executable, "-c", KALDI], input=buffer.getvalue(), capture_output=True, check=True
            ).stdout
        )
    )
    ours = spectrum.cepstra(spectrum.power_spectra(samples), (1.0,), 0)[:, 0]
    assert ours - ours.mean(axis=0) == pytest.approx(kaldi - kaldi.mean(axis=0), abs=0.1)


def test_features_ignore_gain_and_added_silence():
    def features(samples):
        return base_features(analyse(samples), Voice(1.0, np.zeros(13)))

    plain = features(vowel())
    assert features(vowel() * 100) == pytest.approx(plain, abs=0.02)
    assert features(np.pad(vowel(), RATE))[130:180] == pytest.approx(plain[30:80], abs=0.02)


def test_deltas_of_a_parabola():
    base = np.tile((np.arange(20.0) ** 2)[:, None], 20)
    assert project(base, delta_projection())[10, [0, 13, 26]] == pytest.approx([100, 20, 2], abs=1e-3)


def test_warp_follows_a_change_of_vocal_tract(speech, model):
    clips = [samples for _, samples in speech("nan-words-new-voice.dev")[:20]]
    warps = [
        [model.normaliser.estimate(analyse(soxr.resample(x, rate, RATE))).warp for x in clips]
        for rate in (16000, 18400)
    ]
    assert np.median(np.divide(warps[1], warps[0])) == pytest.approx(1.15, abs=0.05)
