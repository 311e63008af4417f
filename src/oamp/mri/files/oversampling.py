"""Removing what lies outside the field of view along the readout, which halves the work."""

from dataclasses import replace
from typing import Any

import numpy as np

from oamp._types import Array
from oamp.mri.acquisition import Acquisition
from oamp.mri.echo import centred
from oamp.mri.sampling import WHOLE, middle
from oamp.operators.fourier import fft, ifft


def without_oversampling(scan: Acquisition, size: int, axis: int) -> Acquisition:
    """The scan of the middle ``size`` pixels along the readout, if each readout is whole.

    ``axis`` is −1 or −2. Masks and maps may be of either size, and a flat mask marks the lines.
    """
    kspace, across = np.asarray(scan.kspace), -3 - axis
    length = kspace.shape[axis]
    scan = replace(scan, kspace=kspace)
    if np.shape(scan.mask) == (kspace.shape[across],):
        scan = replace(scan, mask=np.expand_dims(scan.mask, axis))

    def is_oversampled(array: Any) -> bool:
        return np.ndim(array) > 1 and array.shape[axis] == length

    read = (kspace != 0).any(axis=-3).mean(axis=axis)
    if size >= length or read[read > 0].min(initial=1) < WHOLE:
        return scan
    if is_oversampled(scan.mask) and np.diff(scan.mask, axis=axis).any():
        return scan
    cropped: dict[str, Any] = {
        name: middle(array, size, axis)
        for name in ("mask", "density", "sensitivities")
        if is_oversampled(array := getattr(scan, name))
    }
    if (reference := scan.calibration) is not None:
        share = round(reference.shape[axis] * size / length)
        cropped["calibration"] = _narrowed(reference, share, axis)
    return replace(scan, kspace=_narrowed(kspace, size, axis), **cropped)


def _narrowed(kspace: Array, size: int, axis: int) -> Array:
    return centred(fft, middle(centred(ifft, kspace, (axis,)), size, axis), (axis,))
