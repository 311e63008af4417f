import numpy as np
import pytest
from planted import normal
from scipy import integrate, stats

from oamp.priors import (
    BernoulliGaussian,
    Denoiser,
    Discrete,
    Gaussian,
    GaussianMixture,
    NonNegative,
    SoftThreshold,
)

LAWS = [
    BernoulliGaussian(0.1),
    Gaussian(0.5, 2),
    GaussianMixture([2, 1, 1], [0, -1, 3], [0, 0.5, 2]),
    NonNegative(0.3),
    Discrete([0, 1, 3], [5, 2, 1]),
    Discrete.qam(16),
]


@pytest.mark.parametrize("tau", [0.01, 1.0, 30.0])
@pytest.mark.parametrize(
    ("prior", "spike", "density"),
    [
        (BernoulliGaussian(0.2, 3), 0.8, lambda x: 0.2 * stats.norm.pdf(x, 0, 3**0.5)),
        (NonNegative(0.2, 3), 0.8, lambda x: 0.2 * stats.halfnorm.pdf(x, 0, 3**0.5)),
        (
            GaussianMixture([2, 1, 1], [0, -1, 3], [0, 0.25, 4]),
            0.5,
            lambda x: (stats.norm.pdf(x, -1, 0.5) + stats.norm.pdf(x, 3, 2)) / 4,
        ),
    ],
)
def test_posterior_matches_direct_integration(prior, spike, density, tau):
    r = np.array([-0.6, 0.0, 0.3, 2.5])
    x = (np.arange(-200_000, 200_000)[:, None] + 0.5) * 1e-4
    joint = density(x) * stats.norm.pdf(r, x, tau**0.5) * 1e-4
    total = joint.sum(0) + spike * stats.norm.pdf(r, 0, tau**0.5)
    mean, second = (joint * x).sum(0) / total, (joint * x**2).sum(0) / total
    np.testing.assert_allclose(prior.denoise(r, tau), [mean, second - mean**2], 1e-4, 1e-12)


def test_bpsk_is_tanh():
    r = np.linspace(-3, 3, 601)
    mean, var = Discrete.bpsk().denoise(r, 0.3)
    np.testing.assert_allclose(mean, np.tanh(r / 0.3), atol=1e-11)
    np.testing.assert_allclose(var, np.cosh(r / 0.3) ** -2, rtol=1e-10)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("prior", [*LAWS, SoftThreshold(1.2)], ids=repr)
def test_variance_is_noise_times_derivative(prior, dtype):
    dtype = complex if prior.is_complex else dtype
    r, h = 2 * normal(np.random.default_rng(0), 300, dtype), 1e-5

    def slope(way):
        ahead, behind = (prior.denoise(r + sign * h * way, 0.4)[0] for sign in (1, -1))
        return ((ahead - behind) / (2 * h * way)).real

    expected = slope(1) if dtype is float else (slope(1) + slope(1j)) / 2
    np.testing.assert_allclose(prior.denoise(r, 0.4)[1], 0.4 * expected, atol=1e-6)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("prior", LAWS, ids=repr)
def test_moments_and_mmse_match_sampling(prior, complex_):
    rng = np.random.default_rng(0)
    x = prior.sample(300_000, rng, complex_)
    r = x + 0.3**0.5 * normal(rng, x.size, complex if complex_ or prior.is_complex else float)
    assert x.mean() == pytest.approx(prior.mean, abs=0.015)
    assert np.mean(abs(x) ** 2) == pytest.approx(prior.power, rel=0.03)
    error = np.mean(abs(prior.denoise(r, 0.3)[0] - x) ** 2)
    assert prior.mmse(0.3, complex_) == pytest.approx(error, rel=0.03)
    assert prior.quadrature(0.3, complex_)[1].sum() == pytest.approx(1, abs=1e-6)


def test_bpsk_mmse_matches_its_integral():
    def integrand(z):
        return stats.norm.pdf(z) * (1 - np.tanh(8 + 8**0.5 * z))

    assert Discrete.bpsk().mmse(1 / 8) == pytest.approx(integrate.quad(integrand, -12, 12)[0], 1e-6)


@pytest.mark.parametrize("prior", LAWS, ids=repr)
def test_a_variance_for_each_entry(prior):
    rng = np.random.default_rng(0)
    r, tau = rng.standard_normal(300), 10 ** rng.uniform(-4, 2, 300)
    each = np.array([prior.denoise(r[j : j + 1], tau[j]) for j in range(300)])[..., 0].T
    np.testing.assert_allclose(prior.denoise(r, tau), each, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("tau", [1e-20, 1e20])
@pytest.mark.parametrize("prior", LAWS, ids=repr)
def test_extremes_stay_finite_and_single(prior, tau):
    mean, var = prior.denoise(np.array([-1e6, -1, 0, 1e-9, 1e6], np.float32), tau)
    assert np.isfinite(mean).all() and (var >= 0).all() and var.dtype == np.float32


@pytest.mark.parametrize("dtype", [float, complex])
def test_sure_finds_the_best_threshold(dtype):
    rng = np.random.default_rng(0)
    x = BernoulliGaussian(0.1).sample(50_000, rng, dtype is complex)
    r = x + 0.3 * normal(rng, x.size, dtype)

    def error(threshold):
        return np.mean(abs(SoftThreshold(threshold).denoise(r, 0.09)[0] - x) ** 2)

    assert error(None) < 1.01 * min(map(error, np.arange(0.5, 2, 0.05)))


def test_monte_carlo_divergence_of_a_filter():
    smooth = Denoiser(lambda r, _: 0.3 * r + 0.2 * np.roll(r, 1))
    _, var = smooth.denoise(np.random.default_rng(0).standard_normal(1000), 2.0)
    assert var.mean() / 2 == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: BernoulliGaussian(0), "rho"),
        (lambda: BernoulliGaussian(1.5), "at most 1"),
        (lambda: NonNegative(0.1, -1), "var"),
        (lambda: Gaussian(var=np.nan), "var"),
        (lambda: GaussianMixture([1, 1], [0], [1, 1]), "means"),
        (lambda: GaussianMixture([1], [0], [-1]), "variances"),
        (lambda: Discrete([]), "empty"),
        (lambda: Discrete([0, 1], [-1, 2]), "weights"),
        (lambda: Discrete.qam(8), "square"),
        (lambda: SoftThreshold(-1), "threshold"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()
