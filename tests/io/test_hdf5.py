"""HDF5 as other programs write it, NetCDF-4 among them."""

import sys

import h5py
import numpy as np
import pytest
import xarray

from oamp.io import hdf5, read_array

pytestmark = pytest.mark.usefixtures("in_empty_folder")
STORED = np.array([[-128, -3, 0], [7, 100, 127]], "i1")


def variable(stored, **attributes):
    with h5py.File("a.nc", "w") as file:
        file["v"] = stored
        file["v"].attrs.update(attributes)


@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("i2", {"scale_factor": 0.01, "add_offset": 280.0}),
        (">i2", {"scale_factor": np.float32(0.5)}),
        ("i1", {"add_offset": 1.5, "_Unsigned": "true"}),
        ("i1", {"_FillValue": np.int8(-3), "_Unsigned": "true"}),
        ("i2", {"scale_factor": 2.0, "_FillValue": np.int16(100)}),
        ("f4", {"missing_value": np.float32(7)}),
    ],
)
def test_packing_and_gaps_agree_with_xarray(dtype, attributes, recwarn):
    variable(STORED.astype(dtype), **attributes)
    dataset = xarray.Dataset({"v": (["i", "j"], STORED.astype(dtype), attributes)})
    expected = xarray.decode_cf(dataset)["v"].values
    np.testing.assert_allclose(read_array("a.nc"), expected)
    said = any("1 of the 6 values of /v are marked as missing" in str(w.message) for w in recwarn)
    assert said == np.isnan(expected).any()


@pytest.mark.parametrize("limits", [np.int8([-3, 100]), np.float32([-1.5, 50])])
def test_values_beyond_the_valid_range_are_missing(limits):
    variable(STORED, scale_factor=0.5, valid_range=limits)
    with pytest.warns(UserWarning, match="2 of the 6"):
        np.testing.assert_array_equal(read_array("a.nc"), [[np.nan, -1.5, 0], [3.5, 50, np.nan]])


def test_netcdfs_bare_dimensions_and_unwritten_values():
    with h5py.File("a.nc", "w") as file:
        dimension = file.create_dataset("i", (3,), "f4")
        dimension.make_scale("This is a netCDF dimension but not a netCDF variable.         3")
        file.create_dataset("v", (3,), "f4", fillvalue=9.969209968386869e36)[:2] = 1, 2
        file["v"].dims[0].attach_scale(dimension)
    with pytest.warns(UserWarning, match="1 of the 3"):
        np.testing.assert_array_equal(read_array("a.nc"), [1, 2, np.nan])


@pytest.mark.parametrize("block", [512, 1024, 1 << 16])
def test_a_user_block(block):
    with h5py.File("a.h5", "w", userblock_size=block) as file:
        file["A"] = STORED
    np.testing.assert_array_equal(read_array("a.h5"), STORED, strict=True)


def test_a_missing_plug_in_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File("a.h5", "w") as file:
        options = {"chunks": (4,), "compression": 511, "allow_unknown_filter": True}
        file.create_dataset("A", (4,), "f8", **options).id.write_direct_chunk((0,), b"packed")
    with pytest.raises(ImportError, match=r"filter 511.*pip install hdf5plugin"):
        read_array("a.h5")


@pytest.mark.parametrize("asked", [{"source": "a.h5:/run/a7"}, {"source": "a.h5", "prefer": "y"}])
def test_a_named_array_is_found_without_opening_the_others(monkeypatch, asked):
    with h5py.File("a.h5", "w") as file:
        for number in range(100):
            file[f"run/a{number}"] = file[f"b{number}"] = [number]
        file["y"] = [7]
    opened, kind = set(), hdf5._kind
    monkeypatch.setattr(hdf5, "_kind", lambda node: opened.add(node.name) or kind(node))
    assert read_array(**asked).tolist() == [7] and len(opened) <= 2
