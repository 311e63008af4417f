import numpy as np
import pytest

from oamp.mimo import Link, error_rates
from oamp.mimo.rates import _estimate


@pytest.mark.parametrize("points", ["16qam", [0, 3]])
@pytest.mark.parametrize(
    ("channel", "correlation"), [((6, 3), 0), ((6, 3), 0.7), (np.arange(36).reshape(2, 6, 3), 0)]
)
def test_the_snr_is_as_defined(channel, correlation, points):
    link = Link(channel, points, correlation=correlation)
    sent = link.transmit(20_000, 7, 0)
    clean = (sent.H @ link.constellation.points[sent.indices, None])[..., 0]
    noise = np.mean(abs(sent.y - clean) ** 2)
    assert noise == pytest.approx(sent.noise_var, rel=0.02)
    assert np.mean(abs(clean) ** 2) / noise == pytest.approx(10**0.7, rel=0.04)


def test_kronecker_correlation():
    H = Link((3, 3), "qpsk", correlation=0.6).transmit(20_000, 0, 1).H
    wanted = [[1, 0.6, 0.36], [0.6, 1, 0.6], [0.36, 0.6, 1]]
    for product in H @ H.conj().mT, H.conj().mT @ H:
        np.testing.assert_allclose(product.mean(axis=0) / 3, wanted, atol=0.03)


def test_rayleigh_fading_matches_the_closed_form():
    rates = error_rates(Link((1, 1), "qpsk"), [0, 10], detectors="ep", vectors=19_999)
    for row in rates.rows:
        per_bit = 10 ** (row.snr_db / 10) / 2
        assert row.ber_low < (1 - np.sqrt(per_bit / (1 + per_bit))) / 2 < row.ber_high
        assert row.ber_high < 1.15 * row.ber_low
        assert row.ser == row.symbol_errors / 20_000 > row.ber == row.bit_errors / 40_000


@pytest.mark.parametrize("failures", [0.5, 3, 10, 100])
@pytest.mark.parametrize("burst", [0.02, 0.2, 0.8])
def test_intervals_cover_bursty_errors(failures, burst):
    rng, covered = np.random.default_rng(2), 0
    for _ in range(400):
        shares = rng.beta(1, 1 / burst - 1, rng.binomial(1000, failures / 1000))
        errors = rng.binomial(32, shares)
        *_, low, high = _estimate([errors.sum(), errors @ errors], 1000, 32)
        covered += low <= failures / 1000 * burst <= high
    assert covered >= 0.93 * 400


def test_a_stored_sweep_extends_to_the_same_numbers(tmp_path):
    link, store, done = Link((4, 4), "qpsk"), tmp_path / "trials", []
    error_rates(link, 5, detectors="ep", vectors=250, store=store)
    larger = {"snr_db": [5, 8], "detectors": ["ep", "ep:high"], "vectors": 500}
    resumed = error_rates(link, **larger, store=store, progress=lambda *step: done.append(step))
    assert done[0] == (1, 8)
    assert resumed.rows == error_rates(link, **larger).rows
    with pytest.raises(ValueError, match="link"):
        error_rates(Link((4, 4), "16qam"), 5, store=store)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Link((0, 2), "qpsk"), ValueError, "antennas"),
        (lambda: Link([4, 4], "qpsk"), ValueError, "tuple"),
        (lambda: Link((2, 2), "qpsk", correlation=1), ValueError, "below 1"),
        (lambda: Link(np.eye(2), "qpsk", correlation=0.5), ValueError, "Rayleigh"),
        (lambda: Link((2, 2), "qpsk").transmit(1, np.nan, 0), ValueError, "snr_db"),
        (lambda: error_rates((2, 2), 5), TypeError, "Link"),
        (lambda: error_rates(Link((2, 2), "qpsk"), 5, detectors="ep:x"), ValueError, "effort"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
