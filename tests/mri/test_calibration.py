"""Coil maps and the gradients' errors, from all the samples."""

import pickle

import numpy as np
import pytest
from mri.scans import along, coil_maps, head, nmse, scan, spokes

import oamp
from oamp.mri import reconstruct
from oamp.mri.gradients import Readouts

HEAD = head((32, 32))
MAPS = coil_maps(HEAD.shape, 4)
K = spokes(19, 64)
STEPS = K[:, 1:2] - K[:, :1]


def measured(delay, phase):
    y = along(MAPS * HEAD, K + STEPS @ delay) * np.exp(64j * STEPS @ phase)
    return y + np.random.default_rng(0).normal(0, 0.003, (*y.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(("seed", "maps"), [(0, None), (1, None), (2, MAPS)])
def test_a_delay_and_an_eddy_phase_are_found(seed, maps):
    rng = np.random.default_rng(seed)
    delay, phase = (
        np.diag(rng.uniform(-1, 1, 2)) + rng.uniform(-0.1, 0.1),
        rng.uniform(-0.3, 0.3, 2),
    )
    result = reconstruct(measured(delay, phase), None, maps, trajectory=K, shape=HEAD.shape)
    np.testing.assert_allclose(result.delay, delay, atol=0.03)
    np.testing.assert_allclose(result.eddy_phase, phase, atol=0.02)
    assert nmse(abs(result.x), abs(HEAD)) < -22


def test_a_perfect_scanner_is_left_alone():
    y = measured(np.zeros((2, 2)), np.zeros(2))
    result = pickle.loads(pickle.dumps(reconstruct(y, trajectory=K, shape=HEAD.shape)))
    assert not result.delay.any() and not result.eddy_phase.any()
    assert nmse(result.sensitivities * result.x, MAPS * HEAD) < -20


@pytest.mark.parametrize("layout", [np.copy, lambda a: a.swapaxes(0, 1), np.vstack])
def test_readouts_are_followed_however_they_are_stored(layout):
    readouts = Readouts.along([layout(K)])
    np.testing.assert_allclose(readouts.steps, layout(STEPS + 0 * K).reshape(-1, 2), atol=1e-12)
    spoke = np.broadcast_to(np.arange(19)[:, None, None], (19, 64, 1))
    np.testing.assert_array_equal(readouts.numbers, layout(spoke).ravel())


@pytest.mark.parametrize(("central", "bar"), [(3, -22), (7, -28)])
def test_few_central_lines_give_maps(central, bar):
    image, offsets = head((48, 40)), np.arange(48) - 24
    maps, rows = coil_maps(image.shape, 8), (offsets % 3 == 0) | (abs(offsets) <= central // 2)
    result = reconstruct(scan(maps * image, rows[:, None]))
    assert nmse(result.sensitivities * result.x, maps * image) < bar
    assert result.mse_is_lower_bound == (central == 3)
    assert result.delay is None


@pytest.mark.parametrize("coils", [1, 2])
def test_spokes_without_their_trajectory_are_unreliable(coils):
    with pytest.warns(oamp.ConvergenceWarning, match="need their trajectory"):
        assert reconstruct(along(MAPS * HEAD, K)[:coils], max_iter=10).status == "unreliable"
