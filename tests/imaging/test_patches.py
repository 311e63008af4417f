import numpy as np
import pytest
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view
from pictures import PICTURES

from oamp.imaging import reconstruct
from oamp.operators import PartialDCT
from oamp.priors.patch_kernels import invert, match
from oamp.priors.patches import ColouredPatches, denoise_patches
from oamp.priors.wavelets import WaveletDenoiser

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("corner", [(0, 0), (9, 7), (14, 17)])
def test_matching_finds_the_nearest_patches(corner):
    plane = RNG.random((20, 23), np.float32)
    patches = sliding_window_view(plane, (6, 6))
    distances = ((patches - patches[corner]) ** 2).sum(axis=(2, 3))
    distances[abs(np.indices(distances.shape).T - corner).T.max(axis=0) > 4] = np.inf
    groups = np.full((1, 8, 2), corner, np.int32)
    match(groups, plane[None], 4)
    nearest = np.unravel_index(distances.argsort(axis=None)[:8], distances.shape)
    np.testing.assert_array_equal(groups[0].T, nearest)


def test_inversion_matches_lapack():
    roots = RNG.standard_normal((3, 32, 49), np.float32)
    matrices = roots @ roots.mT
    expected = np.linalg.inv(matrices)
    invert(matrices)
    np.testing.assert_allclose(matrices, expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 30), (2, 17, 13)])
def test_without_noise_any_image_comes_back(shape):
    image = RNG.standard_normal((*shape, 2)) @ [1, 1j]
    wavelets = WaveletDenoiser(shape[1:])
    coloured = ColouredPatches(wavelets)
    np.testing.assert_allclose(coloured(image, 1e-14 * coloured.shares)[0], image, atol=1e-3)
    np.testing.assert_allclose(denoise_patches(wavelets, image, np.zeros((1, 1))), image, atol=0.02)


@pytest.mark.parametrize("name", PICTURES)
def test_groups_improve_on_their_pilot(name):
    image, wavelets = PICTURES[name][None], WaveletDenoiser((64, 64), periodic=False)
    noisy = image + 0.08 * np.random.default_rng(1).standard_normal(image.shape)
    pilot = wavelets(noisy, 0.08**2 * wavelets.shares)[0]
    grouped = denoise_patches(wavelets, noisy, np.full((1, 1), 0.08**2))
    assert np.mean((grouped - image) ** 2) < 1.03 * np.mean((pilot - image) ** 2)


@pytest.mark.parametrize("scattering", [True, False])
def test_high_effort_gains_on_texture(scattering):
    image = PICTURES["weave"]
    kept = scipy.sparse.eye(4096).tocsr()[np.random.default_rng(0).random(4096) < 0.6]
    A = PartialDCT(image.shape, 2000, scramble=True) if scattering else kept
    normal, high = (
        np.mean((reconstruct(A, A @ image.ravel(), shape=image.shape, effort=e).x - image) ** 2)
        for e in ("normal", "high")
    )
    assert high < normal / 10**0.2
