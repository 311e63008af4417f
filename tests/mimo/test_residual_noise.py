"""Noise that is larger than `detect` was told."""

import numpy as np
import pytest
from exhaustive import gaussian
from scipy.special import expit

from oamp.mimo import Link, detect
from oamp.mimo.residual_noise import noise_factors


def score(link, sent, y, noise_var, H=None, **options):
    """The bit errors made, and those claimed over those made."""
    found = detect(sent.H if H is None else H, y, noise_var, constellation="16qam", **options)
    made = ((found.llr > 0) != link.constellation.labels[sent.indices]).sum()
    return made, expit(-abs(found.llr)).sum() / made


@pytest.mark.parametrize("share", [0.3, 0.01, 0])
@pytest.mark.parametrize(("shape", "snr"), [((8, 4), 12), ((4, 4), 20)])
def test_understated_noise_costs_few_errors_and_leaves_llrs_honest(shape, snr, share):
    link = Link(shape, "16qam")
    sent = link.transmit(1000, snr, 0)
    made, ratio = score(link, sent, sent.y, share * sent.noise_var)
    assert made < 1.25 * score(link, sent, sent.y, sent.noise_var)[0]
    assert 0.4 < ratio < 2.5


def test_a_few_poor_channel_estimates_among_many_good_ones_are_found():
    link = Link((8, 4), "16qam")
    sent, poor = link.transmit(2000, 35, 1), np.arange(2000) % 10 == 0
    H = sent.H + 0.25 * poor[:, None, None] * gaussian(2, *sent.H.shape)
    assert 0.5 < score(link, sent, sent.y, sent.noise_var, H)[1] < 2


@pytest.mark.parametrize("effort", ["low", "normal"])
def test_the_right_noise_is_left_alone(effort):
    sent = Link((6, 6), "16qam").transmit(600, 18, 3)
    options = {"noise_var": sent.noise_var, "constellation": "16qam", "effort": effort}
    parts = zip(np.split(sent.H, 20), np.split(sent.y, 20), strict=True)  # too small to learn from
    apart = np.concatenate([detect(H, y, **options).llr for H, y in parts])
    np.testing.assert_allclose(detect(sent.H, sent.y, **options).llr, apart, atol=1e-6)


def test_the_factors_of_chi_square_residuals_are_recovered():
    chance = np.random.default_rng(4).chisquare(32, 4000) / 32
    assert (noise_factors(chance, 32) == 1).all()
    true = np.where(np.arange(4000) % 4, 1, 30)
    np.testing.assert_allclose(noise_factors(true * chance, 32), true, rtol=0.25)
