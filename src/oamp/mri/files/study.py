"""A file of scans, whatever its format, and how its images are laid out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from oamp._types import Array
from oamp.mri.acquisition import Acquisition
from oamp.mri.sampling import middle

# Every axis is known by its place among BART's 16 dimensions, of which the first three are space.
COILS, SETS, TIME, SECOND_TIME, SLICES = 3, 4, 10, 11, 13


@dataclass
class Study:
    """Scans that are loaded one at a time. Each is a slice, a time series or a volume."""

    load: Callable[[int], Acquisition]
    stack: dict[int, int] = field(default_factory=dict)
    """The length of each axis along which there are several scans."""
    image: tuple[int, ...] = (0, 1)
    """The axes of one scan's x."""
    space: tuple[int, ...] = (0, 1, SLICES)
    """NIfTI's first three axes."""
    layout: tuple[int, ...] | None = None
    """The axes of an array of all the images. By default, the stack's and then the image's."""
    kept: tuple[int, ...] = ()
    """The size of the part of x's last two axes that is inside the field of view."""
    planes: int = 1
    """How many reconstructions one scan takes."""
    affine: Array = field(default_factory=lambda: np.eye(4))
    """From NIfTI's axes to millimetres."""
    placed: bool = False
    """Whether that gives the position in the scanner, or only the size of a voxel."""
    finish: Callable[[Acquisition], Acquisition] = lambda scan: scan
    """What is left to do to a scan once it has its mask, maps and trajectory."""

    @property
    def count(self) -> int:
        return math.prod(self.stack.values())

    def crop(self, images: Array) -> Array:
        for axis, size in zip((-2, -1), self.kept, strict=False):
            images = middle(images, size, axis)
        return images

    def to_array(self, x: Array) -> Array:
        """The scans' images, given one after another, in the order of ``layout``."""
        return self._arranged(x, self.image, self.layout or (*self.stack, *self.image))

    def to_bart(self, x: Array) -> Array:
        return self._arranged(x, self.image, None)

    def to_nifti(self, x: Array) -> Array:
        others = sorted({*self.stack, *self.image} - {*self.space})
        return self._arranged(x, self.image, (*self.space, *others))

    def maps_to_bart(self, maps: Array) -> Array:
        """The `ScanResult.sensitivities` of all the scans. A time series has one set of maps."""
        *first, rows, columns = (axis for axis in self.image if axis != TIME)
        coils = COILS if COILS not in (*self.stack, *self.image) else max({0, 1, 2} - {*self.image})
        has_sets = maps.ndim > (self.count > 1) + len(first) + 3
        return self._arranged(maps, (*first, *[SETS] * has_sets, coils, rows, columns), None)

    def _arranged(self, x: Array, own: Sequence[int], wanted: Sequence[int] | None) -> Array:
        """x, whose last axes are ``own``, with the ``wanted`` axes, or by default all of BART's."""
        axes = [*self.stack, *own]
        wanted = wanted or range(max(axes) + 1)
        x = x.reshape(*self.stack.values(), *x.shape[-len(own) :], *[1] * (len(wanted) - len(axes)))
        return np.moveaxis(x, range(len(axes)), [wanted.index(axis) for axis in axes])
