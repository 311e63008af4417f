"""The regressor's probabilities, sets and error bars."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn.exceptions

import oamp
from oamp.operators.adjusted import Adjusted
from oamp.sklearn import OAMPRegressor
from oamp.sklearn.credible import credible_sets


def genotypes(rng, m, blocks, size=10):
    """Blocks of markers that each differ from the block's first in one sample in 150."""
    X = np.repeat(rng.binomial(2, 0.3, (m, blocks)), size, axis=1).astype(np.int8)
    changed = rng.random(X.shape) < 0.01
    X[changed] = rng.integers(0, 3, changed.sum())
    return X


def test_equal_rows_of_discrete_data_are_separate_samples():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (2000, 3))
    for y in (rng.random(2000) < 0.2 + 0.5 * X[:, 0]), X[:, 0] * X[:, 1]:
        (plain, *_), (misfit,), *_ = np.linalg.lstsq(np.c_[X, np.ones(2000)], y * 1.0)
        model, error = OAMPRegressor().fit(X, y), np.sqrt(misfit / 2000 / 500)
        assert model.coef_[0] == pytest.approx(plain, abs=error / 2)
        assert model.coef_std_[0] == pytest.approx(error, rel=0.1)


def test_a_bootstrap_of_wide_data_does_not_prove_that_there_is_no_noise():
    rng = np.random.default_rng(0)
    X, rows = rng.standard_normal((60, 100)), rng.integers(60, size=120)
    y = 3 * X[:, 0] + rng.standard_normal(60)
    model = OAMPRegressor().fit(X[rows], y[rows])
    assert model.noise_var_ > 0.3 and model.inclusion_probabilities_.sum() < 10


@pytest.mark.parametrize("shape", [(200, 20), (30, 300), (200, 300)])
def test_pure_noise_selects_about_nothing(shape):
    rng = np.random.default_rng(0)
    fits = [
        OAMPRegressor().fit(rng.normal(size=shape), rng.normal(size=shape[0])) for _ in range(4)
    ]
    assert sum((fit.inclusion_probabilities_ > 0.5).sum() for fit in fits) <= 2


@pytest.mark.parametrize("copies", [2, 24])
def test_equal_columns_share_one_inclusion_and_one_set(copies):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (300, 200))
    X[:, 1:copies] = X[:, [0]]
    model = OAMPRegressor().fit(X, X[:, 0] + X[:, 100] + rng.normal(size=300))
    assert 0.99 < model.inclusion_probabilities_[:copies].sum() < 1.6
    assert model.coef_std_[0] == pytest.approx(np.sqrt(copies - 1) / copies, rel=0.5)
    assert [list(members) for members in model.credible_sets_] == [[100], list(range(copies))]


@pytest.mark.parametrize("blocks, draws", [(20, 8), (150, 2)])
def test_sets_and_errors_are_calibrated(blocks, draws):
    rng, held, errors = np.random.default_rng(1), [], []
    for _ in range(draws):
        X = genotypes(rng, 200, blocks)
        coef = rng.choice([-1, 1], X.shape[1]) * (rng.permutation(X.shape[1]) < 4)
        model = OAMPRegressor().fit(X, X @ coef + rng.standard_normal(200))
        held += [coef[members].any() for members in model.credible_sets_]
        errors.append([np.sum((model.coef_ - coef) ** 2), np.sum(model.coef_std_**2)])
        assert max(map(len, model.credible_sets_)) <= 10
    assert len(held) >= 3 * draws and np.mean(held) >= 0.87
    assert 0.5 < np.divide(*np.sum(errors, axis=0)) < 2


def test_a_set_needs_enough_draws_and_similar_columns():
    X = np.random.default_rng(0).standard_normal((200, 7))
    X[:, 1] += 3 * X[:, 0]
    X[:, 5] += 3 * X[:, 4]
    supports = [np.array([k % 2, 2 + k % 2, 6, *[4 + k % 2] * (k < 96)]) for k in range(100)]
    assert [list(members) for members in credible_sets(Adjusted(X), supports, 0.975)] == [
        [6],
        [0, 1],
    ]


def test_intervals_cover_with_thirty_samples():
    rng, inside = np.random.default_rng(0), []
    for _ in range(8):
        X = rng.standard_normal((330, 300))
        y = X[:, :5] @ rng.standard_normal(5) + rng.standard_normal(330)
        mean, std = OAMPRegressor().fit(X[:30], y[:30]).predict(X[30:], return_std=True)
        inside.append(np.abs(y[30:] - mean) < 1.96 * std)
    assert 0.88 < np.mean(inside) < 0.99


@pytest.mark.parametrize("intercept", [False, True])
def test_covariates_are_fitted_as_by_least_squares(intercept):
    rng = np.random.default_rng(0)
    Z, weights = rng.normal([50, 0], [10, 1], (330, 2)), rng.uniform(0.5, 2, 300)
    X = rng.standard_normal((330, 3)) + Z[:, [1]]
    y = X @ [3, -2, 4] + Z @ [0.001, 5] + 7 * intercept + 0.2 * rng.standard_normal(330)
    model = OAMPRegressor(fit_intercept=intercept)
    model.fit(X[:300], y[:300], weights, covariates=Z[:300])
    full, root = np.c_[X, Z, np.ones((330, int(intercept)))], np.sqrt(weights / weights.mean())
    inverse = np.linalg.pinv(full[:300] * root[:, None])
    plain = inverse @ (y[:300] * root)
    np.testing.assert_allclose(np.r_[model.coef_, model.covariate_coef_], plain[:5], atol=3e-3)
    mean, std = model.predict(X[300:], True, covariates=Z[300:] * 3)
    full[:, 3:5] *= 3
    np.testing.assert_allclose(mean, full[300:] @ plain, atol=0.03)
    leverage = np.sum((full[300:] @ inverse) ** 2, axis=1)
    np.testing.assert_allclose(std**2, model.noise_var_ * (1 + leverage), rtol=0.03)
    assert model.score(X[300:], y[300:], covariates=Z[300:]) > 0.99


def test_covariates_take_what_is_theirs():
    rng = np.random.default_rng(0)
    group = np.eye(3)[rng.integers(3, size=200)]  # these add up to the intercept
    X = rng.standard_normal((200, 30))
    X[:, 0], X[:, 1] = group[:, 0], group[:, 0] + 0.3 * X[:, 1]
    y = 4 * group[:, 0] + X[:, 2] + 0.5 * rng.standard_normal(200)
    model = OAMPRegressor().fit(X, y, covariates=group)
    assert np.flatnonzero(model.inclusion_probabilities_ > 0.5).tolist() == [2]
    assert model.coef_[0] == 0 and np.ptp(model.covariate_coef_) == pytest.approx(4, abs=0.4)
    with pytest.raises(ValueError, match="fitted with 3 covariates"):
        model.predict(X)
    with pytest.raises(ValueError, match="200 rows but covariates has 5"):
        model.fit(X, y, covariates=group[:5])
    with pytest.raises(ValueError, match="leave nothing"):
        model.fit(X, y, covariates=np.eye(200))


def test_missing_values_are_named():
    X, y = np.ones((6, 3)), np.arange(6)
    X[[1, 4], 2] = np.nan
    for table, name in (
        (X, "2"),
        (scipy.sparse.csc_array(X), "2"),
        (pd.DataFrame(X, columns=[*"abc"]), "'c'"),
    ):
        with pytest.raises(ValueError, match=rf"column {name} \(2 of 6 rows\).*SimpleImputer"):
            OAMPRegressor().fit(table, y)
    with pytest.raises(ValueError, match="covariates contains NaN"):
        OAMPRegressor().fit(X[:, :2], y, covariates=X[:, 2])


@pytest.mark.parametrize("kind", [oamp.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning])
def test_either_filter_catches_the_warning(kind):
    X = np.random.default_rng(0).standard_normal((40, 60))
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", kind)
        with pytest.raises(kind, match="max_iter"):
            OAMPRegressor(max_iter=2).fit(X, X[:, 0])


def test_random_state():
    rng = np.random.default_rng(0)
    X = genotypes(rng, 80, 4)
    y = X[:, 3] + rng.standard_normal(80)
    first, again, other = (OAMPRegressor(random_state=seed).fit(X, y) for seed in (0, 0, 1))
    assert isinstance(first.method_, oamp.Gibbs)
    assert np.array_equal(first.coef_, again.coef_) and not np.array_equal(first.coef_, other.coef_)


@pytest.mark.parametrize("size", [1, 10])
def test_a_mapped_table_of_bytes_is_never_widened(tmp_path, size):
    rng = np.random.default_rng(0)
    X = genotypes(rng, 1000, 2500 // size, size)
    y = X[:, [5, 1500]] @ [1.0, -1.0] + rng.standard_normal(1000)
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    held = OAMPRegressor().fit(X, y)
    tracemalloc.start()
    model = OAMPRegressor().fit(mapped, y)
    model.predict(mapped, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1.5 if size == 1 else 5) * X.nbytes
    assert isinstance(model.method_, oamp.Gibbs) == (size > 1)
    np.testing.assert_allclose(model.coef_, held.coef_, atol=1e-6)
    np.testing.assert_allclose([model.coef_[:10].sum(), model.coef_.sum()], [1, 0], atol=0.2)


def test_a_model_pickled_by_the_first_release_predicts_as_it_did():
    X, offset, explained = (
        np.arange(6.0).reshape(3, 2),
        np.array([1, 2.0]),
        np.array([[0.1], [0.2]]),
    )
    state = {"fit_intercept": True, "standardize": True, "max_iter": None, "tol": None}
    state |= {"coef_": np.ones(2), "intercept_": 3.0, "noise_var_": 2.0, "n_features_in_": 2}
    state |= {"_offset": offset, "_widths": np.ones(2), "_explained": explained, "_level_var": 2.2}
    old = OAMPRegressor.__new__(OAMPRegressor)
    old.__dict__.update(state)
    model = pickle.loads(pickle.dumps(old))
    mean, std = model.predict(X, return_std=True)
    spread = np.sum((X - offset) ** 2, axis=1) - ((X - offset) @ explained[:, 0]) ** 2
    np.testing.assert_allclose([mean, std**2], [X.sum(axis=1) + 3, spread + 2.2])
    assert model.get_params()["random_state"] == 0


def test_a_prior_of_few_effects_finds_modest_ones_that_the_default_leaves_in_doubt():
    rng, held = np.random.default_rng(2), {"any": [], "few": []}
    for _ in range(6):
        X = genotypes(rng, 200, 12, 5)
        coef = 0.45 * np.isin(np.arange(60), 5 * rng.choice(12, 3, replace=False))
        y = X @ coef + rng.standard_normal(200)
        for effects, sets in held.items():
            model = OAMPRegressor(effects=effects).fit(X, y)
            sets += [coef[members].any() for members in model.credible_sets_]
    assert np.mean(held["few"]) > 0.9 and sum(held["few"]) >= max(sum(held["any"]) + 2, 10)
    assert not OAMPRegressor(effects="few").fit(X, rng.standard_normal(200)).credible_sets_
