"""Accuracy on awkward matrices and real regressions, beside LassoCV, RidgeCV and spgl1.

Usage: python benchmarks/accuracy.py [DATA_FOLDER]

The folder holds wheat.npz and eye.npz; without it their rows are left out.
"""

import logging
import sys
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from problems import binary, conditioned, correlated, iid, plant, uneven
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from spgl1 import spg_bpdn

import oamp
from oamp.sklearn import OAMPRegressor

CASES = {
    "κ = 1, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 1), 0.2, 60),
    "κ = 10, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 10), 0.2, 60),
    "κ = 100, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 100), 0.2, 60),
    "κ = 1000, sparsity 0.2, 60 dB": lambda g: plant(g, conditioned(g, 250, 500, 1000), 0.2, 60),
    "0/1 entries": lambda g: plant(g, binary(g, 250, 500), centred=True),
    "columns AR(1), 0.9": lambda g: plant(g, correlated(g, 250, 500)),
    "column scales over 100×": lambda g: plant(g, uneven(g, 250, 500)),
    "32×64 IID, 30 dB": lambda g: plant(g, iid(g, 32, 64), snr_db=30),
}


def l1_peers(A, y, noise_var):
    lasso = LassoCV(fit_intercept=False, eps=1e-4, alphas=25).fit(A, y).coef_
    return lasso, spg_bpdn(A, y, np.sqrt(len(y) * noise_var), iter_lim=5000, opt_tol=1e-6)[0]


def recover(make, seed):
    case = make(np.random.default_rng(seed))
    A, y = case.A, case.y
    truth = {"prior": oamp.priors.BernoulliGaussian(case.rho), "noise_var": case.noise_var}
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        blind = oamp.solve(A, y)
        standard = l1_peers((A - A.mean(0)) / A.std(0), y - y.mean(), case.noise_var)
        estimates = [case.genie(), blind.x, oamp.solve(A, y, **truth).x]
        estimates += [*l1_peers(A, y, case.noise_var), *(standard / A.std(0))]
    return [*map(case.nmse, estimates), not blind.converged]


def recovery_row(name, make, draws):
    """Each peer gets the better of its results on raw and on standardised columns."""
    scores = np.array(Parallel(-1)(delayed(recover)(make, seed) for seed in range(draws)))
    medians = np.median(scores, axis=0)
    cells = (f"{cell:.1f} |" for cell in (*medians[:3], *np.minimum(medians[3:5], medians[5:7])))
    print(f"| {name} |", *cells, f"{scores[:, -1].sum():.0f} of {draws} |", flush=True)


def held_out(model, X, y, test):
    with warnings.catch_warnings(action="ignore"):
        return model.fit(X[~test], y[~test]).predict(X[test])


def five_fold(model, X, y):
    fold = np.arange(len(y)) % 5
    parts = Parallel(-1)(delayed(held_out)(model, X, y, fold == k) for k in range(5))
    return r2_score(y[np.argsort(fold, kind="stable")], np.concatenate(parts))


def main(folder=None):
    print("| Matrix | Genie | oamp | oamp, true parameters | LassoCV | spgl1 | oamp warned |")
    print("|---|---|---|---|---|---|---|")
    for name, make in CASES.items():
        recovery_row(name, make, 30)
    if folder is None:
        return
    wheat, eye = (np.load(Path(folder) / f"{name}.npz") for name in ("wheat", "eye"))
    markers = StandardScaler().fit_transform(wheat["A"].astype(float))
    recovery_row("wheat markers, sparsity 0.05, 30 dB", lambda g: plant(g, markers, 0.05, 30), 5)
    print("\n| Five-fold R² | OAMPRegressor | RidgeCV | LassoCV |\n|---|---|---|---|")
    peers = RidgeCV(np.logspace(-3, 5, 50)), LassoCV(alphas=30, eps=1e-2)
    models = [OAMPRegressor(), *(make_pipeline(StandardScaler(), peer) for peer in peers)]
    for name, X, y in ("wheat", wheat["A"], wheat["y"][:, 0]), ("eye", eye["A"], eye["y"]):
        print(f"| {name} |", *(f"{five_fold(model, X.astype(float), y):.3f} |" for model in models))


if __name__ == "__main__":
    main(*sys.argv[1:])
