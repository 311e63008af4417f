"""Text tables."""

import numpy as np

from oamp.io.source import Source
from oamp.result import Array


def read(source: Source, lines: list[str]) -> Array:
    source.allow("encoding")
    return np.loadtxt(lines, delimiter="," if "," in lines[0] else None, ndmin=1)
