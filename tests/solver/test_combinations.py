"""Any options together, on any matrix and under any limit, give a whole and finite result."""

import numpy as np
import pytest
import scipy.sparse
from planted import conditioned, normal
from scipy.sparse.linalg import aslinearoperator

import oamp

M, N = 70, 260


def drawn(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    lags = (np.linspace(0, N, M)[:, None] - np.arange(N)) / 4
    A = pick(
        normal(rng, (M, N)),
        1.0 * (rng.random((M, N)) < 0.5),
        conditioned(rng, M, N, 100),
        normal(rng, (M, N)) * 10 ** rng.uniform(-1, 1, N),
        np.exp(-(lags**2)),
        np.cos(np.outer(rng.permutation(N // 2)[:M], np.arange(N)) * np.pi / N),
    )
    columns = pick((), (), (3,))
    sizes = pick(1.0 * (rng.random(N) < 0.04), 1 / (1 + np.arange(N) / 9), np.ones(N))
    y = A @ (abs(normal(rng, (*columns, N))) * sizes).T
    y += pick(1e-6, 0.03, 1) * y.std() * normal(rng, y.shape)
    options = {"max_iter": pick(1, 4, 20, 45, 90), "positive": pick(False, False, True)}
    options |= pick({}, {}, {"shape": (13, 20)}, {"groups": np.arange(N) // 5}, {"joint": True})
    options |= pick({}, {}, {}, {"method": oamp.SBL()}, {"tol": 1e-3}, {"noise_var": 0.01})
    if not options.get("joint") and rng.random() < 0.2:
        y, options["channel"] = y.clip(*np.quantile(y, [0.2, 0.8])), oamp.channels.Clipped()
    wrap = pick(np.asarray, np.asarray, scipy.sparse.csr_array, aslinearoperator)
    return wrap(A), y.astype(pick(float, float, np.float32)), options


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(60))
def test_options_combine(seed):
    A, y, options = drawn(np.random.default_rng(seed))
    seen = []
    result = oamp.solve(A, y, callback=lambda step: seen.append(step.x.shape), **options)
    assert result.x.shape == result.var.shape == (N, *y.shape[1:]) and result.x.dtype == y.dtype
    assert np.isfinite(result.x).all() and np.isfinite(result.var).all() and result.var.min() >= 0
    assert set(seen) == {result.x.shape} and len(seen) == result.iterations <= options["max_iter"]
    assert result.inclusion is None or 0 <= result.inclusion.min() <= result.inclusion.max() <= 1
    assert not options["positive"] or result.x.min() >= 0
