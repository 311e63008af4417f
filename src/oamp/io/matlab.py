"""MATLAB files of versions 4 to 7."""

from typing import Any

from oamp.io.hdf5 import MATLAB_NUMBERS
from oamp.io.source import Source


def read(source: Source) -> Any:
    from scipy.io import loadmat, whosmat

    with source.path.open("rb") as file:
        name = source.pick({n: shape for n, shape, kind in whosmat(file) if kind in MATLAB_NUMBERS})
        return loadmat(file, variable_names=[name])[name]
