"""The banded step against a dense inverse."""

import numpy as np
import pytest
from scipy import sparse

from oamp.linear.banded import BandedGram


def draw(rng, dtype, *shape):
    values = rng.normal(size=shape)
    return values + 1j * rng.normal(size=shape) if dtype is complex else values


def convolution(rng, n, delays, dtype=float, cyclic=False):
    """A filter whose taps change with time."""
    columns = np.tile(np.arange(n), len(delays))
    rows, m = columns + np.repeat(delays, n), n if cyclic else n + max(delays)
    return sparse.csr_array((draw(rng, dtype, len(rows)), (rows % m, columns)), shape=(m, n))


@pytest.mark.parametrize("matrix, data", [(float, float), (float, complex), (complex, complex)])
@pytest.mark.parametrize("form", ["plain", "cyclic", "shuffled", "wide", "diagonal", "full"])
def test_it_matches_a_dense_inverse(form, matrix, data):
    rng = np.random.default_rng(0)
    n, delays = (3 if form == "full" else 61), [0] if form == "diagonal" else [0, 1, 4]
    A = convolution(rng, n, delays, matrix, cyclic=form == "cyclic")
    A = {"shuffled": A[:, rng.permutation(n)], "wide": A[::3]}.get(form, A)
    precision, b = 10 ** rng.uniform(-2, 2, n), draw(rng, data, 2, n)
    covariance = np.linalg.inv((A.conj().T @ A).toarray() / 0.1 + np.diag(precision))
    gram = BandedGram.of(A, 20)
    x, diagonal = gram.solve(0.1, precision, b)
    np.testing.assert_allclose(x, b @ covariance.T, rtol=1e-9)
    np.testing.assert_allclose(diagonal, covariance.diagonal().real, rtol=1e-9)
    np.testing.assert_allclose(gram.solve(0.1, precision, b[1])[0], x[1], rtol=1e-12)


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_a_long_circular_convolution_matches_its_spectrum_at_any_scale(scale):
    n, taps = 4000, np.array([1, 0.3, -0.2])
    A = sum(tap * sparse.eye_array(n, format="csr")[np.arange(n) - d] for d, tap in enumerate(taps))
    b, gains = np.random.default_rng(1).normal(size=n), 1 / (abs(np.fft.fft(taps, n)) ** 2 + 2)
    x, diagonal = BandedGram.of(A * scale, 4).solve(1.0, 2 * scale**2, b)
    np.testing.assert_allclose(x * scale**2, np.fft.ifft(gains * np.fft.fft(b)).real, atol=1e-12)
    np.testing.assert_allclose(diagonal * scale**2, gains.mean(), rtol=1e-12)


def test_reordering_narrows_the_band():
    rng = np.random.default_rng(2)
    plain, cyclic = (convolution(rng, 200, range(6), cyclic=each) for each in (False, True))
    assert BandedGram.of(plain, 50).width == 5
    assert BandedGram.of(cyclic, 50).width == 10
    assert BandedGram.of(plain[:, rng.permutation(200)], 50).width <= 10
    assert BandedGram.of(sparse.block_diag([cyclic] * 3), 50).width <= 15


def test_a_band_too_wide_is_declined():
    rng = np.random.default_rng(3)
    A = convolution(rng, 300, range(6))
    assert BandedGram.of(A, 4) is None
    assert BandedGram.of(sparse.vstack([A, np.ones((1, 300))]), 50) is None
    assert BandedGram.of(sparse.random(600, 300, 0.015, random_state=0), 50) is None


def test_integers_and_empty_columns_are_taken_and_a_singular_matrix_is_refused():
    gram = BandedGram.of(sparse.coo_matrix(np.array([[100, 0], [100, 0]], np.int8)), 1)
    x, diagonal = gram.solve(1.0, 4.0, np.array([20004, 2]))
    np.testing.assert_allclose([x, diagonal], [[1, 0.5], [1 / 20004, 0.25]])
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        gram.solve(1.0, 0.0, np.ones(2))
