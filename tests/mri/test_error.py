"""How well a reconstruction knows its own error."""

import numpy as np
import pytest
from mri.scans import head, optimism, random_mask, scan
from pictures import PICTURES

from oamp.mri import reconstruct


def test_held_out_samples_show_the_error_between_lines():
    image = head()
    masks = (random_mask(image.shape, 0.5, True, seed) for seed in range(6))
    found = [optimism(reconstruct(scan(image, mask)), image) for mask in masks]
    assert max(found) < 1


@pytest.mark.parametrize("name", ["camera", "discs"])
def test_detail_guessed_in_a_wide_gap_counts_as_error(name):
    image = PICTURES[name]
    result = reconstruct(scan(image, abs(np.arange(64) - 32)[:, None] < 11))
    assert abs(optimism(result, image)) < 6
