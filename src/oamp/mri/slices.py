"""Several slices at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oamp._one_thread import one_thread
from oamp._threads import thread_count
from oamp._types import Array
from oamp.io.source import listing
from oamp.mri.result import Judged
from oamp.status import Status


def each_slice(solve: Callable[[int], Judged], count: int, *, at_once: bool = True) -> Judged:
    """Stack ``solve(0)`` to ``solve(count - 1)``, which run one to a core if ``at_once``.

    Each call should load its own slice, so that only those in work are in memory.
    """

    def named(index: int) -> Judged:
        try:
            return solve(index)
        except ValueError as error:
            raise ValueError(f"slice {index}: {error}") from None

    workers = min(thread_count(), count) if at_once else 1
    with one_thread if workers > 1 else nullcontext(), ThreadPoolExecutor(workers) as pool:
        results, causes = zip(*pool.map(named, range(count)), strict=True)

    ranks = [(list(Status).index(result.status), result.iterations) for result in results]
    worst = ranks.index(max(ranks))
    failed = listing(
        [str(i) for i, one in enumerate(results) if one.status is results[worst].status]
    )
    arrays: dict[str, Any] = {
        name: np.array([getattr(result, name) for result in results])
        for name in ("x", "var", "mse", "noise_var", "delay", "eddy_phase")
        if getattr(results[0], name) is not None
    }
    laws: Any = tuple(result.noise for result in results)
    stacked = replace(
        results[worst],
        **arrays,
        noise=laws if any(laws) else None,
        mse_is_lower_bound=any(result.mse_is_lower_bound for result in results),
        _maps=results[0]._maps and partial(_stacked_maps, [result._maps for result in results]),
    )
    return stacked, ": ".join(filter(None, [f"slice {failed}", causes[worst]]))


def _stacked_maps(slices: list[Any]) -> Array:
    """Where only some slices have a second set of maps, that of the others is zero."""
    maps = [find() for find in slices]
    stack = np.zeros((len(maps), *max(one.shape for one in maps)), np.complex64)
    for place, one in zip(stack, maps, strict=True):
        place[..., : one.shape[-4], :, :, :] = one
    return stack
