"""The cases of speed.py that have many right-hand sides, or many matrices."""

import numpy as np
import peers
import pywt
from problems import Case, conditioned, db, iid, plant
from sklearn.linear_model import orthogonal_mp, orthogonal_mp_gram
from timing import race

import oamp


def _report(name, runners, score):
    (ours, *theirs), found = race(*runners.values(), repeats=3)
    print(f"{name}: oamp {1e3 * ours:.0f} ms ({score(found[0]):.1f} dB)", end="")
    for peer, seconds, x in zip(list(runners)[1:], theirs, found[1:], strict=True):
        print(f", {ours / seconds:.2f}× {peer} ({score(x):.1f})", end="")
    print(flush=True)


def batches(rng):
    for m, n, rho, snr_db, count in (64, 256, 0.025, 30, 1000), (100, 200, 0.1, 20, 300):
        A = iid(rng, m, n)
        A /= np.linalg.norm(A, axis=0)
        cases = [plant(rng, A, rho, snr_db) for _ in range(count)]
        X, Y = (np.column_stack([getattr(case, name) for case in cases]) for name in "xy")
        whole = Case(A, X, Y, cases[0].noise_var, rho)

        def gram(A=A, Y=Y, tol=m * whole.noise_var):
            return orthogonal_mp_gram(A.T @ A, A.T @ Y, tol=tol, norms_squared=(Y * Y).sum(axis=0))

        runners = {"oamp": lambda A=A, Y=Y: oamp.solve(A, Y).x, "SPAMS": peers.spams_omp(whole)}
        _report(f"{count} of {m}×{n}, {snr_db} dB", runners | {"OMP": gram}, whole.nmse)


def patches(rng, count=1000, deviation=15):
    """8×8 patches of a photograph in noise, under a DCT of 256 atoms. All are told the noise."""
    picture = pywt.data.camera().astype(float)
    corners = rng.integers(len(picture) - 8, size=(count, 2))
    clean = np.column_stack([picture[i : i + 8, j : j + 8].ravel() for i, j in corners])
    clean -= clean.mean(axis=0)
    waves = np.cos(np.outer(range(8), range(16)) * np.pi / 16)
    waves[:, 1:] -= waves[:, 1:].mean(axis=0)
    A = np.kron(*[waves / np.linalg.norm(waves, axis=0)] * 2)
    Y = clean + deviation * rng.normal(size=clean.shape)

    def score(x):
        return db(np.mean((A @ x - clean) ** 2) / deviation**2)

    tuned = [
        peers.spams_omp(Case(A, None, Y, (c * deviation) ** 2, 0)) for c in (1, 1.1, 1.15, 1.2)
    ]
    runners = {
        "oamp": lambda: oamp.solve(A, Y, noise_var=deviation**2).x,
        "SPAMS": min(tuned, key=lambda run: score(run())),
    }
    _report(f"{count} patches, error over the noise's", runners, score)


def stacks(rng, count=300):
    for m, n in (32, 64), (64, 128):
        matrices = iid(rng, count * m, n).reshape(count, m, n)
        cases = [plant(rng, A / np.linalg.norm(A, axis=0), snr_db=30) for A in matrices]
        As, xs, ys = (np.array([getattr(case, name) for case in cases]) for name in "Axy")

        def looped(make, cases=cases):
            runs = [make(case) for case in cases]
            return lambda: np.array([run() for run in runs])

        runners = {
            "oamp": lambda As=As, ys=ys: oamp.solve(As, ys).x,
            "OMP": looped(lambda c: lambda: orthogonal_mp(c.A, c.y, tol=len(c.y) * c.noise_var)),
            "OMP unchecked": looped(peers.omp),
            "SPAMS": looped(peers.spams_omp),
        }
        _report(f"a stack of {count} of {m}×{n}", runners, Case(As, xs, ys, 0, 0).nmse)


def factorised(rng):
    A = conditioned(rng, 1000, 2000, 100)
    solver, Y = oamp.Solver(A), np.column_stack([plant(rng, A).y for _ in range(128)])
    mixed = np.column_stack([Y, plant(rng, A, 0.28).y])
    (together, alone, uneven), (easy, _, hard) = race(
        lambda: solver.solve(Y),
        lambda: [solver.solve(y) for y in Y.T[:4]],
        lambda: solver.solve(mixed),
        repeats=2,
    )
    print(f"128 right-hand sides: each takes {together / 128 / (alone / 4):.2f}× one alone")
    print(
        f"with one slow column added: {hard.iterations / easy.iterations:.1f}× the iterations "
        f"in {uneven / together:.2f}× the time"
    )
