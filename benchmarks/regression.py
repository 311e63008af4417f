"""OAMPRegressor on genotypes and real responses, beside SuSiE and scikit-learn's linear models.

Usage: python benchmarks/regression.py DATA [PART ...] [--cache FOLDER] [--draws 4] [--seed 0]

The parts are planted, mapping, real, small, noise and scale. A cache keeps the peers' fits,
which take most of the time. Times are CPU seconds, so set OMP_NUM_THREADS=1.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pysusie
from joblib import Memory
from problems import db
from sklearn.linear_model import ElasticNetCV, LassoCV, RidgeCV
from sklearn.metrics import r2_score
from sklearn.preprocessing import scale as scale_columns

from oamp.sklearn import OAMPRegressor

PEERS = ["SuSiE", "ElasticNetCV", "LassoCV", "RidgeCV"]
HELD_OUT = 100
LOCUS = 400  # variants
PLANTED = {  # the number of effects, and the share of the variance that they explain
    "n3": [(3, 0.2), (3, 0.8), (10, 0.5), (10, 0.95), (50, 0.8), (300, 0.5), (300, 0.95)],
    "unmappable": [(10, 0.5), (100, 0.8)],
}
REAL = ["eye", "riboflavin", "gasoline", "diabetes64", "colon", "wheat"]


def load(folder, name):
    data = np.load(folder / f"{name}.npz")
    X = data["X" if "X" in data else "A"].astype(float)
    return X, data["y"].reshape(len(X), -1)[:, 0] * 1.0 if "y" in data else None


def fit_peer(name, X, y, effects=10):
    """The coefficients and the intercept."""
    mean, scale = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1)
    standard = np.asfortranarray((X - mean) / scale)
    path = {"alphas": 20, "eps": 1e-2 if len(y) > 200 else 1e-3, "tol": 1e-3, "selection": "random"}
    if name == "SuSiE":
        coef = pysusie.coef_susie(pysusie.susie(standard, y, L=effects))[1:]
    elif name == "RidgeCV":
        coef = RidgeCV(np.logspace(-3, 6, 50)).fit(standard, y).coef_
    elif name == "LassoCV":
        coef = LassoCV(**path, random_state=0).fit(standard, y).coef_
    else:
        coef = ElasticNetCV(l1_ratio=[0.1, 0.5, 0.9], **path, random_state=0).fit(standard, y).coef_
    return coef / scale, y.mean() - mean @ (coef / scale)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def plant(X, effects, share, seed, draw=0):
    """Gaussian effects on standardised columns, chosen at random. Some rows are held out."""
    rng = np.random.default_rng([seed, draw, effects, round(100 * share), X.shape[1]])
    test, train = np.split(rng.permutation(X), [HELD_OUT])
    coef = np.zeros(X.shape[1])
    chosen = rng.choice(np.flatnonzero(np.ptp(train, axis=0)), effects, replace=False)
    coef[chosen] = rng.standard_normal(effects) / X[:, chosen].std(axis=0)
    coef *= share**0.5 / np.std(X @ coef)
    y = train @ coef + (1 - share) ** 0.5 * rng.standard_normal(len(train))
    return train, y, test - train.mean(axis=0), coef


def errors(estimate, coef, test, scale):
    views = (test @ np.c_[estimate - coef, coef], np.c_[estimate - coef, coef] * scale[:, None])
    return [db(np.divide(*np.sum(view**2, axis=0))) for view in views]


def planted(folder, peer, draws, seed):
    """SuSiE is told the number of effects, between its default of 10 and 30."""
    head("Data, effects, share", "oamp", *PEERS, "True over claimed error")
    table, warned = [], 0
    for name, settings in PLANTED.items():
        genotypes = load(folder, name)[0]
        for effects, share in settings:
            scores, claims = [], []
            for draw in range(draws if name == "n3" else draws // 4):
                X, y, test, coef = plant(genotypes, effects, share, seed, draw)
                model, scale = OAMPRegressor().fit(X, y), X.std(axis=0)
                fits = [peer(other, X, y, min(max(effects, 10), 30)) for other in PEERS]
                estimates = [model.coef_, *(fit[0] for fit in fits)]
                scores.append([errors(estimate, coef, test, scale) for estimate in estimates])
                claims.append(np.c_[model.coef_ - coef, model.coef_std_].T ** 2 @ scale**2)
                warned += model.status_ != "converged"
            table.append(np.mean(scores, axis=0))
            excess = db(np.divide(*np.sum(claims, axis=0)))
            row(f"{name}, {effects}, {share}", *map(pair, table[-1]), f"{excess:+.1f}")
    row("Mean", *map(pair, np.mean(table, axis=0)), "")
    print("\nThe best peer of each setting:", pair(np.array(table)[:, 1:].min(axis=1).mean(axis=0)))
    print(f"{warned} fits warned.")


def locus(genotypes, effects, background, rng):
    """A run of variants, of which some have effects of 3 to 8 standard errors."""
    start = rng.integers(genotypes.shape[1] - LOCUS)
    X = genotypes[:, start : start + LOCUS]
    X = scale_columns(X[:, np.ptp(X, axis=0) > 0])
    coef, (m, n) = np.zeros(X.shape[1]), X.shape
    sizes = rng.choice([-1, 1], effects) * rng.uniform(3, 8, effects) / m**0.5
    coef[rng.choice(n, effects, replace=False)] = sizes
    small = X @ rng.standard_normal(n)
    noise = background**0.5 * small / small.std() + (1 - background) ** 0.5 * rng.standard_normal(m)
    return X, X @ coef + noise, coef


def mapping(folder, peer, draws, seed):
    """SuSiE is at its defaults. Its model holds, but for the loci with a polygenic background."""
    tables = [load(folder, name)[0] for name in PLANTED]
    head("Background", "", "Sets that hold an effect", "Effects in a set", "Median size", "Seconds")
    for background, loci in (0, 20 * draws), (0.1, 5 * draws):
        methods = {'`effects="few"`': "few", '`effects="any"`': "any", "SuSiE": None}
        for label, effects in methods.items():
            rng, held, found, sizes, spent = np.random.default_rng([seed, 4]), [], [], [], 0.0
            for k in range(loci):
                X, y, coef = locus(tables[k % len(tables)], 1 + k % 5, background, rng)
                start = time.process_time()
                if effects:
                    sets = OAMPRegressor(effects=effects).fit(X, y).credible_sets_
                else:
                    sets = pysusie.susie(X, y)["sets"]["cs"] or []
                spent += time.process_time() - start
                held += [coef[members].any() for members in sets]
                found += list(np.isin(np.flatnonzero(coef), np.concatenate([[], *sets])))
                sizes += map(len, sets)
            shares = (f"{np.mean(each):.1%} of {len(each)}" for each in (held, found))
            row(f"{background:.0%}", label, *shares, f"{np.median(sizes):g}", f"{spent / loci:.2f}")


def pair(values):
    return "{:.1f} / {:.1f}".format(*values)


def covered(model, X, y):
    mean, std = model.predict(X, return_std=True)
    return np.abs(y - mean) < 1.96 * std


def real(folder, peer, draws, seed):
    head("Five-fold R²", "oamp", *PEERS, "95% intervals cover")
    table = []
    for name in REAL:
        X, y = load(folder, name)
        predictions, inside = np.zeros((1 + len(PEERS), len(y))), np.zeros(len(y))
        for test in np.random.default_rng(seed).permutation(len(y)) % 5 == np.arange(5)[:, None]:
            model = OAMPRegressor().fit(X[~test], y[~test])
            fits = [(model.coef_, model.intercept_), *(peer(p, X[~test], y[~test]) for p in PEERS)]
            predictions[:, test] = [X[test] @ fit[0] + fit[1] for fit in fits]
            inside[test] = covered(model, X[test], y[test])
        table.append([r2_score(y, prediction) for prediction in predictions])
        label = "{}, {}×{}".format(name, *X.shape)
        row(label, *(f"{score:.3f}" for score in table[-1]), f"{inside.mean():.1%}")
    row("Mean", *(f"{score:.3f}" for score in np.mean(table, axis=0)), "")


def small(folder, peer, draws, seed):
    """Fit a few samples and predict the rest."""
    rng, sizes = np.random.default_rng([seed, 1]), (20, 30, 50)
    head("95% intervals cover", *(f"{size} samples" for size in sizes))

    def simulated():
        X = rng.standard_normal((250, 300))
        return X, X[:, :5] @ rng.standard_normal(5) + rng.standard_normal(250)

    for name in ["300 IID features, 5 effects", *REAL]:
        data, shares = load(folder, name) if name in REAL else None, []
        for size in np.repeat(sizes, 2 * draws):
            X, y = data or simulated()
            train, test = np.split(rng.permutation(len(y)), [size])
            shares.append(covered(OAMPRegressor().fit(X[train], y[train]), X[test], y[test]).mean())
        row(name, *(f"{share:.1%}" for share in np.reshape(shares, (len(sizes), -1)).mean(axis=1)))


def noise(folder, peer, draws, seed):
    rng = np.random.default_rng([seed, 2])
    head("Pure noise, mean per fit", "Probabilities over 0.5", "Credible sets")
    tables = {
        f"IID {m}×{n}": rng.normal(size=(m, n)) for m, n in ((200, 20), (30, 300), (300, 600))
    }
    for name, X in (tables | {"n3": load(folder, "n3")[0]}).items():
        models = [OAMPRegressor().fit(X, rng.standard_normal(len(X))) for _ in range(2 * draws)]
        found = [[np.sum(m.inclusion_probabilities_ > 0.5), len(m.credible_sets_)] for m in models]
        row(name, *(f"{mean:.2f}" for mean in np.mean(found, axis=0)))


def seconds(fit, X, y):
    start = time.process_time()
    fit(X, y)
    return time.process_time() - start


def peak(X, y):
    """The most memory allocated during a fit, and what produced it."""
    tracemalloc.start()
    model = OAMPRegressor().fit(X, y)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most, type(model.method_).__name__


def scale(folder, peer, draws, seed):
    rng = np.random.default_rng([seed, 3])
    ours, n3 = OAMPRegressor().fit, load(folder, "n3")[0]
    wide = np.hstack([n3, *(rng.permutation(n3) for _ in range(9))])
    ours(*plant(wide[:150], 3, 0.5, 0)[:2])  # compiles
    head("474×1001: effects, share", "oamp, seconds", "SuSiE with L = 10", "Ratio")
    for setting in PLANTED["n3"]:
        X, y, *_ = plant(n3, *setting, seed)
        times = [seconds(fit, X, y) for fit in (ours, pysusie.susie)]
        row("{}, {}".format(*setting), *(f"{t:.2f}" for t in (*times, np.divide(*times))))
    head("Ten times the columns: effects, share", "Time", "Peak memory")
    for setting in (10, 0.5), (300, 0.5):
        cases = [plant(X, *setting, seed)[:2] for X in (wide, n3)]
        costs = np.array([[seconds(ours, *case), peak(*case)[0]] for case in cases])
        row("{}, {}".format(*setting), *(f"{growth:.1f}×" for growth in costs[0] / costs[1]))
    head("Peak memory over X's bytes", "Method", "In memory", "Memory-mapped")
    iid, genotypes = rng.integers(0, 3, (1500, 4000), np.int8), np.rint(wide - wide.min(axis=0))
    tables = {"IID": iid, "IID ": iid.astype(float), "genotypes": genotypes.astype(np.int8)}
    with tempfile.TemporaryDirectory() as scratch:
        for k, (name, X) in enumerate(tables.items()):
            y = X[:, 50::200].sum(axis=1) + rng.standard_normal(len(X))
            np.save(path := f"{scratch}/{k}.npy", X)
            OAMPRegressor().fit(X[:120], y[:120])  # compiles for this type
            (held, method), (mapped, _) = peak(X, y), peak(np.load(path, mmap_mode="r"), y)
            label = "{}, {} {}×{}".format(name.strip(), X.dtype, *X.shape)
            row(label, method, f"{held / X.nbytes:.2f}", f"{mapped / X.nbytes:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (planted, mapping, real, small, noise, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--cache")
    parser.add_argument("--draws", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    peer = Memory(options.cache, verbose=0).cache(fit_peer)
    for name in options.parts:
        parts[name](options.folder, peer, options.draws, options.seed)
