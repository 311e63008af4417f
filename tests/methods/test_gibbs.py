"""The chains against the posterior found by enumeration or quadrature."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse
import scipy.stats

from oamp.methods.sampling import chains, gram
from oamp.methods.sampling.chains import Chains
from oamp.methods.sampling.slabs import Slabs, default_slabs
from oamp.operators.adjusted import Adjusted

WEIGHTS, WIDTHS, NOISE = np.array([0.7, 0.2, 0.1]), np.array([0, 0.02, 1.0]), 0.5


def enumerated(A, y):
    """Each entry's mean, variance and chance of being in the wide slab."""
    logs, moments, power = [], [], 1 if np.iscomplexobj(y) else 0.5
    for labels in map(np.array, product(range(3), repeat=A.shape[1])):
        widths, adjoint = WIDTHS[labels], A.conj().T
        inverse = np.linalg.inv(A * widths @ adjoint + NOISE * np.eye(len(y)))
        fit = np.linalg.slogdet(inverse)[1] - np.vdot(y, inverse @ y).real
        logs.append(np.log(WEIGHTS[labels]).sum() + power * fit)
        mean = widths * (adjoint @ inverse @ y)
        var = widths - widths**2 * np.diag(adjoint @ inverse @ A)
        moments.append([mean, var + abs(mean) ** 2, labels == 2])
    weights = np.exp(logs - np.max(logs))
    mean, square, wide = np.average(moments, axis=0, weights=weights)
    return mean, square.real - abs(mean) ** 2, wide.real


def integrated(A, y):
    """The same for three entries under half-normal slabs, by the midpoint rule."""
    grid = np.r_[0, np.arange(0.0125, 2.5, 0.025)]
    slabs = WEIGHTS[1:] * 0.05 * scipy.stats.norm.pdf(grid[:, None], 0, WIDTHS[1:] ** 0.5)
    slabs[0] = WEIGHTS[0], 0
    prior, x, gram, z = slabs.sum(axis=1), np.ix_(grid, grid, grid), A.T @ A, y @ A
    misfit = sum(x[i] * (sum(gram[i, j] * x[j] for j in range(3)) - 2 * z[i]) for i in range(3))
    joint = np.exp((misfit.min() - misfit) / (2 * NOISE)) * np.einsum("i,j,k", prior, prior, prior)
    marginals = np.array([np.einsum(f"ijk->{axis}", joint) for axis in "ijk"]) / joint.sum()
    mean = marginals @ grid
    return mean, marginals @ grid**2 - mean**2, marginals @ (slabs[:, 1] / prior)


def assert_matches(exact, A, y, positive=False):
    start, rng = np.zeros(A.shape[1]), np.random.default_rng(1)
    run = Chains(A, y, NOISE, Slabs(WIDTHS, WEIGHTS), start, rng, positive=positive)
    for _ in range(600):
        run.advance()
    mean, var, wide, _ = run.moments()
    assert (np.abs(mean - exact[0]) < 0.1 * np.sqrt(exact[1])).all()
    np.testing.assert_allclose(var, exact[1], rtol=0.15)
    np.testing.assert_allclose(wide, exact[2], atol=0.03)


@pytest.mark.parametrize("near, store", [(6, np.array), (4, np.array), (4, scipy.sparse.csr_array)])
def test_matches_the_exact_posterior(monkeypatch, near, store):
    monkeypatch.setattr(gram, "_NEAR", near)
    monkeypatch.setattr(gram, "on_disk", lambda X: True)
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((25, 6)) + 3, rng.uniform(0.5, 1.5, 25)
    X[:, 1], X[:, 2] = X[:, 0], X[:, 0] + 0.1 * rng.standard_normal(25)
    A = Adjusted(store(X), weights, np.sqrt(weights / weights.sum())[:, None])
    y = A.forward(np.array([2, 0, 0, 0.4, 0, 0])) + NOISE**0.5 * rng.standard_normal(24)
    assert_matches(enumerated(A.toarray(), y), A, y)


@pytest.mark.parametrize("near", [6, 4])
def test_matches_the_exact_complex_posterior(monkeypatch, near):
    monkeypatch.setattr(gram, "_NEAR", near)
    monkeypatch.setattr(gram, "on_disk", lambda X: True)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((12, 12)).view(complex) / 2**0.5
    X[:, 1:3] = X[:, :1] * [1j, 0.6 - 0.8j] + 0.3 * X[:, 1:3]
    y = X @ [1j, 1, 0, 0.4, 0, 0] + 0.5 * rng.standard_normal(24).view(complex)
    assert_matches(enumerated(X, y), Adjusted(X), y)


@pytest.mark.parametrize("x", [[1, 0, 0], [0.6, 0.5, 0], [1.5, -1, 0.3]])
def test_matches_the_exact_non_negative_posterior(x):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((20, 1)) + 0.4 * rng.standard_normal((20, 3))
    y = X @ x + NOISE**0.5 * rng.standard_normal(20)
    assert_matches(integrated(X, y), Adjusted(X), y, positive=True)


def test_windows_on_a_band_match_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(gram, "_NEAR", 2)
    monkeypatch.setattr(chains, "_WINDOW_MEMBERS", 1)
    rng = np.random.default_rng(0)
    X = 3 * (np.eye(8, 7) + np.eye(8, 7, -1))
    y = X @ [0, 1, 0.5, 0, 0, -0.7, 0] + NOISE**0.5 * rng.standard_normal(8)
    A = Adjusted(scipy.sparse.csr_array(X))
    assert gram.whole_gram(A).banded
    assert_matches(enumerated(X, y), A, y)


def test_passes_a_certain_effect_between_twins():
    """One entry at a time never would: dropping either twin alone costs 10⁵ nats."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20, 6))
    A[:, 1] = A[:, 0]
    run = Chains(
        Adjusted(A),
        A[:, 0],
        1e-4,
        Slabs(WIDTHS[[0, 2]], np.array([0.999, 0.001])),
        np.eye(6)[0],
        rng,
    )
    for _ in range(100):
        run.advance()
    np.testing.assert_allclose(run.moments()[2][:2], 0.5, atol=0.08)


def test_noise_is_as_uncertain_as_least_squares_says():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 3))
    y = A @ [5, -4, 6] + rng.standard_normal(30)
    run = Chains(Adjusted(A), y, None, default_slabs, np.zeros(3), rng)
    for done in range(200):
        if done == 10:
            run.forget()
        run.advance()
    x, (misfit,), *_ = np.linalg.lstsq(A, y)
    noise = misfit / (30 - 3 - 4)  # the posterior mean under a flat prior
    assert np.mean(run.noises) == pytest.approx(noise, rel=0.04)
    np.testing.assert_allclose(run.moments()[0], x, atol=0.04)
    np.testing.assert_allclose(run.moments()[1], noise * np.diag(np.linalg.inv(A.T @ A)), rtol=0.06)


@pytest.mark.parametrize("risk", [0, 1e-6])
def test_a_start_that_fits_the_noise_stays_finite_and_is_shed(risk):
    A, x = np.cos(np.pi * np.outer(range(60), np.arange(0.5, 240)) / 240), np.zeros(240)
    rng, x[[20, 90]] = np.random.default_rng(0), 1
    noise = 1e-3 * rng.normal(size=60)
    run = Chains(
        Adjusted(A), A @ x + noise, None, default_slabs, x + np.linalg.pinv(A) @ noise, rng, risk
    )
    for _ in range(10):
        run.advance()
    assert np.abs(A @ (run.moments()[0] - x)).max() < 0.01
    assert not risk or np.abs(run.moments()[0] - x).max() < 0.05
