"""Numba compilation with a disk cache. Import this, and modules that use it, late."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending

intrinsic: Any = numba.extending.intrinsic  # its own annotations misplace the arguments

# Everything in fastmath but the promise of no NaN or infinity, which the solvers must detect.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, cached wherever Numba finds room to write."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # a read-only install and a read-only home: compile on every start
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is pasted into the kernels that call it."""
    return numba.njit(inline="always")(function)
