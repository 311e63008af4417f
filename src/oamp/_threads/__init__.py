"""Threads for compiled kernels.

A plain pool over GIL-free kernels, unlike Numba's own threading layers, survives a fork and
may be entered from several threads at once. Its threads are daemons, because the standard
library's pool refuses all work once the main thread has ended.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

from oamp._threads.limits import as_limited

T = TypeVar("T")


def thread_count() -> int:
    """The cores this process may use, capped by ``OMP_NUM_THREADS`` and ``threadpool_limits``."""
    cores = _allowed_cores()
    # A list gives a number for each level of nesting.
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    count = max(1, min(cores, int(limit))) if limit.isdecimal() else cores
    return count if count == 1 else as_limited(min(count, _quota() or count))


def _allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _quota() -> int | None:
    """A container's share of the cores, if it has one. Unlike the affinity, it is slow to read."""
    import joblib

    count = joblib.cpu_count()
    return count if count < min(_allowed_cores(), os.cpu_count() or 1) else None


def split(work: Callable[[int, int], T], size: int, grain: int = 1) -> list[T]:
    """Call ``work(start, stop)`` on slices of ``range(size)``, at least ``grain`` long, at once."""
    parts = 1 if size < 2 * grain else min(thread_count(), size // grain)
    edges = [size * part // parts for part in range(parts + 1)]
    others = [
        _pool(os.getpid()).submit(partial(work, *edges[i : i + 2]), i) for i in range(1, parts)
    ]
    first = work(0, edges[1])
    for job in others:  # where the pool is busy or could not start, rather than wait for it
        job.run()
    return [first, *(job.outcome.result() for job in others)]


class _Job:
    """Work that is done by whichever thread gets to it first."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._waiting = [work]
        self.outcome: Future[Any] = Future()

    def run(self) -> None:
        try:
            work = self._waiting.pop()
        except IndexError:
            return
        try:
            self.outcome.set_result(work())
        except BaseException as error:
            self.outcome.set_exception(error)


class _Pool:
    """It grows to the most threads that one call has asked for."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        self._threads = 0

    def submit(self, work: Callable[[], Any], threads: int) -> _Job:
        with suppress(RuntimeError):  # the system has no more threads, or Python is ending
            while self._threads < threads:
                threading.Thread(target=self._serve, name="oamp", daemon=True).start()
                self._threads += 1
        job = _Job(work)
        if self._threads:
            self._jobs.put(job)
        return job

    def _serve(self) -> None:
        while True:
            self._jobs.get().run()


@cache
def _pool(pid: int) -> _Pool:
    """One pool for each process: a forked child has none of its parent's threads."""
    return _Pool()
