"""Detection with an estimated channel."""

import numpy as np
import pytest
from exhaustive import gaussian

from oamp.mimo import Constellation, detect
from oamp.mimo.reestimate import Sharing


def transmit(shape, channels, vectors, points, noise_var, error):
    """Estimates (channels, 1, ...) of unit-variance channels, what was received, and the bits."""
    constellation = Constellation(points)
    H = gaussian(0, channels, 1, *shape) * np.sqrt((1 - error) / 2)
    true = H + gaussian(1, channels, 1, *shape) * np.sqrt(error / 2)
    sent = np.random.default_rng(2).integers(
        len(constellation.points), size=(channels, vectors, shape[1])
    )
    y = (true @ constellation.points[sent][..., None])[..., 0]
    return H, y + gaussian(3, *y.shape) * np.sqrt(noise_var / 2), constellation.labels[sent]


def loss(found, bits):
    return np.logaddexp(0, found.llr * (1 - 2.0 * bits)).mean()


@pytest.mark.parametrize("shape", [(), (3,), (4, 1), (4, 3), (6, 1, 1), (6, 4, 3)])
@pytest.mark.parametrize("coloured", [False, True])
def test_the_error_of_an_unshared_channel_counts_as_noise(shape, coloured):
    H, y, points = gaussian(4, 6, 4, 3), gaussian(5, 6, 4), [[1, -1], [2, 2j, -2, -2j], [0, 1j]]
    error = np.random.default_rng(6).uniform(0, 0.3, shape)
    S = 0.2 * np.eye(4) + 0.1 * coloured
    total = S + (np.broadcast_to(error, H.shape) @ [1, 4, 0.5])[..., None] * np.eye(4)
    found = detect(H, y, S if coloured else 0.2, constellation=points, channel_var=error)
    np.testing.assert_allclose(found.llr, detect(H, y, total, constellation=points).llr, atol=1e-6)


def test_no_error_changes_nothing():
    H, y, _ = transmit((4, 4), 2, 10, "qpsk", 0.3, 0.1)
    plain, zero = (detect(H, y, 0.3, constellation="qpsk", channel_var=e) for e in (None, 0))
    np.testing.assert_array_equal(zero.llr, plain.llr)


@pytest.mark.parametrize(
    ("noise_var", "error"),
    [
        (0.16, 0.01),
        (0, 0.02),
        (0.16, np.linspace(0, 0.025, 16)),
        (0.16, np.linspace(0, 0.03, 16)[:, None]),
    ],
)
def test_shared_channels_are_learnt(noise_var, error):
    H, y, bits = transmit((16, 16), 10, 48, "16qam", noise_var, error)
    given = {"noise_var": noise_var, "constellation": "16qam", "channel_var": error}
    shared, apart = detect(H, y, **given), detect(H.repeat(48, axis=1), y, **given)
    assert (shared.bits != bits).sum() < (apart.bits != bits).sum() / 4
    assert loss(shared, bits) < loss(apart, bits) / 4


@pytest.mark.parametrize(
    ("shape", "vectors", "points", "noise_var"),
    [
        ((4, 4), 256, "16qam", 1),
        ((4, 4), 256, "qpsk", 2),
        ((8, 8), 2, "16qam", 0.1),
        ((4, 1), 64, "16qam", 0.5),
    ],
)
def test_learning_does_no_harm_from_poor_or_few_decisions(shape, vectors, points, noise_var):
    error = noise_var / (noise_var + shape[1])
    H, y, bits = transmit(shape, 2048 // vectors, vectors, points, noise_var, error)
    shared = detect(H, y, noise_var, constellation=points, channel_var=error)
    apart = detect(H, y, noise_var + shape[1] * error, constellation=points)
    assert loss(shared, bits) < 1.02 * loss(apart, bits)


def test_leaving_a_vector_out_equals_a_dense_fit_to_the_others():
    H, y, x = gaussian(7, 2, 3, 4), gaussian(8, 2, 6, 3), gaussian(9, 2, 6, 4)
    rng, powers = np.random.default_rng(10), np.array([1, 2, 3, 4.0])
    error, noise = rng.uniform(0.1, 1, H.shape), rng.uniform(0.1, 1, y.shape)
    refit = Sharing(H, error, y, noise, powers).fit(x, np.zeros(x.shape), H)
    for row, better, added in zip(range(3, 12), *refit.without(np.arange(3, 12)), strict=True):
        channel, others = row // 6, np.arange(6) != row % 6
        X = x[channel, others]
        for a in range(3):
            weighted, prior = X.conj().T / noise[channel, others, a], 1 / error[channel, a]
            P = np.linalg.inv(np.diag(prior) + weighted @ X)
            mean = P @ (prior * H[channel, a] + weighted @ y[channel, others, a])
            np.testing.assert_allclose(better[a], mean)
            np.testing.assert_allclose(added[a], P.diagonal().real @ powers)


def test_the_layout_scale_and_chunks_of_a_batch_change_nothing(monkeypatch):
    H, y, _ = transmit((6, 4), 5, 21, "16qam", 0.2, 0.03)

    def llr(H, y, noise_var=0.2, error=0.03):
        return detect(H, y, noise_var, constellation="16qam", channel_var=error).llr

    whole = llr(H, y)
    monkeypatch.setattr("oamp._threads.thread_count", lambda: 3)
    monkeypatch.setattr("oamp.mimo.dispatch._CHUNK_BYTES", 2**13)
    for same in (
        np.stack([llr(H[c, 0], y[c]) for c in range(5)]),
        llr(H[:, 0], y.swapaxes(0, 1)).swapaxes(0, 1),
        llr(H[:, None], y.reshape(5, 3, 7, 6)).reshape(whole.shape),
        llr(np.broadcast_to(H, (5, 21, 6, 4)), y, error=np.broadcast_to(0.03, (5, 21, 6, 4))),
        llr(H * 1e-9j, y * 1e-9j, 0.2e-18, 0.03e-18),
        llr(H, y, 0.2 * np.eye(6) + 1e-12),
    ):
        np.testing.assert_allclose(same, whole, atol=1e-4)


@pytest.mark.parametrize("method", ["ep", "oamp", "lmmse"])
def test_a_real_channel_is_learnt_from_a_long_run(method):
    rng = np.random.default_rng(11)
    H, x = rng.normal(size=(8, 4)), rng.choice([-3, -1, 1, 3], (1000, 4))
    y = x @ (H + 0.25 * rng.normal(size=H.shape)).T + 0.1 * rng.normal(size=(1000, 8))
    options = {"constellation": [-3, -1, 1, 3], "method": method}
    plain, learnt = (detect(H, y, 0.01, channel_var=e, **options).symbols for e in (None, 0.0625))
    assert (learnt != x).sum() < 0.7 * (plain != x).sum()


def test_degenerate_estimates_give_finite_llrs():
    rng = np.random.default_rng(12)
    for seed in range(40):
        antennas, streams, vectors = rng.integers(1, 7, 3)
        H = gaussian(seed, antennas, streams) * rng.choice([0, 1e-5, 1], streams)
        y = gaussian(seed + 100, vectors, antennas) * rng.choice([0, 1e-3, 1, 1e3])
        error = rng.choice([0, 1e-30, 0.01, 1e6], H.shape)
        noise = rng.choice([0, 1e-30, 1])
        assert np.abs(detect(H, y, noise, constellation="16qam", channel_var=error).llr).max() < 501
    assert detect(H, y[:0], 1, constellation="qpsk", channel_var=1).bits.size == 0
