from functools import partial

import numpy as np
import pytest
from scipy import fft, linalg, stats

from oamp.experiments import ensembles
from oamp.experiments.haar import LazyHaar

INVARIANT = [ensembles.iid_gaussian, partial(ensembles.geometric, kappa=20), ensembles.partial_haar]


@pytest.mark.parametrize("seed", range(6))
def test_every_lazy_product_comes_from_one_matrix(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 150, 2)
    values = rng.uniform(0.1, 2, min(m, n))
    A = LazyHaar(values, (m, n), rng)
    x, seen = rng.standard_normal(n), []
    for step in range(20):  # nearly repeated inputs, as from a converging solver, at any scale
        x = x + 10.0**-step * rng.standard_normal(n)
        scaled = x * 10.0 ** rng.integers(-200, 200)
        y = A @ x + 10.0**-step * rng.standard_normal(m) * 1j
        seen.append((x, A @ scaled / abs(scaled[0] / x[0]), y, A.H @ y))
    assert not (A @ np.zeros(n)).any()
    assert np.isnan(A @ np.full(n, np.inf))[0]
    matrix = A @ np.eye(n)
    np.testing.assert_allclose(linalg.svdvals(matrix), np.sort(values)[::-1], atol=1e-12)
    np.testing.assert_allclose(matrix @ matrix.T, np.diag(A.row_norms**2), atol=1e-12)
    for x, forward, y, backward in seen:
        np.testing.assert_allclose(forward, matrix @ x, atol=1e-11)
        np.testing.assert_allclose(backward, matrix.T @ y, atol=1e-11)


def adaptive_statistics(A):
    """Numbers from a nonlinear iteration, in which each input depends on the earlier products."""
    x = start = np.linspace(-1, 2, A.shape[1])
    for _ in range(3):
        x = np.tanh(A.T @ (A @ x) - x + 0.3)
    return x[0], x @ start, x @ x


@pytest.mark.parametrize("draw", INVARIANT)
def test_lazy_matrices_have_the_law_of_explicit_ones(draw):
    rng = np.random.default_rng(1)
    lazy, explicit = (
        np.array([adaptive_statistics(draw(5, 9, rng, lazy=flag)) for _ in range(1000)])
        for flag in (True, False)
    )
    assert stats.ks_2samp(lazy, explicit).pvalue.min() > 1e-3


def test_haar_rows_have_the_law_of_scipys():
    rng = np.random.default_rng(2)
    ours = np.array([ensembles.partial_haar(3, 3, rng) for _ in range(1500)])
    theirs = stats.ortho_group.rvs(3, 1500, random_state=rng)
    assert stats.ks_2samp(ours.reshape(-1, 9), theirs.reshape(-1, 9)).pvalue.min() > 1e-3


@pytest.mark.parametrize("shape", [(4, 7), (7, 4), (5, 5), (1, 3)])
def test_bidiagonal_singular_values_have_the_gaussian_law(shape):
    rng = np.random.default_rng(3)
    fast = np.array([ensembles.iid_singular_values(*shape, rng) for _ in range(1500)])
    dense = np.linalg.svdvals(rng.standard_normal((1500, *shape)) / shape[0] ** 0.5)
    assert stats.ks_2samp(fast, dense).pvalue.min() > 1e-3


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("m", "n"), [(20, 50), (50, 20)])
def test_geometric_singular_values(m, n, lazy):
    values = linalg.svdvals(ensembles.geometric(m, n, 0, kappa=100, lazy=lazy) @ np.eye(n))
    np.testing.assert_allclose(values[:-1] / values[1:], 100 ** (1 / 20))
    assert np.sum(values**2) == pytest.approx(n)


@pytest.mark.parametrize(
    ("draw", "full"),
    [
        (ensembles.partial_dct, fft.dct(np.eye(32), axis=0, norm="ortho")),
        (ensembles.partial_hadamard, linalg.hadamard(32) / 32**0.5),
    ],
)
def test_partial_transforms_are_scaled_distinct_rows(draw, full):
    selection = draw(8, 32, 0) @ np.eye(32) @ full.T / 2
    rows = selection.argmax(axis=1)
    np.testing.assert_allclose(selection, np.eye(32)[rows], atol=1e-12)
    assert len(set(rows)) == 8
    assert not np.array_equal(draw(8, 32, 0).rows, draw(8, 32, 1).rows)


def test_bad_sizes_are_named():
    with pytest.raises(ValueError, match="does not have 9 rows"):
        ensembles.partial_haar(9, 8)
    with pytest.raises(ValueError, match="kappa"):
        ensembles.geometric(4, 8, kappa=0.5)
    with pytest.raises(ValueError, match="m must be at least 1"):
        ensembles.iid_gaussian(0, 8)
    with pytest.raises(MemoryError, match="lazy=True"):
        ensembles.partial_haar(10**6, 10**7)
