"""Checks on what users pass in."""

import math
import os
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from oamp._types import Array


def working_dtype(dtype: Any, name: str) -> np.dtype[Any]:
    """The floating type to compute in: single precision stays single, the rest is double."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {dtype}")
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def numeric(value: Any, name: str) -> Array:
    """A non-empty array of finite floats or complex numbers. It may share memory with value."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise masked(name)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: its rows differ in length") from error
    if array.dtype == object:
        array = np.array(array.tolist())
    dtype = working_dtype(array.dtype, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    fits_in_memory(array.size * dtype.itemsize, f"{name}, of shape {array.shape},")
    array = array.astype(dtype, copy=False)
    check_finite(array, name)
    return array


def check_finite(array: Array, name: str) -> None:
    """A sum shows NaN or infinity without a copy, and einsum's is the fastest and never warns."""
    if np.isfinite(np.einsum(array, range(array.ndim), ())):
        return
    runs = np.nditer(array, ["external_loop", "buffered"], order="C")
    bad = seen = first = 0
    for run in runs:
        where = np.flatnonzero(~np.isfinite(run))
        first = seen + where[0] if where.size and not bad else first
        bad, seen = bad + where.size, seen + np.size(run)
    if bad:  # or else the sum merely overflowed
        raise not_finite(name, bad, seen, [int(i) for i in np.unravel_index(first, array.shape)])


def not_finite(name: str, bad: int, size: int, first: list[int]) -> ValueError:
    return ValueError(
        f"{name} contains NaN or infinity: {bad} of {size} entries, the first at index {first}"
    )


def masked(name: str) -> ValueError:
    return ValueError(f"{name} has masked entries; drop or fill them first")


def variance(value: Any, name: str) -> float:
    """One finite real number, zero or more."""
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be one real number, not {value!r}")
    number = float(array.item())
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and not negative, but is {number}")
    return number


def positive(value: Any, name: str, most: float = math.inf) -> float:
    """One finite number in (0, most]."""
    if isinstance(value, float) and 0 < value < most:
        return float(value)
    number = variance(value, name)
    if not 0 < number <= most:
        bound = f" and at most {most:g}" if most < math.inf else ""
        raise ValueError(f"{name} must be above 0{bound}, but is {number}")
    return number


def count(value: Any, name: str) -> int:
    """A whole number, one or more."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, but is {value}")
    return int(value)


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def fits_in_memory(n_bytes: float, what: str) -> None:
    """Refuse at once what would otherwise end with the process being killed."""
    if n_bytes > 2**27 and n_bytes > (limit := _memory()):
        raise MemoryError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB of memory, "
            f"and this machine has {limit / 2**30:,.1f} GiB"
        )


def _memory() -> float:
    """Physical memory, or the container's share of it; infinite where the system won't say."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return math.inf
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
