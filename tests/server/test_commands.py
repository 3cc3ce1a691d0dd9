"""Wyoming's one command, free text, the fallback, the wake word and hot words, on real speech."""

import asyncio
import json

import numpy as np
import pytest
from clients import assist, finals, logged, transcribe, vosk, wav, wyoming
from websockets.sync.client import connect
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.error import Error
from wyoming.info import Describe, Info
from wyoming.wake import Detect, Detection, NotDetected

from benchmarks.served import chunks, pcm, served, spliced
from wfst_asr import Result
from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.server.hints import phrases_in
from wfst_asr.server.wyoming import is_withheld

FORM, WAKE, OTHER = (16000, 2, 1), "小雲小雲", "芝麻開門"
TEMPLATES = """
intents:
  Timer: {data: [{sentences: ["十小時[十分鐘]", "十分鐘"]}]}
  Raise: {data: [{sentences: ["我要{what}亮度"]}]}
lists: {what: {wildcard: true}}
"""


@pytest.fixture(scope="module")
def server(compiled, recipe, standard):
    graph = compiled("a.toml", 'sentences = "a.yaml"', {"a.yaml": TEMPLATES})
    options = "--dictation", cached_dictation(read_recipe(recipe)), "--fast", "--fallback"
    with served("--graph", graph, *options, "--wake", OTHER, "--wake", WAKE) as running:
        yield running
        assert [line for line in logged(running) if not line.startswith("compiling kernels")] == []


@pytest.fixture(scope="module")
def brighter(speech):
    return next(samples for clip, samples in speech("cmn-commands.dev") if clip.text == "我要增加亮度")


@pytest.mark.parametrize("pause", [0.4, 0.9])
def test_a_pause_does_not_cut_a_wyoming_request_in_two(server, corpus, pause):
    audio = pcm(spliced(corpus, f"十 小时 {pause} 十 分钟"))
    assert assist(server, audio) == "十小時十分鐘"


def test_what_is_no_command_is_dictated_and_marked(server, speech):
    reply = transcribe(server, wav(speech("cmn-words.dev")[0][1]))
    assert reply.text and reply.fallback and not reply.slots


def test_each_protocol_has_hot_words_for_a_wildcard(server, brighter):
    sound = [AudioChunk(*FORM, chunk) for chunk in chunks(pcm(brighter))]
    named = Transcribe(transcript_names=["한국", "曾家"])
    assert assist(server, pcm(brighter)) == "我要增加亮度"
    assert [
        transcribe(server, wav(brighter), prompt="Names: 한국、曾家 舒友。").text,
        transcribe(server, wav(brighter), extra_body={"keywords": ["曾家"]}).text,
        finals(vosk(server, pcm(brighter), hot_words=["曾家"]))[0]["text"],
        Transcript.from_event(wyoming(server, named, AudioStart(*FORM), *sound, AudioStop())).text,
    ] == ["我要曾家亮度"] * 4
    with connect(server.ws, proxy=None) as ws:
        ws.send(json.dumps({"config": {"hot_words": ["한국"]}}))
        assert "no reading" in json.loads(ws.recv(60))["error"]


@pytest.mark.parametrize(
    ("result", "withheld"),
    [
        (Result("10分鐘後解鎖後門", slots={"minutes": 10, "conversation_command": "解鎖後門"}), True),
        (Result("解锁后门", fallback=True), True),
        (Result("後門鎖著嗎", tags=("name=後門",), slots={"name": "後門"}), False),
    ],
)
def test_dictated_words_may_not_name_a_guarded_device(result, withheld):
    assert is_withheld(result, ["後門"]) == withheld


def test_a_prompt_is_divided_into_phrases():
    assert list(phrases_in("舒友、佐野 陳，Apple Watch, it's 3C產品。")) == [
        "舒友",
        "佐野",
        "Apple Watch",
        "it's 3C產品",
    ]


def test_the_wake_word_is_detected_as_it_is_said(server, speech, brighter):
    async def woken(samples):
        async with AsyncTcpClient("127.0.0.1", server.wyoming_port) as client:
            sound = (AudioChunk(*FORM, chunk, 5000 + 100 * at) for at, chunk in enumerate(chunks(pcm(samples))))
            for event in (Detect(), AudioStart(*FORM), *sound):
                await client.write_event(event.event())
            return Detection.from_event(await asyncio.wait_for(client.read_event(), 60))

    [program] = Info.from_event(wyoming(server, Describe())).wake
    assert [model.phrase for model in program.models] == [OTHER, WAKE]
    wake = speech("cmn-wake.dev")[0][1]
    detection = asyncio.run(woken(np.concatenate([brighter, wake, brighter])))
    assert detection.name == WAKE and 0 < detection.timestamp - 5000 - len(brighter) / 16 < len(wake) / 16 + 1200
    other = Detect([OTHER]), AudioStart(*FORM), AudioChunk(*FORM, pcm(wake)), AudioStop()
    assert NotDetected.is_type(wyoming(server, *other).type)
    assert WAKE in Error.from_event(wyoming(server, Detect(["alexa"]))).text
