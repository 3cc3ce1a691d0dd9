"""The settings that every Numba kernel shares."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

import numba

# Numba checks a kernel's argument types itself, and more finely than its annotations say.
Function = Callable[..., Any]

# Everything in fast-math except the promise of no infinities, which costs and pruning rely on.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so can skip the atomic reference counting of its arrays."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: object) -> Function:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _warn_uncached()
        return numba.njit(**options)(function)


@cache
def _warn_uncached() -> None:
    logging.getLogger(__name__).warning(
        "compiled kernels cannot be cached, so each start is slow; set NUMBA_CACHE_DIR to a writable folder"
    )
