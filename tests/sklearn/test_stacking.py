"""The ridge regressions beside the sparse fit, and the tables that need them."""

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import BayesianRidge, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from oamp.operators.adjusted import Adjusted
from oamp.sklearn import OAMPRegressor
from oamp.sklearn.components import Components, shorten_tails
from oamp.sklearn.ridge import Ridge, stacking_weights


def centred(X, weights):
    return Adjusted(X, weights, np.sqrt(weights / weights.sum())[:, None])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("shape", [(30, 8), (12, 300)])
def test_components_are_the_singular_vectors(shape, form):
    rng = np.random.default_rng(0)
    X, weights = rng.poisson(1.0, shape) * 1.0, rng.uniform(0.5, 2, shape[0])
    X[:, 1] = X[:, 0]
    plain = (X - weights @ X / weights.sum()) * np.sqrt(weights)[:, None]
    _, values, right = np.linalg.svd(plain, full_matrices=False)
    components = Components(centred(form(X), weights))
    np.testing.assert_allclose(components.values, values[:-1] ** 2)
    found = components.coefficients(np.eye(len(values) - 1))
    np.testing.assert_allclose(np.abs(np.sum(found * right[:-1], axis=1)), 1)


def test_a_column_is_scaled_down_by_its_kurtosis():
    X = np.arange(100)[:, None] < [0, 1, 50]
    factors = shorten_tails(centred(X * 7.0, np.ones(100))).factors
    np.testing.assert_allclose(factors, [0, (1 / (0.01 * 0.99) - 3) ** -0.5, 1])


def test_ridge_agrees_with_scikit_learns_and_knows_its_leverages():
    rng = np.random.default_rng(1)
    X, weights = rng.normal(size=(200, 80)), np.tile([0.4, 1.6], 100)
    y = X @ rng.normal(size=80) + 8 * rng.normal(size=200) / np.sqrt(weights)
    A, peer = centred(X, weights), BayesianRidge().fit(X, y, weights)
    ridge = Ridge(A, A.whiten(y))
    assert np.linalg.norm(ridge.coef - peer.coef_) < 0.02 * np.linalg.norm(peer.coef_)
    rows = X - peer.X_offset_
    leverages = weights * peer.alpha_ * np.sum(rows @ peer.sigma_ * rows, axis=1)
    np.testing.assert_allclose(ridge.leverages(), leverages, rtol=0.03)


def test_independent_errors_are_weighed_by_their_precision():
    errors = np.random.default_rng(2).normal(size=(3, 5000)) / np.sqrt([[2], [5], [3]])
    np.testing.assert_allclose(stacking_weights(errors), [0.2, 0.5, 0.3], atol=0.03)
    assert stacking_weights(errors * [[0], [1], [1]]).tolist() == [1, 0, 0]


def test_spectra_are_predicted_with_honest_intervals():
    rng, grid = np.random.default_rng(3), np.linspace(0, 1, 40)
    heights = rng.normal(size=(1100, 8))
    bands = np.exp(-(((grid - np.linspace(0, 1, 8)[:, None]) / 0.2) ** 2))
    X = 0.01 * heights @ bands + rng.normal(size=(1100, 1)) + 1e-4 * rng.normal(size=(1100, 40))
    y = heights[:, 3] + 0.1 * rng.normal(size=1100)
    mean, std = OAMPRegressor().fit(X[:100], y[:100]).predict(X[100:], return_std=True)
    assert np.mean((y[100:] - mean) ** 2) < 0.03
    assert 0.9 < np.mean(np.abs(y[100:] - mean) < 1.96 * std) < 0.98


def test_rare_words_are_not_magnified():
    rng = np.random.default_rng(4)
    X = rng.poisson(np.geomspace(0.003, 0.5, 300), (2200, 300)) * 1.0
    y = X @ rng.normal(size=300) + 4 * rng.normal(size=2200)
    peer = make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 4, 9)))
    ours, theirs = (
        m.fit(X[:200], y[:200]).score(X[200:], y[200:]) for m in (OAMPRegressor(), peer)
    )
    assert ours > theirs + 0.03
