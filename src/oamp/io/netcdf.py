"""What a NetCDF-4 variable's attributes say about its stored values.

They are those of the Climate and Forecast (CF) conventions, sections 2.5.1 and 8.1.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from oamp._types import Array


def is_bare_dimension(dataset: Any) -> bool:
    """NetCDF keeps a dimension that has no coordinates as an array that was never written."""
    return "not a netCDF variable" in str(dataset.attrs.get("NAME", ""))


def unpack(stored: Array, dataset: Any) -> Array:
    """The values that the stored ones stand for, with NaN and a warning for any missing."""
    marks = {name: np.ravel(dataset.attrs[name]) for name in _MARKS if name in dataset.attrs}
    marks = {name: mark for name, mark in marks.items() if mark.size and mark.dtype.kind in "iuf"}
    if "_FillValue" not in marks and "DIMENSION_LIST" in dataset.attrs and stored.itemsize > 1:
        marks |= {"_FillValue": np.ravel(dataset.fillvalue)} if dataset.fillvalue else {}
    if stored.dtype.kind == "i" and "true" in str(dataset.attrs.get("_Unsigned", "")).lower():
        unsigned = stored.dtype.str.replace("i", "u")
        marks |= {name: m.astype(unsigned) for name, m in marks.items() if m.dtype == stored.dtype}
        stored = stored.view(unsigned)
    values = stored
    if marks.keys() & {"scale_factor", "add_offset"}:
        scale, offset = marks.get("scale_factor", [1])[0], marks.get("add_offset", [0])[0]
        values = np.asarray(stored * np.float64(scale) + np.float64(offset))
    if count := np.count_nonzero(missing := _missing(stored, values, marks)):
        warnings.warn(
            f"{dataset.file.filename}: {count} of the {stored.size} values of {dataset.name} are "
            "marked as missing, and are read as NaN",
            stacklevel=2,
        )
        return np.where(missing, np.nan, values)
    return values


_FILLS = "_FillValue", "missing_value"
_LIMITS = "valid_min", "valid_max", "valid_range"
_MARKS = "scale_factor", "add_offset", *_FILLS, *_LIMITS


def _missing(stored: Array, values: Array, marks: Mapping[str, Array]) -> Array | bool:
    missing: Any = False
    for name, mark in marks.items():
        if name in _FILLS:  # a mark in double precision stands for its nearest single
            missing |= np.isin(
                stored, mark.astype(stored.dtype) if stored.dtype.kind == "f" else mark
            )
        elif name in _LIMITS:  # floats beside packed integers limit the unpacked values
            limited = values if mark.dtype.kind == "f" != stored.dtype.kind else stored
            missing |= name != "valid_max" and limited < mark[0]
            missing |= name != "valid_min" and limited > mark[-1]
    return missing
