"""What was measured, as the caller gave it."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np

from oamp._checks import count, numeric, one_of
from oamp._types import Array

FirstAxis = Literal["slices", "time", "readout"]
SHORTEST_SIDE = 8  # of an image; a shorter axis is more likely one of coils


@dataclass(frozen=True)
class Acquisition:
    """The arguments of `reconstruct` that describe the data, and what else a file may hold."""

    kspace: Any
    mask: Any = None
    sensitivities: Any = None
    density: Any = None
    trajectory: Any = None
    shape: Any = None
    noise_var: Any = None
    first_axis: FirstAxis = "slices"
    calibration: Array | None = None
    """Centred k-space of a separate scan, from which to estimate the maps."""
    noise_colour: Array | None = None
    """The coils' noise covariance, at any scale."""
    planes: int | None = None
    """How many of a volume's middle slices are inside the field of view, if not all."""

    def __post_init__(self) -> None:
        one_of(self.first_axis, "first_axis", get_args(FirstAxis))

    def slices(self) -> int:
        """How many separate slices there are, or zero if there is no axis for them."""
        if self.first_axis != "slices":
            return 0
        stored = self.kspace if hasattr(self.kspace, "shape") else numeric(self.kspace, "kspace")
        k = self.trajectory
        axes = 2 if k is None else np.ndim(k) - (not np.iscomplexobj(k))
        return stored.shape[0] if axes > 0 and len(stored.shape) == axes + 2 else 0

    def slice(self, index: int) -> Self:
        """One slice, with its own part of whatever has an axis of slices."""
        parts = {
            name: of_slice(name, getattr(self, name), index, self.slices())
            for name in ("mask", "sensitivities", "density")
        }
        return replace(self, kspace=self.kspace[index], **parts)

    def frames(self) -> list[Self]:
        """Each frame of a time series, with its own mask or trajectory; otherwise just this."""
        if self.first_axis != "time":
            return [self]
        kspace, k = self.kspace, self.trajectory
        # Off the grid, the frames in a list may differ in their number of samples.
        if k is None or not (isinstance(kspace, list) and kspace):
            kspace = numeric(kspace, "kspace")
        if getattr(kspace, "ndim", 1) == 0 or np.ndim(kspace[0]) < 2:
            raise ValueError(
                "a time series must be (frames, h, w) or (frames, coils, h, w), or with a "
                "trajectory (frames, coils, ...)"
            )
        # The trajectory of one frame has the axes of its samples, less the coils.
        moves = k is not None and np.ndim(k[0]) + np.iscomplexobj(k[0]) == np.ndim(kspace[0])
        if moves and len(k) != len(kspace):
            raise ValueError(f"trajectory has {len(k)} frames, but kspace has {len(kspace)}")
        maps = self.sensitivities
        if np.ndim(maps) > 4:
            if len(maps) > 1:
                raise ValueError("the frames of a time series must share their sensitivities")
            maps = maps[0]
        return [
            replace(
                self,
                kspace=frame,
                mask=of_slice("mask", self.mask, index, len(kspace), axes=3, of="frames"),
                density=of_slice("density", self.density, index, len(kspace), axes=3, of="frames"),
                trajectory=k[index] if moves else k,
                sensitivities=maps,
                first_axis="slices",
            )
            for index, frame in enumerate(kspace)
        ]

    def size(self) -> tuple[int, int] | None:
        """The size of the image, if it was given or the maps show it."""
        if self.shape is None and self.sensitivities is None:
            return None
        return sides(np.shape(self.sensitivities)[-2:] if self.shape is None else self.shape)


def of_slice(
    name: str, value: Any, index: int, count: int, axes: int = 4, of: str = "slices"
) -> Any:
    """One slice's mask, density or maps. Those with fewer than ``axes`` serve every slice."""
    if np.ndim(value) < axes:
        return value
    if len(value) not in (1, count):
        raise ValueError(
            f"{name} of shape {np.shape(value)} must start with an axis of {count} {of}, "
            "or of one for all"
        )
    return value[index % len(value)]


def sides(shape: Any) -> tuple[int, int]:
    """The caller's ``shape``, checked."""
    if np.shape(shape) != (2,):
        raise ValueError(f"shape must be (h, w), not {shape!r}")
    height, width = (count(side, "each side of shape") for side in shape)
    if min(height, width) < SHORTEST_SIDE:
        raise ValueError(f"each side of shape must be {SHORTEST_SIDE} or longer, not {shape}")
    return height, width
