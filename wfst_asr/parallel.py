"""Map a function over items on several cores, with results in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Output = TypeVar("Output")


def default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def _one_blas_thread() -> None:
    import numpy  # noqa: F401  The limit applies only to libraries that are loaded.

    threadpool_limits(1)


def ordered_map(
    function: Callable[[Item], Output], items: Iterable[Item], jobs: int, *, processes: bool = False
) -> Iterator[Output]:
    """Threads suit work that is mostly kernels, which release the GIL. Only a few results wait at a time."""
    with threadpool_limits(1):
        if jobs <= 1:
            yield from map(function, items)
            return
        pool = (
            ProcessPoolExecutor(jobs, get_context("spawn"), _one_blas_thread) if processes else ThreadPoolExecutor(jobs)
        )
        waiting: deque[Future[Output]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(function, item))
                if len(waiting) > 2 * jobs:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
