import errno
import os
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from oamp.cli import main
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


@pytest.mark.parametrize("compress", [False, True])
def test_a_mat_file_keeps_its_other_variables(compress):
    others = {"note": "text", "cell": np.array([1, "a"], object), "run": {"gain": 2.5}}
    savemat("work.mat", {"x": np.ones(9), **others}, do_compression=compress)
    write_array("work.mat", [1.5, 2])
    found = loadmat("work.mat", simplify_cells=True)
    assert found["x"].tolist() == [1.5, 2] and found["cell"].tolist() == [1, "a"]
    assert (found["note"], found["run"]) == ("text", {"gain": 2.5})


def test_matlab_can_still_find_the_records_of_its_objects():
    savemat("work.mat", {"r": np.arange(8, dtype="u1")})
    unnamed = Path("work.mat").read_bytes().replace(b"\1\0\1\0r", b"\1\0\0\0\0")
    Path("work.mat").write_bytes(unnamed)
    write_array("work.mat", [1.5])
    data = Path("work.mat").read_bytes()
    assert data[struct.unpack_from("<Q", data, 116)[0] :] == unnamed[128:]


def test_an_npz_keeps_its_other_arrays_unless_it_is_written_whole():
    np.savez_compressed("work.npz", x=[0], y=[2.5])
    write_array("work.npz", [1.5])
    with np.load("work.npz") as found:
        assert {name: found[name].item() for name in found} == {"x": 1.5, "y": 2.5}
    write_arrays("work.npz", {"z": [3.5]})
    assert read_array("work.npz") == [3.5]


def test_the_command_stops_first_where_variables_cannot_be_kept(capsys):
    savemat("work.mat", {"readings": [1.5]}, format="4")
    assert main(["solve", "absent.npy", "absent.npy", "-o", "work.mat"]) == 1
    assert "work.mat: its variables would be lost" in capsys.readouterr().err
    with pytest.raises(ValueError, match="would be lost"):
        write_array("work.mat", [2.5])
    assert os.listdir() == ["work.mat"] and loadmat("work.mat")["readings"] == 1.5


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
