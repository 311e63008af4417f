"""A disk cache for kernels that never serves old code, and never fails a call.

Numba's own looks only at the kernel's file, although helpers and constants from other files are
compiled in. It also trusts its index, which it writes before the code that the index points to.

Numba has no public way to change this. If its private names change, kernels go uncached.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

_COMPILERS = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        inputs = [numba.__version__, np.__version__, options, function]
        self._cache_file: Any = _Labelled(self._cache_file, inputs)

    def load_overload(self, *args: Any, **options: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*args, **options)

    def save_overload(self, *args: Any, **options: Any) -> None:
        with suppress(Exception):  # as on a full disk
            super().save_overload(*args, **options)


class _Labelled:
    """Numba's cache file, with a digest of the kernel's ``inputs`` added to each key.

    The key is also kept with the code, so that a save that failed or raced is a miss.
    """

    def __init__(self, file: Any, inputs: list[Any]) -> None:
        self._file, self.flush, self._inputs = file, file.flush, inputs

    def save(self, key: Any, data: Any) -> None:
        key = key, self._digest()
        self._file.save(key, (key, data))

    def load(self, key: Any) -> Any:
        key = key, self._digest()
        try:
            label, data = self._file.load(key) or (None, None)
        except Exception:  # damaged, or another version's
            self.flush()
            return None
        return data if label == key else None

    def _digest(self) -> str:
        return hashlib.sha256(b"\0".join(_content(self._inputs, set()))).hexdigest()


def _content(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Everything about a value that compiled code may depend on."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value))).encode()
    elif isinstance(value, tuple | list | dict):
        for part in sorted(value.items()) if isinstance(value, dict) else value:
            yield from _content(part, seen)
    elif isinstance(
        value, int | float | complex | str | bytes | type | np.generic | numba.types.Type
    ):
        yield repr(value).encode()
    elif isinstance(value, CodeType):
        yield from _content([value.co_code, value.co_names, value.co_consts], seen)
    elif hasattr(value, "__wrapped__") and not inspect.isfunction(value):  # compiled, or intrinsic
        yield from _content([getattr(value, "targetoptions", None), value.__wrapped__], seen)
    elif inspect.isfunction(value) and id(value) not in seen and _is_followed(value.__module__):
        seen.add(id(value))
        with suppress(OSError):  # an overload of a function lies beside it, unnamed by it
            yield Path(value.__code__.co_filename).read_bytes()
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from _content([value.__code__, value.__defaults__, enclosed, _reads(value)], seen)


def _reads(function: Any) -> list[Any]:
    """The global values that a function names, directly or as attributes of a module."""

    def names(code: CodeType) -> set[str]:
        return set(code.co_names).union(*(names(c) for c in code.co_consts if inspect.iscode(c)))

    wanted, found, spaces = sorted(names(function.__code__)), [], [function.__globals__]
    for space in spaces:
        for value in (space[name] for name in wanted if name in space):
            if not inspect.ismodule(value):
                found.append(value)
            elif _is_followed(value.__name__) and not any(vars(value) is s for s in spaces):
                spaces.append(vars(value))
    return found


def _is_followed(module: str | None) -> bool:
    return str(module).partition(".")[0] not in _COMPILERS
