import numpy as np
import pytest
import scipy.sparse
from scipy.special import expit
from sklearn.datasets import load_digits, load_iris
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.utils.estimator_checks import check_estimator

from oamp.sklearn import OAMPClassifier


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
