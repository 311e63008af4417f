"""A Gaussian run names the channel to try, and only when there is cause."""

import warnings

import numpy as np
import pytest
from planted import normal, plant

import oamp

pytestmark = pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")


def measured(seed, m, n, dtype=float):
    rng = np.random.default_rng(seed)
    return rng, plant(rng, normal(rng, (m, n), dtype) / n**0.5, rho=0.05, snr_db=30)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("m", "n"), [(150, 300), (200, 40)])
def test_outliers_under_a_given_noise_var_name_robust(m, n, dtype):
    rng, case = measured(0, m, n, dtype)
    y = case.y + 10 * normal(rng, m, dtype) * (rng.random(m) < 0.05)
    with pytest.warns(UserWarning, match=r"channels\.Robust\(\)") as caught:
        result = oamp.solve(case.A, y, noise_var=np.var(y - case.A @ case.x))
    assert caught[-1].filename == __file__ and result.noise is None


@pytest.mark.parametrize(
    ("distort", "message"),
    [
        (lambda y: np.clip(y, -0.5, 0.5), "exactly -0.5 or 0.5.*Clipped"),
        (lambda y: np.minimum(np.round(y, 1), 0.5), "exactly 0.5 .*Clipped"),
        (lambda y: np.maximum(y, 0), "exactly 0 .*Clipped"),
        (lambda y: np.minimum(y, 0), "exactly 0 .*Clipped"),
        (np.sign, "Sign"),
    ],
)
def test_saturation_names_its_channel(distort, message):
    case = measured(1, 300, 120)[1]
    with pytest.warns(UserWarning, match=message):
        oamp.Solver(case.A).solve(np.column_stack([case.y, distort(case.y)]))


@pytest.mark.parametrize("kind", ["iid", "rows", "sparse", "binary", "rounded", "identity"])
def test_gaussian_noise_raises_no_alarm(kind):
    rng = np.random.default_rng(2)
    for m, n, rho, snr_db in (
        (12, 30, 0.3, 10),
        (60, 120, 0.4, 30),
        (110, 200, 0.05, 300),
        (200, 20, 0.2, 0),
    ):
        A = normal(rng, (m, n))
        if kind == "rows":
            A *= 100 ** rng.random((m, 1))
        elif kind in ("sparse", "binary"):
            A = (rng.random((m, n)) < 0.08) * (A if kind == "sparse" else 1.0)
        elif kind == "identity":
            A = np.eye(m)
        y = plant(rng, A, rho, snr_db).y
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message=".*channel")
            oamp.solve(A, np.round(y, 1) if kind == "rounded" else y, max_iter=60)


def test_an_unfinished_noiseless_run_raises_no_alarm(recwarn):
    A = np.exp(-(np.subtract.outer(np.arange(250) / 2, np.arange(125)) ** 2) / 4)
    y = plant(np.random.default_rng(0), A, 0.03, 300).y
    oamp.solve(A, y, max_iter=80, method=oamp.OAMP())
    assert not [warning for warning in recwarn if "channel" in str(warning.message)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_counts_of_zero_are_no_floor(seed):
    rng = np.random.default_rng(seed)
    A = 1.0 * (rng.random((150, 200)) < 0.1)
    oamp.solve(A, rng.poisson(A @ (rng.uniform(50, 150, 200) * (rng.permutation(200) < 12))))
