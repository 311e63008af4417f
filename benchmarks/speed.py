"""Speed, as ratios to peers in one run. Usage: python benchmarks/speed.py [CASE ...]

Sparsity is 0.1 and the SNR 40 dB unless said. oamp is told nothing, and its set-up is timed. The
peers' settings are in peers.py. Times are CPU times on one thread.
"""

import logging
import sys
import warnings
from functools import partial

import numpy as np
import peers
from problems import conditioned, correlated, iid, plant
from speed_batches import batches, factorised, patches, stacks
from speed_routes import bandwidth, operator, routes, scan, start
from threadpoolctl import threadpool_limits
from timing import race

import oamp

SEED = 2401
MATRICES = {  # each with the number of draws
    "50x100": (lambda g: plant(g, iid(g, 50, 100)), 11),
    "100x200-20dB": (lambda g: plant(g, iid(g, 100, 200), snr_db=20), 11),
    "100x200-10dB": (lambda g: plant(g, iid(g, 100, 200), snr_db=10), 11),
    "100x200": (lambda g: plant(g, iid(g, 100, 200)), 11),
    "250x500": (lambda g: plant(g, iid(g, 250, 500)), 11),
    "500x1000": (lambda g: plant(g, iid(g, 500, 1000)), 5),
    "250x500-sparsity-0.25": (lambda g: plant(g, iid(g, 250, 500), 0.25), 3),
    "250x500-kappa-100": (lambda g: plant(g, conditioned(g, 250, 500, 100)), 3),
    "1000x200": (lambda g: plant(g, iid(g, 1000, 200)), 5),
    "200x5000-sparsity-0.003": (lambda g: plant(g, iid(g, 200, 5000), 0.003), 3),
    "500x1000-ar-0.9": (lambda g: plant(g, correlated(g, 500, 1000)), 3),
    "2000x4000": (lambda g: plant(g, iid(g, 2000, 4000)), 1),
    "2000x4000-kappa-3": (lambda g: plant(g, conditioned(g, 2000, 4000, 3)), 1),
}


def against_peers(name):
    """A row of median times and errors over the draws."""
    (make, draws), times, errors = MATRICES[name], [], []
    for rng in np.random.default_rng(SEED).spawn(draws):
        case = make(rng)
        runners = [
            lambda c=case: oamp.solve(c.A, c.y).x,
            *(tune(case) for tune in peers.ALL.values()),
        ]
        seconds, estimates = race(*runners, repeats=2 if case.A.size > 2**20 else 5)
        times.append(seconds)
        errors.append([case.nmse(x) for x in estimates])
    ratios = np.median([row[0] / row for row in times], axis=0)
    first, *others = zip(ratios, np.median(errors, axis=0), strict=True)
    cells = [f"{1e3 * np.median(times, axis=0)[0]:.3g} ms ({first[1]:.1f})"]
    cells += [f"{ratio:.2f} ({error:.1f})" for ratio, error in others]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    cases = {name: partial(against_peers, name) for name in MATRICES}
    for part in batches, patches, stacks, factorised, bandwidth, routes, operator, scan, start:
        cases[part.__name__] = partial(part, np.random.default_rng(SEED))
    if unknown := set(sys.argv[1:]) - set(cases):
        sys.exit(f"no case {', '.join(unknown)}; there are {', '.join(cases)}")
    print(f"| Case | oamp | {' | '.join(peers.ALL)} |\n{'|---' * (2 + len(peers.ALL))}|")
    with threadpool_limits(1):
        for name in sys.argv[1:] or cases:
            cases[name]()
