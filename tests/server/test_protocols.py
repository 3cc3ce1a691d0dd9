"""What the server says to Vosk, OpenAI and Wyoming clients."""

import json
import socket
from contextlib import ExitStack
from functools import partial

import numpy as np
import openai
import opencc
import pytest
import soxr
import srt
import webvtt
from clients import EOF, assist, finals, request, transcribe, vosk, wav, wyoming
from hypothesis import given
from hypothesis import strategies as st
from websockets import ConnectionClosed
from websockets.sync.client import connect
from wyoming.error import Error
from wyoming.event import read_event
from wyoming.info import Describe, Info

from benchmarks.served import hush, pcm, served, spliced
from wfst_asr import InputError
from wfst_asr.server.vosk import Config
from wfst_asr.server.writing import Writing


def test_every_protocol_gives_the_text_of_decode(graph, clips, model_name, server, run, tmp_path):
    names = [tmp_path / f"{number}.wav" for number in range(len(clips))]
    for name, (_, samples) in zip(names, clips, strict=True):
        name.write_bytes(wav(np.frombuffer(pcm(samples), "<i2")))
    lines = run("decode", "--graph", graph, "--model", model_name, "--format", "jsonl", *names).out.splitlines()
    decoded = list(map(json.loads, lines))
    assert sum(result["slots"] == {"n": n} for n, result in enumerate(decoded)) >= len(clips) - 1
    with ExitStack() as stack:
        if model_name != "classic":
            server = stack.enter_context(served("--graph", graph, "--model", model_name))
        for name, (_, samples), result in zip(names, clips, decoded, strict=True):
            uploaded, streamed = transcribe(server, name.read_bytes()), finals(vosk(server, pcm(samples)))
            assert (uploaded.text, uploaded.slots) == (result["text"], result["slots"])
            assert [(r["text"], r["slots"]) for r in streamed] == [(result["text"], result["slots"])] * bool(
                result["text"]
            )
            assert assist(server, pcm(samples)) == result["text"]


def test_vosk_gives_partials_then_timed_words_for_each_utterance(server, clips):
    first, second = (np.append(samples, hush(2)) for _, samples in clips[:2])
    replies = vosk(server, pcm(np.append(first, second)), 3201)
    one, two = finals(replies)
    assert any(reply.get("partial") for reply in replies[: replies.index(one)])
    assert (one["slots"], two["slots"], one["languages"]) == ({"n": 0}, {"n": 1}, ["nan"])
    assert one["result"][-1]["end"] < len(first) / 16000 <= two["result"][0]["start"]
    assert "".join(word["word"] for word in one["result"]) == one["text"]
    assert all(0.5 < word["conf"] <= 1 and word["lang"] for word in one["result"])


def test_vosk_config(server, clips):
    samples = clips[0][1]
    [plain] = finals(vosk(server, pcm(samples)))
    [telephone] = finals(vosk(server, pcm(soxr.resample(samples, 16000, 8000)), sample_rate=8000.0, words=0))
    assert telephone["text"] == plain["text"] and "result" not in telephone
    assert finals(vosk(server, wav(soxr.resample(samples, 16000, 44100), 44100)))[0]["text"] == plain["text"]
    [listed] = [r["alternatives"] for r in vosk(server, pcm(samples), max_alternatives=3) if r.get("slots")]
    assert 1 <= len(listed) <= 3 and (listed[0]["text"], listed[0]["result"]) == (plain["text"], plain["result"])
    assert finals(vosk(server, pcm(samples), script="tailo"))[0]["text"][0].isascii()
    guesses = "".join(reply.get("partial", "") for reply in vosk(server, pcm(samples), language="zh-CN"))
    assert guesses and guesses == opencc.OpenCC("t2s").convert(guesses)


def test_times_go_on_after_a_reset(server, clips):
    audio = pcm(clips[4][1])
    with connect(server.ws, proxy=None) as ws:
        one, two = finals(ws.send(message) or json.loads(ws.recv()) for message in (audio, '{"reset" : 1}', audio, EOF))
    assert two["result"][0]["start"] - one["result"][0]["start"] == pytest.approx(len(audio) / 32000, abs=0.02)


def test_a_phrase_list_is_for_its_own_connection(server, speech):
    clip, samples = speech("nan-sentences.dev")[10]
    [heard] = finals(vosk(server, pcm(samples), phrase_list=["開燈", clip.text, "[unk]"]))
    assert heard["text"][:2] == clip.text[:2]
    assert finals(vosk(server, pcm(samples))) == []


def test_a_phrase_list_is_any_sequence_of_its_words_and_each_alternative_is_timed(server, speech, corpus):
    digits, phrases = "一三一零八三七三幺四八", ["零 一 幺 二 三 四 五 六 七 八 九", "朋友", "[unk]"]
    samples = next(samples for clip, samples in speech("cmn-aishell.dev") if clip.text == digits)
    replies = vosk(server, pcm(samples), phrase_list=phrases, max_alternatives=3)
    [(best, *others)] = [reply["alternatives"] for reply in replies if reply.get("confidence")]
    assert [word["word"] for word in best["result"]] == list(digits) and others
    for other in others:
        assert "".join(word["word"] for word in other["result"]).replace(" ", "") == other["text"].replace(" ", "")
        assert {word["start"] for word in other["result"]} <= {word["start"] for word in best["result"]}
    [heard] = finals(vosk(server, pcm(spliced(corpus, "朋友 蜡烛")), phrase_list=phrases[1:]))
    assert heard["text"].replace(" ", "") == "朋友[unk]"


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        ("hello", "not a JSON object"),
        ("[" * 100_000, "not a JSON object"),
        ('{"config": {"grammar": "\\ud800"}}', "not a JSON object"),
        ('{"start": 1}', "send audio as binary"),
        ('{"config": 3}', "config must be an object"),
        ('{"config": {"sample_rate": 1}}', "sample_rate must be a number from 4000"),
        ('{"config": {"phrase_list": [1]}}', "list of texts"),
        (json.dumps({"config": {"phrase_list": ["好"] * 2001}}), "2,000 phrases"),
        ('{"config": {"phrase_list": ["好", "好 한국"]}}', "phrases:2:"),
        ('{"config": {"hot_words": ["好人"]}}', "only to dictation"),
        ('{"config": {"grammar": "\\npublic <a> = (開;"}}', "grammar:2:"),
        ('{"config": {"grammar": "import <home.*>; public <a> = 開;"}}', "grammar:1:"),
    ],
    ids=lambda text: text[:30],
)
def test_vosk_names_a_fault_and_closes(server, message, fault):
    with connect(server.ws, proxy=None) as ws:
        ws.send(message)
        assert fault in json.loads(ws.recv(60))["error"]
        with pytest.raises(ConnectionClosed, match="1008"):
            ws.recv(10)


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text("a1-好 ")
_VALUES = _SCALARS | st.lists(_SCALARS, max_size=2) | st.just({"a": []})
_NAMES = (
    "sample_rate",
    "phrase_list",
    "grammar",
    "words",
    "max_alternatives",
    "language",
    "script",
    "readable",
    "hot_words",
    "user",
)


@given(st.dictionaries(st.sampled_from(_NAMES), _VALUES, max_size=2))
def test_any_config_is_taken_or_refused_by_name(fields):
    try:
        config = Config(Writing()).updated(fields)
    except InputError as error:
        assert str(error).split()[0] in fields
    else:
        assert config.rate >= 4000 and hash(config)


def test_openai_formats(server, clips):
    data = wav(np.concatenate([x for _, samples in clips[:2] for x in (samples, hush(2))]), form="MP3")
    text = transcribe(server, data).text
    assert text and transcribe(server, data, response_format="text").strip() == text
    verbose = transcribe(server, data, response_format="verbose_json", timestamp_granularities=["word", "segment"])
    openai.types.audio.TranscriptionVerbose.model_validate(verbose.to_dict())
    assert "".join(word.word for word in verbose.words) == "".join(part.text for part in verbose.segments) == text
    assert len(verbose.segments) >= 2 and verbose.segments[-1].end < verbose.duration
    assert "".join(cue.content for cue in srt.parse(transcribe(server, data, response_format="srt"))) == text
    assert "".join(cue.text for cue in webvtt.from_string(transcribe(server, data, response_format="vtt"))) == text
    assert transcribe(server, data, language="zh-CN").text == opencc.OpenCC("tw2s").convert(text) != text
    assert json.loads(request(server, "/health").body) == {"status": "ok"}
    assert [model.id for model in openai.OpenAI(base_url=f"{server.http}/v1", api_key="x").models.list()] == ["classic"]


def test_vosk_takes_any_path_and_an_empty_first_message(server, clips):
    with connect(f"{server.ws}/asr/zh", proxy=None) as ws:
        messages = b"", wav(soxr.resample(clips[0][1], 16000, 22050), 22050), EOF
        first, *rest = (ws.send(message) or json.loads(ws.recv(60)) for message in messages)
    assert first == {"partial": ""} and finals(rest)[0]["slots"] == {"n": 0}


def test_openai_streams_and_names_models_and_languages(server, clips):
    data = wav(np.concatenate([x for _, samples in (clips[0], clips[4]) for x in (samples, hush(2))]))
    with openai.OpenAI(base_url=f"{server.http}/v1", api_key="x", max_retries=0) as client:
        create = partial(client.audio.transcriptions.create, model="gpt-transcribe", file=("a.wav", data))
        (*deltas, done), whole = create(stream=True), create()
        assert client.models.retrieve("Systran/whisper-1").id == "Systran/whisper-1"
        with pytest.raises(openai.BadRequestError, match="file: "):
            create(file=("a.wav", b"not a sound"), stream=True)
    assert len(deltas) == 2 and "".join(event.delta for event in deltas) == done.text == whole.text
    openai.types.audio.TranscriptionTextDoneEvent.model_validate(done.to_dict())
    assert [x.code for x in done.languages] == [x.code for x in whole.languages] == ["nan", "zh"]


def test_openai_faults(server):
    with pytest.raises(openai.BadRequestError, match="response_format must be one of"):
        transcribe(server, wav(hush(1)), response_format="diarized_json")
    with pytest.raises(openai.BadRequestError, match="file: ") as caught:
        transcribe(server, b"not a sound")
    assert "/dev/" not in str(caught.value)
    with pytest.raises(openai.APIStatusError, match=r"413.*longer than 3600"):
        transcribe(server, wav(np.zeros(3601 * 4000, np.int16), 4000, "FLAC"))
    assert transcribe(server, wav(hush(1))).text == ""
    for kind in ("application/json", "multipart/form-data", "multipart/form-data; boundary=x"):
        assert request(server, "/v1/audio/transcriptions", b"--x\r\nrubbish", Content_Type=kind).status == 400
    assert [request(server, path).status for path in ("/v2", "/static/..%2Froutes.py")] == [404, 404]


def test_wyoming_describes_two_languages_and_writes_each_in_its_script(server, clips):
    [program] = Info.from_event(wyoming(server, Describe())).asr
    assert program.installed and [(m.installed, m.languages) for m in program.models] == [(True, ["zh-TW", "zh-CN"])]
    samples = np.concatenate([x for _, samples in clips[:2] for x in (samples, hush(2))])
    text = assist(server, pcm(samples))
    assert assist(server, pcm(samples), "zh-CN") == opencc.OpenCC("tw2s").convert(text) != text
    wide = (soxr.resample(samples, 16000, 48000).repeat(2) * 2**30).astype("<i4").tobytes()
    assert assist(server, wide, form=(48000, 4, 2)) == text
    assert assist(server, pcm(samples), size=2401) == text
    assert assist(server, b"") == ""


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "not a Wyoming event"),
        (b"[1]\n", "not a Wyoming event"),
        (b'{"type": "audio-chunk", "payload_length": 99999999}\n', "limited to 1 MB"),
        (b'{"type": "audio-chunk", "payload_length": "x"}\n', "not a Wyoming event"),
        (b'{"type": "audio-start", "data": {"rate": 16000}}\n', "width must be"),
        (b'{"type": "transcribe", "data": {"language": 5}}\n', "language must be text"),
        (b'{"type": "detect"}\n', "start it with --wake"),
    ],
)
def test_wyoming_names_a_fault(server, data, fault):
    with socket.create_connection(("127.0.0.1", server.wyoming_port), 10) as client:
        client.sendall(data)
        assert fault in Error.from_event(read_event(client.makefile("rb"))).text
