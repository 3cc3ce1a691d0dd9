"""The add-on's entry point, against a stand-in for the Supervisor."""

import importlib.util
import json
import os
import socket
import threading
from functools import wraps
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml

from wfst_asr.cli.main import app

FOLDER = Path(__file__).parents[2] / "deploy/home-assistant"


@pytest.fixture
def add_on():
    spec = importlib.util.spec_from_file_location("add_on", FOLDER / "run.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_serve_takes_its_command_with_every_option(add_on, run, monkeypatch):
    (schema,) = yaml.safe_load((FOLDER / "config.yaml").read_text())["schema"]["allow_devices"]
    kinds, given = schema.removeprefix("list(").removesuffix(")").split("|"), {}
    (serve,) = (command for command in app.registered_commands if command.callback.__name__ == "serve")
    monkeypatch.setattr(serve, "callback", wraps(serve.callback)(lambda **options: given.update(options)))
    assert run(*add_on.command({"allow_devices": kinds, "wake_words": ["小雲小雲"], "wildcards": False})[1:]).code == 0
    assert (given["wake"], given["wildcards"]) == (["小雲小雲"], False)
    assert (given["home_assistant"], given["allow_device"]) == ("http://supervisor/core", kinds)


def test_it_announces_wyoming_once_that_listens(add_on):
    heard = []

    class Supervisor(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            heard.append((self.path, self.headers["Authorization"], body))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Supervisor) as supervisor, socket.create_server(("127.0.0.1", 0)) as wyoming:
        add_on.SUPERVISOR, add_on.PORT = f"http://127.0.0.1:{supervisor.server_port}", wyoming.getsockname()[1]
        threading.Thread(target=supervisor.handle_request, daemon=True).start()
        add_on.announce("secret", os.getppid())
    address = f"tcp://{socket.gethostname()}:{add_on.PORT}"
    assert heard == [("/discovery", "Bearer secret", {"service": "wyoming", "config": {"uri": address}})]
