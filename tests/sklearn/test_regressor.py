import numpy as np
import pytest
import scipy.sparse
from planted import nmse
from sklearn.datasets import load_diabetes
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from oamp.sklearn import OAMPRegressor, design


@parametrize_with_checks([OAMPRegressor()])
def test_estimator_checks(estimator, check):
    check(estimator)


def sample(rng, m, noise=0.3):
    """200 features in assorted units, of which the first ten matter."""
    scales = np.logspace(-3, 3, 200)
    coef = np.r_[np.linspace(-2, 2, 10), np.zeros(190)] / scales
    X = (rng.standard_normal((m, 200)) + 5) * scales
    return X, X @ coef + 7 + noise * rng.standard_normal(m), coef


def test_finds_the_support_in_any_units():
    X, y, coef = sample(np.random.default_rng(0), 120)
    model = OAMPRegressor().fit(X, y)
    np.testing.assert_array_equal(model.inclusion_probabilities_ > 0.5, coef != 0)
    assert (np.abs(model.coef_ - coef)[:10] < 4 * model.coef_std_[:10]).all()
    assert model.intercept_ == pytest.approx(7, abs=1.5)
    assert model.noise_var_ == pytest.approx(0.09, rel=0.3)


@pytest.mark.parametrize("dense", [False, True])
def test_predictive_intervals_cover(dense):
    rng = np.random.default_rng(1)
    X, y, _ = sample(rng, 2150)
    if dense:
        X = rng.standard_normal((2150, 20)) @ rng.standard_normal((20, 200)) + X / X.std(0)
        y = X @ rng.standard_normal(200) + 5 * rng.standard_normal(2150)
    mean, std = OAMPRegressor().fit(X[:150], y[:150]).predict(X[150:], return_std=True)
    assert np.std((y[150:] - mean) / std) == pytest.approx(1, abs=0.25)


def test_weights_discount_noisy_samples():
    rng = np.random.default_rng(0)
    noise = np.where(np.arange(200) % 2, 0.1, 5)
    X, y, coef = sample(rng, 200, noise)
    plain, weighted = (OAMPRegressor().fit(X, y, w).coef_ * X.std(0) for w in (None, noise**-2))
    assert nmse(weighted, coef * X.std(0)) < nmse(plain, coef * X.std(0)) - 20


@pytest.mark.parametrize("intercept", [False, True])
def test_large_sparse_input_matches_dense(monkeypatch, intercept):
    rng = np.random.default_rng(0)
    X = scipy.sparse.random_array((150, 200), density=0.3, rng=rng, format="csr")
    y, weights = X[:, :8].sum(1) + 0.05 * rng.standard_normal(150), rng.uniform(0.5, 2, 150)
    dense = OAMPRegressor(fit_intercept=intercept).fit(X.toarray(), y, weights)
    monkeypatch.setattr(design, "_SMALL", 0)
    sparse = OAMPRegressor(fit_intercept=intercept).fit(X, y, weights)
    assert nmse(sparse.coef_, dense.coef_) < -65  # each is some -35 dB from the truth
    np.testing.assert_allclose(sparse.predict(X, True), dense.predict(X.toarray(), True), 0.1, 1e-4)


def test_constant_features_and_targets():
    X, y, _ = sample(np.random.default_rng(0), 80)
    X[:, 50] = 0.1
    assert OAMPRegressor().fit(X, y).coef_[50] == 0
    np.testing.assert_allclose(OAMPRegressor().fit(X, np.full(80, 0.3)).predict(X), 0.3)


def test_keeps_up_with_ridge_on_real_data():
    X, y = load_diabetes(return_X_y=True)
    ours, ridge = (cross_val_score(model, X, y).mean() for model in (OAMPRegressor(), RidgeCV()))
    assert ours > ridge - 0.01
