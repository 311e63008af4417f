import json

import numpy as np
import pytest
import pywt.data

from oamp.cli import main
from oamp.io import read_array, write_array

PHOTO = pywt.data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3)) / 255
SMALL = PHOTO[8:32, 16:48]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A = np.random.default_rng(0).integers(0, 2, (500, SMALL.size))
    np.save("A.npy", A)
    np.save("y.npy", 1e-4 * A[:400] @ SMALL.ravel())
    np.save("colour.npy", A @ np.outer(SMALL, [1, 0.8, 0.5]))
    write_array("photo.png", PHOTO)


def test_a_picture_alone_is_measured_and_recovered(capsys):
    assert (
        main(["image", "photo.png", "--rate", "0.4", "-o", "x.png", "--plot", "p.png", "--json"])
        == 0
    )
    psnr = -10 * np.log10(np.mean((read_array("x.png") - read_array("photo.png")) ** 2))
    assert json.loads(capsys.readouterr().out)["psnr_db"] == pytest.approx(psnr, abs=0.3)
    assert psnr > 31
    assert read_array("p.png").std() > 0.1


def test_a_bad_reading_is_reported(capsys):
    np.save("bad.npy", np.load("A.npy") @ SMALL.ravel() + 100 * (np.arange(500) == 17))
    assert main(["image", "A.npy", "bad.npy", "--shape", "24x32", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["noise"]["outliers"] == [17]


def test_photon_counts_give_a_positive_image():
    x = 1e4 * np.maximum(SMALL - 0.3, 0)
    np.save("counts.npy", np.random.default_rng(0).poisson(np.load("A.npy") @ x.ravel()))
    options = ["--shape", "24x32", "--positive", "--channel", "poisson:link=identity"]
    assert main(["image", "A.npy", "counts.npy", *options, "-o", "x.npy"]) == 0
    assert np.load("x.npy").min() == 0 and np.std(np.load("x.npy") - x) < 0.2 * x.std()


def test_a_picture_is_brought_into_range_and_an_array_is_not():
    for name in "x.png", "x.npy":
        assert (
            main(["image", "A.npy", "y.npy", "--rows", "400", "--shape", "24x32", "-o", name]) == 0
        )
    assert np.std(1e4 * np.load("x.npy") - SMALL) < 0.05
    assert np.std(read_array("x.png") - SMALL / SMALL.max()) < 0.06


def test_three_columns_give_colour():
    assert (
        main(["image", "A.npy", "colour.npy", "--shape", "24x32", "-o", "x.png", "--plot", "p.pdf"])
        == 0
    )
    assert np.std(read_array("x.png") - SMALL[..., None] * [1, 0.8, 0.5]) < 0.04


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["A.npy", "y.npy"], "--rows 400"),
        (["A.npy", "colour.npy"], "give --shape"),
        (["A.npy", "colour.npy", "--shape", "24"], "like 64x64"),
        (["A.npy", "colour.npy", "--shape", "24x30"], "768 columns"),
        (["A.npy", "y.npy", "--rate", "0.5"], "picture alone"),
        (["photo.png", "--rate", "2"], "at most 1"),
        (["photo.png", "--shape", "64x64"], "only one file"),
        (["y.npy"], "a picture is"),
        (["photo.png", "-o", "photo.png"], "also an input"),
    ],
)
def test_bad_input(arguments, message, capsys):
    assert main(["image", *arguments]) not in (0, 3)
    assert message in capsys.readouterr().err
