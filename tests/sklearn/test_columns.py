"""The regressor's parameters that refer to columns, and its checks of them."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.stats import multivariate_normal
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from oamp.operators.adjusted import Adjusted
from oamp.sklearn import OAMPClassifier, OAMPRegressor
from oamp.sklearn.groups import group_inclusion


def cohort(m=120, n=20):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(m, n)), columns=[f"g{j}" for j in range(n)])
    Z = pd.DataFrame({"age": rng.normal(50, 10, m) + 9 * X.g0, "sex": rng.integers(0, 2, m)})
    return X, Z, X.g0 - X.g3 + 0.2 * Z.age + 2 * Z.sex + 0.1 * rng.normal(size=m)


@pytest.mark.parametrize("form", ["names", "positions", "mask", "sparse"])
def test_covariates_in_the_table_get_least_squares_values_and_errors(form):
    X, Z, y = cohort(n=4)
    table = Z.join(X[["g0", "g3"]])[["g0", "sex", "g3", "age"]]
    given = {"names": ["age", "sex"], "mask": [False, True] * 2}.get(form, [-1, 1])
    data = scipy.sparse.csr_array(table.to_numpy()) if form == "sparse" else table
    model = OAMPRegressor(covariates=given).fit(data, y)
    full = np.c_[table, np.ones(len(y))]
    inverse = np.linalg.pinv(full)
    errors = np.sqrt(model.noise_var_ * np.sum(inverse**2, axis=1))
    np.testing.assert_allclose(model.coef_, (inverse @ y)[:4], atol=3e-3)
    np.testing.assert_allclose(model.coef_std_[[1, 3]], errors[[1, 3]], rtol=0.1)
    np.testing.assert_allclose(model.predict(data), full @ inverse @ y, atol=0.01)
    assert sorted(np.concatenate(model.credible_sets_)) == [0, 2]
    assert model.inclusion_probabilities_[[1, 3]].tolist() == [1, 1]


def test_named_covariates_pass_through_pipelines_and_scorers():
    X, Z, y = cohort()
    scaler = StandardScaler().set_output(transform="pandas")
    model = make_pipeline(scaler, OAMPRegressor(covariates=["age", "sex"]))
    scores = cross_val_score(model, X.join(Z), y, cv=2, scoring="neg_mean_squared_error")
    assert scores.min() > -0.02
    assert np.mean((cross_val_predict(model, X.join(Z), y, cv=2) - y) ** 2) < 0.02


def test_covariates_given_apart_are_matched_by_name():
    X, Z, y = cohort()
    model = OAMPRegressor(covariates="g1").fit(X, y, covariates=Z)
    assert model.score(X, y, covariates=Z[["sex", "age"]]) > 0.99
    assert model.score(X, y, covariates=Z.to_numpy()) > 0.99
    with pytest.raises(ValueError, match=r"\['age', 'sex'\], not \['age', 'male'\]"):
        model.predict(X, covariates=Z.rename(columns={"sex": "male"}))


@pytest.mark.parametrize(
    "options, named, message",
    [
        ({"covariates": ["weight"]}, True, "'weight', which is not a column"),
        ({"covariates": ["g0"]}, False, "no column names"),
        ({"covariates": [20]}, False, "positions of X's 20 columns, not 20"),
        ({"covariates": [0.5]}, False, "not 0.5"),
        ({"covariates": ["g1", 1]}, True, "twice"),
        ({"covariates": np.ones((120, 2))}, False, "Join it to X"),
        ({"groups": [0, 1]}, False, "each of X's 20 columns"),
        ({"groups": [np.nan] * 20}, False, "no label for column 0"),
        ({"groups": {"h": 0}}, True, "'h', which is not a column"),
        ({"effects": "many"}, False, "not 'many'"),
        ({"effects": "few", "positive": True}, False, "cannot be combined"),
    ],
)
def test_bad_parameters_are_named(options, named, message):
    X, _, y = cohort()
    with pytest.raises(ValueError, match=message):
        OAMPRegressor(**options).fit(X if named else X.to_numpy(), y)


@pytest.mark.parametrize("form", ["list", "series"])
def test_a_group_carries_its_faint_members(form):
    X, Z, _ = cohort(150, 120)
    X["g2"], coef = 1.0, np.r_[0, 0, 0, 0, 1, -1, 1, 0.01, np.zeros(112)]
    y = X @ coef + 0.3 * np.random.default_rng(1).normal(size=150) + Z.sex
    labels = [f"path{j // 4}" for j in range(120)]
    groups = [*labels, "sex"] if form == "list" else pd.Series(labels, X.columns)[::-1]
    model = OAMPRegressor(covariates=["sex"], groups=groups).fit(X.join(Z.sex), y)
    assert np.flatnonzero(model.inclusion_probabilities_ > 0.5).tolist() == [4, 5, 6, 7, 120]
    assert [members.tolist() for members in model.credible_sets_] == [[4, 5, 6, 7]]


@pytest.mark.parametrize("estimator", [OAMPRegressor, OAMPClassifier])
def test_missing_genotype_calls_get_a_warning(estimator):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 3, (60, 5), np.int8)
    holed, wide, y = X.copy(), rng.integers(-127, 128, (60, 5), np.int8), X[:, 0] > 0
    holed[[3, 8], 1] = wide[0, 0] = -127
    with pytest.warns(UserWarning, match="2 entries of -127, in 1 columns") as said:
        model = estimator().fit(holed, y)
    assert said[0].filename == __file__
    with pytest.warns(UserWarning, match="missing calls"):
        model.predict(holed)
    with warnings.catch_warnings(action="error"):
        estimator().fit(wide, y)


@pytest.mark.parametrize("levels", [4, 30])
def test_dummies_share_a_probability_and_idle_columns_stay_out(levels):
    rng = np.random.default_rng(2)
    site, batch = np.eye(levels)[rng.integers(levels, size=(2, 300))]
    X = np.c_[rng.normal(size=(300, 9)), site, batch]
    y = X[:, :3].sum(axis=1) + site @ np.linspace(-2, 2, levels) + rng.normal(size=300)
    model = OAMPRegressor(groups=[*range(9), *["site"] * levels, *["batch"] * levels]).fit(X, y)
    sets = [members.tolist() for members in model.credible_sets_]
    assert sorted(sets) == [[0], [1], [2], list(range(9, 9 + levels))]
    assert np.ptp(model.inclusion_probabilities_[-levels:]) == 0
    assert model.inclusion_probabilities_[3:9].mean() < 0.5


def test_many_groups_predict_better_than_their_columns_alone():
    rng = np.random.default_rng(3)
    X, groups = rng.normal(size=(600, 300)), np.arange(300) // 10
    y = X[:, :40] @ rng.normal(size=40) + rng.normal(size=600)
    model = OAMPRegressor(groups=groups).fit(X[:100], y[:100])
    assert model.score(X[100:], y[100:]) > 0.9
    assert len(model.credible_sets_) == 4


def test_positive_binds_the_features_but_not_the_covariates():
    X, Z, y = cohort()
    model = OAMPRegressor(covariates=["g3", "age", "sex"], positive=True).fit(X.join(Z), y - X.g5)
    assert np.flatnonzero(model.coef_ < 0).tolist() == [3]
    assert model.coef_[0] == pytest.approx(1, abs=0.3)


def test_a_groups_probability_follows_from_its_marginal_likelihood():
    rng, groups = np.random.default_rng(4), np.array([0, 0, 0, 3, 4, 4])
    A = rng.normal(size=(12, 6)) + rng.normal(size=(12, 1))
    y, x = 2 * rng.normal(size=12), rng.normal(size=6)
    fit = SimpleNamespace(x=x, var=np.full(6, 0.1), noise_var=2.0)
    found = group_inclusion(Adjusted(A), y, fit, np.full(6, 0.2), groups)

    def likelihood(width):
        widths = np.where(groups == 0, width, x**2 + 0.1)
        return multivariate_normal(cov=A * widths @ A.T + 2 * np.eye(12)).pdf(y)

    sizes = 4.0 ** np.arange(9)
    widths = 0.75 * sizes[sizes <= y @ y / 2] * 2 / np.mean(np.sum(A**2, axis=0))
    some = 0.2 * np.mean([likelihood(width) for width in widths])
    np.testing.assert_allclose(found[:4], [some / (some + 0.8 * likelihood(0))] * 3 + [0.2])
