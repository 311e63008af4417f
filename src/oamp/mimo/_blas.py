"""Keep BLAS to one thread while detection runs its own.

BLAS threads gain nothing on many small matrices, and when cores are short their spinning costs
several times the work itself.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_callers = 0


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is the process's: the first caller sets it and the last lifts it."""
    global _callers
    with _lock:
        if not _callers:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.close()
