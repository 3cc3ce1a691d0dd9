"""Where work is done, so that none of it holds up the event loop, and no kind waits behind another."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from wfst_asr.server.refusals import Refusal, needing_space
from wfst_asr.util.parallel import limit_threads

Output = TypeVar("Output")
_TURN_SECONDS = 0.05
_NICENESS = 5


class Lane:
    """Jobs of one kind, in order of arrival. With `most` under way or waiting, the next is refused."""

    def __init__(self, start: Callable[[], Executor], most: float, kind: str) -> None:
        self._start = start
        self._most = most
        self._kind = kind
        self._executor: Executor | None = None
        self.pending = 0

    @classmethod
    def of_threads(cls, count: int, most: float, kind: str, *, background: bool = False) -> "Lane":
        return cls(partial(ThreadPoolExecutor, count, kind, _yield_to_streams if background else None), most, kind)

    @classmethod
    def of_process(cls, most: int, kind: str) -> "Lane":
        """For work that holds the GIL, as pynini does. The process starts with the first job."""
        return cls(partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"), _follow_parent), most, kind)

    async def run(self, job: Callable[..., Output], *arguments: Any) -> Output:
        if self.pending >= self._most:
            raise Refusal(503, f"the server is busy with {self._most} {self._kind}; try again in a moment")
        self._executor = executor = self._executor or self._start()
        self.pending += 1
        try:
            with needing_space():
                return await asyncio.get_running_loop().run_in_executor(executor, job, *arguments)
        except BrokenExecutor:
            if self._executor is executor:
                self._executor = None
            raise Refusal(503, f"the process for {self._kind} died; try again") from None
        finally:
            self.pending -= 1

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(cancel_futures=True)


def _yield_to_streams() -> None:
    """On Linux a priority is a thread's own, and the processes that it starts inherit it."""
    if sys.platform == "linux":
        os.nice(_NICENESS)


def _follow_parent() -> None:
    """Signals are the server's to act on, and its end is this process's too."""

    def wait() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    limit_threads()
    _yield_to_streams()
    threading.Thread(target=wait, daemon=True).start()


class Turns:
    """Long jobs, each in its own thread, share a few cores in turn. So a short one never waits for a long one's end."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._queue: deque[object] = deque()
        self._changed = threading.Condition()

    @contextmanager
    def taken(self) -> Iterator[Callable[[], None]]:
        """Yields a function to call often, which gives way to the others."""
        ticket, since = object(), 0.0

        def give_way() -> None:
            nonlocal since
            if time.monotonic() - since > _TURN_SECONDS:
                with self._changed:
                    self._leave(ticket)
                    self._queue.append(ticket)
                    self._changed.wait_for(lambda: self._queue.index(ticket) < self._cores)
                since = time.monotonic()

        try:
            give_way()
            yield give_way
        finally:
            with self._changed:
                self._leave(ticket)

    def _leave(self, ticket: object) -> None:
        if ticket in self._queue:
            self._queue.remove(ticket)
            self._changed.notify_all()
