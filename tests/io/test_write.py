import errno
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from oamp.io import atomic_path, read_array, write_array, write_arrays

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize("suffix", [".npy", ".NPZ", ".mat", ".mtx", ".cfl", ".csv", ".tsv", ".txt"])
@pytest.mark.parametrize("shape", [(1,), (5,), (2, 2), (4, 3)])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
def test_round_trip(suffix, shape, unit):
    rng = np.random.default_rng(0)
    array = unit * rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20, shape)
    write_array(f"x{suffix}", array)
    expected = array.astype("c8") if suffix == ".cfl" else array
    np.testing.assert_array_equal(read_array(f"x{suffix}").reshape(shape), expected)


@pytest.mark.parametrize(
    "array",
    [[[1, 5], [2, 25]], [[0, 1], [1.5, 2]], [[1, 7, 3], [2, 5, 3], [3, 1, 1]], [[True, False]] * 2],
)
def test_our_own_text_is_never_ambiguous(array):
    write_array("x.csv", array)
    np.testing.assert_array_equal(read_array("x.csv"), array)


def test_several_arrays():
    for name, load in [("a.npz", np.load), ("a.mat", loadmat)]:
        write_arrays(name, {"file": [1.5, 2], "note": "text"})
        with open(name, "rb") as file:
            found = load(file)
            assert (found["file"].ravel().tolist(), found["note"].item()) == ([1.5, 2], "text")


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("x.xlsx", [1], "must end in"),
        ("x.npy", [None], "type object"),
        ("x.csv", np.ones((2, 2, 2)), "two dimensions"),
        ("x.cfl", [1e300], "too large"),
    ],
)
def test_refusals_leave_nothing(name, array, message):
    with pytest.raises((ValueError, TypeError), match=message):
        write_array(name, array)
    assert os.listdir() == []


def test_a_failed_write_keeps_the_old_file():
    Path("x.txt").write_text("old")
    with pytest.raises(OSError, match=r"x\.txt"), atomic_path("x.txt") as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert os.listdir() == ["x.txt"]
    assert Path("x.txt").read_text() == "old"


def test_permissions_and_links_are_kept():
    Path("ordinary").touch()
    write_array("x.npy", [1])
    assert os.stat("x.npy").st_mode == os.stat("ordinary").st_mode
    os.chmod("x.npy", 0o640)
    os.symlink("x.npy", "link.npy")
    write_array("link.npy", [2])
    assert os.stat("x.npy").st_mode & 0o777 == 0o640
    assert Path("link.npy").is_symlink() and np.load("x.npy") == [2]
