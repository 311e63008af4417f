"""Each channel's posterior against its likelihood integrated on a grid, and its input errors."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import i0e, ndtr

from oamp.channels import Clipped, Magnitude, Poisson, Quantised, Robust, Sign

W = 0.09
S = W**0.5
EDGES = (-1.0, -0.2, 0.7)


def cell(y, z):
    ends = np.array([-np.inf, *EDGES, np.inf])
    k = np.digitize(y, EDGES)
    return ndtr((ends[k + 1] - z) / S) - ndtr((ends[k] - z) / S)


def saturated(y, z):
    if y in (-0.5, 1):
        return ndtr((z - 1) / S) if y == 1 else ndtr((-0.5 - z) / S)
    return stats.norm.pdf(y, z, S)


def contaminated(y, z):
    return sum(s * stats.norm.pdf(y, z, (W + v) ** 0.5) for s, v in [(0.7, 0), (0.2, 1), (0.1, 50)])


LIKELIHOODS = [
    (Sign(0.1, noise_var=W), lambda y, z: 0.1 + 0.8 * ndtr(y * z / S)),
    (Quantised(EDGES, noise_var=W), cell),
    (Clipped(-0.5, 1, noise_var=W), saturated),
    (Robust((0.2, 0.1), (1, 50), noise_var=W), contaminated),
    (Magnitude(noise_var=W), lambda y, z: stats.norm.pdf(y, z, S) + stats.norm.pdf(-y, z, S)),
    (Poisson(1.0), lambda y, z: stats.poisson.pmf(y, np.exp(z + 1))),
    (Sign(0.1, 0.6, noise_var=W), lambda y, z: 0.1 + 0.8 * ndtr(y * (z - 0.6) / S)),
    (Poisson(1.0, "identity"), lambda y, z: stats.poisson.pmf(y, np.maximum(z + 1, 0))),
]
CHANNELS = [channel for channel, _ in LIKELIHOODS]


def name(value):
    return type(value).__name__


def moments(z, weights):
    mean = np.sum(z * weights) / weights.sum()
    return mean, np.sum(abs(z - mean) ** 2 * weights) / weights.sum()


@pytest.mark.parametrize(("channel", "likelihood"), LIKELIHOODS, ids=name)
def test_the_posterior_is_the_likelihood_times_the_prior(channel, likelihood):
    rng = np.random.default_rng(0)
    p, var = rng.normal(size=20), rng.uniform(0.05, 1.5, 20)
    y = channel.sample(p + var**0.5 * rng.normal(size=20), rng)
    z = np.linspace(-12, 12, 6001)
    weights = (likelihood(y[i], z) * stats.norm.pdf(z, p[i], var[i] ** 0.5) for i in range(20))
    expected = np.transpose([moments(z, w) for w in weights])
    np.testing.assert_allclose(channel.denoise(y, p, var), expected, atol=3e-4)


def circular(y, z, var):
    return np.exp(-(abs(y - z) ** 2) / var) / var


@pytest.mark.parametrize(
    ("channel", "y", "likelihood"),
    [
        (Sign(noise_var=2 * W), 1 - 1j, lambda y, z: ndtr(z.real / S) * ndtr(-z.imag / S)),
        (
            Quantised(EDGES, noise_var=2 * W),
            2 - 0.5j,
            lambda y, z: cell(2, z.real) * cell(-0.5, z.imag),
        ),
        (
            Clipped(-0.5, 1, noise_var=2 * W),
            1 + 0.2j,
            lambda y, z: saturated(1, z.real) * saturated(0.2, z.imag),
        ),
        (
            Robust(0.1, 9, noise_var=W),
            2j,
            lambda y, z: 9 * circular(y, z, W) + circular(y, z, 9 + W),
        ),
        (
            Magnitude(noise_var=W),
            1.2,
            lambda y, z: circular(y, abs(z), W) * i0e(2 * y * abs(z) / W),
        ),
    ],
    ids=name,
)
def test_the_complex_posterior_is_too(channel, y, likelihood):
    p, axis = 0.3 + 0.4j, np.linspace(-5, 5, 301)
    z = np.add.outer(axis, 1j * axis)
    mean, var = channel.denoise(np.array([y]), np.array([p]), 0.6)
    expected = moments(z, likelihood(y, z) * circular(p, z, 0.6))
    np.testing.assert_allclose([mean[0], var[0]], expected, atol=1e-6)


@pytest.mark.parametrize("channel", CHANNELS, ids=name)
def test_samples_are_as_far_from_the_posterior_mean_as_its_variance_says(channel):
    rng = np.random.default_rng(1)
    p = 0.7 * rng.normal(size=40_000)
    z = p + 0.5**0.5 * rng.normal(size=p.size)
    mean, var = channel.denoise(channel.sample(z, rng), p, 0.5)
    assert np.mean((mean - z) ** 2) == pytest.approx(var.mean(), rel=0.04)
    assert channel._mmse(0.99, 0.5, False) == pytest.approx(var.mean(), rel=0.02)


@pytest.mark.parametrize("channel", CHANNELS[:5], ids=name)
def test_the_complex_quadrature_agrees_with_samples(channel):
    rng = np.random.default_rng(2)
    p, error = rng.normal(size=(2, 40_000, 2)) @ [1, 1j] * [[0.6], [0.3]]
    var = channel.denoise(channel.sample(p + error, rng), p, 0.18)[1]
    assert channel._mmse(0.9, 0.18, True) == pytest.approx(var.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("channel", "y"), [(Sign(), 1), (Quantised([0, 1]), 0.5), (Clipped(-1, 0), 0)], ids=name
)
@pytest.mark.parametrize("far", [50, 1e4, 1e9])
def test_a_prediction_far_outside_its_cell_is_put_just_inside(channel, y, far):
    mean, var = channel.denoise(np.array([y]), np.array([-far]), 1.0)
    assert mean[0] == pytest.approx(1 / far, rel=1e-2, abs=1e-15 * far)
    assert 0 <= var[0] <= 1 / far**2


@pytest.mark.parametrize("y", [0, 1, 2, 30, 10**6])
@pytest.mark.parametrize("width", [0.01, 1, 300])
@pytest.mark.parametrize("away", [-6, 0, 6])
def test_photon_counts_are_denoised_at_any_scale(y, width, away):
    p = y + away * width
    mean, var = Poisson(link="identity").denoise(np.array([y]), np.array([p]), width**2)
    z = mean[0] + np.linspace(-60, 60, 200_001) * var[0] ** 0.5
    log = stats.poisson.logpmf(y, np.maximum(z, 0)) + stats.norm.logpdf(z, p, width)
    expected = moments(z, np.exp(log - log.max()))
    assert abs(mean[0] - expected[0]) < 0.01 * var[0] ** 0.5
    assert var[0] == pytest.approx(expected[1], rel=0.02)


def test_a_very_narrow_cell_is_uniform():
    mean, var = Quantised([1, 1 + 1e-12]).denoise(np.array([1.0]), np.array([0.0]), 1.0)
    assert (mean[0], var[0] * 12e24) == pytest.approx((1, 1), rel=1e-3)


def test_huge_counts_and_sharp_magnitudes_keep_their_digits():
    mean, var = Poisson().denoise(np.array([1e12]), np.array([0.0]), 4.0)
    assert (mean[0], var[0] * 1e12) == pytest.approx((np.log(1e12), 1), rel=1e-6)
    var = Magnitude().denoise(np.array([1.0]), np.array([1j]), 1e-20)[1]
    assert var[0] / 1e-20 == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Quantised([0, 2, 1]), "sorted.*1 follows 2"),
        (lambda: Quantised([0, 0]), "distinct"),
        (lambda: Quantised([0, np.inf]), "infinity"),
        (lambda: Quantised([]), "empty"),
        (lambda: Clipped(1, -1), "below high"),
        (lambda: Clipped(np.nan, 1), "below high"),
        (lambda: Sign(0.5), "below 0.5"),
        (lambda: Sign(noise_var=-1), "negative"),
        (lambda: Robust((0.6, 0.6), (1, 2)), "less than 1"),
        (lambda: Robust((0.1, 0.1), 4), "2 shares but 1 variances"),
        (lambda: Robust().sample(np.ones(3)), "shares and variances"),
        (lambda: Poisson(np.inf), "finite"),
        (lambda: Poisson(link="linear"), "'log' or 'identity'"),
        (lambda: Sign(threshold=np.nan), "threshold must be one finite"),
        (lambda: Sign().denoise(np.ones(2), np.ones(2), 0), "above 0"),
    ],
)
def test_a_bad_channel_says_what_is_wrong(make, message):
    with pytest.raises(ValueError, match=message):
        make()
