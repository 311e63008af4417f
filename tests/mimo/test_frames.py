"""`detect` with a precoder or a sparse H."""

import numpy as np
import pytest
from exhaustive import PSK8, gaussian
from scipy import sparse
from scipy.linalg import hadamard
from scipy.sparse.linalg import aslinearoperator
from scipy.special import erfc, expit

from oamp.mimo import AFDM, OTFS, Constellation, detect

M, N = 32, 16
SIZE = M * N


def channel(seed=0, padded=False, doppler=2.0):
    """Eight paths on four delays, with a gain of 1, and up to `doppler` cycles in a frame."""
    delays, sent = np.arange(8)[:, None] // 2, np.arange(SIZE)
    rows, length = sent + 3 * padded * (sent // M) + delays, SIZE + 3 * padded * N
    shifts = np.random.default_rng(seed).uniform(-doppler, doppler, (8, 1))
    taps = gaussian(seed, 8, 1) * np.exp(2j * np.pi * shifts * rows / SIZE)
    H = sparse.csr_array((taps.ravel(), (rows.ravel() % length, np.tile(sent, 8))), (length, SIZE))
    return H * np.sqrt(SIZE) / np.linalg.norm(H.data)


def transmit(H, U, noise_var, points="16qam", frames=4):
    constellation = Constellation(points)
    sent = np.random.default_rng(1).integers(len(constellation.points), size=(frames, H.shape[1]))
    s = constellation.points[sent].T
    y = (H @ (s if U is None else U @ s)).T
    return y + np.sqrt(noise_var / 2) * gaussian(2, *y.shape), constellation.labels[sent]


def errors(found, bits):
    """The bit errors made, and those that the LLRs claim."""
    return ((found.llr > 0) != bits).sum(), expit(-abs(found.llr)).sum()


def test_the_operators_equal_their_definitions():
    s, t = gaussian(3, 2, 12), np.arange(12)
    zak = np.kron(np.exp(2j * np.pi * np.outer(t[:4], t[:4]) / 4) / 2, np.eye(3))
    chirps = np.exp(2j * np.pi * (0.1 * t[:, None] ** 2 + np.outer(t, t) / 12 + 0.03 * t**2))
    for U, matrix in (OTFS(3, 4), zak), (AFDM(12, 0.1, 0.03), chirps / np.sqrt(12)):
        np.testing.assert_allclose(U @ s[0], matrix @ s[0], atol=1e-12)
        np.testing.assert_allclose(U.H @ s.T, matrix.conj().T @ s.T, atol=1e-12)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("U", [OTFS(M, N), AFDM(SIZE)], ids=["OTFS", "AFDM"])
def test_it_nears_the_matched_filter_bound_with_honest_llrs(U, padded, antennas):
    H = sparse.vstack([channel(seed, padded) for seed in range(antennas)]) / np.sqrt(antennas)
    y, bits = transmit(H, U, 0.02, frames=12)
    made, claimed = errors(detect(H, y, 0.02, constellation="16qam", precoder=U), bits)
    gains = np.linalg.norm(H @ U.toarray(), axis=0) ** 2
    two_db_worse = 3 / 8 * erfc(np.sqrt(gains / 10 / 0.02 / 10**0.2)).mean()
    linear = detect(H, y, 0.02, constellation="16qam", precoder=U, method="lmmse")
    assert made < min(two_db_worse * bits.size, errors(linear, bits)[0] / 3)
    assert 0.5 < claimed / made < 2


@pytest.mark.parametrize("U", [None, OTFS(M, N)], ids=["none", "OTFS"])
def test_lmmse_equals_the_dense_detector(U):
    H = channel(doppler=0)
    y, _ = transmit(H, U, 0.1, "qpsk", frames=1)
    options = {"constellation": "qpsk", "method": "lmmse"}
    dense = detect(H @ (np.eye(SIZE) if U is None else U.toarray()), y, 0.1, **options)
    found = detect(H, y, 0.1, precoder=U, **options)
    np.testing.assert_allclose(found.llr, dense.llr, rtol=1e-6 if U is None else 1e-2)


def test_ofdm_on_a_still_channel_gets_each_subcarriers_exact_llrs():
    H, U = channel(doppler=0), AFDM(SIZE, 0)
    y, _ = transmit(H, U, 0.1, "qpsk", frames=1)
    matched = U.H @ (H.conj().T @ y[0])
    exact = -np.sqrt(8) / 0.1 * np.stack([matched.real, matched.imag], axis=-1)
    found = detect(H, y[0], 0.1, constellation="qpsk", precoder=U)
    np.testing.assert_allclose(found.llr, exact, rtol=0.15, atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("points", ["bpsk", PSK8, [0, 1, 2, 3]], ids=["BPSK", "PSK", "on-off"])
def test_any_unitary_precoder_and_alphabet_serve_without_noise(form, points):
    H, U = channel(padded=True), hadamard(SIZE) / np.sqrt(SIZE)
    y, bits = transmit(H, U, 0, points, frames=1)
    assert (detect(H, y, 0, constellation=points, precoder=form(U)).bits == bits).all()


def test_a_real_system_has_real_noise():
    y = np.array([0.3, -0.1, 0.2])
    found = detect(2 * sparse.eye_array(3), y, 0.5, constellation="bpsk")
    np.testing.assert_allclose(found.llr[:, 0], -2 * 2 * y / 0.5)
    assert found.symbols.tolist() == [1, -1, 1]


def test_a_dense_channel_takes_a_precoder_too():
    H, U = gaussian(4, 5, 6, 4), AFDM(4, 0.1)
    y = gaussian(5, 5, 6)
    found = detect(H, y, 1, constellation="qpsk", precoder=U)
    np.testing.assert_allclose(found.llr, detect(H @ U.toarray(), y, 1, constellation="qpsk").llr)
    H, options = channel(), {"constellation": "16qam", "precoder": OTFS(M, N)}
    y, _ = transmit(H, options["precoder"], 0.03, frames=1)
    np.testing.assert_allclose(*(detect(each, y, 0.03, **options).llr for each in (H, H.toarray())))


def test_priors_help_and_stay_out_of_the_extrinsic_llrs():
    H, U = channel(), OTFS(M, N)
    y, bits = transmit(H, U, 0.08)
    prior = 3 * (2.0 * bits - 1) + np.sqrt(6) * np.random.default_rng(6).normal(size=bits.shape)
    options = {"constellation": "16qam", "precoder": U}
    plain, helped = (detect(H, y, 0.08, prior_llr=each, **options) for each in (None, prior))
    np.testing.assert_allclose(helped.extrinsic, helped.llr - prior, atol=1e-9)
    wrong = (helped.extrinsic > 0) != bits
    assert wrong.sum() < 0.8 * errors(plain, bits)[0]
    assert 0.7 < expit(-abs(helped.extrinsic)).sum() / wrong.sum() < 1.4


@pytest.mark.parametrize("given", [0, 0.002])
def test_noise_that_is_understated_is_learnt(given):
    H, U = channel(), OTFS(M, N)
    y, bits = transmit(H, U, 0.02, frames=8)
    right, low = (detect(H, y, each, constellation="16qam", precoder=U) for each in (0.02, given))
    made, claimed = errors(low, bits)
    assert made < 1.5 * errors(right, bits)[0] and 0.4 < claimed / made < 2.5


def test_symbols_that_are_never_received_get_no_llr():
    guard = np.arange(SIZE) % M >= M - 3  # the last delays of each block are left empty
    H, U = channel() @ sparse.diags_array(1.0 * ~guard), OTFS(M, N)
    y, bits = transmit(H, U, 0.005, frames=1)
    found = detect(H, y, 0.005, constellation="16qam", precoder=U)
    assert (found.bits == bits)[:, ~guard].all() and abs(found.llr[:, guard]).max() < 1e-6
    assert abs(detect(0 * H, y, 1, constellation="qpsk", precoder=AFDM(SIZE)).llr).max() < 1e-6


def test_scale_precision_and_batching_change_nothing():
    H, options = channel(), {"constellation": "16qam", "precoder": AFDM(SIZE)}
    y, _ = transmit(H, options["precoder"], 0.03, frames=2)
    whole = detect(H, y, [0.03, 0.04], **options).llr
    small = sparse.coo_matrix(1e-9 * H).astype(np.complex64), (1e-9 * y[1]).astype(np.complex64)
    alone = detect(*small, 0.04e-18, **options).llr
    assert alone.dtype == np.float32
    np.testing.assert_allclose(alone, whole[1], atol=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"precoder": 1.01 * OTFS(M, N)}, "not unitary"),
        ({"precoder": np.triu(np.ones((SIZE, SIZE)))}, "not unitary"),
        ({"precoder": OTFS(M, N + 1)}, "to match H of shape"),
        ({"H": sparse.random(SIZE, SIZE, 0.05, random_state=0)}, "band of H is too wide"),
        ({"H": channel() * np.nan}, "H contains NaN"),
        ({"y": np.ones(SIZE + 1)}, "y must have shape"),
        ({"y": np.full(SIZE, np.inf)}, "y contains NaN or infinity"),
        ({"noise_var": np.eye(SIZE)}, "one for each frame"),
        ({"noise_var": -1}, "not be negative"),
        ({"channel_var": 0.1}, "channel_var cannot be used"),
    ],
)
def test_bad_input(change, words):
    given = {"H": channel(), "y": np.ones(SIZE), "noise_var": 1, "precoder": OTFS(M, N)}
    with pytest.raises(ValueError, match=words):
        detect(**given | change, constellation="qpsk")
