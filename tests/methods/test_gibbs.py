"""The chains against the posterior found by enumeration."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse

from oamp.methods.sampling import chains
from oamp.methods.sampling.chains import Chains
from oamp.methods.sampling.slabs import Slabs, default_slabs
from oamp.operators.adjusted import Adjusted

WEIGHTS, WIDTHS, NOISE = np.array([0.7, 0.2, 0.1]), np.array([0, 0.02, 1.0]), 0.5


def enumerated(A, y):
    """Each entry's mean, variance and chance of being in the wide slab."""
    logs, moments = [], []
    for labels in map(np.array, product(range(3), repeat=A.shape[1])):
        widths = WIDTHS[labels]
        inverse = np.linalg.inv(A * widths @ A.T + NOISE * np.eye(len(y)))
        logs.append(
            np.log(WEIGHTS[labels]).sum() + (np.linalg.slogdet(inverse)[1] - y @ inverse @ y) / 2
        )
        mean = widths * (A.T @ inverse @ y)
        var = widths - widths**2 * np.diag(A.T @ inverse @ A)
        moments.append([mean, var + mean**2, labels == 2])
    weights = np.exp(logs - np.max(logs))
    mean, square, wide = np.average(moments, axis=0, weights=weights)
    return mean, square - mean**2, wide


@pytest.mark.parametrize("near, store", [(6, np.array), (4, np.array), (4, scipy.sparse.csr_array)])
def test_matches_the_exact_posterior(monkeypatch, near, store):
    monkeypatch.setattr(chains, "_NEAR", near)
    monkeypatch.setattr(chains, "on_disk", lambda X: True)
    rng = np.random.default_rng(0)
    X, weights = rng.standard_normal((25, 6)) + 3, rng.uniform(0.5, 1.5, 25)
    X[:, 1], X[:, 2] = X[:, 0], X[:, 0] + 0.1 * rng.standard_normal(25)
    A = Adjusted(store(X), weights, np.sqrt(weights / weights.sum())[:, None])
    y = A.forward(np.array([2, 0, 0, 0.4, 0, 0])) + NOISE**0.5 * rng.standard_normal(24)
    run = Chains(A, y, NOISE, Slabs(WIDTHS, WEIGHTS), np.zeros(6), rng)
    for _ in range(600):
        run.advance()
    (mean, var, wide, _), exact = run.moments(), enumerated(A.toarray(), y)
    assert (np.abs(mean - exact[0]) < 0.1 * np.sqrt(exact[1])).all()
    np.testing.assert_allclose(var, exact[1], rtol=0.15)
    np.testing.assert_allclose(wide, exact[2], atol=0.03)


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
