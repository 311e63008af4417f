"""ISMRMRD's XML header, which fastMRI's files carry too."""

import math
from typing import Self
from xml.etree import ElementTree

import numpy as np

from oamp._types import Array


class Header:
    """Only the fields that are asked for must be there, where the format's own parser refuses a
    header that lacks any in its schema."""

    def __init__(self, element: ElementTree.Element) -> None:
        self._element = element

    @classmethod
    def parse(cls, stored: object) -> Self:
        try:
            return cls(ElementTree.fromstring(np.ravel(stored)[0]))  # type: ignore[call-overload]
        except (ElementTree.ParseError, TypeError, IndexError) as error:
            raise ValueError(f"its ISMRMRD header is not XML ({error})") from None

    def text(self, path: str, section: str = "encoding") -> str:
        """A field such as ``reconSpace/matrixSize/x``, in lower case; empty if absent."""
        steps = "/".join(f"{{*}}{name}" for name in (section, *path.split("/")))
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

    def sizes(self, path: str, axes: str, defaults: Array | None = None) -> Array:
        """A field's size along each of these axes, such as ``"yx"``."""
        fallbacks = [None] * len(axes) if defaults is None else defaults
        pairs = zip(axes, fallbacks, strict=True)
        return np.array([self.size(f"{path}/{axis}", fallback) for axis, fallback in pairs])
