import gc
import tracemalloc

import numpy as np
import pytest
from mri.scans import (
    along,
    beating,
    coil_maps,
    nmse,
    optimism,
    random_mask,
    scan,
    scan_3d,
    solid,
    spokes,
)

from oamp.mri import reconstruct
from oamp.mri.acquisition import Acquisition
from oamp.mri.model import Scan
from oamp.mri.volume import Volume

SOLID, SOLID_MAPS = solid(6)
MASK = random_mask(SOLID.shape[1:], 0.6, centre=8)
KSPACE = scan_3d(SOLID_MAPS * SOLID[:, None], MASK)
FRAMES = beating()
MAPS = coil_maps(FRAMES.shape[1:], 4)
LINES = np.array([random_mask((32, 28), 0.25, True, seed, centre=1) for seed in range(8)])


def test_a_volume_with_given_maps():
    noiseless = np.complex64(scan_3d(SOLID_MAPS * SOLID[:, None], True, sd=0))
    result = reconstruct(noiseless, MASK, SOLID_MAPS, first_axis="readout")
    assert not result.x[0].any()
    assert nmse(result.x, SOLID) < -26
    assert result.mse.shape == (6,) and result.sensitivities is None


def test_a_volumes_estimated_maps_keep_their_phase_from_slice_to_slice():
    result = reconstruct(KSPACE, first_axis="readout")
    maps = result.sensitivities.reshape(6, -1, 4, 24, 20)[:, 0]
    assert nmse(maps * result.x[:, None], SOLID_MAPS * SOLID[:, None]) < -22
    assert abs(np.angle(result.x[2:5, 12, 10] / result.x[1:4, 12, 10])).max() < 1


def test_a_volume_must_have_whole_readouts():
    with pytest.raises(ValueError, match="is the readout another axis"):
        reconstruct(
            scan_3d(SOLID_MAPS * SOLID[:, None], MASK & (np.arange(24) % 2 == 0)[:, None]).swapaxes(
                0, 2
            ),
            first_axis="readout",
        )
    with pytest.raises(ValueError, match="is the readout another axis"):
        reconstruct(KSPACE, MASK & (np.arange(6) != 2)[:, None, None], first_axis="readout")


def test_a_volume_is_parted_into_slices_without_a_copy_of_kspace():
    kspace = np.ones((64, 8, 64, 64), np.complex64) * random_mask((64, 64), 0.25)
    tracemalloc.start()
    Volume(Acquisition(kspace, first_axis="readout"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * kspace.nbytes


def test_a_finished_slice_is_freed_at_once():
    gc.collect()
    gc.disable()
    try:
        reconstruct(scan(MAPS * FRAMES[0], True), None, MAPS)
        assert not any(type(thing) is Scan for thing in gc.get_objects())
    finally:
        gc.enable()


def test_frames_gain_from_each_other():
    kspace = scan(MAPS * FRAMES[:, None], LINES[:, None])
    together = reconstruct(kspace, LINES, MAPS, first_axis="time")
    alone = reconstruct(kspace[0], None, MAPS)
    assert nmse(together.x[0], FRAMES[0]) < nmse(alone.x, FRAMES[0]) - 5
    assert abs(optimism(together, FRAMES)) < 6


def test_motion_leaves_no_ghosts_in_the_maps():
    rows = ((np.arange(32) + np.arange(8)[:, None]) % 4 == 0) | (abs(np.arange(32) - 16) < 2)
    result = reconstruct(scan(MAPS * FRAMES[:, None], rows[:, None, :, None]), first_axis="time")
    assert nmse(result.sensitivities * result.x[:, None], MAPS * FRAMES[:, None]) < -24


def test_one_coil_needs_no_axis_for_it():
    lines = LINES[:4] | LINES[4:]
    assert nmse(reconstruct(scan(FRAMES[:4], lines), first_axis="time").x, FRAMES[:4]) < -17


def test_each_frame_may_have_its_own_spokes():
    k = spokes(24, 64).reshape(4, 6, 64, 2)
    y = np.array([along(MAPS * frame, own) for frame, own in zip(FRAMES, k, strict=False)])
    result = reconstruct(y, trajectory=k, shape=(32, 28), first_axis="time")
    assert nmse(abs(result.x), abs(FRAMES[:4])) < -19
