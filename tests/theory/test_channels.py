"""State evolution under a channel, against published numbers and against the solver."""

import numpy as np
import pytest

import oamp
from oamp.channels import Clipped, Magnitude, Quantised, Robust, Sign
from oamp.priors import BernoulliGaussian, Discrete, Gaussian
from oamp.theory import Spectrum, threshold

SPARSE = BernoulliGaussian(0.1)


@pytest.mark.parametrize(
    ("prior", "channel", "options", "published"),
    [  # Barbier et al. (2019); Maillard et al. (2020)
        (Discrete.bpsk(), Sign(), {}, 1.493),
        (Gaussian(), Magnitude(), {}, 1.128),
        (Gaussian(), Magnitude(), {"spectrum": Spectrum.orthogonal}, 1.584),
        (Gaussian(), Magnitude(), {"complex": True}, 2.027),
    ],
)
def test_published_thresholds(prior, channel, options, published):
    assert threshold(prior, channel=channel, **options) == pytest.approx(published, abs=0.002)


def test_signs_never_give_a_continuous_x_exactly():
    assert threshold(SPARSE, channel=Sign()) == np.inf


def test_a_channel_that_does_nothing_ends_where_gaussian_noise_does():
    spectrum = Spectrum.geometric(400, 1000, 10)
    plain = oamp.predict(spectrum, prior=SPARSE, noise_var=1e-3).mse[-1]
    for channel in Clipped(), Robust(0, 1):
        through = oamp.predict(spectrum, prior=SPARSE, noise_var=1e-3, channel=channel)
        assert through.mse[-1] == pytest.approx(plain, rel=1e-6)


def test_magnitudes_leave_their_fixed_point_only_above_the_threshold():
    options = {"prior": Gaussian(), "channel": Magnitude(), "iterations": 150}
    below, above = (oamp.predict(Spectrum.iid(ratio), **options).mse[-1] for ratio in (1.0, 1.25))
    assert above < 1e-12 < 0.3 < below


@pytest.mark.parametrize("channel", [Sign(0.02), Quantised([-0.7, 0, 0.7], noise_var=0.01)])
def test_the_solver_follows_its_prediction_at_every_iteration(channel):
    rng, n, errors = np.random.default_rng(0), 1 << 15, []
    A, x = oamp.operators.PartialDCT(n, n * 3 // 4, scramble=True), SPARSE.sample(n, rng)
    x /= np.sqrt(np.mean(x * x))
    options = {"prior": SPARSE, "channel": channel, "noise_var": channel.noise_var or 0}
    oamp.solve(
        A,
        channel.sample(A @ x, rng),
        method=oamp.OAMP(damping=1),
        tol=1e-2,
        callback=lambda step: errors.append(np.mean((step.x - x) ** 2)),
        **options,
    )
    predicted = oamp.predict(A, iterations=len(errors), **options).mse
    assert len(errors) > 5
    assert np.abs(10 * np.log10(errors / predicted)).max() < 0.5


def test_what_cannot_be_predicted_is_named():
    spectrum = Spectrum.iid(2)
    with pytest.raises(TypeError, match=r"noise_var.*or a channel"):
        oamp.predict(spectrum, prior=SPARSE)
    with pytest.raises(ValueError, match="shares and variances"):
        oamp.predict(spectrum, prior=SPARSE, channel=Robust())
    with pytest.raises(ValueError, match="a channel needs"):
        oamp.predict(spectrum, prior=SPARSE, channel=Sign(), method=oamp.AMP())
