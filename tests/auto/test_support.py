"""The exact errors on a run's support, and what the default makes of them."""

import numpy as np
import pytest
import scipy.sparse
from planted import conditioned, nmse, normal, over_genie, plant
from scipy.signal import lfilter
from scipy.sparse.linalg import aslinearoperator

import oamp
from oamp.linear.collinearity import COLLINEAR, vif
from oamp.linear.refit import Refit
from oamp.linear.system import System
from oamp.operators import Dense


def correlated(seed, correlation=0.9, dtype=float, **options):
    rng = np.random.default_rng(seed)
    return plant(rng, lfilter([1], [1, -correlation], normal(rng, (200, 400), dtype)), **options)


def with_twins(seed, count, apart, kappa=None, snr_db=40):
    """Some columns in use each have a near twin that is not."""
    rng = np.random.default_rng(seed)
    A = normal(rng, (200, 400)) if kappa is None else conditioned(rng, 200, 400, kappa)
    x = plant(rng, A).x
    used = A[:, np.flatnonzero(x)[:count]]
    twins = (used + apart * A.std() * normal(rng, used.shape)) / np.hypot(1, apart)
    A[:, np.flatnonzero(x == 0)[:count]] = twins
    return plant(rng, A, x=x, snr_db=snr_db)


def optimism(result, case):
    return 10 * np.log10(np.mean(abs(result.x - case.x) ** 2) / result.mse)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_refit_matches_dense_algebra(dtype):
    rng, chosen = np.random.default_rng(0), np.array([7, 1, 4])
    A, y, ridge = normal(rng, (6, 9), dtype), normal(rng, 6, dtype), rng.random(3)
    B = A[:, chosen]
    rows, inverse = B.conj().T @ A, np.linalg.inv(B.conj().T @ B + np.diag(ridge))
    refit = Refit(Dense(A), chosen, rows.copy(), ridge)
    x, residual = refit.fit(y)
    np.testing.assert_allclose(x[chosen], inverse @ B.conj().T @ y)
    np.testing.assert_allclose(residual, y - B @ x[chosen])
    np.testing.assert_allclose(refit.variances, inverse.diagonal().real)
    np.testing.assert_allclose(refit.stand_ins().T, inverse @ rows)
    np.testing.assert_allclose(refit.explained, (rows.conj().T @ inverse @ rows).diagonal().real)


@pytest.mark.parametrize("seed", range(5))
def test_a_few_rows_show_one_twin_and_no_other(seed):
    for count in (0, 1):
        case = with_twins(seed, count, 0.2)
        assert np.sum(vif(System(case.A), np.flatnonzero(case.x)) > COLLINEAR) == count


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize(("method", "kappa"), [(oamp.AMP(), None), (oamp.OAMP(), 10)])
def test_the_wrong_twin_is_not_called_certain(method, kappa):
    for seed in range(25):
        case = with_twins(seed, 1, 0.2, kappa, snr_db=30)
        result = oamp.solve(case.A, case.y, method=method)
        assert not result.converged or optimism(result, case) < 8


def test_the_default_finds_the_right_twins():
    for seed in range(6):
        case = with_twins(seed, 10, 0.3)
        assert over_genie(case, oamp.solve(case.A, case.y).x) < 6


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_clear_support_among_correlated_columns_spares_ep(dtype):
    gaps = []
    for case in (correlated(seed, dtype=dtype, snr_db=50) for seed in range(5)):
        result, slow = oamp.solve(case.A, case.y), oamp.solve(case.A, case.y, method=oamp.EP())
        assert result.iterations == oamp.solve(case.A, case.y, method=oamp.OAMP()).iterations
        assert abs(optimism(result, case)) < 5
        gaps.append(nmse(result.x, case.x) - nmse(slow.x, case.x))
    assert np.mean(gaps) < 0.3


def test_an_unclear_one_is_left_to_ep():
    cases = [correlated(seed, 0.8, snr_db=15) for seed in range(3)]
    assert all("EP" in {step.method for step in oamp.solve(c.A, c.y).history} for c in cases)


def test_correlated_noise_is_not_taken_for_hidden_entries():
    results = [oamp.solve(c.A, c.y, method=oamp.EP()) for c in map(correlated, (11, 13))]
    assert max(result.iterations for result in results) <= 64


@pytest.mark.parametrize("correlation", [0.8, 0.97])
def test_the_vif_of_an_ar_column_is_that_of_its_two_neighbours(correlation):
    system, left = System(correlated(0, correlation).A), (1 - correlation**2) / (1 + correlation**2)
    assert vif(system, np.array([50])) == pytest.approx(1 / left, rel=0.3)


def blurred(seed, n, width):
    taps = np.arange(-8, 9)
    A = scipy.sparse.diags_array(np.exp(-((taps / width) ** 2) / 2), offsets=taps, shape=(n, n))
    return plant(np.random.default_rng(seed), A.tocsr(), rho=0.03)


@pytest.mark.parametrize("wrap", [scipy.sparse.csr_array, aslinearoperator])
def test_spikes_under_a_long_blur_are_sampled(wrap):
    case = blurred(0, 2100, 1.5)
    result = oamp.solve(wrap(case.A), case.y)
    assert isinstance(result.method, oamp.Gibbs) and optimism(result, case) < 6
    assert nmse(result.x, case.x) < -25


def test_a_blur_that_cannot_be_written_out_is_doubted():
    case, order = blurred(0, 2100, 1.5), np.random.default_rng(0).permutation(2100)
    with pytest.warns(oamp.ConvergenceWarning, match="unreliable"):
        oamp.solve(aslinearoperator(case.A[:, order]), case.y)


def test_a_slight_blur_is_not_sampled():
    case = blurred(0, 2100, 0.7)
    for A in case.A, aslinearoperator(case.A):
        result = oamp.solve(A, case.y)
        assert not isinstance(result.method, oamp.Gibbs) and nmse(result.x, case.x) < -45


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_low_frequencies_alone_are_sampled_under_a_given_prior():
    A = np.cos(np.pi * np.outer(range(60), np.arange(0.5, 240)) / 240)
    prior = oamp.priors.BernoulliGaussian(0.05)
    for case in (plant(np.random.default_rng(seed), A, 0.05, 50) for seed in range(6)):
        result = oamp.solve(A, case.y, prior=prior, noise_var=case.noise_var)
        assert result.prior is prior and (not result.converged or optimism(result, case) < 8)


@pytest.mark.parametrize("seed", range(3))
def test_an_exact_fit_among_crowded_columns_is_kept(seed):
    for case in correlated(seed, 0.96, rho=0.05), blurred(seed, 200, 1.2):
        result = oamp.solve(case.A, case.A @ case.x)
        assert not isinstance(result.method, oamp.Gibbs) and nmse(result.x, case.x) < -120


@pytest.mark.parametrize("scale", [1e-50, 1e50])
def test_sampling_holds_beyond_the_range_of_single_precision(scale):
    case = blurred(0, 120, 1.5)
    A = np.c_[case.A.toarray(), 1e-160 * np.arange(120), 1e-200 * np.arange(120)]
    plain, scaled = oamp.solve(A, case.y), oamp.solve(A, case.y * scale)
    assert isinstance(scaled.method, oamp.Gibbs)
    assert np.mean((scaled.x / scale - plain.x)[:120] ** 2) < 4 * plain.var[:120].mean()
