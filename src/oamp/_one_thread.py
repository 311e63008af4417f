"""Hold the process to one thread for a while, from any number of threads at once."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from oamp._threads.limits import Shared, libraries, one_blas_thread, started_at_one

__all__ = ["one_blas_thread", "one_thread"]


@contextmanager
def _variable_at_one() -> Iterator[None]:
    before, loaded = os.environ.get("OMP_NUM_THREADS"), set(libraries())
    os.environ["OMP_NUM_THREADS"] = "1"
    try:
        yield
    finally:
        os.environ.pop("OMP_NUM_THREADS", None)
        if before is not None:
            os.environ["OMP_NUM_THREADS"] = before
        started_at_one.update(libraries().keys() - loaded)


class _OneThread:
    _variable = Shared(_variable_at_one)

    def __enter__(self) -> None:
        one_blas_thread.__enter__()  # first, or a BLAS that it loads would start at one thread
        self._variable.__enter__()

    def __exit__(self, *exception: object) -> None:
        self._variable.__exit__()
        one_blas_thread.__exit__()


one_thread = _OneThread()
"""Our kernels too: for sums that must round the same way on any number of cores."""
