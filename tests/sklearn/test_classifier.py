import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.special import expit
from sklearn.datasets import load_digits, load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.utils.estimator_checks import check_estimator

from oamp.sklearn import OAMPClassifier
from oamp.sklearn.labels import Labels, Member
from oamp.sklearn.logistic import _Newton, _Penalty
from oamp.sklearn.stacking import stack
from oamp.status import Status


def test_it_passes_scikit_learns_checks():
    results = check_estimator(OAMPClassifier(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def logistic(seed, m, n, k, offset=0.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m + 4000, n))
    chance = expit(3 * X[:, :k].sum(axis=1) / max(k, 1) ** 0.5 + offset)
    y = rng.random(len(X)) < chance
    return X[:m], y[:m], X[m:], y[m:], chance[m:]


def test_with_many_samples_it_finds_the_true_odds():
    X, y, X_new, _, chance = logistic(0, 3000, 10, 4, offset=-2)
    model = OAMPClassifier().fit(X * 1e-100 + 1e-99, y)
    assert np.abs(model.predict_proba(X_new * 1e-100 + 1e-99)[:, 1] - chance).mean() < 0.02


def test_with_few_samples_it_is_calibrated_and_beats_the_best_ridge():
    X, y, X_new, y_new, _ = logistic(1, 250, 600, 8)
    said = OAMPClassifier().fit(X, y).predict_proba(X_new)[:, 1]
    for low in 0, 0.25, 0.5, 0.75:
        within = (low <= said) & (said < low + 0.25)
        assert y_new[within].mean() == pytest.approx(said[within].mean(), abs=0.1)
    ridges = (LogisticRegression(C=C).fit(X, y).predict_proba(X_new) for C in (0.003, 0.03, 0.3))
    assert log_loss(y_new, said) < min(log_loss(y_new, ridge) for ridge in ridges) - 0.1


@pytest.mark.parametrize("constant", [False, True])
def test_features_that_say_nothing_give_the_base_rate(constant):
    X, y, X_new, _, _ = logistic(2, 150, 300, 0, offset=-1.5)
    said = OAMPClassifier().fit(X * (not constant), y).predict_proba(X_new)[:, 1]
    assert np.abs(said - y.mean()).mean() < 0.05


def test_a_class_between_two_others_is_told_from_both():
    X, y = load_iris(return_X_y=True)
    names = np.array(["short", "middling", "long"])[y]
    model = OAMPClassifier().fit(X[::2, 2:3], names[::2])
    assert model.score(X[1::2, 2:3], names[1::2]) > 0.9
    linear = X[:, 2:3] @ model.coef_.T + model.intercept_
    assert (model.classes_[linear.argmax(axis=1)] == model.predict(X[:, 2:3])).all()


def test_sparse_features_give_what_dense_ones_do(monkeypatch):
    rng = np.random.default_rng(3)
    X = scipy.sparse.csr_matrix(rng.poisson(0.04, (400, 500)))
    y = X[:, :60].sum(axis=1).A1 > X[:, 60:120].sum(axis=1).A1
    sparse = OAMPClassifier().fit(X, y).predict_proba(X)
    monkeypatch.setattr("oamp.sklearn.features._SPARSE", 0)
    dense = OAMPClassifier().fit(X.toarray(), y).predict_proba(X.toarray())
    assert np.abs(sparse - dense).mean() < 0.02


def test_a_feature_that_few_samples_have_does_not_upset_the_fit():
    X, y = load_digits(return_X_y=True)
    train, test = list(StratifiedKFold(5, shuffle=True, random_state=2026).split(X, y))[3]
    assert log_loss(y[test], OAMPClassifier().fit(X[train], y[train]).predict_proba(X[test])) < 0.2


def test_one_class_is_refused():
    with pytest.raises(ValueError, match="only one class"):
        OAMPClassifier().fit(np.eye(3), ["a"] * 3)


def spectra(seed, m, n=60):
    """A large baseline and eight broad bands, of which one's height sets the class."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 1, n)
    heights = rng.normal(size=(m, 8))
    bands = np.exp(-(((grid - np.linspace(0, 1, 8)[:, None]) / 0.2) ** 2))
    X = 0.01 * heights @ bands + rng.normal(size=(m, 1)) + 1e-4 * rng.normal(size=(m, n))
    return X, heights[:, 3]


@pytest.mark.parametrize("edges", [[0], [-0.5, 0.5]])
def test_a_signal_in_directions_of_small_variance_is_found(edges):
    X, height = spectra(4, 1200)
    y = np.digitize(height, edges)
    assert OAMPClassifier().fit(X[:200], y[:200]).score(X[200:], y[200:]) > 0.9


def test_skewed_counts_get_nearly_their_true_odds():
    rng = np.random.default_rng(5)
    X = np.c_[np.floor(rng.lognormal(-1, 1.6, (6000, 6))), rng.random((6000, 6)) < 0.03]
    chance = expit(X @ np.r_[rng.normal(0, 0.3, 6), rng.normal(0, 2, 6)] - 1)
    y = rng.random(6000) < chance
    said = OAMPClassifier().fit(X[:2000], y[:2000]).predict_proba(X[2000:])
    assert log_loss(y[2000:], said) < 1.02 * log_loss(y[2000:], chance[2000:])


def three_classes(m, n):
    rng = np.random.default_rng(6)
    X, weights = rng.normal(size=(m, n)), rng.uniform(0.3, 1.7, m)
    y = (X[:, :3] + rng.gumbel(size=(m, 3))).argmax(axis=1)
    return X, y, weights / weights.mean()


@pytest.mark.parametrize("knee", [np.inf, 0.1])
def test_approximate_leave_one_out_is_close_to_refitting(knee):
    X, y, weights = three_classes(80, 6)
    penalty = _Penalty(np.full(6, 5.0), np.full(6, knee))

    def fitted(weights):
        newton = _Newton(X, Labels(y == np.arange(3)[:, None], weights, X[:, :0]))
        newton.solve(penalty)
        return newton

    def ridge(weights):
        return LogisticRegression(C=0.2, fit_intercept=False).fit(X, y, weights).coef_

    def lasso(weights):
        newton = fitted(weights)
        return newton.contrasts @ newton.coef

    refit = ridge if knee == np.inf else lasso
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("oamp.sklearn.logistic._SETTLED", 1e-9)
        exact = np.transpose([refit(weights * (np.arange(80) != i)) @ X[i] for i in range(12)])
        said, seen = fitted(weights).left_out()[:, :12], refit(weights) @ X[:12].T
    assert np.linalg.norm(said - exact) < 0.15 * np.linalg.norm(seen - exact)


@pytest.mark.parametrize("by_message_passing", [False, True])
def test_weights_and_covariates_give_what_unpenalised_regression_does(
    monkeypatch, by_message_passing
):
    if by_message_passing:
        monkeypatch.setattr("oamp.sklearn.members._affordable_rank", lambda *_: 0)
    rng = np.random.default_rng(7)
    X, weights = rng.normal(size=(3000, 6)), np.tile([1.0, 3.0], 1500)
    X[:, 0] = 50 + 10 * X[:, 0] + 5 * X[:, 1]
    y = rng.random(3000) < expit(0.05 * X[:, 0] - 3 + np.where(weights > 1, 1, -1) * X[:, 1])
    options = {"class_weight": {True: 2, False: 1}}
    model = OAMPClassifier(covariates=[0], **options).fit(X, y, 1e3 * weights)
    plain = LogisticRegression(C=1e6, solver="newton-cholesky", **options).fit(X, y, weights)
    assert np.abs(model.predict_proba(X) - plain.predict_proba(X)).mean() < 0.02
    assert model.coef_[0, 0] == pytest.approx(plain.coef_[0, 0], rel=0.1)


def test_a_covariate_is_not_shrunk_with_the_features_that_say_nothing():
    X, y, X_new, _, chance = logistic(8, 150, 400, 1)
    names = [f"x{j}" for j in range(400)]
    model = OAMPClassifier(covariates=["x0"]).fit(pd.DataFrame(X, columns=names), y)
    said = model.predict_proba(pd.DataFrame(X_new, columns=names))[:, 1]
    assert np.abs(said - chance).mean() < 0.07
    alone = OAMPClassifier(covariates=[0]).fit(X[:, :1], y).predict_proba(X_new[:, :1])[:, 1]
    assert np.abs(alone - chance).mean() < 0.07


def test_balanced_classes_have_even_odds_where_nothing_is_known():
    X, y, X_new, _, _ = logistic(9, 400, 5, 0, offset=-2)
    said = OAMPClassifier(class_weight="balanced").fit(X, y).predict_proba(X_new)
    assert said[:, 1].mean() == pytest.approx(0.5, abs=0.05)
    with pytest.raises(ValueError, match="class_weight must be finite"):
        OAMPClassifier(class_weight={True: -1}).fit(X, y)


def test_stacking_recovers_the_weights_and_tempering_that_drew_the_labels():
    rng, m = np.random.default_rng(10), 20000
    scores, reach = 2 * rng.normal(size=(3, m)), rng.lognormal(0, 1, m)
    y = rng.random(m) < expit(
        (0.8 * scores[0] + 0.3 * scores[1] - 1) * np.sqrt(3 / (1 + 2 * reach))
    )
    labels = Labels(np.array([~y, y]), np.ones(m), np.full((m, 1), m**-0.5))
    statuses = [Status.CONVERGED, Status.CONVERGED, Status.MAX_ITER]
    members = [
        Member(np.outer([0, 1], unit), np.zeros((2, 1)), np.outer([0, 1], own), 1, status)
        for unit, own, status in zip(np.eye(3), scores, statuses, strict=True)
    ]
    model, var = stack(members, labels, reach)
    np.testing.assert_allclose(model.coef[1], [0.8, 0.3, 0], rtol=0.1)
    assert np.diff(model.fixed_coef[:, 0]) / m**0.5 == pytest.approx(-1, abs=0.1)
    assert var == pytest.approx(2, rel=0.4) and model.status is Status.CONVERGED


def test_samples_that_a_plane_happens_to_separate_do_not_make_it_certain():
    X, y = load_iris(return_X_y=True)
    folds = StratifiedKFold(5, shuffle=True, random_state=2028)  # one leaves the rest separable
    said = cross_val_predict(OAMPClassifier(), X, y, cv=folds, method="predict_proba")
    assert log_loss(y, said) < 0.12
