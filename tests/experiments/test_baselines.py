import numpy as np
import pytest
from scipy import integrate, stats

from oamp.experiments.baselines import admm_gamp, damped_amp, genie_mmse, posterior_divergence
from oamp.experiments.ensembles import geometric
from oamp.priors import BernoulliGaussian

PRIOR = BernoulliGaussian(0.15)


def problem(seed, kappa, noise_var):
    rng = np.random.default_rng(seed)
    A, x = geometric(120, 200, rng, kappa=kappa), PRIOR.sample(200, rng)
    return A, x, A @ x + rng.normal(0, noise_var**0.5, 120)


def test_the_genie_is_the_gaussian_conditional_mean():
    A, x, y = problem(0, 10, 0.1)
    covariance = np.diag(3.0 * (x != 0))
    expected = covariance @ A.T @ np.linalg.solve(A @ covariance @ A.T + 0.1 * np.eye(120), y)
    np.testing.assert_allclose(genie_mmse(A, y, x != 0, 3.0, 0.1), expected, atol=1e-10)


@pytest.mark.parametrize(("r", "r_var"), [(0.1, 0.5), (1.5, 0.2), (-4, 2.0)])
def test_the_cost_holds_the_divergence_from_the_prior(r, r_var):
    x = np.linspace(-15, 15, 30001)
    log_likelihood = stats.norm.logpdf(r, x, r_var**0.5)
    at_zero = log_likelihood[15000]
    slab = PRIOR.rho * stats.norm.pdf(x, 0, PRIOR.var**0.5) * np.exp(log_likelihood)
    spike = (1 - PRIOR.rho) * np.exp(at_zero)
    evidence = spike + integrate.trapezoid(slab, x)
    mean_log = (spike * at_zero + integrate.trapezoid(slab * log_likelihood, x)) / evidence
    divergence = posterior_divergence(PRIOR, np.array([r]), r_var)
    assert divergence == pytest.approx(mean_log - np.log(evidence))


@pytest.mark.parametrize("baseline", [damped_amp, admm_gamp])
@pytest.mark.parametrize("kappa", [1, 20])
def test_baselines_come_close_to_the_genie(baseline, kappa):
    gaps = []
    for seed in range(5):
        A, x, y = problem(seed, kappa, 1e-6)
        genie = genie_mmse(A, y, x != 0, PRIOR.var, 1e-6)
        gaps.append(np.sum((baseline(A, y, PRIOR, 1e-6) - x) ** 2) / np.sum((genie - x) ** 2))
    assert np.median(gaps) < 1.3


@pytest.mark.parametrize("baseline", [damped_amp, admm_gamp])
def test_a_nearly_gaussian_prior_gives_ridge_regression(baseline):
    A, _, y = problem(0, 20, 0.05)
    ridge = np.linalg.solve(A.T @ A + 0.05 * np.eye(200), A.T @ y)
    x = baseline(A, y, BernoulliGaussian(1 - 1e-9), 0.05, tol=1e-7)
    np.testing.assert_allclose(x, ridge, atol=5e-3)
