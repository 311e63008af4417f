"""The size of an ISMRMRD scan's image, and where it lies in the scanner."""

import numpy as np

from oamp._types import Array
from oamp.mri.files.header import Header

_RAS = np.array([-1, -1, 1])  # ISMRMRD counts to the patient's left and back, and NIfTI the reverse
_ALIGNED = 0.01  # positions, in mm, and directions agree to this in a regular stack
_AT_EDGE = 0.1  # a trajectory in the right unit ends this near to the edge of k-space


class Geometry:
    """Sizes are along the axes (y, x) of a slice, or (z, y, x) of a volume. x is the readout."""

    def __init__(
        self, header: Header, is_volume: bool, on_grid: bool, longest_readout: int
    ) -> None:
        self._header, axes = header, "zyx" if is_volume else "yx"
        encoded = header.sizes("encodedSpace/matrixSize", axes)
        limits = "encodingLimits/kspace_encoding_step_{}/center"
        lines = zip((2, 1) if is_volume else (1,), encoded, strict=False)
        self.centres = np.array(
            [header.size(limits.format(n), side // 2) for n, side in lines], int
        )
        """The numbers of the lines through the centre of k-space."""
        size = header.sizes("reconSpace/matrixSize", axes, encoded)
        seen = header.sizes("encodedSpace/fieldOfView_mm", axes, 0 * size)
        view = header.sizes("reconSpace/fieldOfView_mm", axes, seen * size / encoded)
        self._in_millimetres = bool(seen.all())
        if not self._in_millimetres:
            seen, view = encoded, size
        elif seen.max() < 1:  # some simulators write metres
            seen, view = 1000 * seen, 1000 * view
        if on_grid:
            grid = np.maximum(encoded, size * seen / view)
            self._pixel = seen / grid
            grid[-1] = max(grid[-1], longest_readout)
        else:  # spokes point every way, so both axes have the readout's oversampling
            grid, self._pixel = size * max(seen[-1] / view[-1], 1), view / size
        self.grid = tuple(round(side) for side in grid)
        """The size at which to reconstruct."""
        self.kept = tuple(round(side) for side in np.minimum(view / self._pixel, grid))
        """The part of that which is inside the field of view."""

    def unit(self, k: Array) -> Array:
        """One cycle per pixel in the unit of the (n, 2) positions k, which the format leaves open.

        It is the usual unit in which they end at the edge of k-space; failing that, one.
        """
        units = [np.ones(2), np.array(self.kept), np.array(self.grid), np.full(2, 2 * np.pi)]
        if self._in_millimetres:  # cycles or radians, per metre or per millimetre
            units += [per / self._pixel for per in (1000, 2000 * np.pi, 1, 2 * np.pi)]
        misses = [abs(abs(2 * k / unit).max() - 1) for unit in units]
        return units[np.argmin(misses) if min(misses) < _AT_EDGE < misses[0] else 0]

    def affine(self, firsts: Array) -> tuple[Array, bool]:
        """From (y, x, z) to millimetres, given the header of each slice's first readout.

        Also says whether that is a position: the slices must be a regular stack, with directions.
        """
        thickness = self._header.size("reconSpace/fieldOfView_mm/z", 1)
        pixel, centre = np.roll(self._pixel, 2), np.roll(self.kept, 2) // 2
        spacing = np.append(pixel, thickness)[:3]
        axes = np.stack([firsts[f"{name}_dir"] for name in ("phase", "read", "slice")], axis=-1)
        columns, gaps = axes[0] * spacing, np.diff(firsts["position"], axis=0)
        if len(gaps):
            columns[:, 2], spacing[2] = gaps[0], np.linalg.norm(gaps[0]) or thickness
        uneven = max(abs(axes - axes[0]).max(), abs(gaps - columns[:, 2]).max(initial=0))
        affine = np.diag([*spacing, 1])
        if uneven >= _ALIGNED or not np.linalg.det(columns) or not self._in_millimetres:
            return affine, False
        if "siemens" in self._header.text("systemVendor", "acquisitionSystemInformation"):
            # Its directions go with a forward FFT from k-space, which reverses each encoded axis.
            columns[:, : len(pixel)] *= -1
        corner = firsts["position"][0] - columns[:, : len(pixel)] @ centre
        affine[:3] = _RAS[:, None] * np.column_stack([columns, corner])
        return affine, True
