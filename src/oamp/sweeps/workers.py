"""Where trials run: this process, local worker processes, or a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

T = TypeVar("T")

_WATCH_SECONDS = 0.2  # how long a worker may outlive its parent


def run_all(
    function: Callable[..., T],
    calls: Iterable[tuple[Any, ...]],
    workers: int,
    scheduler: str | None,
) -> Generator[T, None, None]:
    """Call the function on each tuple of arguments, and hand back results as they finish."""
    import joblib

    with ExitStack() as stack:
        if scheduler is not None:
            try:
                from distributed import Client
            except ImportError as error:
                raise ImportError(
                    "a scheduler needs Dask: pip install 'dask[distributed]'"
                ) from error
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
        watch = {"initializer": _end_with, "initargs": (os.getpid(),)}
        pool = joblib.Parallel(workers, return_as="generator_unordered", **watch)
        yield from pool(joblib.delayed(function)(*call) for call in calls)


def _end_with(parent: int) -> None:
    """End this worker, busy or idle, once its parent has gone: a killed one cannot tell it to."""

    def watch(starter: int) -> None:
        with suppress(OSError):
            while os.getppid() == starter:
                os.kill(parent, 0)  # only asks: it may have gone already, or used a fork server
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # Windows does not give an orphan a new parent
        threading.Thread(target=watch, args=[os.getppid()], daemon=True).start()
