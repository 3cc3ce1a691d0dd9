"""Getting the encoder, from a hub on loopback or a folder, and doing without it."""

import hashlib
import os
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import on_a_full_disk

from wfst_asr.acoustic.tandem import download
from wfst_asr.acoustic.tandem.download import BASE
from wfst_asr.second_pass import networks

WEIGHTS = bytes(range(256)) * 40
FETCH = f"""
import logging, sys
from wfst_asr import InputError
from wfst_asr.acoustic.tandem.download import BASE
logging.basicConfig(format="%(message)s")
logging.getLogger("wfst_asr").setLevel(logging.INFO)
try:
    print(BASE._replace(sha256="{hashlib.sha256(WEIGHTS).hexdigest()}").file())
except InputError as error:
    sys.exit(str(error))
"""


@pytest.fixture
def python(tmp_path):
    """python(port, *arguments) runs with empty caches and that port of loopback as the hub."""

    def run(port, *arguments, **variables):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("HF_") and "proxy" not in k.lower()}
        environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{port}", "HF_HOME": str(tmp_path / "hub")}
        environment |= {"WFST_ASR_CACHE": str(tmp_path / "cache"), "HF_HUB_DISABLE_TELEMETRY": "1", **variables}
        return subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=200
        )

    return run


@pytest.fixture
def hub():
    """Serves each of its `bodies` in turn, and then the right one. Before all that, it sends its `refusals`."""

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self, body=None):
            server.asked.append(time.monotonic())
            if server.refusals and self.path.endswith(download.FILENAME):
                status, wait = server.refusals.pop(0)
                self.send_response(status)
                self.send_header("Retry-After", wait)
                self.send_header("Content-Length", "0")
                self.end_headers()
                return
            self.send_response(200 if self.path.endswith(download.FILENAME) else 404)
            self.send_header("X-Repo-Commit", BASE.revision)
            self.send_header("ETag", '"0123"')
            self.send_header("Content-Length", str(len(body or WEIGHTS)))
            self.end_headers()

        def do_GET(self):
            wanted = self.path.endswith(download.FILENAME)
            body = server.bodies.pop(0) if wanted and server.bodies else WEIGHTS
            server.fetches += wanted
            self.do_HEAD(body)
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.fetches, server.refusals, server.asked = [], 0, [], []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("damaged", [WEIGHTS[:-9], WEIGHTS[::-1]], ids=["cut short", "altered"])
def test_a_damaged_download_is_refused_and_fetched_again(hub, python, damaged):
    hub.bodies = [damaged]
    first = python(hub.server_port, "-c", FETCH)
    path = Path(first.stdout.strip())
    assert (path.read_bytes(), hub.fetches, "290 MB" in first.stderr) == (WEIGHTS, 2, True)
    assert (python(hub.server_port, "-c", FETCH).stderr, hub.fetches) == ("", 2)
    path.write_bytes(damaged)
    assert "refused" in python(hub.server_port, "-c", FETCH).stderr
    assert (path.read_bytes(), hub.fetches) == (WEIGHTS, 3)


def test_a_hub_that_only_gives_wrong_weights_is_given_up(hub, python):
    hub.bodies = [WEIGHTS[::-1]] * 5
    done = python(hub.server_port, "-c", FETCH)
    assert (done.returncode, "SHA-256 is wrong" in done.stderr, hub.fetches) == (1, True, 2)


def test_a_busy_hub_is_asked_again_when_it_says(hub, python):
    hub.refusals = [(429, "2"), (503, "Mon, 01 Jan 2001 00:00:00 GMT"), (503, "soon")]
    done = python(hub.server_port, "-c", FETCH)
    assert (done.returncode, hub.fetches, max(np.diff(hub.asked)) >= 2) == (0, 1, True)


def test_a_hub_that_stays_busy_is_given_up(hub, python):
    hub.refusals = [(429, "0")] * 50
    assert "429" in python(hub.server_port, "-c", FETCH).stderr.splitlines()[-1]
    assert hub.fetches == 0


def test_offline_mode_is_named_whole(hub, python):
    done = python(hub.server_port, "-m", "wfst_asr", "download", HF_HUB_OFFLINE="1")
    assert (done.returncode, "(HF_HUB_OFFLINE is set); run 'wfst-asr download" in done.stderr) == (1, True)


def test_a_full_disk_fails_the_download_and_is_named(standard, tmp_path, monkeypatch):
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path))
    done = on_a_full_disk("download")
    assert (done.returncode, f"error: {standard.encoder.cached_path()}: File too large" in done.stderr) == (1, True)


@pytest.mark.parametrize("listens", [False, True], ids=["refused", "silent"])
def test_with_no_hub_the_default_says_so_once_and_standard_is_an_error(small_graph, python, tmp_path, listens):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", np.zeros(800), 16000)
    command = "-m", "wfst_asr", "decode", "--graph", small_graph, tmp_path / "a.wav", tmp_path / "b.wav"
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        default, named = (python(server.getsockname()[1], *command, *more) for more in ([], ["--model", "standard"]))
    assert (default.returncode, default.stdout, default.stderr.count("using the classic model")) == (0, "a\t\nb\t\n", 1)
    assert (named.returncode, named.stderr.count("\n"), "wfst-asr download" in named.stderr) == (1, 1, True)


def test_a_folder_serves_and_a_damaged_cache_is_made_again(standard, run, tmp_path, monkeypatch):
    encoder, weights, whole = standard.encoder, BASE.file(), standard.encoder.prepare()
    tokens = BASE.tokenizer.file().read_bytes()
    monkeypatch.setenv("WFST_ASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(download.Weights, "_download", None)
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *_, **__: None)
    (tmp_path / download.FILENAME).write_bytes(WEIGHTS)
    refused = run("download", "--from", tmp_path)
    assert (refused.code, "cut short or altered" in refused.err, encoder.cached_path().exists()) == (1, True, False)
    assert run("download", "--from", weights).code == 0
    for damaged in (b"", whole[::-1] + b"1234"):
        encoder.cached_path().write_bytes(damaged)
        assert encoder.prepare() == whole
    (tmp_path / download.FILENAME).unlink()
    (tmp_path / download.FILENAME).symlink_to(weights)
    (tmp_path / "tokenizer.json").write_bytes(tokens[:-9])
    refused = run("download", "--from", tmp_path)
    assert (refused.code, "tokenizer.json: is missing, cut short or altered" in refused.err) == (1, True)
    (tmp_path / "tokenizer.json").write_bytes(tokens)
    assert run("download", "--from", tmp_path).code == 0
    assert all(path.exists() for path in networks.cached_paths(BASE))
