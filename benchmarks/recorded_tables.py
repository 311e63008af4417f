"""Both estimators on recorded tables, beside scikit-learn's cross-validated linear models.

Usage: python benchmarks/recorded_tables.py DATA [NAME ...] [--seed 0]

DATA/tables holds r_NAME.npz for regression and c_NAME.npz for classes, each with X and y. Scores
are 1 − R² and log-loss over five folds, so lower is better. Each peer gets standardised columns and
is tuned within each fold. Times are CPU seconds for all folds, so set OMP_NUM_THREADS=1.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse
from sklearn.base import is_classifier
from sklearn.linear_model import (
    BayesianRidge,
    ElasticNetCV,
    LassoCV,
    LogisticRegressionCV,
    RidgeCV,
)
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from oamp.sklearn import OAMPClassifier, OAMPRegressor

TIE = 0.01


def regression_peers(X):
    wide = X.shape[1] > X.shape[0]
    path = {"alphas": 20, "eps": 1e-2 if wide else 1e-4, "tol": 1e-3, "selection": "random"}
    models = {
        "RidgeCV": RidgeCV(np.logspace(-6, 6, 37)),
        "BayesianRidge": BayesianRidge(),
        "LassoCV": LassoCV(**path, random_state=0),
        "ElasticNetCV": ElasticNetCV(l1_ratio=[0.1, 0.5], **path, random_state=0),
    }
    return {name: make_pipeline(StandardScaler(), model) for name, model in models.items()}


def classification_peers(X, y):
    """Tuned for log-loss, each by the fastest solver that suits the table."""
    classes, sparse = len(set(y)), np.mean(X != 0) < 0.05
    scaling = [FunctionTransformer(scipy.sparse.csr_matrix)] * bool(sparse)
    scaling.append(StandardScaler(with_mean=not sparse))
    lasso = np.logspace(-2, 3, 9)
    lasso = lasso[lasso * len(y) <= 1e5]  # beyond, it is no penalty, and liblinear takes minutes
    searches = {
        "L2": (
            0,
            np.logspace(-4, 5, 13),
            "newton-cholesky" if classes * X.shape[1] < 300 else "lbfgs",
        ),
        "L1": (1, lasso, "liblinear" if classes == 2 else "saga"),
    }
    return {
        f"LogisticRegressionCV, {name}": make_pipeline(
            *scaling,
            LogisticRegressionCV(
                Cs=Cs,
                l1_ratios=[l1_ratio],
                solver=solver,
                scoring="neg_log_loss",
                tol=1e-3 if l1_ratio else 1e-5,
                intercept_scaling=10,  # liblinear penalises the intercept
                random_state=0,
            ),
        )
        for name, (l1_ratio, Cs, solver) in searches.items()
    }


def measure(model, X, y, seed):
    """The five-fold score, and its CPU seconds."""
    classes, start = is_classifier(model), time.process_time()
    folds = (StratifiedKFold if classes else KFold)(5, shuffle=True, random_state=seed)
    said = cross_val_predict(model, X, y, cv=folds, method="predict" + "_proba" * classes)
    return log_loss(y, said) if classes else 1 - r2_score(y, said), time.process_time() - start


def measure_peers(peers, X, y, seed):
    with warnings.catch_warnings(action="ignore"):  # the ends of their grids do not converge
        return {name: measure(peer, X, y, seed) for name, peer in peers.items()}


def tables(folder, names=()):
    """Each table whose name holds one of ``names``: that name, X, y, our model and its peers."""
    for path in sorted(Path(folder).glob("[rc]_*.npz")):
        if not names or any(name in path.stem for name in names):
            with np.load(path) as file:
                X, y = file["X"], file["y"]
            if path.stem.startswith("c"):
                yield path.stem, X, y, OAMPClassifier(), classification_peers(X, y)
            else:
                yield path.stem, X, y, OAMPRegressor(), regression_peers(X)


def matches(data_folder, seed, names=()):
    """Each table's name, our score and seconds, and those of every peer by name."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 1500))
    OAMPRegressor().fit(X, X[:, 0] + rng.normal(size=20))  # compiles the sampler
    for name, X, y, ours, peers in tables(Path(data_folder) / "tables", names):
        yield name, measure(ours, X, y, seed), measure_peers(peers, X, y, seed)


def against_best(name, ours, peers):
    best = min(peers, key=peers.get)
    return name, ours[0], best, peers[best][0], ours[1], peers[best][1]


def rows(data_folder, seed, names=()):
    """Each table's name, our score, the best peer's name and score, our seconds and that peer's."""
    return (against_best(*match) for match in matches(data_folder, seed, names))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Table | oamp | Best peer | Its score | oamp, s | That peer, s | All peers, s |")
    print("|---" * 7 + "|")
    figures = []
    for match in matches(options.folder, options.seed, options.names):
        name, score, peer, target, *seconds = against_best(*match)
        seconds.append(sum(spent for _, spent in match[2].values()))
        times = " | ".join(f"{spent:.1f}" for spent in seconds)
        print(f"| {name} | {score:.3f} | {peer} | {target:.3f} | {times} |", flush=True)
        figures.append([score, target, *seconds])
    scores, targets, *seconds = np.transpose(figures)
    times = " | ".join(f"{spent.sum():.1f}" for spent in seconds)
    print(f"| Mean, and total | {scores.mean():.3f} | | {targets.mean():.3f} | {times} |")
    lead = targets - scores
    print(
        f"\nWithin {TIE} is a tie: {np.sum(lead > TIE)} wins, {np.sum(abs(lead) <= TIE)} ties, "
        f"{np.sum(lead < -TIE)} losses. The least lead is {lead.min():+.3f}."
    )


if __name__ == "__main__":
    main()
