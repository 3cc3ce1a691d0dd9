"""The settings that every Numba kernel shares."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from wfst_asr.resources import PACKAGE, digest

# Numba checks a kernel's argument types itself, and more finely than its annotations say.
Function = Callable[..., Any]

# Everything in fast-math except the promise of no infinities, which costs and pruning rely on.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# The files whose kernels or constants are used by kernels elsewhere.
_SHARED = (
    "acoustic/lanes.py", "acoustic/quantised.py", "acoustic/scoring.py",
    "search/durations.py", "search/network.py", "search/ngrams.py", "search/pruning.py",
    "search/room.py", "search/trace.py",
)  # fmt: skip


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so can skip the atomic reference counting of its arrays."""
    return _compile(function, _nrt=False)


def inline(function: Function) -> Function:
    """A step of an inner loop, which is always compiled into its caller."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: object) -> Function:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    dispatcher = numba.njit(**options)(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:
        _warn_uncached()
    return dispatcher


class _Cache(FunctionCache):
    """Numba's cache of machine code, with two changes."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler, and SciPy, which takes a second. Running needs neither."""
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return super().load_overload(signature, context)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba watches only a kernel's own file, but kernels are compiled into their callers in other files."""
        return super()._index_key(signature, codegen), _shared_code()


@cache
def _shared_code() -> str:
    return digest(PACKAGE / name for name in _SHARED)


@cache
def _warn_uncached() -> None:
    logging.getLogger(__name__).warning(
        "compiled kernels cannot be cached, so each start is slow; set NUMBA_CACHE_DIR to a writable folder"
    )


class _Announcer(event.Listener):
    """Says once that a kernel of ours was not in the cache."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            logging.getLogger(__name__).info("compiling kernels for this machine; only a first run has to")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


# Loading a kernel that uses NumPy's reductions makes Numba import SciPy. Recognition's kernels use this, or loops.
@inner_kernel
def lowest(values: Any) -> int:
    """The index of the first least value."""
    best = 0
    for i in range(1, len(values)):
        best = i if values[i] < values[best] else best
    return best
