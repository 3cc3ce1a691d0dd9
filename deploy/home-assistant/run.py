"""The add-on's entry point: serve the home, and tell the Supervisor once Wyoming is listening."""

import json
import os
import socket
import sys
import time
import urllib.request
from pathlib import Path

SUPERVISOR, PORT = "http://supervisor", 10300
OPTIONS, CONFIGURATION = Path("/data/options.json"), Path("/homeassistant")


def command(options: dict) -> list[str]:
    allowed = [word for kind in options.get("allow_devices", ()) for word in ("--allow-device", kind)]
    wake = [f"--wake={phrase}" for phrase in options.get("wake_words", ())]
    wildcards = "--wildcards" if options.get("wildcards", True) else "--no-wildcards"
    return [
        "wfst-asr", "serve", "--home-assistant", f"{SUPERVISOR}/core", "--home-assistant-config", str(CONFIGURATION),
        "--wyoming-port", str(PORT), "--open-wyoming", "--no-discovery", *allowed, *wake, wildcards,
    ]  # fmt: skip


def announce(token: str, server: int) -> None:
    """In a child of the `server` process. A first start takes minutes, so it waits for as long as that lives."""
    while os.getppid() == server:
        try:
            socket.create_connection(("127.0.0.1", PORT), timeout=5).close()
        except OSError:
            time.sleep(1)
            continue
        address = f"tcp://{socket.gethostname()}:{PORT}"
        body = json.dumps({"service": "wyoming", "config": {"uri": address}}).encode()
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        try:
            urllib.request.urlopen(urllib.request.Request(f"{SUPERVISOR}/discovery", body, headers), timeout=30).close()
        except OSError as error:
            print(f"not announced ({error}); add the Wyoming integration at {address} yourself", file=sys.stderr)
        return


def main() -> None:
    token, server = os.environ.pop("SUPERVISOR_TOKEN"), os.getpid()
    arguments = command(json.loads(OPTIONS.read_bytes()))
    if os.fork():
        os.execvpe(arguments[0], arguments, os.environ | {"HOME_ASSISTANT_TOKEN": token})
    announce(token, server)


if __name__ == "__main__":
    main()
