"""A file of scans, whatever its format, and what its header says about their size."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self
from xml.etree import ElementTree

import numpy as np

from oamp._types import Array
from oamp.mri.acquisition import Acquisition
from oamp.mri.sampling import WHOLE
from oamp.operators.fourier import fft, ifft
from oamp.result import Result

BART_SLICES, _BART_TIME = 13, 10  # of its 16 dimensions


@dataclass
class Study:
    """Slices that are loaded one at a time."""

    load: Callable[[int], Acquisition]
    stack: tuple[int, ...] = ()
    """The axes before each image's: none, (slices,) or (repetitions, slices)."""
    kept: tuple[int, ...] | None = None
    """The size of the part of each image that is inside the field of view."""
    affine: Array = field(default_factory=lambda: np.eye(4))
    """From (row, column, slice) to millimetres, as NIfTI has it."""
    placed: bool = False
    """Whether that gives the position in the scanner, or only the size of a voxel."""
    places: tuple[int, ...] = (BART_SLICES, 0, 1)
    """Where a BART file has the slices, the rows and the columns."""

    def to_bart(self, x: Array) -> Array:
        """BART finds each axis by its position."""
        places = (_BART_TIME, *self.places)[-x.ndim :]
        spread = np.moveaxis(x.reshape(x.shape + (1,) * (16 - x.ndim)), range(x.ndim), places)
        return spread.reshape(spread.shape[: max(places) + 1])

    def crop(self, images: Array) -> Array:
        for axis, size in zip((-2, -1), self.kept or (), strict=False):
            images = middle(images, size, axis)
        return images

    def arrange(self, result: Result) -> Result:
        """The result of all the slices, with this study's axes and field of view."""
        x = self.crop(result.x)
        return replace(result, x=x.reshape(self.stack + x.shape[-2:]))


def middle(array: Array, size: int, axis: int) -> Array:
    """At most ``size`` entries about the centre of an axis."""
    length = array.shape[axis]
    start = max(length // 2 - size // 2, 0)
    return array.take(range(start, min(start + size, length)), axis)


def without_oversampling(kspace: Array, size: int, axis: int) -> Array:
    """Centred k-space of the middle ``size`` pixels along the readout, if each one is whole."""
    read = (kspace != 0).any(axis=0).mean(axis=axis)
    if size >= kspace.shape[axis] or read[read > 0].min(initial=1) < WHOLE:
        return kspace
    lines = np.fft.fftshift(ifft(np.fft.ifftshift(kspace, axis), (axis,)), axis)
    return np.fft.fftshift(fft(np.fft.ifftshift(middle(lines, size, axis), axis), (axis,)), axis)


class Header:
    """ISMRMRD's XML, which fastMRI's files carry too. Only the fields that are asked for must be
    there, where the library's own parser refuses any that its schema lacks."""

    def __init__(self, element: ElementTree.Element) -> None:
        self._element = element

    @classmethod
    def parse(cls, stored: object) -> Self:
        try:
            return cls(ElementTree.fromstring(np.ravel(stored)[0]))  # type: ignore[call-overload]
        except (ElementTree.ParseError, TypeError, IndexError) as error:
            raise ValueError(f"its ISMRMRD header is not XML ({error})") from None

    def text(self, path: str) -> str:
        """A field of the first encoding, such as ``reconSpace/matrixSize/x``; empty if absent."""
        steps = "/".join(f"{{*}}{name}" for name in ("encoding", *path.split("/")))
        return self._element.findtext(steps, "").strip().lower()

    def size(self, path: str, default: float | None = None) -> float:
        try:
            value = float(self.text(path) or 0)
        except ValueError:
            value = 0
        if 0 < value < math.inf:
            return value
        if default is None:
            raise ValueError(f"its ISMRMRD header has no positive {path}")
        return default
