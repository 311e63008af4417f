"""Broadcasting, noise models, memory and bad input."""

import tracemalloc

import numpy as np
import pytest
from exhaustive import gaussian
from threadpoolctl import threadpool_info, threadpool_limits

from oamp.mimo import Link, detect


def llr(H, y, noise_var, **options):
    return detect(H, y, noise_var, constellation="16qam", **options).llr


@pytest.mark.parametrize("method", ["ep", "oamp", "lmmse"])
@pytest.mark.parametrize(
    ("channels", "vectors", "noises"),
    [
        ((), (), ()),
        ((), (9,), (9,)),
        ((9,), (), ()),
        ((3, 1), (3, 5), (5,)),
        ((5,), (3, 1), (3, 1)),
    ],
)
def test_a_batch_equals_its_vectors_one_by_one(channels, vectors, noises, method):
    H, y = gaussian(0, *channels, 4, 3), 2 * gaussian(1, *vectors, 4)
    noise = np.random.default_rng(2).uniform(0.5, 2, noises)
    prior = np.random.default_rng(3).normal(size=(*vectors, 3, 4))
    shape = np.broadcast_shapes(channels, vectors)
    together = llr(H, y, noise, prior_llr=prior, method=method)
    assert together.shape == (*shape, 3, 4)
    for at in np.ndindex(shape):
        *one, own = (
            np.broadcast_to(array, shape + core)[at]
            for array, core in ((H, (4, 3)), (y, (4,)), (noise, ()), (prior, (3, 4)))
        )
        np.testing.assert_allclose(together[at], llr(*one, prior_llr=own, method=method), atol=1e-5)


def test_threads_and_chunks_change_nothing(monkeypatch):
    sent = Link((12, 10), "16qam").transmit(1203, 16, 4)
    monkeypatch.setattr("oamp._threads.thread_count", lambda: 1)
    whole = llr(sent.H, sent.y, sent.noise_var)
    monkeypatch.setattr("oamp._threads.thread_count", lambda: 3)
    monkeypatch.setattr("oamp.mimo.dispatch._CHUNK_BYTES", 2**18)
    np.testing.assert_allclose(llr(sent.H, sent.y, sent.noise_var), whole, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-60, 1e-7j, 1e60])
def test_scale_changes_nothing(scale):
    sent = Link((6, 4), "16qam").transmit(30, 12, 5)
    scaled = llr(sent.H * scale, sent.y * scale, sent.noise_var * abs(scale) ** 2)
    np.testing.assert_allclose(scaled, llr(sent.H, sent.y, sent.noise_var), atol=1e-5)


@pytest.mark.parametrize(
    ("channels", "covariances"), [((), ()), ((4, 4), ()), ((), (4, 4)), ((4, 1), (1, 4))]
)
def test_a_covariance_equals_whitening_first(channels, covariances):
    # The batch has the shape of a covariance, which must not be taken for variances.
    H, y, root = gaussian(6, *channels, 4, 3), gaussian(7, 4, 4, 4), gaussian(8, *covariances, 4, 4)
    for mixer in root, root.real:
        white = llr(np.linalg.solve(mixer, H), np.linalg.solve(mixer, y[..., None])[..., 0], 1)
        np.testing.assert_allclose(llr(H, y, mixer @ mixer.conj().mT), white, atol=1e-4)


@pytest.mark.parametrize("dtype", [float, np.complex64])
@pytest.mark.parametrize(
    ("channels", "covariances"), [((), ()), ((3, 5), ()), ((), (3, 5)), ((3, 1), (5,))]
)
def test_a_diagonal_covariance_only_scales_the_rows(channels, covariances, dtype, monkeypatch):
    monkeypatch.delattr("numpy.linalg.cholesky")
    H, y = gaussian(18, *channels, 4, 3), gaussian(19, 3, 5, 4)
    for root in np.random.default_rng(20).uniform(0.3, 3, (*covariances, 4)), np.full(4, 0.5):
        S = (root[..., None] ** 2 * np.eye(4)).astype(dtype)
        np.testing.assert_allclose(llr(H, y, S), llr(H / root[..., None], y / root, 1), atol=1e-4)


def test_one_full_covariance_among_diagonal_ones_is_seen(monkeypatch):
    monkeypatch.setattr("oamp.mimo.batch._SCAN", 40)
    H, y, S = gaussian(21, 4, 3), gaussian(22, 2, 9, 4), np.tile(np.eye(4), (2, 9, 1, 1))
    S[-1, -1] += 0.5
    np.testing.assert_allclose(llr(H, y, S)[-1, -1], llr(H, y[-1, -1], S[-1, -1]), atol=1e-6)


def test_an_antenna_without_noise_does_not_drown_the_others():
    sent = Link((6, 4), "16qam").transmit(300, np.inf, 23)
    variances = np.array([0, 0.05, 0.05, 0.05, 0.05, 0.05])
    y = sent.y + np.sqrt(variances / 2) * gaussian(24, 300, 6)
    found = detect(sent.H, y, np.diag(variances), constellation="16qam")
    assert np.mean(found.indices != sent.indices) < 0.005


def test_variances_in_the_shape_of_a_covariance():
    H, y = gaussian(9, 4, 3), gaussian(10, 4, 4, 4)
    np.testing.assert_allclose(llr(H, y, np.full((4, 4), 0.5)), llr(H, y, 0.5))


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("strength", [0, 10])
def test_singular_covariances(strength, dtype):
    sent = Link((6, 4), "64qam").transmit(40, np.inf, 11)
    jammer = strength * gaussian(12, 6, 1)
    given = sent.H, sent.y + gaussian(13, 40, 1) * jammer.T, jammer @ jammer.conj().T
    found = detect(*(array.astype(dtype) for array in given), constellation="64qam")
    np.testing.assert_array_equal(found.indices, sent.indices)


def test_inputs_may_be_read_only_and_strided():
    sent = Link((6, 4), "16qam").transmit(10, 12, 14)
    H, y = np.asfortranarray(sent.H), sent.y.repeat(2, axis=1)[:, ::2]
    for array in H, y, sent.H, sent.y:
        array.flags.writeable = False
    for noise in 1, 0, np.eye(6):
        np.testing.assert_allclose(llr(H, y, noise), llr(sent.H, sent.y, noise))


def test_blas_gets_its_threads_back_even_after_an_error():
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        with pytest.raises(ValueError, match="NaN"):
            llr(np.eye(2), [np.nan, 1], 1)
        after = threadpool_info()
        assert all(pool in after for pool in before)


def test_an_empty_batch():
    assert llr(np.ones((4, 3)), np.ones((0, 4)), 1).shape == (0, 3, 4)


def test_working_memory_does_not_grow_with_the_batch(monkeypatch):
    monkeypatch.setattr("oamp._threads.thread_count", lambda: 1)
    H, y = gaussian(15, 4, 2), gaussian(16, 4)
    llr(H, y, 1)
    extra = []
    for count in 30_000, 300_000:
        tracemalloc.start()
        found = detect(np.broadcast_to(H, (count, 4, 2)), y, 1, constellation="qpsk", effort="low")
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert found.bits.shape == (count, 2, 2)
        extra.append(peak - held)
    assert extra[1] < 1.1 * extra[0] < 40e6


def test_a_result_too_large_to_hold_is_refused():
    with pytest.raises(MemoryError, match="the detection needs"):
        llr(np.eye(2), np.broadcast_to(np.ones(2), (10**13, 2)), 1)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"H": np.ones(3)}, ValueError, "H must have shape"),
        ({"H": np.ones((4, 3, 2))}, ValueError, "do not broadcast"),
        ({"H": np.full((3, 2), np.nan)}, ValueError, "H contains NaN"),
        ({"H": np.full((3, 2), 1e200)}, ValueError, "rescale"),
        ({"H": np.full((3, 2), 1e200), "noise_var": 0}, ValueError, "rescale"),
        ({"H": np.full((3, 2), 1e-200)}, ValueError, "rescale"),
        ({"H": "H"}, TypeError, "H must hold numbers"),
        ({"y": np.ones((3, 5))}, ValueError, "antennas go on its last axis"),
        ({"y": np.full(3, np.inf)}, ValueError, "y contains NaN or infinity"),
        ({"y": np.ma.masked_all(3)}, ValueError, "masked"),
        ({"noise_var": -1}, ValueError, "negative"),
        ({"noise_var": np.nan}, ValueError, "noise_var contains NaN"),
        ({"noise_var": None}, TypeError, "noise_var must hold numbers"),
        ({"noise_var": 1j}, TypeError, "must be real"),
        ({"noise_var": np.ones(3)}, ValueError, "diagonal covariance"),
        ({"noise_var": np.diag([1, 1, -1])}, ValueError, "semi-definite"),
        ({"noise_var": -np.eye(3)}, ValueError, "semi-definite"),
        ({"noise_var": (1 + 1j) * np.eye(3)}, ValueError, "Hermitian"),
        ({"noise_var": np.diag([1, 1, np.nan])}, ValueError, "noise_var contains NaN"),
        ({"noise_var": np.full((3, 3), np.nan)}, ValueError, "noise_var contains NaN"),
        ({"channel_var": -1e-9}, ValueError, "channel_var must not be negative"),
        ({"channel_var": [1, np.nan]}, ValueError, "channel_var contains NaN"),
        ({"channel_var": np.inf}, ValueError, "channel_var contains NaN or infinity"),
        ({"channel_var": 1j}, TypeError, "channel_var must be real"),
        ({"channel_var": "1"}, TypeError, "channel_var must hold numbers"),
        ({"channel_var": np.ones(3)}, ValueError, "does not broadcast to H"),
        ({"channel_var": np.ones((5, 3, 2))}, ValueError, "does not broadcast to H"),
        ({"constellation": ["qpsk"] * 3}, ValueError, "lists 3 alphabets, and H has 2 streams"),
        ({"constellation": ["qpsk", "8qam"]}, ValueError, "unknown constellation"),
        ({"constellation": ["qpsk", 1]}, ValueError, "flat list"),
        ({"noise_var": np.tri(3)}, ValueError, "Hermitian"),
        ({"prior_llr": np.ones((5, 4))}, ValueError, "prior_llr must have shape"),
        ({"prior_llr": np.full((2, 2), np.nan)}, ValueError, "prior_llr contains NaN"),
        ({"prior_llr": np.full((2, 2), 1j)}, TypeError, "prior_llr must be real"),
        ({"method": "zf"}, ValueError, "method must be one of"),
        ({"effort": 3}, ValueError, "effort must be one of"),
    ],
)
def test_bad_input(change, error, words):
    good = {"H": np.ones((3, 2)), "y": np.ones((5, 3)), "noise_var": 1, "constellation": "qpsk"}
    with pytest.raises(error, match=words):
        detect(**good | change)


@pytest.mark.parametrize("method", ["ep", "oamp", "lmmse"])
def test_degenerate_problems_give_finite_llrs(method):
    rng = np.random.default_rng(17)
    for seed in range(60):
        antennas, streams = rng.integers(1, 10, 2)
        scales = 10.0 ** rng.integers(-6, 3, streams) * (rng.random(streams) > 0.1)
        H = gaussian(seed, 3, antennas, streams) * scales
        y = gaussian(seed + 100, 3, antennas) * 10.0 ** rng.integers(-8, 8)
        prior = rng.normal(size=(streams, 4)) * rng.choice([0, 1, 1000])
        noise = rng.choice([0, 1e-30, 1, 1e12])
        assert np.abs(llr(H, y, noise, prior_llr=prior, method=method, effort="high")).max() < 501
