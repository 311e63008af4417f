"""Hold BLAS and OpenMP to one thread for a while, from any number of threads at once.

Some libraries keep one limit for the process and others one for each thread, so each kind is
lowered and put back in its own way.
"""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import lru_cache, partial

from threadpoolctl import LibController, ThreadpoolController

Counts = dict[str, int]
"""Numbers of threads, by the path of the library."""


class Shared:
    """A setting of the whole process: the first thread in makes it, and the last out undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self._setting, self.lock, self._undo = setting, threading.RLock(), ExitStack()
        self._inside: list[int] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_other_threads)

    def __enter__(self) -> None:
        with self.lock:
            if not self._inside:
                self._undo.enter_context(self._setting())
            self._inside.append(threading.get_ident())

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self._inside.remove(threading.get_ident())
            if not self._inside:
                self._undo.close()

    def _forget_other_threads(self) -> None:
        self.lock = threading.RLock()
        self._inside = [thread for thread in self._inside if thread == threading.get_ident()]
        if not self._inside:
            self._undo.close()


def libraries() -> dict[str, LibController]:
    return _found(len(sys.modules))


@lru_cache(maxsize=1)
def _found(modules_loaded: int) -> dict[str, LibController]:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    import scipy.linalg  # noqa: F401  SciPy has its own BLAS, which may be loaded midway

    return {library.filepath: library for library in ThreadpoolController().lib_controllers}


def _is_per_thread(library: LibController) -> bool:
    if library.internal_api == "mkl":
        return "MKL_Set_Num_Threads_Local" in library.check_symbols
    layer = getattr(library, "threading_layer", None)
    return library.user_api == "openmp" or (library.internal_api, layer) == ("openblas", "openmp")


def _lowered(before: Counts, per_thread: bool) -> ExitStack:
    """Set the libraries of one kind to one thread, and meanwhile note what they were.

    A generator would also undo this when a fork discards its thread, and in the wrong thread.
    """
    with ExitStack() as undo:
        for path, library in libraries().items():
            if _is_per_thread(library) == per_thread and path not in before:
                # From threadpoolctl 3.8, the public setter ignores all but the first thread to
                # call it, and here the last thread out is often another.
                set_to = getattr(library, "_real_set_num_threads", library.set_num_threads)
                before[path] = library.num_threads
                undo.callback(before.pop, path)
                undo.callback(set_to, library.num_threads)
                set_to(1)
        return undo.pop_all()


class _OneBlasThread(threading.local):
    """Its attributes are each thread's own, but for the two that the class holds."""

    shared_before: Counts = {}  # noqa: RUF012
    shared = Shared(partial(_lowered, shared_before, per_thread=False))

    def __init__(self) -> None:
        self.before: Counts = {}
        self._undo: list[ExitStack] = []

    def __enter__(self) -> None:
        with ExitStack() as undo:
            undo.enter_context(_lowered(self.before, per_thread=True))
            undo.enter_context(self.shared)
            self._undo.append(undo.pop_all())

    def __exit__(self, *exception: object) -> None:
        self._undo.pop().close()


one_blas_thread = _OneBlasThread()
"""For many small matrices, where BLAS threads gain nothing and spin against our own."""


started_at_one: set[str] = set()
"""The libraries that loaded while we, and not the caller, held ``OMP_NUM_THREADS`` at 1."""


def as_limited(count: int) -> int:
    """A number of threads, capped by what the caller allows BLAS and OpenMP."""
    found = libraries()
    with one_blas_thread.shared.lock:
        for path, library in found.items():
            allowed = (
                one_blas_thread.shared_before.get(path)
                or one_blas_thread.before.get(path)
                or library.get_num_threads()
            )
            if allowed and allowed < count and _is_callers_wish(library, allowed):
                count = allowed
    return count


def _is_callers_wish(library: LibController, threads: int) -> bool:
    """Not if the library cannot thread, or a variable for it alone holds it where it is."""
    return (
        library.internal_api in ("openmp", "openblas", "mkl")
        and getattr(library, "threading_layer", None) not in ("disabled", "sequential")
        and os.environ.get(f"{library.internal_api.upper()}_NUM_THREADS") != str(threads)
        and library.filepath not in started_at_one
    )
