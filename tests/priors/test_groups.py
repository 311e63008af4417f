"""`joint=` and `groups=`."""

import itertools

import numpy as np
import pytest
from planted import nmse, normal, ridge
from scipy.stats import multivariate_normal

import oamp
from oamp.channels import Magnitude, Quantised, Sign
from oamp.priors import BernoulliGaussian, Gaussian, GaussianMixture, NonNegative, SoftThreshold
from oamp.priors.group_sites import GroupSite
from oamp.priors.groups import as_groups


def genie(A, y, x, noise_var):
    support = x.reshape(len(x), -1).any(axis=1)
    estimate = np.zeros_like(x)
    shift = noise_var / np.mean(abs(x[support]) ** 2)
    columns = [ridge(A[:, support], v, shift) for v in y.reshape(len(y), -1).T]
    estimate[support] = np.transpose(columns).reshape(estimate[support].shape)
    return estimate


def grouped(rng, n=400, active=6):
    """Groups of 1 to 15 entries, scattered, with labels that are not numbers."""
    numbers = rng.permutation(np.repeat(np.arange(n), rng.integers(1, 16, n))[:n])
    x = normal(rng, n) * np.isin(numbers, rng.choice(numbers.max(), active, replace=False))
    return x / np.sqrt(np.mean(x * x)), [f"g{number}" for number in numbers]


def test_a_given_prior_gives_the_exact_posterior_of_a_group():
    prior = GaussianMixture([0.7, 0.2, 0.1], [0, 1, -2], [0, 0.5, 0])
    r, tau = np.array([0.9, -0.4, -1.5]), np.array([0.3, 0.5, 0.8])
    total, first, second = 0.7 * multivariate_normal.pdf(r, cov=np.diag(tau)), 0, 0
    for parts in itertools.product([(2 / 3, 1, 0.5), (1 / 3, -2, 0)], repeat=3):
        weight, mean, var = np.transpose(parts)
        mass = 0.3 * weight.prod() * multivariate_normal.pdf(r, mean, np.diag(var + tau))
        x = mean + var / (var + tau) * (r - mean)
        total, first = total + mass, first + mass * x
        second = second + mass * (x * x + var * tau / (var + tau))
    x, var = GroupSite(prior, as_groups([7, 7, 7], False, 3)).denoise(r[None], tau[None])
    np.testing.assert_allclose([x[0], var[0]], [first / total, second / total - x[0] ** 2])


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("prior", [NonNegative(0.2), BernoulliGaussian(0.2)])
def test_groups_of_one_are_the_prior_itself(prior, dtype):
    r = 2 * normal(np.random.default_rng(0), (1, 50), dtype)
    shared = GroupSite(prior, as_groups(np.arange(50), False, 50)).denoise(r, np.array([[0.4]]))
    np.testing.assert_allclose(shared, prior.denoise(r, 0.4), atol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
def test_columns_of_any_scales_share_a_support_and_reach_the_genie(dtype):
    rng = np.random.default_rng(0)
    A = normal(rng, (110, 400), dtype) / 20
    X = normal(rng, (400, 6), dtype) * (rng.permutation(400) < 55)[:, None]
    Y, scales = A @ X + 0.01 * normal(rng, (110, 6), dtype), 10.0 ** np.arange(6)
    result = oamp.solve(A, Y * scales, joint=True)
    assert nmse(result.x / scales, X) < nmse(genie(A, Y, X, 1e-4), X) + 1
    assert np.mean(result.mse / scales**2) == pytest.approx(
        np.mean(abs(result.x / scales - X) ** 2), rel=0.5
    )
    assert result.prior[0].rho == pytest.approx(55 / 400, rel=0.1)


@pytest.mark.parametrize("prior", [None, BernoulliGaussian(0.12)])
def test_groups_of_any_sizes_reach_the_genie(prior):
    rng = np.random.default_rng(1)
    A, (x, labels) = normal(rng, (110, 400)) / 20, grouped(rng)
    y = A @ x + 0.03 * normal(rng, 110)
    assert (
        nmse(oamp.solve(A, y, groups=labels, prior=prior).x, x)
        < nmse(genie(A, y, x, 9e-4), x) + 1.5
    )


def test_groups_of_very_different_strengths_get_several_slabs():
    rng = np.random.default_rng(2)
    A = normal(rng, (120, 400)) / 20
    X = normal(rng, (400, 8)) * ((rng.permutation(400) < 40) * 300 ** -rng.random(400))[:, None]
    Y = A @ X + 1e-3 * normal(rng, (120, 8))
    result = oamp.solve(A, Y, joint=True)
    assert any(isinstance(prior, GaussianMixture) for prior in result.prior)
    assert nmse(result.x, X) < nmse(genie(A, Y, X, 1e-6), X) + 2


@pytest.mark.parametrize("channel", [Sign(), Quantised([-1, 0, 1]), Magnitude(noise_var=1e-3)])
def test_groups_help_under_a_channel(channel):
    rng = np.random.default_rng(3)
    A, (x, labels) = normal(rng, (260, 400)) / 20, grouped(rng, active=4)
    y = channel.sample(A @ x, rng)
    estimate = oamp.solve(A, y, channel=channel, groups=labels).x
    assert abs(estimate @ x) > 0.96 * np.linalg.norm(estimate) * np.linalg.norm(x)
    assert np.sum(estimate[x == 0] ** 2) < 1e-3 * np.sum(estimate**2)


def test_joint_groups_under_a_channel():
    rng = np.random.default_rng(4)
    A, labels = normal(rng, (110, 300)) / 300**0.5, np.arange(300) // 3
    X = normal(rng, (300, 5)) * (rng.permutation(100) < 8)[labels, None] * 12.5**0.5
    channel = Quantised(0.6 * np.arange(-3, 4))
    result = oamp.solve(A, channel.sample(A @ X), channel=channel, joint=True, groups=labels)
    assert nmse(result.x, X) < -17


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [0, 1]}, r"each of A's 3 columns, but has shape \(2,\)"),
        ({"groups": [[0, 1], [2]]}, "one label for each"),
        ({"groups": [0, np.nan, 1]}, "NaN at index 1"),
        ({"groups": [0, None, "a"]}, "numbers or all be strings"),
        ({"joint": "yes"}, "True or False"),
        ({"joint": True, "prior": Gaussian()}, "can be zero"),
        ({"groups": [0, 0, 1], "prior": SoftThreshold()}, "can be zero"),
    ],
)
def test_bad_groups_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oamp.solve(np.eye(3), np.ones((3, 2)), **options)
