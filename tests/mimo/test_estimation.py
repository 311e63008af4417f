"""`estimate_channel` on channels made of paths."""

import numpy as np
import pytest
from exhaustive import gaussian

from oamp.mimo import estimate_channel
from oamp.mimo.pilots import patterns
from oamp.mimo.profiles import Regression, first_profiles


def fading(shape, delay=0.005, doppler=0.003, late=0.0, offset=0.0, paths=12, array=False):
    """Channels (slots, antennas, streams, symbols, subcarriers) of power 1, in cycles per cell."""
    rng, (slots, antennas, streams, symbols, subcarriers) = np.random.default_rng(0), shape
    delays = late + delay * rng.uniform(0, 1, (slots, 1, streams, paths)) ** 2 * 4
    gains = gaussian(1, slots, antennas, streams, paths) / np.sqrt(2 * paths)
    if array:
        sines = rng.uniform(-1, 1, delays.shape)
        gains = gains[:, :1] * np.exp(1j * np.pi * np.arange(antennas)[:, None, None] * sines)
    shifts = offset + doppler * np.cos(rng.uniform(0, np.pi, gains.shape))
    turning = np.exp(2j * np.pi * shifts[..., None, :] * np.arange(symbols)[:, None])
    across = np.exp(-2j * np.pi * delays[..., None] * np.arange(subcarriers))
    return gains[..., None, :] * turning @ across


def scrambling(*shape):
    return np.exp(2j * np.pi * np.random.default_rng(2).random(shape))


def comb(streams, subcarriers, symbols=(2, 11), length=14):
    pilots = np.zeros((streams, length, subcarriers), complex)
    for k in range(streams):
        pilots[k, list(symbols), k::streams] = 1
    return pilots * scrambling(length, subcarriers)


def covered(subcarriers):
    """Two streams on the even subcarriers, told apart by alternating signs, as in 5G."""
    signs = np.array([1, -1])[:, None, None] ** (np.arange(subcarriers) // 2)
    return comb(2, subcarriers)[0] * signs


def receive(h, pilots, noise_var):
    y = (h * pilots).sum(axis=-3)
    return y + np.sqrt(noise_var / 2) * gaussian(3, *y.shape)


def decibels(power):
    return 10 * np.log10(np.mean(power))


def test_the_posterior_equals_a_dense_regression_on_the_paths():
    pilots = gaussian(4, 2, 3, 10) * (np.random.default_rng(5).random((2, 3, 10)) < 0.4)
    [pattern] = patterns(pilots)
    profiles = first_profiles([pattern]).scaled(np.full((1, 1), 7.0))
    y = gaussian(6, 1, 1, 3, 10)
    [mean], [var] = Regression(pattern).posterior(profiles, pattern.cut(y).reshape(1, 1, -1, 1))

    def covariance(profile, size):
        waves = np.exp(-2j * np.pi * np.outer(np.arange(size), np.fft.fftfreq(len(profile))))
        return waves * profile @ waves.conj().T

    one = np.kron(covariance(profiles.doppler[0, 0, 0], 3), covariance(profiles.delay[0, 0, 0], 10))
    C, A = np.kron(np.eye(2), one), np.hstack([np.diag(each.ravel()) for each in pilots])
    gain = C @ A.conj().T @ np.linalg.inv(A @ C @ A.conj().T + np.eye(30))
    np.testing.assert_allclose(mean.ravel(), gain @ y.ravel(), atol=1e-9)
    np.testing.assert_allclose(var.ravel(), np.diag(C - gain @ A @ C).real, atol=1e-9)


# The pilots, the channel, and by how many dB the error must lie below the noise of one pilot.
CASES = {
    "comb": (comb(4, 48), {}, 6),
    "cover code": (covered(48), {}, 9),
    "unrelated sequences": (comb(2, 48)[0] * gaussian(7, 2, 14, 48) / 2**0.5, {}, 8),
    "flat and still": (comb(2, 48), {"delay": 0, "doppler": 0}, 11),
    "long echoes": (covered(48), {"delay": 0.03}, 5),
    "early": (comb(4, 48), {"late": -0.03}, 5),
    "late": (comb(1, 48), {"late": 0.4}, 10),
    "fast": (comb(2, 48), {"doppler": 0.015}, 5),
    "off frequency": (comb(2, 48, (2, 5, 8, 11)), {"offset": 0.1}, 8),
    "one pilot symbol": (comb(2, 48, (2,)), {"doppler": 0}, 6),
    "wide": (covered(400), {}, 11),
    "long": (comb(4, 24, range(0, 60, 4), 60), {"doppler": 0.02}, 7),
}


@pytest.mark.parametrize(("pilots", "channel", "gain"), CASES.values(), ids=CASES)
def test_it_is_accurate_and_knows_its_error(pilots, channel, gain):
    h = fading((3, 4, *pilots.shape), **channel)
    found = estimate_channel(receive(h, pilots, 0.01), pilots, 0.01)
    error = decibels(abs(found.h - h) ** 2)
    assert error < -20 - gain
    assert abs(decibels(found.var) - error) < 3


@pytest.mark.parametrize("given", [0, 0.002])
def test_noise_that_is_understated_is_learnt(given):
    pilots = covered(48)
    h = fading((4, 4, *pilots.shape))
    y = receive(h, pilots, 0.02)
    right, low = (estimate_channel(y, pilots, each) for each in (0.02, given))
    assert decibels(abs(low.h - h) ** 2) < decibels(abs(right.h - h) ** 2) + 1.5
    assert abs(decibels(low.var) - decibels(abs(low.h - h) ** 2)) < 3


def test_an_array_gains_from_its_beams():
    pilots = np.zeros((1, 1, 96))
    pilots[0, 0, np.random.default_rng(8).permutation(96)[:20]] = 1
    h = fading((3, 24, 1, 1, 96), delay=0.02, paths=6, array=True)
    y, order = receive(h, pilots, 0.1), np.random.default_rng(9).permutation(24)
    lined, shuffled = (estimate_channel(each, pilots, 0.1).h for each in (y, y[:, order]))
    assert decibels(abs(lined - h) ** 2) < decibels(abs(shuffled - h[:, order]) ** 2) - 0.5 < -14


def test_a_stream_knows_that_it_is_blind_far_from_its_pilots():
    pilots = comb(1, 300) * (np.arange(300) < 48)
    h = fading((4, 4, 1, 14, 300), delay=0.02, paths=40)
    found = estimate_channel(receive(h, pilots, 0.01), pilots, 0.01)
    assert found.var[..., :48].mean() < 0.003 and 0.5 < found.var[..., 150:].mean() < 2


def test_data_scale_precision_and_batching_change_nothing(monkeypatch):
    pilots = covered(24)
    y = receive(fading((3, 2, *pilots.shape)), pilots, 0.1)
    whole = estimate_channel(y, pilots, [0.1, 0.2, 0.1])
    single = estimate_channel(y[1].astype(np.complex64), pilots, [0.2, 0.2])
    assert (single.h.dtype, single.var.dtype) == (np.complex64, np.float32)
    np.testing.assert_allclose(single.h, whole.h[1], atol=1e-5)
    monkeypatch.setattr("oamp.mimo.estimation._BYTES_AT_ONCE", 1)
    noise = 1e-40 * np.array([[0.1, 0.2, 0.1]])
    other = estimate_channel(np.where(pilots.any(0), 1e-20 * y, np.nan)[None], 1e9j * pilots, noise)
    np.testing.assert_allclose(other.h[0] * 1e29j, whole.h, atol=1e-8)
    np.testing.assert_allclose(other.var[0] * 1e58, whole.var, rtol=1e-6)


def test_odd_grids_give_finite_answers():
    rng = np.random.default_rng(10)
    for seed in range(40):
        shape = rng.integers(1, 4), rng.choice([1, 2, 20]), rng.choice([1, 3, 40])
        pilots = gaussian(seed, *shape) * (rng.random(shape) < rng.choice([0.02, 0.2]))
        pilots[:, rng.integers(shape[1]), rng.integers(shape[2])] = 1
        y = gaussian(seed, rng.choice([1, 2]), *shape[1:]) * rng.choice([0, 1e-9, 1, 1e9])
        found = estimate_channel(y, pilots, rng.choice([0, 1e-12, 1]))
        assert np.isfinite(found.h).all() and (found.var >= 0).all()
    assert estimate_channel(y[None][:0], pilots, 1).h.shape == (0, len(y), *shape)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pilots": comb(2, 12)[0]}, r"pilots must have shape \(streams"),
        ({"pilots": comb(2, 24)}, "to match pilots of shape"),
        ({"y": np.ones((14, 12))}, "antennas, 14, 12"),
        ({"pilots": comb(2, 12) * [[[1]], [[0]]]}, "stream 1 has no pilots"),
        ({"pilots": comb(2, 12) * np.nan}, "pilots contains NaN"),
        ({"y": np.full((3, 2, 14, 12), np.nan)}, "y contains NaN"),
        ({"noise_var": -1}, "not negative"),
        ({"noise_var": [1, 1]}, "one for each slot"),
    ],
)
def test_bad_input(change, words):
    given = {"y": np.ones((3, 2, 14, 12)), "pilots": comb(2, 12), "noise_var": 1}
    with pytest.raises(ValueError, match=words):
        estimate_channel(**given | change)
