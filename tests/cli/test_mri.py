import json

import numpy as np
import pytest
import scipy.io
from mri.scans import coil_maps, head, nmse, random_mask, scan

from oamp.cli import main
from oamp.io import read_array, write_array

HEAD = head((48, 40))
MASK = random_mask(HEAD.shape, 0.4)
MAPS = coil_maps(HEAD.shape, 4)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_matlab_file_gives_a_picture_and_a_plot(capsys):
    scipy.io.savemat("scan.mat", {"data": 1e-7 * scan(HEAD, MASK), "mask": MASK})
    assert main(["mri", "scan.mat", "-o", "x.png", "--plot", "both.png", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sampled"] == pytest.approx(MASK.mean())
    assert np.corrcoef(read_array("x.png").ravel(), abs(HEAD).ravel())[0, 1] > 0.99
    assert read_array("both.png").std() > 0.1


def test_bart_files_keep_their_axes():
    for name, array in ("k", scan(MAPS * HEAD, True)), ("maps", MAPS):
        write_array(f"{name}.cfl", np.moveaxis(array, 0, -1)[None])
    write_array("mask.cfl", MASK[None])
    options = ["--mask", "mask.cfl", "--sensitivities", "maps.cfl"]
    assert main(["mri", "k.cfl", *options, "-o", "x.cfl"]) == 0
    assert read_array("x.cfl").shape == (1, *HEAD.shape)
    assert nmse(read_array("x.cfl")[0], HEAD) < -28


@pytest.mark.parametrize("axis", [0, 2])
def test_the_shortest_axis_is_the_coils(axis):
    np.save("k.npy", np.moveaxis(scan(MAPS * HEAD, True), 0, axis))
    np.save("mask.npy", MASK)
    assert main(["mri", "k.npy", "--mask", "mask.npy", "-o", "x.npy"]) == 0
    assert nmse(abs(np.load("x.npy")), abs(HEAD)) < -25


def test_an_unfinished_run_writes_its_image_and_exits_3():
    np.save("k.npy", scan(HEAD, MASK))
    assert main(["mri", "k.npy", "-o", "x.npy", "--max-iter", "2"]) == 3
    assert np.load("x.npy").shape == HEAD.shape


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["k.npy", "--mask", "turned.npy"], "mask has shape"),
        (["k.npy", "--coil-axis", "2"], "not an axis"),
        (["k.npy", "-o", "k.npy"], "also an input"),
        (["k.npy", "--first-axis", "echoes"], "slices, time, readout"),
        (["k.npy", "--save-sensitivities", "maps.npy"], "no maps are estimated"),
        (["line.cfl"], "not one two-dimensional slice"),
    ],
)
def test_bad_input(arguments, message, capsys):
    np.save("k.npy", scan(HEAD, MASK))
    np.save("turned.npy", MASK.T)
    write_array("line.cfl", np.ones((8, 1, 1, 2)))
    assert main(["mri", *arguments]) not in (0, 3)
    assert message in capsys.readouterr().err
