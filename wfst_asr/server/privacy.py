"""Keep what clients send out of the log. The compiler's warnings quote the text that they are about."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_private = ContextVar("private", default=False)


@contextmanager
def unlogged() -> Iterator[None]:
    """For this thread, and any process that it forks."""
    for handler in logging.getLogger().handlers:
        handler.addFilter(_is_public)
    token = _private.set(True)
    try:
        yield
    finally:
        _private.reset(token)


def _is_public(_: logging.LogRecord) -> bool:
    return not _private.get()
