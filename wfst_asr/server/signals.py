"""The signals that stop the server."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Windows has no way to send SIGTERM to a console program, and sends SIGBREAK instead.
_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def stop_signal() -> Iterator[asyncio.Event]:
    """It is set by the first one. After the block, another ends the process at once."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in _STOPS:
        try:
            loop.add_signal_handler(number, stop.set)
        except NotImplementedError:  # On Windows, whose loop wakes for an ordinary handler.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    try:
        yield stop
    finally:
        for number in _STOPS:
            with suppress(NotImplementedError):
                loop.remove_signal_handler(number)
            signal.signal(number, signal.SIG_DFL)
