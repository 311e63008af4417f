import numpy as np
import pytest
from mri.scans import along, coil_maps, head, nmse, optimism, spokes

import oamp
from oamp.mri import reconstruct
from oamp.mri.trajectory import Trajectory

HEAD = head((28, 25))
MAPS = coil_maps(HEAD.shape, 4)
K = spokes(16, 56)
Y = along(MAPS * HEAD, K) + np.random.default_rng(0).normal(0, 0.005, (4, 16, 56, 2)) @ [1, 1j]


def test_the_weights_and_the_diagonal_are_those_of_the_dense_matrix():
    k = np.random.default_rng(0).uniform(-0.5, 0.5, (1, 70, 2)) ** 3 * 4
    A = along(np.eye(72).reshape(-1, 9, 8), k)[:, 0].T
    path = Trajectory(k[0], (9, 8), 1)
    np.testing.assert_allclose(path.weights, 1 / (abs(A @ A.conj().T) ** 2).sum(axis=1), rtol=1e-4)
    by_frequency = np.fft.ifft2(A.reshape(-1, 9, 8), norm="ortho")
    diagonal = np.tensordot(path.weights, abs(by_frequency) ** 2, 1)
    np.testing.assert_allclose(path.coverage, diagonal, atol=1e-4)


def test_spokes_beat_the_best_dense_ridge_and_know_their_noise():
    rows = along(np.eye(HEAD.size).reshape(-1, *HEAD.shape), K).reshape(HEAD.size, -1).T
    maps = MAPS.reshape(4, -1)
    values, vectors = np.linalg.eigh((rows.conj().T @ rows) * (maps.conj().T @ maps))
    back = vectors.conj().T @ (maps.conj() * (Y.reshape(4, -1) @ rows.conj())).sum(axis=0)
    ridge = min(nmse(vectors @ (back / (values + s)), HEAD.ravel()) for s in np.logspace(-4, 0, 9))
    result = reconstruct(Y, None, MAPS, trajectory=K, shape=HEAD.shape)
    assert nmse(result.x, HEAD) < ridge - 2
    assert result.mse_is_lower_bound
    assert optimism(result, HEAD) > 0
    assert 0.5 < result.noise_var / 5e-5 < 3


def test_maps_are_found_and_slices_and_complex_positions_are_taken():
    result = reconstruct([Y, 2 * Y], trajectory=K @ [1, 1j], shape=HEAD.shape)
    assert nmse(abs(result.x), abs(np.array([HEAD, 2 * HEAD]))) < -20


def test_one_coil():
    assert nmse(reconstruct(along(HEAD, K), trajectory=K, shape=HEAD.shape).x, HEAD) < -17


def test_readouts_in_the_wrong_order_are_unreliable():
    shuffled = np.random.default_rng(0).permutation(Y, axis=1)
    with pytest.warns(oamp.ConvergenceWarning, match="no one image fits"):
        reconstruct(shuffled, None, MAPS, trajectory=K, shape=HEAD.shape)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trajectory": 2 * np.pi * K}, "radians"),
        ({"trajectory": K * HEAD.shape}, "across the image"),
        ({"trajectory": 2 * K}, "halve"),
        ({"trajectory": K / 36}, "cycles per pixel"),
        ({"trajectory": K + 0.5}, "-0.5 to 0.5"),
        ({"trajectory": K.T}, r"\(\.\.\., 2\)"),
        ({"trajectory": K[1:]}, "kspace has shape"),
        ({"shape": None}, "needs the image's size"),
        ({"shape": (28, 25, 2)}, "shape must be"),
        ({"mask": np.ones(HEAD.shape)}, "on a grid"),
        ({"kspace": 0 * Y}, "zero everywhere"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(**{"kspace": Y, "trajectory": K, "shape": HEAD.shape} | change)
