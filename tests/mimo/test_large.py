"""Systems of a hundred streams and more."""

import numpy as np
import pytest
from exhaustive import gaussian
from scipy.special import expit

from oamp.mimo import Constellation, Link, detect


def loss(found, sent):
    signs = 1 - 2.0 * found.constellation.labels[sent.indices]
    return np.logaddexp(0, found.llr * signs).mean()


@pytest.mark.parametrize("method", ["ep", "lmmse"])
def test_lapack_and_the_kernel_agree(method):
    sent = Link((60, 50), "16qam", correlation=0.3).transmit(2, 18, 0)
    options = {"constellation": "16qam", "method": method, "prior_llr": gaussian(1, 50, 4).real}
    both = detect(sent.H, sent.y, sent.noise_var, **options).llr
    np.testing.assert_allclose(
        detect(sent.H[0], sent.y[0], sent.noise_var, **options).llr, both[0], atol=1e-6
    )


@pytest.mark.parametrize(
    ("shape", "points", "snr"), [((256, 128), "16qam", 11), ((192, 256), "bpsk", 1)]
)
def test_independent_entries_need_no_gram_matrix_and_lose_nothing(shape, points, snr, monkeypatch):
    H = gaussian(2, 2, *shape) * np.linspace(0.7, 1.4, shape[1])
    sent = Link(H, points).transmit(8, snr, 3)
    exact = detect(sent.H, sent.y, sent.noise_var, constellation=points, effort="high")
    monkeypatch.delattr("oamp.mimo.equations.Equations.build")
    found = detect(sent.H, sent.y, sent.noise_var, constellation=points)
    assert loss(found, sent) < 1.05 * loss(exact, sent)
    assert np.abs(expit(found.llr) - expit(exact.llr)).mean() < 0.02


@pytest.mark.parametrize(
    ("correlation", "snr", "told"), [(0.25, 11, 1), (0.7, 19, 1), (0, 12, 0.1)]
)
def test_what_the_quick_route_cannot_vouch_for_is_left_to_ep(correlation, snr, told, monkeypatch):
    sent = Link((256, 128), "16qam", correlation=correlation).transmit(2, snr, 4)
    given = sent.H, sent.y, told * sent.noise_var
    found = detect(*given, constellation="16qam")
    monkeypatch.setattr("oamp.mimo.large._LARGE", np.inf)
    np.testing.assert_allclose(found.llr, detect(*given, constellation="16qam").llr, atol=1e-6)


def test_two_streams_with_one_column_are_not_told_apart():
    H = gaussian(10, 400, 200)
    H[:, 150] = H[:, 7]
    x = np.random.default_rng(11).choice(Constellation("qpsk").points, (4, 200))
    x[:, 150] = -x[:, 7]
    y = x @ H.T + gaussian(12, 4, 400)
    prior = np.random.default_rng(13).normal(0, 0.1, (4, 200, 2))  # it breaks the tie, barely
    found = detect(H, y, 2, constellation="qpsk", prior_llr=prior)
    assert np.abs(found.llr[:, [7, 150]]).max() < 3


def test_an_unsettled_vector_is_left_to_ep(monkeypatch):
    monkeypatch.setattr("oamp.mimo.large._UPDATES", 2)
    sent = Link((160, 128), "16qam").transmit(1, 22, 5)
    found = detect(sent.H, sent.y, sent.noise_var, constellation="16qam")
    np.testing.assert_array_equal(found.indices, sent.indices)


@pytest.mark.parametrize("real", [False, True])
def test_no_noise_a_silent_stream_and_priors(real):
    points, rng = np.array([-3, -1, 3, 1]), np.random.default_rng(6)
    H, x = gaussian(7, 300, 260) * (np.arange(260) > 0), rng.choice(points, (3, 260))
    H, prior = H.real if real else H, rng.normal(size=(260, 2))
    found = detect(H, x @ H.T, 0, constellation=points, prior_llr=prior)
    np.testing.assert_array_equal(found.symbols[:, 1:], x[:, 1:])
    np.testing.assert_allclose(found.extrinsic[:, 0], 0, atol=1e-9)


def test_a_singular_channel_without_noise_gives_finite_llrs():
    H = gaussian(8, 60, 3) @ gaussian(9, 3, 50)
    assert np.isfinite(detect(H, H.sum(axis=1), 1e-40, constellation="qpsk").llr).all()
