"""A port on loopback that leads to the tests' server, and can be cut as if that had died."""

import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, port):
        self._port, self._state, self._ends = port, "open", []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.http = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._ends.append(self._listener)
        self.cut()

    def hold(self):
        """Nothing more gets through, though the connections stay."""
        self._state = "held"

    def cut(self):
        self._state = "cut"
        while self._ends:
            with suppress(OSError), self._ends.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self._state = "open"

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                if self._state == "cut":
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self._port))
                self._ends += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if self._state == "open":
                    target.sendall(data)
            target.shutdown(socket.SHUT_WR)
