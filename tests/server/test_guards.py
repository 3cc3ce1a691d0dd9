"""Where the server listens, whom it lets in, and its limits."""

import asyncio
import json
import signal
import socket
import ssl
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import openai
import psutil
import pytest
import trustme
from clients import EOF, finals, logged, request, transcribe, vosk, wav
from websockets import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from benchmarks.served import hush, pcm, served
from wfst_asr import InputError, Recognizer
from wfst_asr.server.grammars import ClientGrammars
from wfst_asr.server.settings import Settings

TOKEN = "0123456789abcdef"


@pytest.fixture(scope="module")
def strict(graph):
    limits = "--max-connections", 6, "--max-idle", 0.7, "--max-upload", 0.5
    with served("--graph", graph, "--model", "classic", "--token", TOKEN, *limits) as running:
        yield running


def test_a_clients_build_is_stopped_at_its_limit(graph, monkeypatch):
    monkeypatch.setattr("wfst_asr.server.grammars.BUILD_SECONDS", 0.001)
    grammars = ClientGrammars(Recognizer.load(graph, model="classic"))
    with closing(grammars.builds), pytest.raises(InputError, match=r"limited to a build of 0\.001 s.*--graph"):
        asyncio.run(grammars.recognizer("import <builtin.*>; public <a> = <date> <time> <number>;"))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"host": "0.0.0.0"}, "--token"),
        ({"host": ""}, "--token"),
        ({"host": "localhost.example"}, "--token"),
        ({"token": "short"}, "16 or more"),
        ({"token": f"{TOKEN}\n"}, "no spaces"),
        ({"token": TOKEN, "wyoming_host": "::", "wyoming_port": 10300}, "--open-wyoming"),
    ],
)
def test_settings_that_would_be_open_are_refused(options, remedy):
    with pytest.raises(InputError, match=remedy):
        Settings(**options)


def test_other_sites_are_kept_out(server):
    own = f"localhost:{server.port}"
    assert request(server, "/", Host=own, Origin=f"http://{own}").status == 200
    assert request(server, "/health", Host="other.example").status == 403
    for origin in ("https://other.example", "null", "http://127.0.0.1:1"):
        assert request(server, "/v1/audio/transcriptions", b"", Origin=origin).status == 403
        with pytest.raises(InvalidStatus, match="403"):
            connect(server.ws, origin=origin, proxy=None)
    allowed = request(server, "/health", Origin="https://school.example")
    assert allowed.getheader("Access-Control-Allow-Origin") == "https://school.example"


def test_a_token_guards_all_but_the_page_and_health(strict, clips):
    from wfst_asr.server.page.routes import ROUTES

    assert [request(strict, path).status for path in ("/", "/health", "/static/main.js")] == [200] * 3
    for route in ROUTES[1:]:
        assert request(strict, route.path, b"{}" if route.method == "POST" else None).status == 401
    with pytest.raises(openai.AuthenticationError):
        transcribe(strict, wav(hush(1)), TOKEN[::-1])
    with pytest.raises(InvalidStatus, match="401"):
        connect(strict.ws, proxy=None)
    assert transcribe(strict, wav(clips[0][1]), TOKEN).slots == {"n": 0}
    with connect(f"{strict.ws}/?token={TOKEN}", proxy=None) as ws:
        assert ws.send(EOF) or json.loads(ws.recv())["text"] == ""
    assert TOKEN not in strict.log.read_text()


def test_limits(strict, clips):
    with pytest.raises(openai.APIStatusError, match=r"413.*--max-upload"):
        transcribe(strict, wav(hush(20)), TOKEN)
    with connect(f"{strict.ws}/?token={TOKEN}", proxy=None) as ws, pytest.raises(ConnectionClosed):
        ws.send(bytes(2**20 + 2))
        ws.recv(10)
    with connect(f"{strict.ws}/?token={TOKEN}", proxy=None) as ws:
        ws.send(pcm(clips[0][1]))
        replies = [json.loads(ws.recv(10)) for _ in range(2)]
    assert "nothing came for 0.7 s" in replies[1]["error"] and finals(replies)[0]["slots"] == {"n": 0}
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", strict.port), 10)) for _ in range(6)]
        assert request(strict, "/health").status == 503
        assert idle[0].recv(1) == b""
    time.sleep(0.2)
    assert request(strict, "/health").status == 200


def test_a_clients_grammar_is_not_logged(server):
    vosk(server, b"", grammar="public <a> = (幾十 | 三) {n=$number};")
    assert logged(server) == []


def test_a_full_temporary_folder_is_named(server):
    process = psutil.Process(server.process.pid)
    limits = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(openai.InternalServerError, match=r"507.*temporary folder is full"):
            transcribe(server, wav(hush(1)))
        with connect(server.ws, proxy=None) as ws:
            ws.send(json.dumps({"config": {"phrase_list": ["開窗"]}}))
            assert "temporary folder is full" in json.loads(ws.recv(60))["error"]
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, limits)
    assert transcribe(server, wav(hush(1))).text == ""


def test_a_signal_stops_a_loop_that_has_no_handlers_of_its_own():
    """As on Windows."""
    program = """
import asyncio, signal
from wfst_asr.server.signals import stop_signal
for name in "add_signal_handler", "remove_signal_handler":
    setattr(asyncio.SelectorEventLoop, name, getattr(asyncio.AbstractEventLoop, name))
async def main():
    with stop_signal() as stop:
        signal.raise_signal(signal.SIGTERM)
        await stop.wait()
    print("stopping", flush=True)
    signal.raise_signal(signal.SIGTERM)
asyncio.run(main())
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (ended.stdout, ended.returncode) == ("stopping\n", -signal.SIGTERM)


def test_https(graph, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    authority.configure_trust(context)
    with (
        served("--graph", graph, "--model", "classic", "--certificate", tmp_path / "server.pem") as server,
        connect(f"wss://127.0.0.1:{server.port}", ssl=context, proxy=None) as ws,
    ):
        assert ws.send(EOF) or json.loads(ws.recv())["text"] == ""


def test_a_port_in_use_is_named(server, graph):
    with pytest.raises(RuntimeError, match=f"^error: cannot listen on 127.0.0.1 port {server.port}: .* in use"):
        served("--graph", graph, "--model", "classic", "--port", server.port).__enter__()
