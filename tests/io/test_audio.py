"""Sound files as encoders, recorders and `cat` leave them. PyAV and libsndfile write them here."""

import io
import socket
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile
import soxr

from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE, TooLong, array_blocks, decode_audio, mono, read_audio, stated_seconds, whole

KINDS = {
    "m4a": ("ipod", "aac", 44100),
    "alac": ("ipod", "alac", 44100),
    "webm": ("webm", "libopus", 48000),
    "mp3": ("mp3", "libmp3lame", 22050),
    "aac": ("adts", "aac", 32000),
    "flac": ("flac", "flac", 16000),
    "opus": ("ogg", "libopus", 48000),
    "oga": ("ogg", "flac", 16000),
    "wav": ("wav", "pcm_s24le", 8000),
    "aiff": ("aiff", "pcm_s16be", 16000),
    "wma": ("asf", "wmav2", 22050),
}


class Pipe(io.BytesIO):
    def seekable(self):
        return False


def sweep(seconds, rate=RATE):
    times = np.arange(round(seconds * rate)) / rate
    return (0.4 * np.sin(2 * np.pi * (200 + 40 * times) * times)).astype(np.float32)


def encoded(kind, seconds=3, *, rate=None, piped=False, layout="stereo", samples=None, **options):
    form, codec, usual = KINDS[kind]
    rate, target = rate or usual, Pipe() if piped else io.BytesIO()
    samples = sweep(seconds, rate) if samples is None else soxr.resample(samples, RATE, rate)
    with av.open(target, "w", form, container_options=options) as file:
        track = file.add_stream(codec, rate, layout=layout)
        track.bit_rate = 64000
        frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
        frame.sample_rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
        file.mux([*track.encode(frame), *track.encode(None)])
    return target.getvalue()


def written(samples, rate=RATE, **options):
    soundfile.write(target := io.BytesIO(), samples, rate, **options)
    return target.getvalue()


def holds(samples, expected):
    """Whether `expected` is heard, give or take a codec's delay."""
    from scipy.signal import correlate

    at = correlate(samples, expected[2000:-2000], "valid").argmax()
    return np.corrcoef(samples[at : at + len(expected) - 4000], expected[2000:-2000])[0, 1] > 0.98


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_is_known_by_its_contents(kind, tmp_path, caplog):
    (path := tmp_path / "recording").write_bytes(encoded(kind))
    samples = read_audio(path)
    assert (len(samples) / RATE, stated_seconds(path)) == pytest.approx((3, 3), abs=0.3)
    assert holds(samples, sweep(3))
    assert samples.std() == pytest.approx(0.2, rel=0.1)  # Spreading to two channels takes 3 dB.
    assert not caplog.text


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("flac", "mp3", "webm", "wav", "opus", "aiff")),
        ("wav", {"rf64": "always"}),
        ("m4a", {"movflags": "frag_keyframe+empty_moov", "frag_duration": "500000"}),
    ],
)
def test_a_file_that_states_no_length(kind, options, caplog):
    assert holds(decode_audio(encoded(kind, piped=True, **options)), sweep(3))
    assert not caplog.text


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"wma"}))
def test_joined_files_are_read_to_the_end(kind, caplog):
    samples = decode_audio(encoded(kind, 2) + encoded(kind, 3, rate=24000, layout="mono") + encoded(kind, 1))
    assert len(samples) / RATE == pytest.approx(6, abs=0.3)
    assert holds(samples[round(1.9 * RATE) :], sweep(3))
    assert not caplog.text


@pytest.mark.parametrize("tag", [b"", b"TAG" + b"title".ljust(125, b"\0")])
@pytest.mark.parametrize("form", ["MP3", "OGG"])
def test_joined_files_from_another_encoder(form, tag, caplog):
    data = written(sweep(2), format=form) + tag + written(sweep(3, 44100), 44100, format=form) + tag
    assert len(decode_audio(data)) / RATE == pytest.approx(5, abs=0.2)
    assert not caplog.text


def test_a_variable_rate_mp3_has_no_seams_and_needs_no_length(caplog):
    noise = np.random.default_rng(0).normal(0, 0.1, 44100).astype(np.float32)
    data = written(np.append(noise, sweep(9, 44100)), 44100, format="MP3", bitrate_mode="VARIABLE")
    assert decode_audio(data) == pytest.approx(whole(array_blocks(*soundfile.read(io.BytesIO(data)))), abs=1e-4)
    assert len(decode_audio(data[data.index(data[:2], 4) :])) / RATE == pytest.approx(10, abs=0.1)
    assert not caplog.text


def test_a_wav_whose_recorder_stopped_before_mending_the_header(caplog):
    data = written(sweep(3), format="WAV")
    stale = data[:4] + struct.pack("<I", 8036) + data[8:40] + struct.pack("<I", 8000) + data[44:]
    assert decode_audio(stale) == pytest.approx(sweep(3), abs=1e-4)
    assert decode_audio(data + b"id3 " + struct.pack("<I", 90000) + bytes(90000)) == pytest.approx(sweep(3), abs=1e-4)
    assert not caplog.text


@pytest.mark.parametrize("kind", ["m4a", "webm", "mp3", "flac", "wav", "wma"])
def test_a_file_cut_short_says_so(kind, tmp_path, caplog):
    data = encoded(kind, 6, **{"movflags": "frag_keyframe+empty_moov"} if kind == "m4a" else {})
    assert 2 < len(decode_audio(data[: len(data) * 2 // 3], name="talk")) / RATE < 4.5
    assert "talk: " in caplog.text


@pytest.mark.parametrize("kind", ["m4a", "webm", "mp3", "flac", "opus", "aac"])
def test_damage_in_the_middle_is_read_past_and_reported(kind, caplog):
    data = bytearray(encoded(kind, 12))
    data[len(data) // 4 : len(data) // 3] = bytes(len(data) // 3 - len(data) // 4)
    assert holds(decode_audio(bytes(data), name="talk"), sweep(12)[-RATE:])
    assert "talk: " in caplog.text


@pytest.mark.parametrize("kind", ["aiff", "opus", "m4a", "flac", "webm"])
def test_what_follows_in_another_format_is_reported(kind, caplog):
    decode_audio(encoded(kind, 1) + encoded("mp3", 12), name="talk")
    assert "talk: " in caplog.text


@pytest.mark.parametrize("layout", ["5.1", "7.1"])
def test_surround_sound(layout):
    assert holds(decode_audio(encoded("m4a", layout=layout)), sweep(3))


@pytest.mark.parametrize("with_sound", [True, False])
def test_a_video(with_sound, caplog):
    with av.open(target := io.BytesIO(), "w", "mp4") as file:
        video = file.add_stream("mpeg4", 1, width=64, height=64)
        if with_sound:
            track, frame = file.add_stream("aac", RATE), av.AudioFrame.from_ndarray(sweep(3)[None], "flt", "mono")
            frame.sample_rate, frame.pts = RATE, 0
            file.mux([*track.encode(frame), *track.encode(None)])
        for picture in np.random.default_rng(0).integers(0, 255, (20, 64, 64, 3), np.uint8):
            file.mux(video.encode(av.VideoFrame.from_ndarray(picture)))
    if with_sound:
        assert (holds(decode_audio(target.getvalue()), sweep(3)), caplog.text) == (True, "")
    else:
        with pytest.raises(InputError, match="no sound track"):
            decode_audio(target.getvalue())


def test_a_heap_of_headers_is_refused():
    with pytest.raises(InputError, match="fragments"):
        decode_audio(encoded("flac")[:42] * 100_000)


def test_the_limit_on_duration():
    data = encoded("flac", samples=np.zeros(60 * RATE, np.float32))
    assert len(decode_audio(data, 60)) == 60 * RATE
    with pytest.raises(TooLong, match="longer than 5 seconds"):
        decode_audio(data, 5)


def test_a_playlist_opens_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.mp3").write_bytes(encoded("mp3"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        for target in ("a.mp3", f"http://127.0.0.1:{server.getsockname()[1]}/a.mp3"):
            hls = f"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{target}\n#EXT-X-ENDLIST\n"
            for text in (hls, f"ffconcat version 1.0\nfile '{target}'\n"):
                (tmp_path / "list.m3u8").write_text(text)
                with pytest.raises(InputError, match="not audio"):
                    read_audio(tmp_path / "list.m3u8")
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("kind", KINDS)
def test_mangled_files_are_decoded_or_refused(kind, capfd):
    random, original = np.random.default_rng(0), encoded(kind, 0.4)
    for _ in range(40):
        data = bytearray(original[: random.integers(1, 2 * len(original))])
        for at in random.integers(0, min(len(data), random.choice([60, 600, 60000])), 3):
            data[at] = random.choice([0, 255, random.integers(256)])
        try:
            assert np.isfinite(decode_audio(bytes(data), 30)).all()
        except InputError as error:
            assert ";" in str(error)
    assert not capfd.readouterr().err


def test_speech_in_m4a_and_webm_is_recognised(speech, compiled, run, tmp_path):
    clips = speech("cmn-sentences.dev")[:3]
    graph = compiled("said.txt", "".join(f"{''.join(filter(str.isalpha, clip.text))}\n" for clip, _ in clips))
    for kind in ("wav", "m4a", "webm"):
        (tmp_path / kind).write_bytes(encoded(kind, samples=clips[1][1], rate=48000))
    texts = [
        run("decode", "--graph", graph, "--model", "classic", tmp_path / kind).out for kind in ("wav", "m4a", "webm")
    ]
    assert texts == ["".join(filter(str.isalpha, clips[1][0].text)) + "\n"] * 3


@pytest.mark.parametrize("gains", [(1, -1), (1, -0.8), (-1, 1, 1), (1, 1), (1, 0), (0, 1)])
def test_an_inverted_channel_does_not_cancel_the_others(tmp_path, gains):
    sound = np.random.default_rng(0).uniform(-0.5, 0.5, 20_000)
    soundfile.write(tmp_path / "a.wav", channels := np.outer(sound, gains), 16000, "FLOAT")
    for heard in (read_audio(tmp_path / "a.wav"), mono(channels)):
        assert np.abs(heard) == pytest.approx(np.abs(sound) * np.abs(gains).mean(), abs=1e-5)
