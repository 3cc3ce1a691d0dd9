"""Real speech, through a real Home Assistant's own pipeline. `make test-home-assistant` runs these, in order."""

import json
import os
import socket
import subprocess
import time
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from clients import assist
from websockets.sync.client import connect

from benchmarks.served import chunks, hush, pcm, served, spliced

PYTHON = os.environ.get("HOME_ASSISTANT_PYTHON")
pytestmark = pytest.mark.skipif(not PYTHON, reason="needs Home Assistant: run make test-home-assistant")
CONFIGURATION = """
script: !include scripts.yaml
conversation:
  intents:
    HassGetCurrentTime:
      - "月亮"
"""


class HomeAssistant:
    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.folder, self.url, self.token = folder, f"http://127.0.0.1:{self.port}", None

    def start(self):
        command = PYTHON, "-I", Path(__file__).with_name("real_home.py"), self.folder, str(self.port)
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        token = self.process.stdout.readline().strip()
        assert token, "Home Assistant did not start"
        self.token, self.numbers = self.token or token, count(1)
        self.socket = connect(f"ws://127.0.0.1:{self.port}/api/websocket", proxy=None).__enter__()
        self.socket.recv()
        self.socket.send(json.dumps({"type": "auth", "access_token": token}))
        assert self.receive()["type"] == "auth_ok"
        # It would otherwise go back to its usual port after five minutes.
        self.ask("http/config/promote")

    def stop(self):
        self.socket.close()
        self.process.communicate(timeout=60)

    def receive(self):
        return json.loads(self.socket.recv(120))

    def ask(self, command, **fields):
        self.socket.send(json.dumps({"id": (number := next(self.numbers)), "type": command, **fields}))
        while (reply := self.receive())["id"] != number:
            pass
        assert reply["success"], reply
        return reply["result"]

    def state(self, entity):
        return next(state["state"] for state in self.ask("get_states") if state["entity_id"] == entity)

    def hear(self, samples, start="stt"):
        """The data of each of the pipeline's events, by its type."""
        self.ask("assist_pipeline/run", start_stage=start, end_stage="intent", input={"sample_rate": 16000})
        handler = bytes([self.receive()["event"]["data"]["runner_data"]["stt_binary_handler_id"]])
        for chunk in (*chunks(pcm(samples)), b""):
            self.socket.send(handler + chunk)
            time.sleep(0.1 * (start == "wake_word"))
        events = {}
        while "run-end" not in events:
            event = self.receive()["event"]
            events[event["type"]] = event["data"]
        return events

    def text(self, samples):
        return self.hear(samples).get("stt-end", {}).get("stt_output", {}).get("text", "")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = HomeAssistant(tmp_path_factory.mktemp("home"))
    (home.folder / "configuration.yaml").write_text(CONFIGURATION, "utf-8")
    (home.folder / "scripts.yaml").write_text("{}")
    home.start()
    home.ask("test/add_integration", domain="shopping_list", fields={})
    for key, area, name in (("living", "客廳", "吊燈"), ("kitchen", "廚房", "壁燈")):
        place = home.ask("config/area_registry/create", name=area)["area_id"]
        home.ask("test/add_light", key=key, name=name)
        home.ask("config/entity_registry/update", entity_id=f"light.{key}", area_id=place)
    home.ask("test/add_entity", entity_id="lock.bedroom", name="臥室")
    home.ask(
        "homeassistant/expose_entity", assistants=["conversation"], entity_ids=["lock.bedroom"], should_expose=True
    )
    yield home
    home.stop()


def serving(home):
    options = "--home-assistant", home.url, "--home-assistant-config", home.folder, "--wake", "小雲小雲"
    return served(*options, env={"HOME_ASSISTANT_TOKEN": home.token})


@pytest.fixture(scope="module")
def server(home, standard):
    with serving(home) as server:
        home.ask("test/add_integration", domain="wyoming", fields={"host": "127.0.0.1", "port": server.wyoming_port})
        unused = dict.fromkeys(("tts_engine", "tts_language", "tts_voice"))
        pipeline = home.ask(
            "assist_pipeline/pipeline/create", name="台語", language="zh", conversation_language="zh-TW",
            conversation_engine="conversation.home_assistant", stt_engine="stt.wfst_asr", stt_language="zh-TW",
            wake_word_entity="wake_word.wfst_asr", wake_word_id="小雲小雲", **unused,
        )  # fmt: skip
        home.ask("assist_pipeline/pipeline/set_preferred", pipeline_id=pipeline["id"])
        yield server
        assert home.token not in server.log.read_text() and "Traceback" not in server.log.read_text()


@pytest.fixture(scope="module")
def say(corpus):
    return lambda words: spliced(corpus, words)


def waited(condition, seconds=180):
    began = time.monotonic()
    while not condition():
        assert time.monotonic() - began < seconds
        time.sleep(1)
    return time.monotonic() - began


def swaps(server):
    return server.log.read_text().count("new graph is in use")


def test_a_mandarin_and_a_taiwanese_command_each_switch_a_light(home, server, say):
    assert home.text(say("开 客厅 灯")) == "開客廳燈"
    assert (home.state("light.living"), home.state("light.kitchen")) == ("on", "off")
    assert home.text(say("開=khui 灶跤 電火")) == "開廚房燈"
    assert home.state("light.kitchen") == "on"
    assert home.text(say("關=kuainn 灶跤 電火")) == "關廚房燈"
    assert (home.state("light.living"), home.state("light.kitchen")) == ("on", "off")


def test_free_text_reaches_the_shopping_list(home, server, say):
    """Dictation may mishear a character of so short a stretch. What it writes must arrive."""
    command, _, item = home.text(say("购 物 清 单 加入 牛奶")).partition("加入")
    assert (command, item[0], len(item)) == ("購物清單", "牛", 2)
    assert [each["name"] for each in home.ask("shopping_list/items")] == [item]


def test_a_command_follows_the_wake_word(home, server, say, speech):
    wake = speech("cmn-wake.dev")[0][1]
    events = home.hear(np.concatenate([wake, hush(1), say("开 客厅 灯"), hush(1)]), "wake_word")
    assert events["wake_word-end"]["wake_word_output"]["wake_word_id"] == "小雲小雲"
    assert home.state("light.living") == "on"
    assert home.text(say("关闭 客厅 灯")) == "關閉客廳燈"


def test_a_pause_does_not_cut_a_command_in_two(home, server, say):
    assert home.text(say("计 时 十 小时 0.4 十 分钟")) == "計時10小時10分鐘"


def test_a_new_light_is_heard_within_30_seconds_and_no_stream_is_dropped(home, server, say):
    command, first = say("开 蜡烛"), chunks(pcm(say("关闭 客厅 灯")), 16000)
    assert home.text(command) == ""
    with connect(server.ws, proxy=None) as stream:
        home.ask("test/add_light", key="candle", name="蜡烛")

        def heard():
            stream.send(bytes(320))
            stream.recv()
            return swaps(server) and home.text(command)

        stream.send(first[0])
        stream.recv()
        seconds = waited(heard)
        replies = [stream.send(message) or json.loads(stream.recv()) for message in (*first[1:], '{"eof" : 1}')]
    print(f"heard after {seconds:.0f} s")
    assert home.state("light.candle") == "on" and seconds < 30
    assert [reply["text"] for reply in replies if reply.get("text")] == ["關閉客廳燈"]


def test_aliases_devices_automations_and_the_users_own_sentences(home, server, say):
    before, custom = swaps(server), home.folder / "custom_sentences/zh-TW"
    custom.mkdir(parents=True)
    (custom / "a.yaml").write_text("language: zh-TW\nintents: {HassGetCurrentDate: {data: [{sentences: [開始音樂]}]}}")
    home.ask("call_service", domain="conversation", service="reload")
    home.ask("config/entity_registry/update", entity_id="light.kitchen", aliases=[None, "电脑"])
    home.ask("test/add_entity", entity_id="switch.hall", name="電視", device="走廊")
    home.ask("test/add_trigger", sentence="开始 牛奶", answer="好")
    waited(lambda: swaps(server) > before and home.text(say("开始 牛奶")) == "开始 牛奶")

    def answer(words):
        return home.hear(say(words))["intent-end"]["intent_output"]["response"]

    assert answer("开始 牛奶")["speech"]["plain"]["speech"] == "好"
    assert [target["id"] for target in answer("开 电脑")["data"]["success"]] == ["light.kitchen"]
    assert "點" in answer("月亮")["speech"]["plain"]["speech"]
    assert "月" in answer("开始 音乐")["speech"]["plain"]["speech"]
    assert home.text(say("关闭 走廊 电视")) == "關閉走廊 電視"


def test_a_lock_is_left_out_even_of_free_text(home, server, say):
    assert home.text(say("十 分钟 后 关闭 电视")) == "10分鐘後關閉電視"
    assert home.text(say("关闭 卧室")) == home.text(say("十 分钟 后 关闭 卧室")) == ""


def test_the_last_graph_is_served_while_home_assistant_is_down(home, server, say):
    home.stop()
    waited(lambda: "serving the last graph" in server.log.read_text())
    with serving(home) as restarted:
        assert assist(server, pcm(say("开 蜡烛"))) == assist(restarted, pcm(say("开 蜡烛"))) == "開蜡烛"
    home.start()
    waited(lambda: "Home Assistant is back" in server.log.read_text())


def test_a_wrong_token_is_named_and_not_shown(home):
    with pytest.raises(RuntimeError, match=r"^error: Home Assistant refused the token") as caught:
        served("--home-assistant", home.url, env={"HOME_ASSISTANT_TOKEN": "mistaken"}).__enter__()
    assert "mistaken" not in str(caught.value)
