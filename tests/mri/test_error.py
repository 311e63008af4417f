"""How well a reconstruction knows its own error."""

import numpy as np
import pytest
from mri.scans import optimism, random_mask, scan
from pictures import PICTURES

from oamp.mri import reconstruct


def test_held_out_samples_show_the_error_between_lines():
    image = PICTURES["discs"]
    masks = (random_mask(image.shape, 0.45, True, seed) for seed in range(3))
    found = [optimism(reconstruct(scan(image, mask)), image) for mask in masks]
    assert np.mean(found) < 1.5


@pytest.mark.parametrize("name", PICTURES)
def test_a_wide_gap_counts_as_error_and_is_declared(name):
    image = PICTURES[name]
    result = reconstruct(scan(image, abs(np.arange(64) - 32)[:, None] < 16))
    assert result.mse_is_lower_bound
    assert -8 < optimism(result, image) < 6  # the lines of print make its spectrum peak at the rim


def test_a_mask_without_wide_gaps_is_no_guess():
    image = PICTURES["camera"]
    assert not reconstruct(scan(image, random_mask(image.shape, 0.4))).mse_is_lower_bound


def test_a_symmetric_mask_does_not_hide_the_error_of_a_real_image():
    image, (y, x) = PICTURES["camera"], np.mgrid[-32:32, -32:32]
    angles = np.arange(14)[:, None, None] * np.pi / 14
    mask = (abs(y * np.cos(angles) - x * np.sin(angles)) <= 0.5).any(axis=0)
    assert optimism(reconstruct(scan(image, mask)), image) < 3


def test_one_coil_does_not_vouch_for_whole_lines():
    image = PICTURES["camera"]
    result = reconstruct(scan(image, random_mask(image.shape, 2 / 3, lines=True), sd=0))
    assert optimism(result, image) < 4 or result.mse_is_lower_bound


def test_grain_in_the_picture_may_have_been_taken_for_noise():
    grainy = PICTURES["discs"] + np.random.default_rng(0).normal(0, 0.05, (64, 64, 2)) @ [1, 1j]
    kspace = scan(grainy, random_mask(grainy.shape, 0.6))
    learnt, told = reconstruct(kspace), reconstruct(kspace, noise_var=0.003**2)
    assert optimism(learnt, grainy) > 4 and learnt.mse_is_lower_bound
    assert optimism(told, grainy) < 3 and not told.mse_is_lower_bound
