"""A constellation for each stream."""

import numpy as np
import pytest
from exhaustive import PSK8, exhaustive, gaussian
from scipy.special import expit

from oamp.mimo import Constellation, detect


def transmit(listed, antennas, vectors, noise_var):
    streams, rng = [Constellation(each) for each in listed], np.random.default_rng(0)
    x = np.column_stack([rng.choice(each.points, vectors) for each in streams])
    H = gaussian(1, vectors, antennas, len(streams))
    y = (H @ x[..., None])[..., 0] + np.sqrt(noise_var / 2) * gaussian(2, vectors, antennas)
    return streams, H, y, x


@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize(
    "listed",
    [
        ["qpsk", "16qam", "qpsk"],
        ["bpsk", "64qam", [0, 1, 3]],
        [PSK8, "bpsk", Constellation("16qam")],
        [[1, -1], [2j, -2j], [0, 1, 1j]],
    ],
)
def test_mixed_streams_match_exhaustive_search(listed, with_prior):
    streams, H, y, _ = transmit(listed, 3, 100, 0.5)
    carried = np.arange(max(s.bits_per_symbol for s in streams)) < [
        [s.bits_per_symbol] for s in streams
    ]
    prior = np.random.default_rng(3).normal(size=(100, *carried.shape)) if with_prior else None
    llr, _ = exhaustive(H, y, 0.5, streams, prior)
    found = detect(H, y, 0.5, constellation=listed, prior_llr=prior, effort="max")
    np.testing.assert_allclose(expit(found.llr), expit(llr), atol=1e-5)
    np.testing.assert_allclose(
        found.extrinsic, (found.llr - (prior if with_prior else 0)) * carried
    )
    assert not found.bits[:, ~carried].any()
    for k, each in enumerate(found.constellations):
        np.testing.assert_array_equal(found.symbols[:, k], streams[k].points[found.indices[:, k]])
        np.testing.assert_array_equal(
            each.modulate(found.bits[:, k, carried[k]]), found.symbols[:, k]
        )


@pytest.mark.parametrize("method", ["ep", "oamp", "lmmse"])
@pytest.mark.parametrize("extra", [[], [PSK8]])
def test_many_mixed_streams_are_recovered(method, extra):
    listed = ["bpsk", "qpsk", "16qam", "64qam", "256qam"] * 3 + extra
    _, H, y, x = transmit(listed, 24, 30, 1e-3)
    np.testing.assert_array_equal(
        detect(H, y, 1e-3, constellation=listed, method=method).symbols, x
    )


def test_a_list_of_equal_constellations_is_that_constellation():
    _, H, y, _ = transmit(["16qam"] * 4, 4, 20, 0.3)
    one = detect(H, y, 0.3, constellation="16qam")
    for listed in ["16qam"] * 4, np.tile(one.constellation.points, (4, 1)):
        np.testing.assert_array_equal(detect(H, y, 0.3, constellation=listed).llr, one.llr)


def test_a_system_is_real_only_if_every_stream_is():
    found = detect(np.eye(2), [-1, 3], 0.1, constellation=["bpsk", [-3, -1, 1, 3]])
    assert found.symbols.tolist() == [-1, 3] and found.symbols.dtype == float
    found = detect(np.eye(2), [-1, 3], 0.1, constellation=["bpsk", [3, 3j]])
    np.testing.assert_allclose(found.symbols, [-(1 + 1j) / 2**0.5, 3])
