import numpy as np
import pytest
import pywt
import pywt.data

from oamp.priors.wavelets import WaveletDenoiser

PHOTO = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)) / 255


def noise(shape, seed=0, is_complex=False):
    parts = np.random.default_rng(seed).standard_normal((2, *shape))
    return (parts[0] + 1j * parts[1]) / 2**0.5 if is_complex else parts[0]


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 3), (17, 5), (33, 70)])
def test_without_noise_any_image_comes_back(shape, periodic):
    denoiser, image = WaveletDenoiser(shape, periodic=periodic), noise((2, *shape), is_complex=True)
    np.testing.assert_allclose(denoiser(image, 1e-14 * denoiser.shares)[0], image, atol=1e-4)


def test_subband_variances_match_pywavelets():
    spectrum = np.fft.fft2(np.pad(noise((3, 2)), ((0, 125), (0, 126))))
    response = np.fft.ifft2(spectrum).real
    expected = [
        np.sum(band**2)
        for name in ("haar", "db2")
        for h, v, d in pywt.swt2(response, name, 4, norm=True, trim_approx=True)[:0:-1]
        for band in (v, h, d)
    ]
    found = WaveletDenoiser((128, 128)).variances(abs(spectrum) ** 2)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_shifting_the_input_shifts_the_output():
    denoiser, image = WaveletDenoiser((50, 61)), PHOTO[:50, :61] + 0.1 * noise((50, 61))
    plain, shifted = (
        denoiser(np.roll(image, shift, (0, 1)), 0.01 * denoiser.shares)[0] for shift in (0, (3, 5))
    )
    np.testing.assert_allclose(shifted, np.roll(plain, (3, 5), (0, 1)), atol=1e-4)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("sd", [0.02, 0.2])
def test_the_jacobian_matches_finite_differences(sd, is_complex):
    denoiser = WaveletDenoiser(PHOTO.shape)
    image = PHOTO + sd * noise(PHOTO.shape, 0, is_complex)
    estimate, jacobian = denoiser(image, sd**2 * denoiser.shares)
    probe = noise(PHOTO.shape, 1, is_complex)
    moved = denoiser(image + 0.02 * sd * probe, sd**2 * denoiser.shares)[0]
    slope = np.vdot(probe, moved - estimate).real / np.vdot(probe, probe).real / (0.02 * sd)
    assert jacobian.mean() == pytest.approx(slope, abs=0.015)


@pytest.mark.parametrize("sd", [0.03, 0.1])
def test_it_beats_the_best_soft_threshold(sd):
    image, denoiser = PHOTO + sd * noise(PHOTO.shape), WaveletDenoiser(PHOTO.shape)
    coarse, *levels = pywt.wavedec2(image, "db2", level=3)
    rivals = [
        pywt.waverec2(
            [coarse, *([pywt.threshold(b, t * sd) for b in level] for level in levels)], "db2"
        )
        for t in np.arange(0.5, 3, 0.25)
    ]
    error = np.mean((denoiser(image, sd**2 * denoiser.shares)[0] - PHOTO) ** 2)
    assert error < 0.75 * min(np.mean((rival - PHOTO) ** 2) for rival in rivals)
