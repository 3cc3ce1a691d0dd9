"""Run a build in a child process. OpenFst cannot be interrupted, but a process can be stopped.

The child is forked directly, because `multiprocessing` lets no daemonic process, such as a pool's worker, have one.
"""

import gc
import json
import os
import re
import selectors
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from wfst_asr.errors import InputError
from wfst_asr.util.heap import map_large_blocks

_KILL_WITH_PARENT = 1
_SPARE_SECONDS, _SPARE_GIGABYTES = 120, 4
# What C++, the loader, LLVM and OpenBLAS print as they give up for want of memory.
_NO_MEMORY = re.compile(rb"bad_alloc|cannot allocate memory|out of memory|memory allocation", re.IGNORECASE)


class Limits(NamedTuple):
    minutes: float
    gigabytes: float


def run_limited(work: Callable[[], None], name: object, minutes: float, gigabytes: float) -> None:
    """Raises what `work` raises, or an InputError about `name` if it runs out of time or memory, or dies."""
    if not hasattr(os, "fork"):
        work()
        return
    (replies, reply_to), (messages, messages_to) = os.pipe(), os.pipe()
    parent = os.getpid()
    sys.stderr.flush()
    if not (child := os.fork()):
        try:
            os.dup2(messages_to, 2)
            os.write(reply_to, _outcome(work, gigabytes, parent).encode(errors="replace"))
        finally:
            os._exit(0)
    os.close(reply_to)
    os.close(messages_to)
    try:
        reply, last_words = _listen(child, replies, messages, time.monotonic() + 60 * minutes)
    finally:
        os.kill(child, signal.SIGKILL)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        os.close(replies)
        os.close(messages)
    outcome, _, message = reply.decode(errors="replace").partition(":")
    if outcome == "time":
        raise InputError(f"{name}: not built within {minutes:g} minutes; simplify it, or raise 'minutes' in a recipe")
    if outcome == "memory" or (not outcome and _NO_MEMORY.search(last_words)):
        raise InputError(f"{name}: not built within {gigabytes:g} GB; simplify it, or raise 'gigabytes' in a recipe")
    if not outcome:
        death = f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with {code}"
        remedy = "if nobody killed it, check the machine's memory" if code == -signal.SIGKILL else "please report this"
        raise InputError(f"{name}: the build {death}; {remedy}")
    if outcome == "system":
        raise OSError(*json.loads(message))
    if outcome != "done":
        raise (InputError if outcome == "input" else RuntimeError)(message)


@contextmanager
def beside(work: Callable[[], None] | None) -> Iterator[None]:
    """Do optional work on another core, silently. It is waited for, unless the block fails."""
    if not work or not hasattr(os, "fork"):
        yield
        return
    parent = os.getpid()
    if not (child := os.fork()):
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            _outcome(work, _SPARE_GIGABYTES, parent)
        finally:
            os._exit(0)
    try:
        yield
        deadline = time.monotonic() + _SPARE_SECONDS
        while child and time.monotonic() < deadline:
            time.sleep(0.02)
            child *= not os.waitpid(child, os.WNOHANG)[0]
    finally:
        if child:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _listen(child: int, replies: int, messages: int, deadline: float) -> tuple[bytes, bytes]:
    """The child's reply, and the last that it printed. What it prints is passed on."""
    heard = {replies: b"", messages: b""}
    with selectors.DefaultSelector() as selector:
        for pipe in heard:
            selector.register(pipe, selectors.EVENT_READ)
        while time.monotonic() < deadline:
            # Another thread's child may hold these pipes open too, so their closing cannot be waited for.
            ended = (
                os.waitid(os.P_PID, child, os.WEXITED | os.WNOHANG | os.WNOWAIT) if sys.platform == "linux" else None
            )
            ready = selector.select(0 if ended else 0.05)
            for key, _ in ready:
                if not (data := os.read(key.fd, 1 << 16)):
                    selector.unregister(key.fd)
                elif key.fd == messages and not _NO_MEMORY.search(data):
                    os.write(2, data)
                heard[key.fd] = heard[key.fd][-(1 << 20) :] + data
            if not selector.get_map() or (ended and not ready):
                return heard[replies], heard[messages][-1000:]
    return b"time", b""


def _outcome(work: Callable[[], None], gigabytes: float, parent: int) -> str:
    """In the child."""
    import resource

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.disable()  # A build makes millions of small objects, and few cycles.
    map_large_blocks()
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_KILL_WITH_PARENT, signal.SIGKILL)
        if os.getppid() != parent:  # It was killed before that could take effect.
            return ""
        with open("/proc/self/statm") as status:  # noqa: PTH123
            inherited = int(status.read().split()[5]) * os.sysconf("SC_PAGE_SIZE")
        hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
        limit = inherited + int(gigabytes * 2**30)
        resource.setrlimit(resource.RLIMIT_DATA, (limit if hard == resource.RLIM_INFINITY else min(limit, hard), hard))
    try:
        work()
    except InputError as error:
        return f"input:{error}"
    except OSError as error:
        return f"system:{json.dumps([error.errno, error.strerror or str(error), error.filename], default=str)}"
    except MemoryError:
        return "memory"
    except Exception:
        return f"bug:{traceback.format_exc()}"
    return "done"
