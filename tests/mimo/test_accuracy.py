"""The detectors against exhaustive search, dense formulas and their own claims."""

import numpy as np
import pytest
from exhaustive import PSK8, bit_llr, exhaustive
from scipy.special import expit, softmax

from oamp.mimo import Constellation, Link, detect

SHUFFLED = np.random.default_rng(0).permutation(Constellation("16qam").points)
NATURAL = (np.arange(-3, 4, 2)[:, None] + 1j * np.arange(-3, 4, 2)).ravel()
EVERY = [("ep", "low"), ("ep", "normal"), ("ep", "high"), ("oamp", "normal"), ("lmmse", "normal")]


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize(
    ("shape", "points", "snr"),
    [
        ((2, 2), "16qam", 12),
        ((4, 4), "qpsk", 6),
        ((2, 3), "qpsk", 10),
        ((5, 7), "bpsk", 3),
        ((3, 3), PSK8, 10),
        ((2, 2), SHUFFLED, 12),
        ((2, 2), NATURAL, 12),
        ((3, 3), [0, 1, 1j], 5),
        ((3, 3), [0, 2, 5, 6], 10),
    ],
)
def test_tiny_systems_match_exhaustive_search(shape, points, snr, with_prior):
    link = Link(shape, points)
    sent, constellation = link.transmit(200, snr, 1), link.constellation
    size = (200, shape[1], constellation.bits_per_symbol)
    prior = np.random.default_rng(2).normal(size=size) if with_prior else None
    llr, best = exhaustive(sent.H, sent.y, sent.noise_var, constellation, prior)
    given = {"constellation": points, "prior_llr": prior}

    found = detect(sent.H, sent.y, sent.noise_var, effort="max", **given)
    np.testing.assert_allclose(found.llr[abs(llr) < 10], llr[abs(llr) < 10], atol=0.02)
    np.testing.assert_allclose(expit(found.llr), expit(llr), atol=1e-5)
    np.testing.assert_allclose(found.extrinsic, found.llr - (prior if with_prior else 0))

    found = detect(sent.H, sent.y, sent.noise_var, **given)
    assert np.sum(found.indices != sent.indices) <= 1.05 * np.sum(best != sent.indices) + 2
    assert np.abs(expit(found.llr) - expit(llr)).mean() < 0.01


@pytest.mark.parametrize("points", ["bpsk", "qpsk", "64qam", "256qam", PSK8])
@pytest.mark.parametrize("method", ["lmmse", "oamp"])
def test_one_stream_gives_the_exact_llrs(points, method):
    link = Link((3, 1), points)
    sent = link.transmit(50, 8, 3)
    llr, best = exhaustive(sent.H, sent.y, sent.noise_var, link.constellation)
    found = detect(sent.H, sent.y, sent.noise_var, constellation=points, method=method)
    np.testing.assert_allclose(found.llr, llr, atol=1e-7)
    np.testing.assert_array_equal(found.indices, best)


def test_llr_sign_and_size_in_closed_form():
    y = 0.3 - 0.2j
    found = detect([[1]], [y], 0.5, constellation="qpsk")
    np.testing.assert_allclose(found.llr, [[-(8**0.5) * 0.3 / 0.5, 8**0.5 * 0.2 / 0.5]], rtol=1e-6)
    assert found.bits.tolist() == [[0, 1]]
    real = detect([[1.0]], [0.3], 0.5, constellation="bpsk")
    np.testing.assert_allclose(real.llr, [[-2 * 0.3 / 0.5]], rtol=1e-6)
    assert real.symbols.tolist() == [1] and real.symbols.dtype == float


@pytest.mark.parametrize("shape", [(12, 7), (5, 9), (40, 33)])
def test_lmmse_matches_the_dense_formula(shape):
    link = Link(shape, "16qam")
    sent, points = link.transmit(11, 15, 4), link.constellation.points
    adjoint = sent.H.conj().mT
    W = np.linalg.solve(adjoint @ sent.H + sent.noise_var * np.eye(shape[1]), adjoint)
    bias = np.einsum("bij,bji->bi", W, sent.H).real
    r = (W @ sent.y[..., None])[..., 0] / bias
    weights = -(np.abs(r[..., None] - points) ** 2) / (1 / bias - 1)[..., None]
    found = detect(sent.H, sent.y, sent.noise_var, constellation="16qam", method="lmmse")
    np.testing.assert_allclose(found.llr, bit_llr(weights, link.constellation.labels), atol=1e-7)


def test_oamp_matches_the_paper_with_dense_matrices():
    link = Link((12, 8), "16qam")
    sent, points = link.transmit(5, 13, 5), link.constellation.points
    noise = sent.noise_var
    found = detect(sent.H, sent.y, noise, constellation="16qam", method="oamp", effort="low")
    for A, y, llr in zip(sent.H, sent.y, found.llr, strict=True):
        s, adjoint = np.zeros(8), A.conj().T
        for _ in range(5):
            v = max((np.sum(abs(y - A @ s) ** 2) - 12 * noise) / np.sum(abs(A) ** 2), 1e-9)
            W = v * adjoint @ np.linalg.inv(v * A @ adjoint + noise * np.eye(12))
            W *= 8 / np.trace(W @ A).real
            r = s + W @ (y - A @ s)
            tau2 = (np.sum(abs(np.eye(8) - W @ A) ** 2) * v + np.sum(abs(W) ** 2) * noise) / 8
            weights = -(abs(r[:, None] - points) ** 2) / tau2
            mean = softmax(weights, 1) @ points
            mmse = np.mean(softmax(weights, 1) @ abs(points) ** 2 - abs(mean) ** 2)
            s = tau2 / (tau2 - mmse) * (mean - mmse / tau2 * r)
        np.testing.assert_allclose(llr, bit_llr(weights, link.constellation.labels), atol=1e-5)


def test_each_method_and_effort_improves_on_the_last():
    sent = Link((16, 16), "16qam").transmit(1500, 18, 6)
    ladder = [("lmmse", "low"), ("oamp", "normal"), ("ep", "low"), ("ep", "normal"), ("ep", "high")]
    errors = []
    for method, effort in ladder:
        options = {"constellation": "16qam", "method": method, "effort": effort}
        errors.append(
            (detect(sent.H, sent.y, sent.noise_var, **options).indices != sent.indices).sum()
        )
    assert errors == sorted(errors, reverse=True)
    assert errors[3] < 0.5 * errors[2]


@pytest.mark.parametrize("effort", ["normal", "high"])
@pytest.mark.parametrize(
    ("shape", "points", "snr"), [((8, 8), "qpsk", 8), ((24, 12), "16qam", 11), ((12, 12), PSK8, 12)]
)
def test_llrs_predict_their_own_errors(shape, points, snr, effort):
    link = Link(shape, points)
    sent = link.transmit(1500, snr, 7)
    llr = detect(sent.H, sent.y, sent.noise_var, constellation=points, effort=effort).llr
    wrong = (llr > 0) != link.constellation.labels[sent.indices]
    for low, high in (0, 1), (1, 2), (2, 4):
        chosen = (low <= abs(llr)) & (abs(llr) < high)
        assert 0.6 < expit(-abs(llr[chosen])).sum() / wrong[chosen].sum() < 1.3
    assert wrong[abs(llr) > 8].mean() < 1e-3


@pytest.mark.parametrize(("method", "effort"), EVERY)
def test_priors_help_the_extrinsic_llrs(method, effort):
    link = Link((10, 10), "16qam")
    sent = link.transmit(300, 12, 8)
    signs = 2.0 * link.constellation.labels[sent.indices] - 1
    prior = 4 * signs + np.random.default_rng(9).normal(scale=8**0.5, size=signs.shape)
    options = {"constellation": "16qam", "method": method, "effort": effort}
    losses = [
        np.logaddexp(0, -signs * detect(*given, prior_llr=llr, **options).extrinsic).mean()
        for given in [(sent.H, sent.y, sent.noise_var)]
        for llr in (None, prior, np.inf * signs)
    ]
    assert losses[2] < losses[1] < 0.8 * losses[0]


@pytest.mark.parametrize(("method", "effort"), EVERY)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("snr", [80, np.inf])
def test_no_errors_without_noise(method, effort, dtype, snr):
    for shape, points in ((12, 12), "256qam"), ((5, 5), PSK8), ((7, 7), "bpsk"):
        sent = Link(shape, points).transmit(60, snr, 10)
        H, y = sent.H.astype(dtype), sent.y.astype(dtype)
        found = detect(H, y, sent.noise_var, constellation=points, method=method, effort=effort)
        np.testing.assert_array_equal(found.indices, sent.indices)
        np.testing.assert_array_equal(found.llr > 0, found.bits)
        assert np.isfinite(found.llr).all()
        assert (found.symbols.dtype, found.llr.dtype) == (dtype, H.real.dtype)


@pytest.mark.parametrize("condition", [1e3, 1e7, 1e11])
def test_no_errors_without_noise_on_ill_conditioned_channels(condition):
    base = Link((10, 10), "64qam").transmit(30, 0, 11).H
    U, _, V = np.linalg.svd(base)
    decay = np.geomspace(1, 1 / condition, 10)
    for H in U * decay @ V, base * decay, base * decay[:, None]:
        sent = Link(H, "64qam").transmit(30, np.inf, 12)
        found = detect(sent.H, sent.y, 0, constellation="64qam")
        np.testing.assert_array_equal(found.indices, sent.indices)


@pytest.mark.parametrize("snr", [22, np.inf])
def test_more_streams_than_antennas(snr):
    sent = Link((12, 16), "qpsk").transmit(200, snr, 13)
    found = detect(sent.H, sent.y, sent.noise_var, constellation="qpsk")
    np.testing.assert_array_equal(found.indices, sent.indices)


@pytest.mark.parametrize(("method", "effort"), EVERY)
@pytest.mark.parametrize("snr", [40, np.inf])
def test_a_silent_stream_is_reported_as_unknown(method, effort, snr):
    H = Link((8, 3), "qpsk").transmit(20, 0, 14).H * [1, 0, 1]
    sent = Link(H, "qpsk").transmit(20, snr, 15)
    options = {"constellation": "qpsk", "method": method, "effort": effort}
    found = detect(sent.H, sent.y, sent.noise_var, **options)
    np.testing.assert_array_equal(found.indices[:, ::2], sent.indices[:, ::2])
    np.testing.assert_allclose(found.llr[:, 1], 0, atol=1e-9)


@pytest.mark.parametrize(("method", "effort"), EVERY)
def test_silent_streams_leave_the_others_alone(method, effort):
    sent = Link((12, 4), "16qam").transmit(100, 14, 16)
    padded = np.concatenate([sent.H, 0 * sent.H], axis=-1)
    options = {"constellation": "16qam", "method": method, "effort": effort}
    few, many = (detect(H, sent.y, sent.noise_var, **options).llr for H in (sent.H, padded))
    assert np.abs(expit(few) - expit(many[:, :4])).mean() < 1e-3


@pytest.mark.parametrize(("method", "effort"), EVERY)
@pytest.mark.parametrize("gain", [1e-6, 0.03])
def test_a_weak_stream_is_not_overrated(method, effort, gain):
    link = Link(Link((8, 3), "qpsk").transmit(200, 0, 17).H * [1, gain, 1], "qpsk")
    sent = link.transmit(200, 20, 18)
    exact, _ = exhaustive(sent.H, sent.y, sent.noise_var, link.constellation)
    found = detect(
        sent.H, sent.y, sent.noise_var, constellation="qpsk", method=method, effort=effort
    )
    assert np.abs(found.llr - exact)[:, 1].mean() < 0.6 * np.abs(exact[:, 1]).mean()


@pytest.mark.parametrize(("method", "effort"), EVERY)
@pytest.mark.parametrize("points", ["16qam", PSK8])
@pytest.mark.parametrize("size", [0, 5, 20.3, 21, 60, np.inf])
def test_no_channel_gives_no_extrinsic_information(method, effort, points, size):
    prior = np.random.default_rng(19).choice(
        [-size, size], (5, 6, Constellation(points).bits_per_symbol)
    )
    options = {"constellation": points, "method": method, "effort": effort, "prior_llr": prior}
    found = detect(np.zeros((4, 6)), np.ones((5, 4), complex), 1, **options)
    np.testing.assert_allclose(found.extrinsic, 0, atol=1e-9)


@pytest.mark.parametrize("mean", [3, 10, 25, 60])
@pytest.mark.parametrize(("shape", "points", "snr"), [((4, 4), "qpsk", 6), ((3, 3), "16qam", 12)])
def test_extrinsic_llrs_match_exhaustive_search_under_strong_priors(shape, points, snr, mean):
    link = Link(shape, points)
    sent = link.transmit(150, snr, 20)
    signs = 2.0 * link.constellation.labels[sent.indices] - 1
    prior = mean * signs + np.random.default_rng(21).normal(0, (2 * mean) ** 0.5, signs.shape)
    exact = exhaustive(sent.H, sent.y, sent.noise_var, link.constellation, prior)[0] - prior
    found = detect(sent.H, sent.y, sent.noise_var, constellation=points, prior_llr=prior).extrinsic
    assert abs(np.mean((found - exact) * signs)) < 1
    assert np.abs(expit(found) - expit(exact)).mean() < 0.005


def test_the_gate_finds_errors_that_leave_no_mark_on_the_residual():
    # Pairs of streams that nearly coincide, on a tall channel: the noise hides a swap within one.
    base = Link((64, 12), "16qam").transmit(200, 0, 22).H
    sent = Link(base + 3 * base[..., ::2].repeat(2, axis=-1), "16qam").transmit(1500, 18, 23)
    low, normal, high = (
        (
            detect(sent.H, sent.y, sent.noise_var, constellation="16qam", effort=effort).indices
            != sent.indices
        ).sum()
        for effort in ("low", "normal", "high")
    )
    assert normal < 1.3 * high < 0.3 * low
