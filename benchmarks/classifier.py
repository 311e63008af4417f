"""OAMPClassifier against LogisticRegressionCV: five-fold log-loss, and CPU seconds for all folds.

Usage: python benchmarks/classifier.py DATA [--seed S], where DATA holds colon.npz and pcmac.npz.
The peers are those of recorded_tables.py.
"""

import argparse
from pathlib import Path

import numpy as np
from recorded_tables import classification_peers, measure, measure_peers
from sklearn import datasets

from oamp.sklearn import OAMPClassifier


def load(folder):
    for name in "colon", "pcmac":
        with np.load(folder / f"{name}.npz") as file:
            yield name, file["A"].astype(float), file["y"].ravel()
    for name in "breast_cancer", "iris", "wine", "digits":
        yield name, *getattr(datasets, f"load_{name}")(return_X_y=True)


def row(name, figures):
    cells = (f"{loss:.3f} in {seconds:.1f} s" for loss, seconds in figures)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| Data | oamp | L2 | L1 |\n|---|---|---|---|")
    figures = []
    for name, X, y in load(options.folder):
        peers = measure_peers(classification_peers(X, y), X, y, options.seed)
        figures.append([measure(OAMPClassifier(), X, y, options.seed), *peers.values()])
        row(name, figures[-1])
    row("Mean, and total", np.sum(figures, axis=0) / [len(figures), 1])


if __name__ == "__main__":
    main()
