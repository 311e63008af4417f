"""Where trials run: this process, local worker processes, or a Dask cluster."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

import joblib
from threadpoolctl import ThreadpoolController


@contextmanager
def pool(workers: int, scheduler: str | None) -> Iterator[joblib.Parallel]:
    """A pool that hands results back as they finish."""
    with ExitStack() as stack:
        if scheduler is not None:
            try:
                from distributed import Client
            except ImportError as error:
                raise ImportError("a scheduler needs Dask: pip install 'oamp[dask]'") from error
            try:
                client = stack.enter_context(Client(scheduler, set_as_default=False))
            except OSError as error:
                raise OSError(f"no Dask scheduler answers at {scheduler}") from error
            if not client.nthreads():
                try:
                    client.wait_for_workers(1, timeout=60)
                except TimeoutError as error:
                    raise OSError(f"the Dask scheduler at {scheduler} has no workers") from error
            stack.enter_context(joblib.parallel_config("dask", client=client))
            workers = -1
        yield joblib.Parallel(workers, return_as="generator_unordered")


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the BLAS libraries takes milliseconds, so look again only after an import."""
    import scipy.linalg  # noqa: F401  SciPy has its own BLAS, which a trial may load midway

    return ThreadpoolController()


class _OneThread:
    """Holds BLAS and the kernels to one thread, so that sums round the same way everywhere.

    The limits belong to the process, and a Dask worker runs trials on several threads: the
    first trial in sets them and the last one out restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._limits = _controller(len(sys.modules)).limit(limits=1)
                self._variable = os.environ.get("OMP_NUM_THREADS")
                os.environ["OMP_NUM_THREADS"] = "1"
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._limits.restore_original_limits()
                if self._variable is None:
                    os.environ.pop("OMP_NUM_THREADS", None)
                else:
                    os.environ["OMP_NUM_THREADS"] = self._variable


one_thread = _OneThread()
