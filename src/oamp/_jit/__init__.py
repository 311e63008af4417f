"""Numba compilation with a disk cache. Import this, and modules that use it, late."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numba.extending

from oamp._jit.cache import KernelCache

intrinsic: Any = numba.extending.intrinsic  # its own annotations misplace the arguments

# Everything in fastmath but the promise of no NaN or infinity, which the solvers must detect.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, cached wherever Numba finds room to write."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # nowhere to write: compile on every start
        compiled._cache = KernelCache(function, options)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is pasted into the kernels that call it."""
    return numba.njit(inline="always")(function)
