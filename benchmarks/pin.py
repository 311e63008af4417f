"""Pin the solver's answers before a change, and compare them after it.

Usage: python benchmarks/pin.py FILE [COUNT [SEED]]

The first call writes FILE: the answers to COUNT problems of each mix, and to 30 with channels,
groups, batches and callbacks. Later calls say what differs from it.
"""

import pickle
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import problems
from mixes import MIXES

import oamp
from oamp import channels, priors


def stop_at_five(step):
    if step.iteration == 5:
        raise StopIteration


def with_options(rng, A):
    """Ten problems on one matrix, each as its name, x, y and options."""
    n, law = A.shape[1], priors.BernoulliGaussian(0.08)
    groups, X = np.arange(n) // 4, law.sample((n, 5), rng)
    x, grouped = X[:, 0], rng.normal(size=n) * (rng.random(n) < 0.15)[groups]
    joint, limit = rng.normal(size=X.shape) * (x != 0)[:, None], np.std(A @ x)

    def measured(x):
        z = A @ x
        return z + 0.03 * z.std() * rng.normal(size=z.shape)

    yield "signs", x, np.sign(measured(x)), {"channel": channels.Sign(), "prior": law}
    yield "clipped", x, measured(x).clip(-limit, limit), {"channel": channels.Clipped()}
    yield "robust batch", X[:, :2], measured(X[:, :2]), {"channel": channels.Robust()}
    yield "magnitudes", x, abs(measured(x)), {"channel": channels.Magnitude()}
    yield "groups", grouped, measured(grouped), {"groups": groups}
    yield "joint", joint, measured(joint), {"joint": True}
    yield "batch", X, measured(X), {}
    yield "callback", x, measured(x), {"callback": stop_at_five}
    yield "named method", x, measured(x), {"method": oamp.EP(), "max_iter": 30}
    yield "denoiser", x, measured(x), {"prior": priors.SoftThreshold()}


def cases(count, seed):
    for (name, mix), k in ((item, k) for item in MIXES.items() for k in range(count)):
        case = mix(np.random.default_rng([seed, k]))
        yield f"{name} {k} ({case.groups[0]})", case.A, case.x, case.y, case.options
    rng = np.random.default_rng(seed)
    for matrix in problems.iid, problems.correlated, problems.uneven:
        A = matrix(rng, 120, 160)
        for name, *rest in with_options(rng, A):
            yield f"{name} ({matrix.__name__})", A, *rest


def answer(A, x, y, options):
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        r = oamp.solve(A, y, **options)
    error = np.mean(abs(r.x - x) ** 2)
    return {
        "exact": (r.x, np.array(r.var), str(r.status), r.iterations),
        "nmse": max(problems.db(error / np.mean(abs(x) ** 2)), -100),
        "silent miss": r.converged and error > 10 * np.mean(r.mse),
        "warned": not r.converged,
        "seconds": time.process_time() - start,
    }


def compare(old, new):
    changed = [k for k in old if not all(map(np.array_equal, old[k]["exact"], new[k]["exact"]))]
    print(f"{len(changed)} of {len(old)} answers differ")
    for k in changed:
        a, b = old[k], new[k]
        if len(changed) < 20 or abs(a["nmse"] - b["nmse"]) > 1 or b["silent miss"]:
            sides = (
                f"{c['nmse']:.1f} dB, {c['exact'][2]}" + ", silent miss" * bool(c["silent miss"])
                for c in (a, b)
            )
            print(f"  {k}: {' -> '.join(sides)}")
    for name, total in [("nmse", np.mean), ("silent miss", sum), ("warned", sum), ("seconds", sum)]:
        before, after = (total([case[name] for case in side.values()]) for side in (old, new))
        print(f"{name}: {before:.4g} -> {after:.4g}")


def main(file, count=50, seed=2101):
    answers = {name: answer(*rest) for name, *rest in cases(int(count), int(seed))}
    if Path(file).exists():
        compare(pickle.loads(Path(file).read_bytes()), answers)
    else:
        Path(file).write_bytes(pickle.dumps(answers))


if __name__ == "__main__":
    main(*sys.argv[1:])
