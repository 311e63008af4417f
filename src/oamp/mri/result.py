"""What an MRI reconstruction returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from oamp._types import Array
from oamp.result import Result


@dataclass(frozen=True, eq=False)
class ScanResult(Result):
    """An `oamp.Result`, with what the samples showed of the scanner.

    For several slices or a volume, each of these has x's first axis before its own.
    """

    delay: Array | None = None
    """The gradients' delay in samples, a symmetric (2, 2) matrix; None on a grid.

    Where the trajectory moves by g in one sample, the scanner measured at ``k + g @ delay``.
    It is zero if correcting it did not help.
    """
    eddy_phase: Array | None = None
    """Two phases in radians, found with the delay.

    The scanner multiplied each sample by ``exp(1j * g @ eddy_phase / max|g|)``.
    """
    _maps: Callable[[], Array] | None = field(default=None, repr=False)

    @cached_property
    def sensitivities(self) -> Array | None:
        """The coil maps that were estimated: (coils, h, w), or (2, coils, h, w) for a fold.

        None for one coil, or if they were given. They are as large as k-space, so they are
        computed when first asked for.
        """
        if self._maps is None:
            return None
        maps = self._maps()
        return maps[..., 0, :, :, :] if maps.shape[-4] == 1 else maps


Judged = tuple[ScanResult, str]
"""A result, and why it cannot be trusted, if there is a reason."""
