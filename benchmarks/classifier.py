"""OAMPClassifier against LogisticRegressionCV: five-fold log-loss, and CPU seconds for all folds.

Usage: python benchmarks/classifier.py DATA [--seed S] [--cache FILE], where DATA holds colon.npz
and pcmac.npz. The cache keeps the peers' results, which take far longer.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse
from sklearn import datasets
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import oamp


def load(folder):
    for name in "colon", "pcmac":
        with np.load(folder / f"{name}.npz") as file:
            X = file["A"].astype(float)
            yield name, scipy.sparse.csr_array(X) if name == "pcmac" else X, file["y"].ravel()
    for name in "breast_cancer", "iris", "wine", "digits":
        yield name, *getattr(datasets, f"load_{name}")(return_X_y=True)


def logistic(l1_ratio, X, y):
    """On scaled columns, tuned for log-loss, by the fastest solver that is multinomial."""
    solver = "lbfgs" if not l1_ratio else "liblinear" if len(set(y)) == 2 else "saga"
    model = LogisticRegressionCV(
        l1_ratios=[l1_ratio],
        solver=solver,
        scoring="neg_log_loss",
        max_iter=300,
        tol=1e-3 if solver == "saga" else 1e-4,
        random_state=0,
    )
    return make_pipeline(StandardScaler(with_mean=not scipy.sparse.issparse(X)), model)


MODELS = {
    "oamp": lambda X, y: oamp.sklearn.OAMPClassifier(),
    "L1": lambda X, y: logistic(1, X, y),
    "L2": lambda X, y: logistic(0, X, y),
}


def measure(model, X, y, seed):
    chances, start = np.empty((len(y), len(set(y)))), time.process_time()
    for train, test in StratifiedKFold(5, shuffle=True, random_state=seed).split(X, y):
        chances[test] = model.fit(X[train], y[train]).predict_proba(X[test])
    return log_loss(y, chances), time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--cache", type=Path)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")
    cache = arguments.cache
    kept = json.loads(cache.read_text()) if cache and cache.exists() else {}
    print(" " * 15 + "".join(f"{name:>9}      s" for name in MODELS))
    rows = []
    for name, X, y in load(arguments.data):
        row = []
        for label, make in MODELS.items():
            key = f"{label} {name} {arguments.seed}"
            if label == "oamp" or key not in kept:
                kept[key] = measure(make(X, y), X, y, arguments.seed)
            row.append(kept[key])
        rows.append(row)
        print(f"{name:<15}{''.join(f'{loss:>9.3f}{s:>7.1f}' for loss, s in row)}", flush=True)
        if cache:
            cache.write_text(json.dumps(kept))
    totals = np.sum(rows, axis=0)
    print(
        f"{'mean, total':<15}{''.join(f'{loss / len(rows):>9.3f}{s:>7.1f}' for loss, s in totals)}"
    )


if __name__ == "__main__":
    main()
