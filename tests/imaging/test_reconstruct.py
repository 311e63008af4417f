import numpy as np
import pylops
import pytest
import pywt.data
import scipy.sparse
from scipy import ndimage
from scipy.interpolate import griddata
from scipy.sparse.linalg import LinearOperator

import oamp
from oamp.imaging import reconstruct
from oamp.operators import PartialDCT, PartialDFT, PartialHadamard

PHOTO = pywt.data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3)) / 255
COLOUR = np.stack([PHOTO, PHOTO**2, 0.2 + 0.6 * PHOTO], axis=-1)
DCT = PartialDCT(PHOTO.shape, 1600, scramble=True)
Y = DCT @ PHOTO.ravel()


def db(x, truth=0):
    return 10 * np.log10(np.mean(abs(x - truth) ** 2))


def measure(A, image, sd=0.0):
    y = A @ image.ravel()
    return y + sd * np.random.default_rng(1).standard_normal(len(y))


def blur(sd):
    smooth = lambda x: ndimage.gaussian_filter(x.reshape(64, 64), sd).ravel()  # noqa: E731
    return LinearOperator((4096, 4096), smooth, smooth, dtype=float)


@pytest.mark.parametrize(
    "A",
    [
        DCT,
        PartialHadamard(4096, 1600, scramble=True),
        PartialDFT(PHOTO.shape, 900, scramble=True),
        pylops.aslinearoperator(DCT) @ pylops.Identity(4096),
    ],
    ids=["dct", "hadamard", "dft", "pylops"],
)
def test_random_operators_recover_the_photograph_and_know_the_error(A):
    result = reconstruct(A, measure(A, PHOTO), shape=PHOTO.shape, real=True)
    assert result.x.dtype == float
    assert db(result.x, PHOTO) < -31
    assert db(result.mse**0.5) == pytest.approx(db(result.x, PHOTO), abs=3)
    assert result.var.shape == PHOTO.shape
    assert len(result.history) == result.iterations


def test_masks_of_zeros_and_ones_do_as_well_as_signs():
    image = PHOTO[8:40, 16:48]
    masks = np.random.default_rng(0).integers(0, 2, (300, image.size))
    errors = [
        db(reconstruct(A, measure(A, image), shape=image.shape).x, image)
        for A in (masks, 2.0 * masks - 1)
    ]
    assert errors[0] < errors[1] + 1 < -19


def test_a_piecewise_constant_image_is_recovered_almost_exactly():
    image = np.zeros((45, 71))
    image[5:30, 10:40], image[20:41, 33:66] = 1, 0.4
    A = PartialDCT(image.shape, 1100, scramble=True)
    assert db(reconstruct(A, measure(A, image), shape=image.shape).x, image) < -60


def test_two_percent_of_the_measurements_beat_an_8_by_8_thumbnail():
    image = pywt.data.camera().reshape(128, 4, 128, 4).mean(axis=(1, 3)) / 255
    A = PartialDCT(image.shape, 330, scramble=True)
    thumbnail = np.kron(image.reshape(8, 16, 8, 16).mean(axis=(1, 3)), np.ones((16, 16)))
    assert db(reconstruct(A, measure(A, image), shape=image.shape).x, image) < db(thumbnail, image)


def test_heavy_noise_is_found():
    A = PartialDCT(PHOTO.shape, 3000, scramble=True)
    y = measure(A, PHOTO, 0.1)
    learnt, told = (reconstruct(A, y, shape=PHOTO.shape, noise_var=v) for v in (None, 0.01))
    assert 0.006 < learnt.noise_var < 0.014
    assert told.noise_var == 0.01
    assert db(learnt.x, PHOTO) < db(told.x, PHOTO) + 1 < -25


@pytest.mark.parametrize("noise_var", [None, 0])
def test_inpainting_beats_linear_interpolation(noise_var):
    kept = np.random.default_rng(0).random(PHOTO.shape) < 0.5
    kept[::63, ::63] = True
    A = scipy.sparse.eye(4096).tocsr()[kept.ravel()]
    result = reconstruct(A, PHOTO[kept], shape=PHOTO.shape, noise_var=noise_var)
    linear = griddata(np.argwhere(kept), PHOTO[kept], tuple(np.indices(PHOTO.shape)))
    assert db(result.x, PHOTO) < db(linear, PHOTO)


def test_deblurring_beats_the_best_ridge_even_when_run_long():
    y = measure(blur(1.2), PHOTO, 0.01)
    line = ndimage.gaussian_filter1d(np.eye(64), 1.2)
    values, vectors = np.linalg.eigh(line)
    gains, seen = np.outer(values, values), vectors.T @ y.reshape(64, 64) @ vectors
    ridge = min(
        db(vectors @ (seen * gains / (gains**2 + shift)) @ vectors.T, PHOTO)
        for shift in np.logspace(-4, -1, 13)
    )
    with pytest.warns(oamp.ConvergenceWarning):
        result = reconstruct(blur(1.2), y, shape=PHOTO.shape, tol=0, max_iter=60)
    assert db(result.x, PHOTO) < ridge - 1
    assert 0.5e-4 < result.noise_var < 3e-4


def test_colour_gains_from_its_channels_being_alike():
    whole = PartialDCT(COLOUR.size, 3 * 1600, scramble=True)
    together = reconstruct(whole, measure(whole, COLOUR), shape=COLOUR.shape).x
    y = DCT @ COLOUR.reshape(-1, 3)
    alone = np.stack([reconstruct(DCT, column, shape=PHOTO.shape).x for column in y.T], axis=-1)
    assert db(together, COLOUR) < db(alone, COLOUR) - 3
    assert db(reconstruct(DCT, y, shape=COLOUR.shape).x, COLOUR) < db(alone, COLOUR) + 1


def test_a_complex_image():
    image = PHOTO * np.exp(2j * np.linspace(0, 1, 64) ** 2)
    assert db(reconstruct(DCT, measure(DCT, image), shape=image.shape).x, image) < -30


@pytest.mark.parametrize("A", [DCT, blur(1)], ids=["dct", "blur"])
@pytest.mark.parametrize(("gain", "scale"), [(1, 1e-40), (1e12, 1e40), (1e-12, -3)])
def test_the_result_does_not_depend_on_units(A, gain, scale):
    y = measure(A, PHOTO, 0.01)
    plain = reconstruct(1.0 * A, y, shape=PHOTO.shape)
    scaled = reconstruct(gain * A, gain * scale * y, shape=PHOTO.shape)
    assert db(scaled.x / scale, plain.x) < db(plain.x, PHOTO) - 20
    assert scaled.mse / scale**2 == pytest.approx(plain.mse, rel=0.1)


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (3, 2), (9, 1, 3), (7, 5, 1)])
def test_small_and_thin_images(shape):
    rng = np.random.default_rng(0)
    image = rng.random(shape).cumsum(axis=1)
    A = rng.standard_normal((2 * image.size + 2, image.size))
    np.testing.assert_allclose(reconstruct(A, measure(A, image), shape=shape).x, image, atol=1e-2)


@pytest.mark.parametrize("A", [DCT, blur(1)], ids=["dct", "blur"])
@pytest.mark.parametrize("level", [0.0, 0.7])
def test_uniform_images(A, level):
    result = reconstruct(A, measure(A, np.full(4096, level)), shape=(64, 64))
    np.testing.assert_allclose(result.x, level, atol=1e-3)


def test_single_precision_is_kept_and_y_is_unchanged():
    y = Y.astype(np.float32)
    y.flags.writeable = False
    assert reconstruct(DCT, y, shape=PHOTO.shape).x.dtype == np.float32


@pytest.mark.parametrize("A", [DCT, blur(1)], ids=["dct", "blur"])
def test_a_users_denoiser_sees_its_own_units(A):
    image, variances = 255 * PHOTO, []

    def shrink(noisy, noise_var):
        variances.append(noise_var)
        coarse, *levels = pywt.swt2(noisy, "haar", 3, trim_approx=True)
        cut = 2 * noise_var**0.5
        levels = [[b * b**2 / (b**2 + cut**2) for b in level] for level in levels]
        return pywt.iswt2([coarse, *levels], "haar")

    result = reconstruct(A, measure(A, image, 1), shape=image.shape, denoiser=shrink)
    assert result.prior is shrink
    assert db(result.x / 255, PHOTO) < -28
    assert 1 < variances[-1] < 1000


def test_every_ending_but_convergence_warns():
    def stop(step):
        assert step.x.shape == PHOTO.shape
        raise StopIteration

    def explode(image, noise_var):
        return 1e3 * image[::-1]

    for status, options in {
        "max_iter": {"max_iter": 2},
        "stopped": {"callback": stop},
        "diverged": {"denoiser": explode},
    }.items():
        with pytest.warns(oamp.ConvergenceWarning, match=status):
            result = reconstruct(DCT, Y, shape=PHOTO.shape, **options)
        assert result.status == status
        assert np.isfinite(result.x).all()


def test_an_operator_blind_to_brightness_is_unreliable():
    A = PartialDCT(PHOTO.shape, np.arange(1, 3000))
    with pytest.warns(oamp.ConvergenceWarning, match="mean of the image"):
        assert reconstruct(A, measure(A, PHOTO), shape=PHOTO.shape).status == "unreliable"


def test_a_real_image_solved_as_complex_does_not_claim_too_much():
    A = PartialDFT(PHOTO.shape, 1600, scramble=True)
    with pytest.warns(oamp.ConvergenceWarning, match="real=True"):
        assert reconstruct(A, measure(A, PHOTO), shape=PHOTO.shape).status == "unreliable"


def test_a_noise_level_that_the_data_refute_is_unreliable():
    rng = np.random.default_rng(0)
    A, y = rng.standard_normal((300, 64)), rng.standard_normal(300)
    with pytest.warns(oamp.ConvergenceWarning, match="does not fit"):
        assert reconstruct(A, y, shape=(8, 8), noise_var=1e-6).status == "unreliable"


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"shape": (64, 60)}, ValueError, "4096 columns"),
        ({"shape": 4096}, ValueError, "shape must be"),
        ({"shape": (64, 64.0)}, TypeError, "whole number"),
        ({"shape": (3, 64, 64)}, ValueError, "channels must come last"),
        ({"shape": (64, 64, 3)}, ValueError, "column for each channel"),
        ({"y": Y[1:]}, ValueError, "1600 rows"),
        ({"y": Y * np.nan}, ValueError, "NaN"),
        ({"noise_var": -1}, ValueError, "noise_var"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"callback": 3}, TypeError, "callback"),
        ({"denoiser": "bm3d"}, TypeError, "denoiser"),
        ({"denoiser": lambda image, v: image.ravel()}, ValueError, "denoiser returned"),
        ({"denoiser": lambda image, v: image * np.nan}, ValueError, "NaN"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        reconstruct(**{"A": DCT, "y": Y, "shape": (64, 64)} | change)
