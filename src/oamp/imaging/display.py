"""Showing and saving images whose values are in any units."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from oamp import io
from oamp._types import Array
from oamp.io.write import PICTURE_SUFFIXES

_BRIGHTEST = 0.998  # a few bright vessels or glints must not darken the rest
_TAIL = 0.01  # the share of a real picture's values, at each end, that may be overshoot
_SIGNED = 0.2  # negatives beyond this part of the brightest value are no overshoot
_NEAR_WHITE = (0.4, 1.1)  # where the brightest value lies, on the scale that a picture uses


def psnr(estimate: Array, truth: Array) -> float:
    """The peak signal-to-noise ratio in dB, against the picture's `_white`."""
    error = np.mean(abs(estimate - truth.astype(complex)) ** 2)
    return float(10 * np.log10(_white(abs(truth)) ** 2 / error)) if error else np.inf


def viewable(image: Array) -> Array:
    """The image on a scale of 0 to 1: its magnitude if complex, stretched if it has negatives."""
    if np.iscomplexobj(image):
        values = abs(image).astype(float)
        black, white = 0.0, np.quantile(values, _BRIGHTEST) or values.max()
    else:
        values = image.astype(float)
        low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
        black, white = (low, high) if low < -_SIGNED * high else (0.0, _white(values))
    values = np.clip((values - black) / (white - black or 1), 0, 1)
    return values.mean(axis=2) if values.ndim == 3 and values.shape[2] != 3 else values


def _white(values: Array) -> float:
    """1 or 255 if the values look to be on that scale, and otherwise their largest."""
    high = np.quantile(values, 1 - _TAIL)
    fitting = (top for top in (1.0, 255.0) if _NEAR_WHITE[0] < high / top < _NEAR_WHITE[1])
    return next(fitting, float(values.max()))


def write(path: Path, image: Array) -> None:
    """Write the values as they are, or a `viewable` picture if the extension is a picture's."""
    io.write_array(path, viewable(image) if path.suffix.lower() in PICTURE_SUFFIXES else image)


def montage(images: Array) -> Array:
    """Images with any leading axes, tiled row by row into one that is about square."""
    images = images.reshape(-1, *images.shape[-2:])
    across = math.ceil(len(images) ** 0.5)
    images = np.pad(images, ((0, -len(images) % across), (0, 0), (0, 0)))
    return np.vstack([np.hstack(row) for row in images.reshape(-1, across, *images.shape[1:])])


def side_by_side(panels: dict[str, Array | None]) -> Any:
    """A Matplotlib figure of the titled images, leaving out any that is None."""
    from matplotlib.figure import Figure

    shown = {title: viewable(image) for title, image in panels.items() if image is not None}
    height, width = next(iter(shown.values())).shape[:2]
    tall = 4 * np.clip(height / width, 0.3, 2) + 0.4
    figure = Figure(figsize=(4 * len(shown), tall), layout="constrained")
    for column, (title, image) in enumerate(shown.items(), 1):
        axes = figure.add_subplot(1, len(shown), column, title=title, xticks=[], yticks=[])
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
    return figure
