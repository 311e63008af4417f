"""Threads for compiled kernels.

A plain pool over GIL-free kernels, unlike Numba's own threading layers, survives a fork and
may be entered from several threads at once.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

T = TypeVar("T")


def thread_count() -> int:
    """The cores this process may use, capped by ``OMP_NUM_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit)) if limit.isdigit() else cores or 1)


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(os.cpu_count())


def split(work: Callable[[int, int], T], size: int, grain: int = 1) -> list[T]:
    """Call ``work(start, stop)`` on slices of ``range(size)``, at least ``grain`` long, at once."""
    parts = 1 if size < 2 * grain else min(thread_count(), size // grain)
    edges = [size * part // parts for part in range(parts + 1)]
    others = [_pool(os.getpid()).submit(work, *edges[i : i + 2]) for i in range(1, parts)]
    return [work(0, edges[1]), *(other.result() for other in others)]
