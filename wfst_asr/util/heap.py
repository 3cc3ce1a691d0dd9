"""Make glibc give freed memory back to the system. Other C libraries have no such calls."""

import ctypes
import sys

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def share_one_heap() -> None:
    """Call it before threads start. Each would get a heap of its own, whose end is never trimmed."""
    _call("mallopt", _M_ARENA_MAX, 1)


def map_large_blocks() -> None:
    """So that each is given back when it is freed. Otherwise those of up to 32 MB come to be kept in the heap."""
    _call("mallopt", _M_MMAP_THRESHOLD, 1 << 20)


def trim_heap() -> None:
    _call("malloc_trim", 0)
