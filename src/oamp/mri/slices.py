"""Several slices at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from oamp._one_thread import one_thread
from oamp._threads import thread_count
from oamp.result import Result
from oamp.status import Status

Judged = tuple[Result, str]
"""A result, and why it cannot be trusted, if there is a reason."""


def each_slice(solve: Callable[[int], Judged], count: int) -> Judged:
    """Stack ``solve(0)`` to ``solve(count - 1)``, which run one to a core.

    Each call should load its own slice, so that only those in work are in memory.
    """

    def named(index: int) -> Judged:
        try:
            return solve(index)
        except ValueError as error:
            raise ValueError(f"slice {index}: {error}") from None

    workers = min(thread_count(), count)
    with one_thread if workers > 1 else nullcontext(), ThreadPoolExecutor(workers) as pool:
        results, causes = zip(*pool.map(named, range(count)), strict=True)

    ranks = [(list(Status).index(result.status), result.iterations) for result in results]
    worst = ranks.index(max(ranks))
    failed = ", ".join(
        str(i) for i, one in enumerate(results) if one.status is results[worst].status
    )
    x, var, mse, noise_var = (
        np.array([getattr(result, name) for result in results])
        for name in ("x", "var", "mse", "noise_var")
    )
    guessed = any(result.mse_is_lower_bound for result in results)
    stacked = replace(
        results[worst], x=x, var=var, mse=mse, noise_var=noise_var, mse_is_lower_bound=guessed
    )
    return stacked, ": ".join(filter(None, [f"slice {failed}", causes[worst]]))
