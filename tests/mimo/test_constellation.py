import itertools

import numpy as np
import pytest

from oamp.mimo import Constellation

# 3GPP TS 38.211, 5.1.2 to 5.1.7, with s = 1 − 2b.
FORMULAS = {
    "bpsk": (1, lambda s: (s[0] + 1j * s[0]) / 2**0.5),
    "qpsk": (2, lambda s: (s[0] + 1j * s[1]) / 2**0.5),
    "16qam": (4, lambda s: (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / 10**0.5),
    "64qam": (
        6,
        lambda s: (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / 42**0.5,
    ),
    "256qam": (
        8,
        lambda s: (
            (
                s[0] * (8 - s[2] * (4 - s[4] * (2 - s[6])))
                + 1j * s[1] * (8 - s[3] * (4 - s[5] * (2 - s[7])))
            )
            / 170**0.5
        ),
    ),
    "1024qam": (
        10,
        lambda s: (
            (
                s[0] * (16 - s[2] * (8 - s[4] * (4 - s[6] * (2 - s[8]))))
                + 1j * s[1] * (16 - s[3] * (8 - s[5] * (4 - s[7] * (2 - s[9]))))
            )
            / 682**0.5
        ),
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_labels_follow_3gpp(name):
    width, formula = FORMULAS[name]
    bits = np.array(list(itertools.product([0, 1], repeat=width)))
    constellation = Constellation(name)
    np.testing.assert_array_equal(constellation.labels, bits)
    np.testing.assert_allclose(constellation.points, formula(1 - 2 * bits.T))
    np.testing.assert_allclose(constellation.modulate(bits), formula(1 - 2 * bits.T))


def test_own_points_are_copied_and_keep_their_scale():
    points = np.array([0.0, 3.0, -7.0])
    constellation = Constellation(points)
    points[0] = 1
    assert constellation.points.tolist() == [0, 3, -7]
    assert constellation.modulate([[1, 0], [0, 1]]).tolist() == [-7, 3]


@pytest.mark.parametrize("points", ["32qam", [1], [1, 1, 2], [[1, 2], [3, 4]], [1, np.nan]])
def test_bad_points(points):
    with pytest.raises(ValueError, match="constellation"):
        Constellation(points)


@pytest.mark.parametrize("bits", [[0, 1, 0], [0, 2], [1, 1]])
def test_bad_bits(bits):
    with pytest.raises(ValueError, match="bits"):
        Constellation([0, 1, 2]).modulate(bits)
