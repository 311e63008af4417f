"""ISMRMRD, fastMRI and BART in, and NIfTI out."""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
from mri.scans import (
    along,
    beating,
    coil_maps,
    head,
    nmse,
    random_mask,
    scan,
    scan_3d,
    solid,
    spokes,
)

from oamp.cli import main
from oamp.io import read_array, write_array
from oamp.mri.files.arrays import Named
from oamp.mri.files.opening import open_study

HEAD = head((28, 24))
SLICES = np.array([HEAD, 2 * HEAD[::-1], HEAD[:, ::-1]])
MAPS = coil_maps(HEAD.shape, 4)
ROWS = (np.arange(28) % 2 == 0) | (abs(np.arange(28) - 14) < 7)
MASK = random_mask(HEAD.shape, 0.7)
K = spokes(30, 56)
DIRECTIONS = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
SEPARATE = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(["mri", *line.split()])


def xml(encoded, kept, kind="cartesian", more="", vendor="", pixel=2):
    """Sizes are (x, y) or (x, y, z). A pixel is 2 mm, and a single slice twice as thick."""

    def field(name, sizes):
        values = "".join(f"<{axis}>{n}</{axis}>" for axis, n in zip("xyz", sizes, strict=False))
        return f"<{name}>{values}</{name}>"

    spaces = "".join(
        f"<{name}>{field('matrixSize', (*sizes, 1))}"
        f"{field('fieldOfView_mm', [pixel * n for n in (*sizes, 2)])}</{name}>"
        for name, sizes in {"encodedSpace": encoded, "reconSpace": kept}.items()
    )
    return (
        '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><acquisitionSystemInformation>'
        f"<systemVendor>{vendor}</systemVendor></acquisitionSystemInformation><encoding>"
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


def loaded(*companions, index=0):
    with open_study("raw.h5", dict(companions), None, Named()) as study:
        return study.load(index)


def test_interleaved_slices_are_placed_in_the_scanner():
    readouts = [readout(np.full((4, 48), 1e3), "NAVIGATION_DATA")]
    for number, place in enumerate([0, 2, 1]):
        where = (10, 20, 5 * place)
        readouts += lines(SLICES[place], counters={"slice": number}, position=where, **DIRECTIONS)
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


@pytest.mark.parametrize("depth", [1, 8])
@pytest.mark.parametrize(("vendor", "sign"), [("SIEMENS", 1), ("Philips", -1)])
def test_a_spot_is_found_where_it_lay(vendor, sign, depth):
    """Siemens' k-space is the inverse Fourier transform of the object along its directions."""
    axes, centre = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0], [5, -30, 12]
    offset = np.array([6, -8, 4 * (depth > 1)])
    kz, ky, kx = np.ix_(*((np.arange(n) - n // 2) / (2 * n) for n in (depth, 16, 24)))
    kspace = np.exp(sign * 2j * np.pi * (kx * offset[0] + ky * offset[1] + kz * offset[2]))
    where = dict(zip(DIRECTIONS, map(tuple, axes), strict=True), position=tuple(centre))
    readouts = [
        readout(
            kspace[z, y, None],
            counters={"kspace_encode_step_1": y, "kspace_encode_step_2": z},
            **where,
        )
        for z, y in np.ndindex(depth, 16)
    ]
    write_raw(readouts, xml((24, 16, depth), (12, 16, depth), vendor=vendor))
    run("raw.h5 -o x.nii --max-iter 1")
    image = nibabel.load("x.nii")
    spot = np.unravel_index(image.get_fdata().argmax(), image.shape)
    assert image.shape == (16, 12, depth)
    np.testing.assert_allclose(
        (image.affine @ [*spot, 1])[:3] * [-1, -1, 1], centre + offset @ axes, atol=0.01
    )


def test_padded_headers_and_a_missing_field_of_view():
    write_raw(lines(HEAD), xml((48, 28), (24, 28), pixel=0))
    with h5py.File("raw.h5", "a") as file:
        rows = file["dataset"].pop("data")[:]
        padded = np.dtype(
            [(n, rows.dtype["head"][n]) for n in rows.dtype["head"].names], align=True
        )
        assert padded.itemsize > rows.dtype["head"].itemsize
        file["dataset/data"] = rows.astype(
            [("head", padded), *((n, rows.dtype[n]) for n in ("traj", "data"))]
        )
    assert nmse(loaded().kspace, scan(MAPS * HEAD, ROWS[:, None])) < -30


def test_reading_leaves_the_warning_filters_alone():
    write_raw(lines(HEAD))
    script = """import warnings, h5py
from oamp.mri.files import arrays, opening
before = list(warnings.filters)
with opening.open_study("raw.h5", {}, None, arrays.Named()) as study: study.load(0)
assert warnings.filters == before"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_noise_scan_gives_the_colour_of_the_noise_but_not_its_level(capsys):
    root = np.eye(4) + 0.2 * np.tril(np.ones((4, 4))) * [1, 1j, -1, 2]
    noise = root @ (np.random.default_rng(0).normal(size=(4, 4000, 2)) @ [1, 1j])
    averages = [one for n in (0, 1) for one in lines(HEAD, counters={"average": n})]
    others = readout(noise[:2], "NOISE_MEASUREMENT")
    write_raw([readout(noise, "NOISE_MEASUREMENT"), others, *averages])
    assert nmse(loaded().noise_colour, 2 * root @ root.conj().T) < -25
    assert nmse(loaded().kspace, scan(MAPS * HEAD, ROWS[:, None])) < -30
    assert run("raw.h5 --json") == 0
    assert json.loads(capsys.readouterr().out)["noise_var"] < 1e-3


@pytest.mark.parametrize("kind", ["alike", "its own numbers", "partial echo", "shared lines"])
def test_a_separate_calibration_scan_gives_only_the_maps(kind):
    centre, even, flag = abs(np.arange(28) - 14) < 8, np.arange(28) % 2 == 0, "PARALLEL_CALIBRATION"
    reference = lines(5 * HEAD**0.5, centre, flag=flag)
    imaging = lines(HEAD, even, skip=6 * (kind == "partial echo"))
    if kind == "its own numbers":
        numbered = enumerate(one.data[:, 8:40] for one in reference)
        reference = [
            readout(data, flag, counters={"kspace_encode_step_1": n}) for n, data in numbered
        ]
    if kind == "shared lines":
        reference = lines(HEAD, centre & ~even, flag=flag)
        imaging = lines(HEAD, even & ~centre) + lines(
            HEAD, even & centre, flag=f"{flag}_AND_IMAGING"
        )
    write_raw(reference + imaging, xml((48, 28), (24, 28), more=SEPARATE))
    assert run("raw.h5 -o x.npy") == 0
    assert nmse(abs(np.load("x.npy")), abs(HEAD)) < -18


def write_spokes(unit, kind="radial", third=None):
    y, k = along(MAPS * HEAD, K), K[..., ::-1] * (unit or 0)
    k = k if third is None else np.dstack([k, third])
    readouts = [readout(y[:, n], k=k[n] if unit else None) for n in range(len(K))]
    write_raw(readouts, xml((24, 28), (24, 28), kind))


@pytest.mark.parametrize("unit", [1, (24, 28), 2 * np.pi, 500, 1000 * np.pi])
def test_the_header_settles_the_unit_of_a_trajectory(unit):
    write_spokes(unit, third=abs(K[..., 0]))
    np.testing.assert_allclose(loaded().trajectory, K.reshape(-1, 2), atol=1e-6)


def test_a_stored_trajectory_outweighs_a_cartesian_header():
    write_spokes(1, "cartesian")
    assert run("raw.h5 -o x.npy --plot p.png") == 0
    assert nmse(abs(np.load("x.npy")), abs(HEAD)) < -19


def test_a_stored_grid_is_read_as_a_grid():
    kspace, kx = scan(MAPS * HEAD, True), np.arange(24) / 24 - 0.5
    readouts = [
        readout(
            kspace[:, y],
            k=np.transpose([kx, 0 * kx + y / 28 - 0.5]),
            counters={"kspace_encode_step_1": y},
        )
        for y in range(28)
    ]
    write_raw(readouts, xml((24, 28), (24, 28)))
    assert nmse(loaded().kspace, kspace) < -100


def test_a_trajectory_that_is_not_stored_may_be_given(capsys):
    write_spokes(None)
    np.save("k.npy", K)
    write_array("k.cfl", np.concatenate([(K * HEAD.shape).T, np.zeros((1, 56, 30))]))
    for name in "k.npy", "k.cfl":
        np.testing.assert_allclose(
            loaded(("trajectory", name)).trajectory, K.reshape(-1, 2), atol=1e-6
        )
    np.save("k.npy", K[1:])
    assert run("raw.h5 --trajectory k.npy") == 1
    assert "30 readouts of 56 samples" in capsys.readouterr().err


def test_a_3d_trajectory_is_refused(capsys):
    write_spokes(1, third=K[::-1, :, 0])
    assert run("raw.h5") == 1
    assert "3-D trajectory" in capsys.readouterr().err


@pytest.mark.parametrize("counter", ["phase", "repetition"])
def test_interleaved_frames_are_a_time_series(counter):
    frames = beating(4, HEAD.shape)
    rows = (np.arange(28) + np.arange(4)[:, None]) % 2 == 0
    write_raw([one for t in range(4) for one in lines(frames[t], rows[t], counters={counter: t})])
    assert run("raw.h5 -o x.nii --plot p.png --save-sensitivities s.cfl") == 0
    assert nmse(nibabel.load("x.nii").get_fdata(), abs(frames).transpose(1, 2, 0)[:, :, None]) < -22
    assert read_array("s.cfl").shape[:4] == (28, 24, 1, 4)


def test_a_volume_with_a_separate_calibration_scan():
    image, maps = solid(8, (12, 16))  # (x, z, y)
    kspace = scan_3d(np.pad(maps * image[:, None], ((4,), (0,), (0,), (0,))), True)
    readouts = [
        readout(
            kspace[:, :, z, y].T,
            flag,
            counters={"kspace_encode_step_1": y, "kspace_encode_step_2": z},
        )
        for z, y in np.ndindex(12, 16)
        for flag in [None] * ((y + z) % 2 == 0) + ["PARALLEL_CALIBRATION"] * (1 < y < 14)
    ]
    write_raw(readouts, xml((16, 16, 12), (8, 16, 12), more=SEPARATE))
    assert run("raw.h5 -o x.npy --plot p.png --save-sensitivities s.cfl") == 0
    assert nmse(abs(np.load("x.npy")), abs(image).transpose(1, 2, 0)) < -18
    np.testing.assert_array_equal(
        loaded(("sensitivities", "s.cfl")).sensitivities.shape[-3:], (4, 12, 16)
    )


@pytest.mark.parametrize(
    ("extra", "header", "message"),
    [
        ({"counters": {"contrast": 1}}, None, "several echoes"),
        ({"counters": {"kspace_encode_step_2": 1, "slice": 1}}, None, "several 3-D slabs"),
        ({"counters": {"set": 1}}, None, "several sets"),
        ({"counters": {"kspace_encode_step_1": 40}}, None, "outside the 28×48 matrix"),
        ({"counters": {"slice": 1, "repetition": 1}}, None, "cut short"),
        ({"flag": "REVERSE"}, None, "EPI"),
        ({"encoding_space_ref": 1}, None, "encoding spaces"),
        ({}, "<ismrmrdHeader", "not XML"),
        ({}, xml((0, 28), (24, 28)), "no positive encodedSpace/matrixSize/x"),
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


def test_fastmri_takes_its_own_mask_and_maps_and_keeps_its_voxel():
    image, maps = head((24, 24)), np.pad(coil_maps((24, 24), 4), ((0,), (12,), (0,)), "edge")
    with h5py.File("brain.h5", "w") as file:
        file["kspace"] = scan(maps * np.pad(image, ((12,), (0,))), True)[None]
        file["mask"], file["maps"] = ROWS[2:26], maps[None]
        interpolated = "<reconSpace><matrixSize><x>48</x><y>48</y>"
        header = xml((48, 24), (24, 24))
        file["ismrmrd_header"] = header.replace(interpolated.replace("48", "24"), interpolated)
    assert run("brain.h5 --mask brain.h5:mask --sensitivities brain.h5:maps -o x.nii") == 0
    assert nmse(nibabel.load("x.nii").get_fdata()[..., 0], abs(image)) < -28
    assert nibabel.load("x.nii").header.get_zooms() == (2, 2, 4)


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


@pytest.mark.parametrize("order", [(0, 2, 3, 1), (2, 3, 0, 1)], ids=["readout first", "last"])
def test_barts_volume_keeps_its_axes(order):
    image, maps = solid(4)
    kspace = scan_3d(maps * image[:, None], random_mask((24, 20), 0.5))
    write_array("k.cfl", kspace.transpose(order))
    write_array("maps.cfl", maps.transpose(order))
    assert run("k --sensitivities maps -o x.nii") == 0
    assert (
        nmse(nibabel.load("x.nii").get_fdata(), abs(image[:, None]).transpose(order)[..., 0]) < -24
    )


def test_a_time_series_from_bart_and_from_an_array():
    frames = beating(3, HEAD.shape)
    kspace = scan(MAPS * frames[:, None], np.array([MASK, MASK[::-1], MASK[:, ::-1]])[:, None])
    write_array("k.cfl", np.expand_dims(kspace.transpose(2, 3, 1, 0), (2, *range(4, 10))))
    np.save("k.npy", kspace)
    assert run("k.cfl -o x.cfl --save-sensitivities s.npy") == 0
    assert run("k.npy --first-axis time --sensitivities s.npy -o x.npy") == 0
    film = read_array("x.cfl")
    assert film.shape == (28, 24, *[1] * 8, 3)
    assert nmse(abs(np.load("x.npy")), abs(frames[:, None])) < -24
    assert nmse(np.moveaxis(film.squeeze(), -1, 0), np.load("x.npy")[:, 0]) < -40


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
        ("v", (16, 16, 1, 2, 1, 3), "3 echoes"),
        ("v.npy", (2, 3, 16, 16), "--slice-axis"),
    ],
)
def test_other_axes_are_not_taken_for_coils(name, shape, message, capsys):
    distance = sum((place - n // 2) ** 2 for place, n in zip(np.indices(shape), shape, strict=True))
    write_array(name if "." in name else f"{name}.cfl", 1 / (1 + distance) ** 2)
    assert run(name) == 1
    assert message in capsys.readouterr().err
