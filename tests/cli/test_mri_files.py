"""ISMRMRD, fastMRI and BART in, and NIfTI out."""

import json
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
from mri.scans import along, coil_maps, head, nmse, random_mask, scan, spokes

from oamp.cli import main
from oamp.io import read_array, write_array
from oamp.mri.files.opening import open_study

HEAD = head((28, 24))
SLICES = np.array([HEAD, 2 * HEAD[::-1], HEAD[:, ::-1]])
MAPS = coil_maps(HEAD.shape, 4)
ROWS = (np.arange(28) % 2 == 0) | (abs(np.arange(28) - 14) < 7)
MASK = random_mask(HEAD.shape, 0.7)
K = spokes(30, 56)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(["mri", *line.split()])


def xml(encoded, kept, kind="cartesian", more=""):
    """Sizes are (x, y), and a pixel is 2 mm."""
    spaces = "".join(
        f"<{name}><matrixSize><x>{x}</x><y>{y}</y><z>1</z></matrixSize><fieldOfView_mm>"
        f"<x>{2 * x}</x><y>{2 * y}</y><z>4</z></fieldOfView_mm></{name}>"
        for name, (x, y) in {"encodedSpace": encoded, "reconSpace": kept}.items()
    )
    return (
        '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
        f"{spaces}<trajectory>{kind}</trajectory>{more}</encoding></ismrmrdHeader>"
    )


def readout(data, flag=None, k=None, counters=(), **fields):
    k = None if k is None else np.float32(k)
    one = ismrmrd.Acquisition.from_array(np.complex64(data), k, **fields)
    for name, value in dict(counters).items():
        setattr(one.idx, name, value)
    if flag:
        one.set_flag(getattr(ismrmrd, f"ACQ_IS_{flag}"))
    return one


def lines(image, rows=ROWS, skip=0, flag=None, counters=(), **fields):
    """Readouts that are oversampled twice, without their first ``skip`` samples."""
    kspace = scan(np.pad(MAPS * image, ((0,), (0,), (12,))), True)
    return [
        readout(
            kspace[:, row, skip:],
            flag,
            counters={"kspace_encode_step_1": row, **dict(counters)},
            center_sample=24 - skip,
            **fields,
        )
        for row in np.flatnonzero(rows)
    ]


def write_raw(readouts, header=None):
    with ismrmrd.File("raw.h5", "w") as file:
        file["dataset"].acquisitions = readouts
    with ismrmrd.Dataset("raw.h5") as file:
        file.write_xml_header(header or xml((48, 28), (24, 28)))


def test_interleaved_slices_are_placed_in_the_scanner():
    directions = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    readouts = [readout(np.full((4, 48), 1e3), "NAVIGATION_DATA")]
    for number, place in enumerate([0, 2, 1]):
        where = (10, 20, 5 * place)
        readouts += lines(SLICES[place], counters={"slice": number}, position=where, **directions)
    write_raw(readouts)
    assert run("raw.h5 -o x.nii.gz --plot p.png") == 0
    volume = nibabel.load("x.nii.gz")
    assert nmse(np.moveaxis(volume.get_fdata(), -1, 0), abs(SLICES)) < -22
    assert volume.header.get_zooms() == (2, 2, 5)
    np.testing.assert_allclose(volume.affine @ [14, 13, 2, 1], [-12, -20, 10, 1])


def test_a_partial_echo_in_repetitions():
    write_raw([one for n in (0, 1) for one in lines(SLICES[n], skip=8, counters={"repetition": n})])
    assert run("raw.h5 -o x.npy") == 0
    assert nmse(abs(np.load("x.npy")), abs(SLICES[:2, None])) < -19


def test_the_noise_scan_gives_the_covariance_at_the_images_bandwidth():
    root = np.tril(np.ones((4, 4))) * [1, 1j, -1, 2]
    noise = root @ (np.random.default_rng(0).normal(size=(4, 4000, 2)) @ [1, 1j])
    averages = [lines(HEAD, counters={"average": n}, sample_time_us=2) for n in (0, 1)]
    write_raw([readout(noise, "NOISE_MEASUREMENT", sample_time_us=6), *averages[0], *averages[1]])
    with open_study("raw.h5", {}, None, None, None) as study:
        found = study.load(0)
    assert nmse(found.noise_var, 2 * root @ root.conj().T * (6 / 2) / 2) < -25
    assert nmse(found.kspace, scan(MAPS * HEAD, ROWS[:, None])) < -30


def test_a_separate_calibration_scan_gives_only_the_maps():
    other = lines(5 * HEAD**0.5, abs(np.arange(28) - 14) < 8, flag="PARALLEL_CALIBRATION")
    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    write_raw(other + lines(HEAD, np.arange(28) % 2 == 0), xml((48, 28), (24, 28), more=mode))
    assert run("raw.h5 -o x.npy") == 0
    assert nmse(abs(np.load("x.npy")), abs(HEAD)) < -18


@pytest.mark.parametrize("unit", [1, (24, 28)])
def test_a_stored_trajectory(unit):
    y = along(MAPS * HEAD, K)
    spokes = [readout(y[:, n], k=K[n, :, ::-1] * unit) for n in range(len(K))]
    write_raw(spokes, xml((24, 28), (24, 28), "radial"))
    assert run("raw.h5 -o x.npy --plot p.png") == 0
    assert nmse(abs(np.load("x.npy")), abs(HEAD)) < -19


@pytest.mark.parametrize(
    ("extra", "header", "message"),
    [
        ({"counters": {"contrast": 1}}, None, "several echoes"),
        ({"counters": {"kspace_encode_step_2": 1}}, None, "3-D encoding"),
        ({"counters": {"phase": 1}}, None, "cardiac phases"),
        ({"counters": {"kspace_encode_step_1": 40}}, None, "outside the 28×48 matrix"),
        ({"counters": {"slice": 1, "repetition": 1}}, None, "cut short"),
        ({"flag": "REVERSE"}, None, "EPI"),
        ({"encoding_space_ref": 1}, None, "encoding spaces"),
        ({}, "<ismrmrdHeader", "not XML"),
        ({}, xml((48, 28), (0, 28)), "no positive reconSpace/matrixSize/x"),
        ({}, xml((48, 28), (24, 28), "spiral"), "do not store their trajectory"),
    ],
)
def test_what_is_not_supported_is_named(extra, header, message, capsys):
    write_raw(lines(HEAD) + lines(HEAD, np.arange(28) == 3, **extra), header)
    assert run("raw.h5") == 1
    assert message in capsys.readouterr().err


def test_a_truncated_file_is_named(capsys):
    write_raw(lines(HEAD))
    Path("raw.h5").write_bytes(Path("raw.h5").read_bytes()[:9000])
    assert run("raw.h5") == 1
    assert "raw.h5: it is truncated or damaged" in capsys.readouterr().err


@pytest.mark.parametrize("coils", [1, 4])
def test_fastmri_has_its_slices_first_and_is_cropped(coils, capsys):
    images = SLICES if coils == 1 else SLICES[:, None] * MAPS
    padding = [(0, 0)] * (images.ndim - 2) + [(14, 14), (0, 0)]
    with h5py.File("knee.h5", "w") as file:
        file["kspace"] = np.complex64(scan(np.pad(images, padding), True))
        file["ismrmrd_header"] = xml((56, 24), (28, 20))
    assert run("knee.h5 -o x.nii --json") == 0
    assert json.loads(capsys.readouterr().out)["coils"] == coils
    volume = nibabel.load("x.nii")
    assert nmse(np.moveaxis(volume.get_fdata(), -1, 0), abs(SLICES[..., 2:22])) < -24
    assert volume.header.get_zooms() == (2, 2, 4)


def test_where_the_format_does_not_say_it_asks(capsys):
    with h5py.File("k.h5", "w") as file:
        file["kspace"] = scan(SLICES, True)
    np.save("mask.npy", MASK)
    assert run("k.h5") == 1
    assert "--slice-axis 0 or --coil-axis 0" in capsys.readouterr().err
    assert run("k.h5 --slice-axis 0 --mask mask.npy -o x.npy") == 0
    assert nmse(np.load("x.npy"), SLICES) < -20
    assert run("k.h5 --slice-axis 0 -o x.png") == 0
    assert read_array("x.png").shape == (56, 48)


def as_bart(array):
    """(slices, sets, coils, h, w) on BART's dimensions 13, 4, 3, 1 and 2."""
    return np.expand_dims(array.transpose(3, 4, 2, 1, 0), (0, *range(5, 13)))


@pytest.mark.parametrize("name", ["k", "k.cfl"])
def test_barts_slices_and_its_two_sets_of_maps(name):
    write_array("k.cfl", as_bart(scan(SLICES[:2, None, None] * MAPS, MASK)))
    write_array("maps.cfl", as_bart(np.array([[MAPS, 0 * MAPS]])))
    assert run(f"{name} --sensitivities maps -o x.cfl") == 0
    assert nmse(read_array("x.cfl"), as_bart(SLICES[:2, None, None])) < -28


def test_barts_trajectory_is_converted():
    write_array("k.cfl", along(MAPS * HEAD, K).T[None])
    write_array("t.cfl", np.concatenate([(K * HEAD.shape).T, np.zeros((1, 56, 30))]))
    write_array("maps.cfl", np.moveaxis(MAPS, 0, -1)[:, :, None])
    assert run("k --trajectory t --sensitivities maps -o x.cfl") == 0
    assert nmse(read_array("x.cfl"), HEAD) < -22


def test_a_trajectory_beside_its_samples():
    np.savez("scan.npz", y=along(MAPS * HEAD, K), k=K)
    assert run("scan.npz --trajectory scan.npz --shape 28x24 -o x.npy") == 0
    assert nmse(abs(np.load("x.npy")), abs(HEAD)) < -19


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("v", (16, 16, 16), "3-D encoding"),
        ("v", (16, 16, 1, 2, 1, 3), "3 echoes"),
        ("v.npy", (16, 16, 16), "3-D volume"),
        ("v.npy", (2, 3, 16, 16), "--slice-axis"),
    ],
)
def test_other_axes_are_not_taken_for_coils(name, shape, message, capsys):
    distance = sum((place - n // 2) ** 2 for place, n in zip(np.indices(shape), shape, strict=True))
    write_array(name if "." in name else f"{name}.cfl", 1 / (1 + distance) ** 2)
    assert run(name) == 1
    assert message in capsys.readouterr().err
