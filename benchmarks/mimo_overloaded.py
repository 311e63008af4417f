"""More streams than antennas: bit errors beside exact maximum likelihood, by exhaustive search.

python benchmarks/mimo_overloaded.py [--vectors 2000] [--seed 0]
"""

import argparse
from itertools import product

import numpy as np

from oamp.mimo import Link, detect

# antennas and streams, constellation, SNR in dB
CASES = ((2, 4), "qpsk", 18), ((4, 6), "qpsk", 15), ((2, 3), "16qam", 28), ((4, 7), "qpsk", 17)


def likeliest(sent, points):
    """The indices of the likeliest vector of points for each y."""
    every = np.array(list(product(range(len(points)), repeat=sent.H.shape[2])))
    x = points[every].T
    misfits = (
        np.linalg.norm(y[:, None] - H @ x, axis=0) for H, y in zip(sent.H, sent.y, strict=True)
    )
    return every[[each.argmin() for each in misfits]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--vectors", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for shape, name, snr in CASES:
        link = Link(shape, name)
        sent, labels = (
            link.transmit(arguments.vectors, snr, arguments.seed),
            link.constellation.labels,
        )
        found = {"exact": likeliest(sent, link.constellation.points)}
        for effort in "normal", "high":
            found[effort] = detect(
                sent.H, sent.y, sent.noise_var, constellation=name, effort=effort
            ).indices
        made = (
            f"{key} {(labels[each] != labels[sent.indices]).sum()}" for key, each in found.items()
        )
        print(f"{link}, {snr} dB:", ", ".join(made))
