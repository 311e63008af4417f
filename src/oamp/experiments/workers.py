"""Where trials run: this process, local worker processes, or a Dask cluster."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import joblib


@contextmanager
def pool(workers: int, scheduler: str | None) -> Iterator[joblib.Parallel]:
    """A pool that hands results back as they finish."""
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
        yield joblib.Parallel(workers, return_as="generator_unordered")
