"""Numba compilation with a disk cache. Import this, and modules that use it, late."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numba.extending
from numba.core import event

intrinsic: Any = numba.extending.intrinsic  # its own annotations misplace the arguments

# Everything in fastmath but the promise of no NaN or infinity, which the solvers must detect.
_FASTMATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, cached wherever Numba finds room to write."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy"}
    compiled: Any = numba.njit(**options)(function)
    # With nowhere to write, or a Numba whose cache has changed, compile on every start.
    with suppress(Exception):
        from oamp._jit.cache import KernelCache

        compiled._cache = KernelCache(function, options)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is pasted into the kernels that call it."""
    return numba.njit(inline="always")(function)


class _CompilationLog(event.Listener):
    """Logs each kernel that is compiled rather than loaded, so a command can explain the wait."""

    def on_start(self, compilation: Any) -> None:
        function = getattr(compilation.data.get("dispatcher"), "py_func", None)
        if str(getattr(function, "__module__", "")).startswith("oamp."):
            logging.getLogger(__name__).info("compiling %s", function)

    def on_end(self, compilation: Any) -> None:
        """Only the start matters."""


event.register("numba:compile", _CompilationLog())
