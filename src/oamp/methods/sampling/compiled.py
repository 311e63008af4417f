"""Decorators for compiled code that allocates nothing, and so compiles in about half the time."""

from collections.abc import Callable
from typing import Any

import numba

from oamp._jit import kernel

_LEAN = {"_nrt": False, "no_cfunc_wrapper": True}  # no reference counts, and no entry point for C


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that makes no array and returns none."""
    compiled = kernel(function)
    compiled.targetoptions.update(_LEAN)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Likewise, for kernels alone to call. It is cached as a part of each of them."""
    # Sums that may not be reordered are not vectorised, which short loops would never repay.
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp"}}
    options |= {"no_cpython_wrapper": True, **_LEAN}
    return numba.njit(**options)(function)
