"""Piped audio and the microphone. The device is a stand-in, as no test machine has one."""

import io
import struct
import sys
import types
from itertools import chain, islice, repeat

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from wfst_asr.errors import InputError
from wfst_asr.io import live

SAMPLES = np.random.default_rng(0).integers(-3000, 3000, 2000).astype("<i2")


def sound_file(form="WAV", subtype="PCM_16", rate=8000, channels=1, comment=""):
    with soundfile.SoundFile(target := io.BytesIO(), "w", rate, channels, subtype, format=form) as sound:
        if comment:
            sound.comment = comment
        sound.write(np.tile(SAMPLES[:, None], channels))
    return target.getvalue()


def heard(data, size=1000):
    chunks, rate = live.piped_samples((data[at : at + size] for at in range(0, len(data), size)), bool)
    return b"".join(chunks), rate


@pytest.mark.parametrize("size", [1, 7, 8192])
@pytest.mark.parametrize("form", ["WAV", "WAVEX", "RF64"])
def test_only_the_samples_of_a_wav_are_heard(form, size):
    data = sound_file(form, comment="field data, fmt and more data")
    assert heard(data, size) == (SAMPLES.tobytes(), 8000)
    tags = b"LIST" + struct.pack("<I", 5) + b"INFO!\0"
    assert heard(data + tags + data + tags, size) == (2 * SAMPLES.tobytes(), 8000)


@pytest.mark.parametrize("length", [0, 100, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wrong_length_and_a_large_cover_picture(length):
    data = sound_file()
    picture = b"id3 " + struct.pack("<I", 300_001) + bytes(300_002)
    assert heard(data[:36] + picture + b"data" + struct.pack("<I", length) + data[44:])[0] == SAMPLES.tobytes()


@pytest.mark.parametrize("data", [b"", b"RI", b"\xff\xff" * 99, SAMPLES.tobytes()], ids=len)
def test_raw_samples_pass(data):
    assert heard(data) == (data, None)


@pytest.mark.parametrize(
    "kind",
    [
        *[(form, "PCM_16") for form in ("FLAC", "AIFF", "AU", "W64", "CAF", "NIST")],
        *[("OGG", "VORBIS"), ("MP3", "MPEG_LAYER_III"), ("WAV", "FLOAT"), ("WAV", "ULAW"), ("RF64", "PCM_16", 8000, 2)],
    ],
)
def test_other_formats_are_not_taken_for_samples(kind):
    with pytest.raises(InputError, match="16-bit mono"):
        heard(sound_file(*kind))


def test_a_change_of_rate_is_refused():
    with pytest.raises(InputError, match="rate"):
        heard(sound_file() + sound_file(rate=16000))


def test_a_stop_is_noticed_within_a_header():
    asked = chain(repeat(False, 5), repeat(True))
    assert not list(live.piped_samples(chain([sound_file()[:20]], repeat(b"")), lambda: next(asked))[0])


@given(st.integers(0, 110), st.binary(max_size=6), st.integers(0, 300), st.sampled_from(["WAV", "RF64"]))
def test_a_mangled_header_is_read_or_refused(at, junk, length, form):
    data = sound_file(form)
    try:
        assert len(heard((data[:at] + junk + data[at + len(junk) :])[:length])[0]) <= length
    except InputError as error:
        assert ";" in str(error)


class PortAudioError(Exception):
    pass


@pytest.fixture
def device(monkeypatch):
    """device(act) is a microphone that calls act(send, finish) when it is started."""

    def plug_in(act):
        class Device:
            def __init__(self, _, callback, finished_callback, **__):
                def send(data, overflow=False):
                    callback(data, len(data) // 2, None, types.SimpleNamespace(input_overflow=overflow))

                self.start = lambda: act(send, finished_callback)

            def __enter__(self):
                self.start()

            def __exit__(self, *_):
                pass

        fake = types.SimpleNamespace(
            RawInputStream=Device, PortAudioError=PortAudioError, query_devices=lambda *_: {"default_samplerate": 16000}
        )
        monkeypatch.setitem(sys.modules, "sounddevice", fake)
        return live.microphone(None)[0]

    return plug_in


def test_a_microphone_that_cannot_start(device):
    def busy(*_):
        raise PortAudioError("Device unavailable")

    with pytest.raises(InputError, match=r"microphone failed \(Device unavailable\)"):
        next(device(busy))


def test_a_microphone_that_overflows_is_muted_or_stalls(device, caplog, monkeypatch):
    monkeypatch.setattr(live, "_PATIENCE_SECONDS", 0.3)
    chunks = device(lambda send, _: send(bytes(32000), overflow=True))
    with pytest.raises(InputError, match="has stopped"):
        list(islice(chunks, 20))
    assert ("overflowed" in caplog.text, "only silence" in caplog.text) == (True, True)


def test_what_was_said_before_a_microphone_stopped_is_written(device, speech, compiled, run):
    clip, samples = speech("cmn-sentences.dev")[2]
    text = "".join(filter(str.isalpha, clip.text))
    device(lambda send, finish: (send((samples * 30000).astype("<i2").tobytes()), finish()))
    result = run("listen", "--graph", compiled("said.txt", f"{text}\n關門\n"), "--model", "classic")
    assert (result.code, result.out, "microphone has stopped" in result.err) == (1, f"{text}\n", True)
