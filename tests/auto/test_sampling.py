"""When `solve` turns to the sampler, and what it then promises."""

import numpy as np
import pytest
import scipy.sparse
from planted import nmse
from scipy.signal import lfilter

import oamp
from oamp.priors import Discrete


def twinned(seed=0, noise=0.3):
    """120 columns in 30 groups of four equal ones, with effects in three groups."""
    rng = np.random.default_rng(seed)
    A, x = np.repeat(rng.standard_normal((120, 30)), 4, axis=1), np.zeros(120)
    x[[0, 41, 82]] = 1, -2, 1.5
    return A, x, A @ x + noise * rng.standard_normal(120)


@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array, np.float32])
def test_twins_share_an_effect(store):
    A, x, y = twinned()
    result = oamp.solve(store(A), y)
    assert result.method == oamp.Gibbs() and result.converged
    np.testing.assert_allclose(result.x[40:44], -0.5, atol=0.25)
    assert result.mse == pytest.approx(np.mean((result.x - x) ** 2), rel=0.3)
    assert result.noise_var == pytest.approx(0.09, rel=0.3)
    assert result.history[-1].mse == pytest.approx(result.mse)


def test_one_twin_among_independent_columns():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((150, 300)), np.r_[3, 0, rng.standard_normal(15), np.zeros(283)]
    A[:, 1] = A[:, 0]
    result = oamp.solve(A, A @ x + 0.01 * rng.standard_normal(150))
    assert isinstance(result.method, oamp.Gibbs) and nmse(result.x[2:], x[2:]) < -50
    assert result.x[:2].sum() == pytest.approx(3, abs=0.01) and (result.var[:2] > 1).all()


@pytest.mark.parametrize("correlation, mean", [(0, 0), (0.9, 0), (0, 10)])
def test_sound_message_passing_is_left_alone(correlation, mean):
    rng = np.random.default_rng(0)
    A = lfilter([1], [1, -correlation], rng.standard_normal((110, 160)), axis=1) + mean
    x = rng.standard_normal(160) * (rng.random(160) < 0.08)
    result = oamp.solve(A, A @ x + 0.03 * rng.standard_normal(110))
    assert not isinstance(result.method, oamp.Gibbs) and nmse(result.x, x) < -30


@pytest.mark.parametrize("snr_db, most", [(30, -6), (90, -70)])
def test_deconvolution(snr_db, most):
    """Ridge is all that message passing finds in the noise, but it is the more exact without."""
    rng, grid = np.random.default_rng(0), np.arange(160)
    A, x = np.exp(-((grid[:, None] - grid) ** 2) / 72), np.zeros(160)
    x[[30, 60, 75, 120]] = 1, -1, 2, 1
    y = A @ x + np.std(A @ x) * 10 ** (-snr_db / 20) * rng.standard_normal(160)
    assert nmse(oamp.solve(A, y).x, x) < most


def test_few_rows_of_correlated_columns():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(4):
        A = lfilter([0.5], [1, -0.85], rng.standard_normal((30, 200)), axis=1)
        x = rng.standard_normal(200) * (rng.permutation(200) < 10)
        result = oamp.solve(A, A @ x + rng.standard_normal(30))
        assert isinstance(result.method, oamp.Gibbs)
        gaps.append(10 * np.log10(np.mean((result.x - x) ** 2) / result.mse))
    assert abs(np.mean(gaps)) < 3


def test_the_seed_decides_the_result_and_the_units_do_not():
    A, _, y = twinned()
    first, units = oamp.solve(A, y), np.logspace(-3, 3, 120)
    assert np.array_equal(first.x, oamp.solve(A, y).x)
    assert not np.array_equal(first.x, oamp.solve(A, y, method=oamp.Gibbs(1)).x)
    assert nmse(oamp.solve(A[::-1] * 1e-20, y[::-1] * 1e10).x / 1e30, first.x) < -15
    assert nmse(oamp.solve(A * units, y).x * units, first.x) < -10


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_what_the_caller_gives_is_respected():
    A, _, y = twinned()
    assert oamp.solve(A, y, noise_var=0.2).noise_var == 0.2
    for options in {"method": oamp.EP()}, {"prior": Discrete([0, 1])}, {"tol": 0}:
        assert not isinstance(oamp.solve(A, y, max_iter=40, **options).method, oamp.Gibbs)


def test_a_result_can_be_fed_back():
    A, _, y = twinned()
    first = oamp.solve(A, y)
    again = oamp.solve(A, y, prior=first.prior, noise_var=first.noise_var, method=first.method)
    assert again.prior is first.prior and nmse(A @ again.x, A @ first.x) < -40


def test_batches():
    A, _, y = twinned()
    result = oamp.solve(A, np.c_[y, -3 * y])
    np.testing.assert_array_equal(result.x[:, 0], oamp.solve(A, y).x)
    assert result.mse[1] == pytest.approx(9 * result.mse[0], rel=0.3)
    assert not oamp.solve(A, np.c_[y, 0 * y]).x[:, 1].any()


def test_a_short_run_says_so():
    A, _, y = twinned()

    def stop(step):
        if step.iteration == 3:
            raise StopIteration

    for options, status in ({"max_iter": 3}, "max_iter"), ({"callback": stop}, "stopped"):
        with pytest.warns(oamp.ConvergenceWarning, match=status):
            assert oamp.solve(A, y, method=oamp.Gibbs(), **options).iterations == 3
    with pytest.warns(oamp.ConvergenceWarning):
        assert oamp.solve(A, y, max_iter=20).iterations <= 20


def test_what_the_sampler_cannot_take():
    A, _, y = twinned()
    with pytest.raises(ValueError, match="no channel, joint or groups"):
        oamp.solve(A, y, joint=True, method=oamp.Gibbs())
    with pytest.raises(ValueError, match="centred on zero"):
        oamp.solve(A, y, prior=Discrete([0, 1]), method=oamp.Gibbs())


def test_low_rank_without_noise_stays_finite():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 10)) @ rng.standard_normal((10, 60))
    x = rng.standard_normal(60) * (rng.random(60) < 0.2)
    result = oamp.solve(A, A @ x, method=oamp.Gibbs())
    assert nmse(A @ result.x, A @ x) < -80 and np.linalg.norm(result.x) < 2 * np.linalg.norm(x)


def test_large_terms_that_cancel_are_left_to_ridge_regression():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 80)
    bands = np.exp(-(((grid - np.linspace(0, 1, 12)[:, None]) / 0.13) ** 2))
    heights = rng.normal(size=(400, 12))
    A = 0.01 * heights @ bands + rng.normal(size=(400, 1)) + 1e-4 * rng.normal(size=(400, 80))
    result = oamp.solve(A[:200], heights[:200, 5] + 0.1 * rng.normal(size=200))
    assert nmse(A[200:] @ result.x, heights[200:, 5]) < -13
