"""Each entry's probability of being non-zero."""

import numpy as np
import pytest
from planted import conditioned, normal, plant
from scipy.stats import norm

import oamp
from oamp.priors import BernoulliGaussian, Gaussian, SoftThreshold


def test_it_is_bayes_rule_when_a_is_the_identity():
    y = np.linspace(-4, 4, 41)
    with_slab, without = 0.3 * norm.pdf(y, 0, 5**0.5), 0.7 * norm.pdf(y)
    result = oamp.solve(
        np.eye(41), y, prior=BernoulliGaussian(0.3, 4), noise_var=1, method=oamp.OAMP()
    )
    np.testing.assert_allclose(result.inclusion, with_slab / (with_slab + without), atol=1e-6)


@pytest.mark.parametrize("kappa", [None, 10])
def test_it_is_calibrated(kappa):
    rng = np.random.default_rng(0)
    A = normal(rng, (200, 400)) if kappa is None else conditioned(rng, 200, 400, kappa)
    cases = [plant(rng, A, snr_db=15) for _ in range(12)]
    chances = oamp.solve(A, np.column_stack([case.y for case in cases])).inclusion
    truth = np.column_stack([case.x != 0 for case in cases])
    for low, high in (0, 0.1), (0.1, 0.9), (0.9, 1):
        within = (low <= chances) & (chances <= high)
        assert chances[within].mean() == pytest.approx(truth[within].mean(), abs=0.07)


def test_a_group_has_one():
    rng, groups = np.random.default_rng(0), np.arange(200) // 4
    x = normal(rng, 200) * (rng.random(50) < 0.15)[groups]
    case = plant(rng, normal(rng, (100, 200)), x=x)
    chances = oamp.solve(case.A, case.y, groups=groups).inclusion
    assert not np.ptp(chances.reshape(50, 4), axis=1).any()
    np.testing.assert_array_equal(chances > 0.5, x != 0)


@pytest.mark.parametrize("prior", [Gaussian(), SoftThreshold()], ids=repr)
def test_there_is_none_without_a_mass_at_zero(prior):
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (150, 100)))
    assert oamp.solve(case.A, case.y, prior=prior).inclusion is None
