"""Live speech and long recordings."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
import tracemalloc
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st
from support import word_table

from wfst_asr import InputError, Recognizer
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.pipeline import partial, recognition
from wfst_asr.pipeline.segmenter import LONGEST, PHRASES, RUNNING, Segmenter

RATE = 16000


@pytest.fixture(scope="module")
def words(speech):
    return speech("nan-words-new-voice.dev")[:12]


@pytest.fixture(scope="module")
def graph(words, compiled):
    return compiled("w.tsv", word_table(clip for clip, _ in words))


@pytest.fixture(scope="module")
def recognizer(graph):
    return Recognizer.load(graph)


def spaced(words, seconds=1.0):
    return np.concatenate([np.pad(x, (0, int(seconds * RATE))) for _, x in words])


def pcm(samples):
    return np.round(samples / np.abs(samples).max() * 30000).astype("<i2").tobytes()


def stream(recognizer, chunks, rate=RATE, partials=None):
    own, results = recognizer.stream(rate=rate), []
    for chunk in chunks:
        results += own.feed(chunk)
        if partials is not None:
            partials.append(own.partial())
    return results + own.finish()


def test_chunk_size_partials_and_threads_change_nothing(recognizer, words):
    data, rng = pcm(soxr.resample(spaced(words[:5]), RATE, 44100)), np.random.default_rng(0)
    whole = stream(recognizer, [data], 44100)
    assert [result.text for result in whole] == [clip.text for clip, _ in words[:5]]

    def divided(most):
        cuts = [0, *np.cumsum(rng.integers(most, size=4 * len(data) // most)).tolist(), None]
        return [data[a:b] for a, b in zip(cuts, cuts[1:], strict=False)]  # noqa: RUF007

    with ThreadPoolExecutor(3) as pool:
        ways = [divided(333), divided(9000), divided(200_000)]
        assert list(pool.map(lambda chunks: stream(recognizer, chunks, 44100, []), ways)) == [whole] * 3


def test_the_final_result_comes_soon_and_partials_come_before_it(recognizer, words):
    samples, own, delays, guessed = spaced(words), recognizer.stream(), [], set()
    for at in range(0, len(samples), 800):
        delays += [(at + 800) / RATE - result.words[-1].end for result in own.feed(samples[at : at + 800])]
        guessed.add(own.partial())
    assert len(delays) == len(words)
    assert max(delays) < 0.7
    assert len(guessed & {clip.text for clip, _ in words}) >= 9
    assert own.finish() == own.finish() == []
    with pytest.raises(ValueError, match="finished"):
        own.feed(b"")


def test_a_stream_learns_the_voice_as_it_goes(graph, words):
    """Classic's transform rests on more and more speech, and starts afresh when the level and the voice change."""
    own, remembered = Recognizer.load(graph, model="classic").stream(), []
    for word in words[:6]:
        own.feed(spaced([word]))
        remembered.append(len(own._listener._session.speaker.statistics.frames))
    assert remembered[-1] > 3 * remembered[0]
    own.feed(8 * np.pad(soxr.resample(words[6][1], 21000, RATE), RATE))
    assert len(own._listener._session.speaker.statistics.frames) < remembered[1]


def test_a_grammar_waits_through_a_pause_inside_its_sentence(words, compiled):
    (first, a), (second, b) = words[:2]
    tables = {"x.tsv": word_table([first]), "y.tsv": word_table([second])}
    tables["g.jsgf"] = "import <x.x>; import <y.y>; public <s> = <x> <y>;"
    graph = compiled("r.toml", 'grammar = "g.jsgf"\nreject = false', tables)
    samples, recognizer = np.concatenate([a, np.zeros(RATE // 4), b]), Recognizer.load(graph)
    assert [result.text for result in stream(recognizer, [samples])] == [first.text + second.text]
    assert recognizer.recognize(samples).text == first.text + second.text


def test_bad_chunks_are_refused_and_the_stream_goes_on(recognizer, words):
    own = recognizer.stream()
    with pytest.raises(InputError, match="NaN"):
        own.feed(np.array([0, np.nan]))
    assert [result.text for result in own.feed(words[0][1]) + own.finish()] == [words[0][0].text]
    assert stream(recognizer, [np.random.default_rng(0).normal(size=5 * RATE), np.zeros(RATE), b""]) == []


def test_unbroken_sound_is_cut_at_its_quietest_and_nothing_is_lost():
    t = np.arange(50 * RATE)
    samples = (np.sin(t / 5) * (0.05 + np.sin(t / 800) ** 2) * (1 - 0.8 * (t // 4000 % 50 == 49))).astype(np.float32)
    found = list(Segmenter(lambda *_: True).split(np.array_split(samples, 7)))
    assert np.concatenate([utterance.samples for utterance in found]).tolist() == samples.tolist()
    assert all(len(utterance.samples) <= 160 * LONGEST for utterance in found)
    assert [utterance.start // 4000 % 50 for utterance in found[1:]] == [49] * (len(found) - 1)


def sound(kind, frames):
    t, noise = np.arange(160 * frames), np.random.default_rng(frames).normal(size=160 * frames)
    vowel = (t % 100 / 50 - 1) * (0.05 + np.sin(t / 800) ** 2)
    return ({"vowel": vowel, "breath": noise / 8, "pause": 0}[kind] + noise / 3000).astype(np.float32)


@pytest.mark.parametrize("noises", [[("breath", 45)], [("breath", 2), ("pause", 20)] * 3])
def test_a_breath_or_clicks_do_not_hold_up_live_speech(noises):
    speech = np.concatenate([sound("pause", 60), sound("vowel", 90)])
    after = np.concatenate([sound(*part) for part in [("pause", 30), *noises]])
    segmenter = Segmenter(lambda *_: True, lambda _: True)
    assert list(segmenter.feed(speech)) == []
    (utterance,) = segmenter.feed(after[: int(0.68 * RATE)])
    assert utterance.start + len(utterance.samples) > len(speech)


@given(
    st.lists(st.tuples(st.sampled_from(["vowel", "breath", "pause"]), st.integers(1, 70) | st.just(700)), min_size=1),
    st.sampled_from([RUNNING, PHRASES]),
    st.booleans(),
    st.integers(2, 5),
)
def test_utterances_are_in_order_and_whole_however_the_judges_rule(parts, pace, live, whim):
    samples = np.concatenate([sound(*part) for part in parts])

    def judge(*stretches):
        assert all(map(len, stretches))
        return len(stretches[0]) // 160 % whim > 0

    def spans(blocks):
        found = list(
            Segmenter(judge, (lambda utterance: judge(utterance.samples)) if live else None, pace).split(
                np.array_split(samples, blocks)
            )
        )
        assert all(np.array_equal(x, samples[start : start + len(x)]) and len(x) > 0 for start, x in found)
        return [edge for start, x in found for edge in (start, start + len(x))]

    assert spans(1) == sorted(spans(37))


def test_a_stream_analyses_its_audio_about_twice_and_rests_in_pauses(graph, model_name, words, monkeypatch):
    lengths = []
    for module, name in ((partial, "analyse"), (partial, "stretch_of"), (recognition, "analyse")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda x, *rest, real=real: lengths.append(len(x)) or real(x, *rest))
    samples, guesses = spaced(words), []
    stream(Recognizer.load(graph, model=model_name), np.array_split(samples, len(samples) // 320), partials=guesses)
    assert sum(lengths) < 2 * len(samples)
    assert len(set(guesses) & {clip.text for clip, _ in words}) >= 8


def test_a_joined_recording_is_heard_like_its_clips(speech, compiled):
    clips = speech("cmn-words.dev")[:60]
    recognizer = Recognizer.load(compiled("w.txt", "\n".join(clip.text for clip, _ in clips), lang="cmn"))
    result = recognizer.recognize(np.concatenate([x for _, x in clips]))
    assert character_error([("".join(clip.text for clip, _ in clips), result.text)]).percent < 4
    ends = np.cumsum([len(x) / RATE for _, x in clips])
    assert np.mean([clips[np.searchsorted(ends, word.start)][0].text == word.text for word in result.words]) > 0.95


def test_a_joined_recording_is_encoded_and_searched_once(graph, standard, words, monkeypatch):
    encoded, searched, features, advance = [], [], type(standard).features, Decoder.advance
    monkeypatch.setattr(type(standard), "features", lambda *x: encoded.append(len(x[1].speech)) or features(*x))
    monkeypatch.setattr(Decoder, "advance", lambda *x: searched.append(x[2][:, 1].sum()) or advance(*x))
    results = stream(Recognizer.load(graph), [samples := np.concatenate([x for _, x in words])])
    assert [result.text for result in results] == [clip.text for clip, _ in words]
    assert sum(encoded) == sum(searched) < 1.1 * len(samples) / 160


def test_each_sentence_between_short_pauses_has_its_own_verdict_and_rivals(words, compiled, model_name):
    choices = " | ".join(f'"{clip.text}" {{n={n}}}' for n, (clip, _) in enumerate(words[:6]))
    own = Recognizer.load(compiled("g.jsgf", f"public <a> = {choices};"), model=model_name).stream(nbest=3)
    loud = [np.flatnonzero(np.abs(x) > 0.005 * np.abs(x).max()) for _, x in words]
    said = [np.pad(words[n][1][loud[n][0] : loud[n][-1]], RATE // 8) for n in (2, 0, 9, 4)]
    results = own.feed(np.concatenate(said)) + own.finish()
    assert [result.slots.get("n") for result in results] == [2, 0, None, 4]
    assert {other.text for result in results for other in result.nbest} <= {clip.text for clip, _ in words}


def test_forty_minutes_in_flat_memory_with_no_drift(recognizer, words, tmp_path):
    """At 22.05 kHz, so that resampling could drift too. The speech comes once every two minutes."""
    period = np.pad(one := soxr.resample(words[0][1], RATE, 22050), (0, 120 * 22050 - len(one)))
    peaks = []
    for repeats in (2, 20):
        with soundfile.SoundFile(tmp_path / "long.flac", "w", 22050, 1) as file:
            for _ in range(repeats):
                file.write(period)
        tracemalloc.start()
        result = recognizer.recognize(tmp_path / "long.flac")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert [word.start for word in result.words] == pytest.approx(result.words[0].start + 120 * np.arange(20), abs=0.03)
    assert peaks[1] < 1.3 * peaks[0]


def listen(graph, *options, **streams):
    command = [sys.executable, "-m", "wfst_asr", "listen", "--graph", graph, *options, "-"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **streams)


def test_listen_shows_partials_in_place_and_ends_cleanly_on_ctrl_c(graph, words):
    screen, terminal = pty.openpty()
    with listen(graph, stderr=terminal) as process:
        os.close(terminal)
        process.stdin.write(pcm(np.concatenate([spaced(words[:1]), words[1][1]])))
        process.stdin.flush()
        assert process.stdout.readline().decode() == words[0][0].text + "\n"
        shown = b""
        while words[1][0].text.encode() not in shown:
            process.stdin.write(bytes(640))
            process.stdin.flush()
            shown += os.read(screen, 4096) if select.select([screen], [], [], 0.1)[0] else b""
        process.send_signal(signal.SIGINT)
        assert process.stdout.read().decode() == words[1][0].text + "\n"
        assert process.wait() == 0
    assert b"\r\x1b[K" in shown
    assert b"\n" not in shown
    os.close(screen)


def test_listen_reads_a_piped_wav(graph, words, tmp_path):
    soundfile.write(tmp_path / "a.wav", soxr.resample(spaced(words[:2]), RATE, 8000), 8000)
    with listen(graph, "--format", "jsonl") as process:
        rows = map(json.loads, process.communicate((tmp_path / "a.wav").read_bytes())[0].splitlines())
    assert [(row["id"], row["text"]) for row in rows] == [("1", words[0][0].text), ("2", words[1][0].text)]


def test_listen_reads_a_microphone(graph, words, run, monkeypatch):
    class Device:
        def __init__(self, rate, callback, **_):
            self.play = lambda: callback(pcm(soxr.resample(spaced(words[:2]), RATE, rate)), 0, None, None)

        def __enter__(self):
            self.play()
            signal.raise_signal(signal.SIGINT)

        def __exit__(self, *_):
            pass

    fake = types.SimpleNamespace(
        RawInputStream=Device, PortAudioError=OSError, query_devices=lambda *_: {"default_samplerate": 48000.0}
    )
    monkeypatch.setitem(sys.modules, "sounddevice", fake)
    assert run("listen", "--graph", graph)[:2] == (0, f"{words[0][0].text}\n{words[1][0].text}\n")
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "pip install '.[mic]'" in run("listen", "--graph", graph).err
