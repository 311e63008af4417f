"""K-space as scanners give it, rather than as textbooks do."""

import numpy as np
import pytest
import scipy.fft
from mri.scans import coil_maps, head, nmse, optimism, random_mask, scan, to_image, to_kspace
from pictures import PICTURES
from scipy import ndimage

import oamp
from oamp.mri import reconstruct

HEAD = head((48, 44))
MAPS = coil_maps(HEAD.shape)
LINES = random_mask(HEAD.shape, 0.5, lines=True, centre=5)
KSPACE = scan(HEAD, LINES)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_rounding_error_in_the_gaps_is_not_data(dtype):
    rounded = scipy.fft.fft2(scipy.fft.ifft2(KSPACE.astype(dtype)))
    assert np.count_nonzero(rounded) > 1.5 * np.count_nonzero(KSPACE)
    assert nmse(reconstruct(rounded).x, reconstruct(KSPACE).x) < -50


@pytest.mark.parametrize("coils", ["one", "found", "ramp in the maps", "ramp in the image"])
def test_an_echo_off_centre_is_a_ramp_of_phase(coils):
    ramp = np.exp(2j * np.pi * 7 * (np.arange(44) - 22) / 44)
    maps = MAPS if coils != "one" else 1
    given = {"ramp in the maps": MAPS * ramp, "ramp in the image": MAPS}.get(coils)
    plain = reconstruct(scan(maps * HEAD, LINES), None, None if given is None else MAPS)
    moved = reconstruct(scan(maps * HEAD * ramp, LINES), None, given)
    truth = plain.x if coils == "ramp in the maps" else plain.x * ramp
    assert nmse(moved.x, truth) < -26
    assert 0.4 < moved.mse / plain.mse < 2.5


@pytest.mark.parametrize("seed", range(3))
def test_a_partial_echo_is_no_regular_mask(seed):
    mask = random_mask(HEAD.shape, 0.5, True, seed) & (np.arange(44) >= 13)
    result = reconstruct(scan(HEAD, mask))
    assert result.converged
    assert abs(optimism(result, HEAD)) < 6


def test_zero_padding_leaves_the_status_and_the_error_usable():
    padded = np.pad(KSPACE, 12)
    result = reconstruct(padded)
    assert result.converged
    assert abs(optimism(result, to_image(np.pad(to_kspace(HEAD), 12)))) < 6


def test_a_regular_mask_is_still_seen_behind_a_partial_echo():
    rows = (np.arange(48) % 3 == 0) | (abs(np.arange(48) - 24) < 4)
    with pytest.warns(oamp.ConvergenceWarning, match="regular"):
        reconstruct(scan(HEAD, rows[:, None] & (np.arange(44) >= 13)))


def test_more_coils_than_rows():
    image, maps = head((16, 14)), coil_maps((16, 14), 40)
    assert nmse(reconstruct(scan(maps * image, True), None, maps).x, image) < -35


def test_an_object_that_folds_over_gets_two_sets_of_maps():
    wide, maps = head((48, 64)), coil_maps((48, 64), 8)
    parts = np.zeros((2, 48, 44), complex), np.zeros((2, 8, 48, 44), complex)
    for part, whole in zip(parts, (wide, maps), strict=True):
        part[0], part[1, ..., -10:], part[1, ..., :10] = (
            whole[..., 10:54],
            *np.split(whole[..., np.r_[:10, 54:64]], 2, axis=-1),
        )
    images, sets = parts
    mask = (np.arange(44) % 2 == 0) | (abs(np.arange(44) - 22) < 9)
    kspace = scan((sets * images[:, None]).sum(axis=0), mask)
    truth = np.linalg.norm(images, axis=0)
    assert nmse(abs(reconstruct(kspace, None, sets).x), truth) < -30
    found = reconstruct(kspace)
    assert nmse(abs(found.x), np.linalg.norm((sets * images[:, None]).sum(axis=0), axis=0)) < -27
    with pytest.warns(oamp.ConvergenceWarning, match="no one image fits"):
        reconstruct(kspace, None, sets[0])


def test_correlated_coil_noise_is_whitened():
    covariance = 0.05**2 * 0.8 ** abs(np.subtract.outer(range(6), range(6)))
    root = np.linalg.cholesky(covariance)
    kspace = scan(MAPS * HEAD, LINES, 0) + np.tensordot(root, scan(0 * MAPS, LINES, 1), 1)
    by_hand = reconstruct(
        *(np.tensordot(np.linalg.inv(root), kspace, 1), None),
        np.tensordot(np.linalg.inv(root), MAPS, 1),
    )
    errors = {
        name: nmse((result := reconstruct(kspace, None, MAPS, noise_var=given)).x, HEAD)
        for name, given in {
            "found": None,
            "told": covariance,
            "ignored": 0.05**2 * np.eye(6),
        }.items()
    }
    assert max(errors["found"], errors["told"]) < nmse(by_hand.x, HEAD) + 0.6
    assert errors["found"] < errors["ignored"] - 1.5
    assert result.noise_var == pytest.approx(0.05**2)


def test_slices_are_solved_apart_and_the_worst_is_named(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    hole = ~np.eye(48, dtype=bool)[:, [24]]
    volume = np.array([KSPACE, 5 * KSPACE[:, ::-1], KSPACE * hole])[:, None]
    with pytest.warns(oamp.ConvergenceWarning, match="slice 2: the centre"):
        result = reconstruct(volume)
    alone = reconstruct(volume[1])
    assert result.x.shape == result.var.shape == (3, 48, 44)
    np.testing.assert_allclose(result.x[1], alone.x, atol=1e-3)
    assert result.mse[1] == pytest.approx(alone.mse, rel=0.01)


def test_high_effort_gains_on_texture():
    image = PICTURES["weave"]
    kspace = scan(image, random_mask(image.shape, 0.45))
    with pytest.warns(oamp.ConvergenceWarning):
        normal = reconstruct(kspace, tol=0, max_iter=50)
    assert nmse(reconstruct(kspace, effort="high").x, image) < nmse(normal.x, image) - 5


def test_a_users_denoiser_sees_the_centred_image_in_its_own_units():
    seen = []

    def lee(image, noise_var):
        seen.append(image)
        mean = ndimage.uniform_filter(image, 3)
        spread = ndimage.uniform_filter(abs(image - mean) ** 2, 3)
        return mean + spread / (spread + 2 * noise_var) * (image - mean)

    kspace = 1e4 * scan(HEAD, random_mask(HEAD.shape, 0.5))
    result = reconstruct(kspace, denoiser=lee)
    assert result.prior is lee
    assert nmse(seen[-1], 1e4 * HEAD) < -15
    assert nmse(result.x, 1e4 * HEAD) < nmse(to_image(kspace), 1e4 * HEAD) - 1
