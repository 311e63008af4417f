"""Hold the process to one thread for a while, from any number of threads at once."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Shared:
    """A setting of the whole process: the first thread in makes it, and the last out undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._undo = setting, threading.Lock(), ExitStack()
        self._inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._undo.enter_context(self._setting())
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._undo.close()


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the BLAS libraries takes milliseconds, so look again only after an import."""
    import scipy.linalg  # noqa: F401  SciPy has its own BLAS, which may be loaded midway

    return ThreadpoolController()


@contextmanager
def _blas_and_kernels() -> Iterator[None]:
    before = os.environ.get("OMP_NUM_THREADS")
    with one_blas_thread:
        os.environ["OMP_NUM_THREADS"] = "1"
        try:
            yield
        finally:
            os.environ.pop("OMP_NUM_THREADS", None)
            if before is not None:
                os.environ["OMP_NUM_THREADS"] = before


one_blas_thread = _Shared(lambda: _controller(len(sys.modules)).limit(limits=1))
"""For many small matrices, where BLAS threads gain nothing and spin against our own."""

one_thread = _Shared(_blas_and_kernels)
"""For sums that must round the same way on any number of cores."""
