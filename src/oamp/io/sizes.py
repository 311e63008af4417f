"""Check what a header claims before anything is allocated for it."""

import math

from oamp._checks import fits_in_memory
from oamp.io.source import ReadError, dimensions


def check_size(shape: tuple[int, ...], itemsize: int, stored: int | None = None) -> None:
    """Raise unless an array of this shape fits in memory, and in ``stored`` bytes if given."""
    if any(length < 0 for length in shape):
        raise ReadError(f"it is damaged: its header gives the shape {shape}")
    needed = math.prod(map(int, shape)) * itemsize
    if stored is not None and needed > stored:
        raise ReadError(
            f"it is truncated or damaged: a {dimensions(shape)} array takes {needed:,} bytes, "
            f"and it has {stored:,}"
        )
    fits_in_memory(needed, f"a {dimensions(shape)} array")
