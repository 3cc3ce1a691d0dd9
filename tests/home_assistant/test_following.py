"""`serve --home-assistant` against a stand-in that gives Home Assistant's replies. test_real.py has the real one."""

import json
import threading
import time
from contextlib import suppress

import pytest
import soxr
from clients import assist, finals, vosk
from websockets import ConnectionClosed
from websockets.sync.server import serve
from zeroconf import ServiceBrowser, Zeroconf

from benchmarks.served import pcm, served, spliced
from wfst_asr import InputError
from wfst_asr.home_assistant.link import Link

TOKEN = "a-token-of-the-test"
TEMPLATES = 'intents: {Do: {data: [{sentences: ["關閉{name}", "播放{song}"]}]}}\nlists: {song: {wildcard: true}}'


@pytest.mark.parametrize(
    ("url", "socket"),
    [
        ("http://home.example:8123/", "ws://home.example:8123/api/websocket"),
        ("https://home.example/ha/api", "wss://home.example/ha/api/websocket"),
        ("http://proxy.example/core", "ws://proxy.example/core/websocket"),
        ("ws://proxy.example/core/websocket", "ws://proxy.example/core/websocket"),
    ],
)
def test_the_sockets_address(url, socket):
    assert Link(url, TOKEN).socket_url == socket


@pytest.mark.parametrize("url", ["home.example:8123", "http://me:secret@home.example", "http://[", "http://a:b", ""])
def test_an_odd_address_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match=r"^--home-assistant takes a plain address, such as [\w:/.]+$"):
        Link(url, TOKEN)


def test_a_missing_token_is_named(run, monkeypatch):
    monkeypatch.delenv("HOME_ASSISTANT_TOKEN", raising=False)
    assert "set HOME_ASSISTANT_TOKEN" in run("serve", "--home-assistant", "http://127.0.0.1:9").err


@pytest.fixture
def stand_in():
    """Its address, and the names of its entities, which may be changed."""
    names = {"switch.a": "电脑", "lock.b": "臥室"}

    def converse(socket):
        with suppress(ConnectionClosed):
            socket.send('{"type": "auth_required"}')
            assert json.loads(socket.recv())["access_token"] == TOKEN
            socket.send('{"type": "auth_ok"}')
            for request in map(json.loads, socket):
                now = dict(names)
                result = {
                    "get_config": {"state": "RUNNING", "language": "en"},
                    "get_states": [{"entity_id": key, "attributes": {"friendly_name": now[key]}} for key in now],
                    "homeassistant/expose_entity/list": {
                        "exposed_entities": {key: {"conversation": True} for key in now}
                    },
                }.get(request["type"], {})
                socket.send(json.dumps({"id": request["id"], "success": True, "result": result}))

    with serve(converse, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.socket.getsockname()[1]}", names


def test_the_home_is_followed_and_wyoming_is_announced(stand_in, corpus, write):
    (url, names), recipe = stand_in, write("a.toml", f'sentences = "{write("a.yaml", TEMPLATES).name}"')
    options = "--home-assistant", url, "--recipe", recipe, "--model", "classic", "--discovery", "--sample-rate", 8000
    computer, lock, candle = (spliced(corpus, f"关闭 {name}") for name in ("电脑", "卧室", "蜡烛"))
    with (
        served(*options, "--no-wildcards", env={"HOME_ASSISTANT_TOKEN": TOKEN}) as server,
        Zeroconf(["127.0.0.1"]) as network,
    ):
        assert "skipped the templates with the wildcard {song}" in server.log.read_text()
        found = []
        ServiceBrowser(network, "_wyoming._tcp.local.", [lambda name, **_: found.append(name)])
        assert [assist(server, pcm(samples)) for samples in (computer, lock, candle)] == ["關閉电脑", "", ""]
        names["light.c"] = "蠟燭"
        assert finals(vosk(server, pcm(soxr.resample(computer, 16000, 8000))))[0]["text"] == "關閉电脑"
        deadline = time.monotonic() + 120
        while "new graph is in use" not in server.log.read_text() and time.monotonic() < deadline:
            time.sleep(0.1)
        assert assist(server, pcm(candle)) == "關閉蠟燭"
        [name] = {name for name in found if name.partition(".")[0].endswith(f"-{server.wyoming_port}")}
        service = network.get_service_info("_wyoming._tcp.local.", name)
        assert (service.parsed_addresses(), service.port) == (["127.0.0.1"], server.wyoming_port)
        server.process.terminate()
        assert server.process.wait(20) == 0 and TOKEN not in server.log.read_text()
