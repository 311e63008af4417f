import numpy as np
import pytest
from mri.scans import AXES, coil_maps, head, nmse, optimism, places, random_mask, scan, to_image

import oamp
from oamp.mri import reconstruct
from oamp.mri.coils import espirit

HEAD = head()
MASK = random_mask(HEAD.shape, 0.35)
KSPACE = scan(HEAD, MASK)
MAPS = coil_maps(HEAD.shape)
REGULAR = ((np.arange(72) % 3 == 0) | (abs(np.arange(72) - 36) < 7))[:, None]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lines", [False, True])
def test_one_coil_gains_on_zero_filling_and_knows_its_error(lines, seed):
    kspace = scan(HEAD, random_mask(HEAD.shape, 0.4, lines, seed))
    result = reconstruct(kspace)
    assert nmse(result.x, HEAD) < nmse(to_image(kspace), HEAD) - 6
    assert abs(optimism(result, HEAD)) < (8 if lines else 4)


def test_columns_do_as_well_as_rows():
    kspace = scan(HEAD, random_mask(HEAD.shape, 0.4, lines=True))
    assert nmse(reconstruct(kspace.T).x.T, reconstruct(kspace).x) < -35


@pytest.mark.parametrize("shape", [(8, 9), (31, 40)])
def test_full_noiseless_sampling_is_the_centred_inverse_transform(shape):
    kspace = scan(head(shape), True, sd=0.1)
    assert nmse(reconstruct(kspace, noise_var=0).x, to_image(kspace)) < -40


def test_noise_is_found_and_removed():
    kspace = scan(HEAD, True, sd=0.1)
    result = reconstruct(kspace)
    assert result.noise_var == pytest.approx(0.01, rel=0.35)
    assert nmse(result.x, HEAD) < nmse(to_image(kspace), HEAD) - 4


@pytest.mark.parametrize("scale", [1e-100, 1e9, -2j])
def test_the_result_does_not_depend_on_scale(scale):
    plain, scaled = reconstruct(KSPACE), reconstruct(scale * KSPACE)
    assert nmse(scaled.x / scale, plain.x) < -50
    assert scaled.mse / abs(scale) ** 2 == pytest.approx(plain.mse, rel=0.05)


def test_a_given_mask_hides_other_samples_and_nothing_is_changed():
    full = scan(HEAD, True).astype(np.complex64)
    full.flags.writeable = False
    result = reconstruct(full, MASK.astype(np.uint8))
    assert result.x.dtype == np.complex64
    assert nmse(result.x, reconstruct(KSPACE).x) < -50


def test_a_given_density_serves():
    y, x = places(HEAD.shape)
    density = np.minimum(1, 0.15 / (0.01 + x * x + y * y) ** 0.7)
    kspace = scan(HEAD, np.random.default_rng(0).random(HEAD.shape) < density)
    given, found = (nmse(reconstruct(kspace, density=d).x, HEAD) for d in (density, None))
    assert given != found
    assert given < found + 1


def test_many_coils_beat_the_best_dense_ridge():
    image, maps = head((24, 20)), coil_maps((24, 20))
    mask = random_mask(image.shape, 0.3, centre=2)
    kspace = scan(maps * image, mask, sd=0.02)
    pixels = np.eye(image.size).reshape(-1, 1, *image.shape)
    A = scan(pixels * maps, True, sd=0)[..., mask].reshape(image.size, -1).T
    gram, back = A.conj().T @ A, A.conj().T @ kspace[:, mask].ravel()
    ridge = min(
        nmse(np.linalg.solve(gram + shift * np.eye(image.size), back), image.ravel())
        for shift in np.logspace(-4, -1, 7)
    )
    assert nmse(reconstruct(kspace, sensitivities=maps).x, image) < ridge - 1


@pytest.mark.parametrize("mask", [REGULAR, random_mask(HEAD.shape, 0.2)], ids=["regular", "random"])
def test_estimated_sensitivities_do_nearly_as_well_as_the_true_ones(mask):
    kspace = scan(MAPS * HEAD, mask, sd=0.01)
    given, found = reconstruct(kspace, sensitivities=MAPS), reconstruct(kspace)
    assert nmse(given.x, HEAD) < -25
    assert abs(optimism(given, HEAD)) < 5
    assert nmse(abs(found.x), abs(HEAD)) < nmse(abs(given.x), abs(HEAD)) + 3


def test_estimated_sensitivities_are_parallel_to_the_true_ones():
    kspace, mask = (np.fft.ifftshift(a, AXES) for a in (scan(MAPS * HEAD, MASK), MASK))
    (maps,) = np.fft.fftshift(espirit(kspace, mask, HEAD.shape)(HEAD.shape), AXES)
    assert abs((maps * MAPS.conj()).sum(axis=0))[HEAD != 0].min() > 0.97


def test_sensitivities_may_be_cropped_and_of_any_norm():
    y, x = places(HEAD.shape)
    maps = MAPS * 50 * (2 + x) * (np.hypot(y, x) < 0.95)
    result = reconstruct(scan(maps * HEAD, MASK), sensitivities=maps)
    assert nmse(result.x, HEAD) < -28
    assert not result.x[0].any()
    assert result.var.mean() == pytest.approx(result.mse)


@pytest.mark.parametrize(
    ("mask", "cause"),
    [(REGULAR, "regular"), (MASK & (np.hypot(*places(HEAD.shape)) > 0.1), "centre")],
)
def test_hopeless_masks_are_unreliable(mask, cause):
    with pytest.warns(oamp.ConvergenceWarning, match=cause):
        assert reconstruct(scan(HEAD, mask)).status == "unreliable"


def test_a_short_run_warns_and_the_callback_sees_images():
    steps = []
    with pytest.warns(oamp.ConvergenceWarning, match="max_iter"):
        result = reconstruct(KSPACE, tol=0, max_iter=3, callback=steps.append)
    assert [step.iteration for step in steps] == [1, 2, 3]
    np.testing.assert_array_equal(steps[-1].x, result.x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kspace": KSPACE[0]}, "must be"),
        ({"kspace": KSPACE[None, None, None]}, "must be"),
        ({"kspace": np.moveaxis(MAPS, 0, -1)}, "coils must come first"),
        ({"kspace": KSPACE[:4]}, "8 or longer"),
        ({"kspace": 0 * KSPACE}, "zero everywhere"),
        ({"kspace": KSPACE * np.nan}, "NaN"),
        ({"kspace": np.fft.ifftshift(KSPACE)}, "must be centred"),
        ({"kspace": scan(MAPS * HEAD, np.arange(63) % 2)}, "sampled centre"),
        ({"mask": MASK.T}, "mask has shape"),
        ({"mask": 0.5 * MASK}, "only 0 and 1"),
        ({"mask": 0 * MASK}, "selects no sample"),
        ({"mask": ~MASK}, "zero at every sample"),
        ({"mask": np.fft.fftshift(MASK)}, "does not match"),
        ({"density": 2.0 * MASK}, "probabilities"),
        ({"density": np.ones(HEAD.shape)}, "mean of 1"),
        ({"sensitivities": MAPS}, "sensitivities have shape"),
        ({"sensitivities": 0 * HEAD}, "zero everywhere"),
        ({"noise_var": -1}, "noise_var"),
        ({"kspace": scan(MAPS * HEAD, MASK), "noise_var": -np.eye(6)}, "no covariance"),
        ({"kspace": np.moveaxis(scan(coil_maps(HEAD.shape, 9) * HEAD, MASK), 0, -1)}, "come first"),
        ({"kspace": np.array([[KSPACE], [0 * KSPACE]])}, "slice 1: kspace is zero"),
        ({"kspace": np.array([[KSPACE]] * 3), "mask": np.array([[MASK]] * 2)}, "3 slices"),
        ({"shape": (64, 64)}, "without a trajectory"),
        ({"first_axis": "coils"}, "slices, time, readout"),
        ({"first_axis": "time"}, "a time series must be"),
        ({"first_axis": "readout"}, "a 3-D scan must be"),
        ({"effort": "most"}, "normal, high"),
        ({"effort": "high", "denoiser": max}, "chooses a denoiser"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(**{"kspace": KSPACE} | change)
