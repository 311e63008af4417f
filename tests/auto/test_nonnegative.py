"""Saying that x ≥ 0 never gives a negative entry, and does not hurt."""

import numpy as np
import pytest
import scipy.optimize
from planted import nmse, normal, plant
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator
from scipy.stats import norm

import oamp
from oamp.priors import BernoulliGaussian, Discrete, GaussianMixture, NonNegative, SoftThreshold
from oamp.priors.posterior import mixture_posterior

AMPLITUDES = {
    "exponential": lambda rng, n: rng.exponential(size=n),
    "all alike": lambda rng, n: np.ones(n),
    "heavy tails": lambda rng, n: np.exp(2 * rng.normal(size=n)),
}


def drawn(seed, m=100, n=200, rho=0.1, amplitudes="exponential", **options):
    rng = np.random.default_rng(seed)
    x = AMPLITUDES[amplitudes](rng, n) * (rng.permutation(n) < rho * n)
    return plant(rng, normal(rng, (m, n)), x=x, **options)


@pytest.mark.parametrize("r", [-3.0, 0.2, 2.5])
def test_the_truncated_posterior_matches_integration(r):
    weights, means, variances, tau = [0.6, 0.3, 0.1], [0.0, 0.0, 1.0], [0.0, 2.0, 0.5], 0.4

    def moment(k):
        def density(x):
            slabs = zip(weights[1:], means[1:], np.sqrt(variances[1:]), strict=True)
            prior = sum(w * norm.pdf(x, mean, sd) / norm.cdf(mean / sd) for w, mean, sd in slabs)
            return x**k * prior * norm.pdf(r, x, tau**0.5)

        return quad(density, 0, 20, epsabs=0)[0] + (k == 0) * weights[0] * norm.pdf(r, 0, tau**0.5)

    law = (np.array([part]) for part in (weights, means, variances))
    x, var, _ = mixture_posterior(np.array([[r]]), np.array([[tau]]), *law, positive=True)
    assert x.item() == pytest.approx(moment(1) / moment(0))
    assert var.item() == pytest.approx(moment(2) / moment(0) - x.item() ** 2)


@pytest.mark.parametrize("amplitudes", AMPLITUDES)
@pytest.mark.parametrize(("m", "rho"), [(100, 0.1), (300, 1)])
def test_it_is_no_worse_than_without_or_than_nnls(amplitudes, m, rho):
    ours, free, peer = [], [], []
    for case in (drawn(seed, m, rho=rho, amplitudes=amplitudes, snr_db=30) for seed in range(3)):
        result = oamp.solve(case.A, case.y, positive=True)
        assert result.x.min() >= 0
        ours.append(nmse(result.x, case.x))
        free.append(nmse(oamp.solve(case.A, case.y).x, case.x))
        peer.append(nmse(scipy.optimize.nnls(case.A, case.y, maxiter=9999)[0], case.x))
    assert np.mean(ours) < max(np.mean(free), -50) + 1 and np.mean(ours) < np.mean(peer) + 0.2


def test_it_needs_fewer_measurements():
    case = drawn(0, 130, 400, 0.19, snr_db=60)
    result = oamp.solve(case.A, case.y, positive=True)
    assert nmse(result.x, case.x) < -45 and isinstance(result.prior, NonNegative | GaussianMixture)


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        *({"method": method()} for method in (oamp.OAMP, oamp.AMP, oamp.EP, oamp.Gibbs)),
        {"prior": BernoulliGaussian(0.1, 2)},
        {"prior": GaussianMixture([9, 1], [0, 1], [0, 1])},
        {"prior": SoftThreshold()},
        {"groups": np.arange(200)},
        {"channel": oamp.channels.Robust()},
    ],
    ids=repr,
)
def test_every_route_keeps_to_it(options):
    case = drawn(1)
    result = oamp.solve(case.A, case.y, positive=True, **options)
    assert result.x.min() >= 0 and nmse(result.x, case.x) < -30


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_a_blur_too_large_to_sample_is_no_worse_than_nnls():
    rng = np.random.default_rng(0)

    def blur(x):
        return gaussian_filter(x.reshape(48, 48), 1.8, mode="wrap").ravel()

    x = rng.exponential(size=48 * 48) * (rng.random(48 * 48) < 0.03)
    case = plant(rng, LinearOperator((x.size, x.size), blur, blur, dtype=float), x=x, snr_db=60)
    result = oamp.solve(case.A, case.y, positive=True)
    assert result.x.min() >= 0 and nmse(result.x, x) < -20
    assert not result.converged or np.mean((result.x - x) ** 2) < 10 * result.mse


def test_nnls_matches_scipys():
    from oamp.linear.system import System
    from oamp.methods.nnls import nnls

    case = drawn(0, 80, 40, 0.3, snr_db=10)
    x, ended = nnls(System(1e-6 * case.A), 1e5 * case.y)
    assert ended and nmse(1e-11 * x, scipy.optimize.nnls(case.A, case.y)[0]) < -60


def test_a_complex_x_is_refused_unless_it_is_said_to_be_real():
    rng, case = np.random.default_rng(0), drawn(0)
    A = normal(rng, (50, 200), complex)
    with pytest.raises(ValueError, match=r"needs a real x.*real=True"):
        oamp.solve(A, A @ case.x, positive=True)
    assert nmse(oamp.solve(A, A @ case.x, positive=True, real=True).x, case.x) < -80
    with pytest.raises(ValueError, match="only negative values"):
        oamp.solve(case.A, case.y, positive=True, prior=Discrete([-1, -2]))
    with pytest.raises(TypeError, match="True or False"):
        oamp.solve(case.A, case.y, positive="yes")
