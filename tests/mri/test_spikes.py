import numpy as np
import pytest
from mri.scans import along, coil_maps, head, nmse, random_mask, scan, spokes
from pictures import PICTURES

from oamp.mri import reconstruct

HEAD = head((40, 36))
MAPS = coil_maps(HEAD.shape, 4)
ROWS = ((np.arange(40) % 2 == 0) | (abs(np.arange(40) - 20) < 9))[:, None]
K = spokes(20, 72)
SCANS = {
    "coils": (scan(MAPS * HEAD, ROWS), {}),
    "one coil": (scan(HEAD[None], True), {}),
    "spokes": (along(MAPS * HEAD, K), {"trajectory": K, "sensitivities": MAPS}),
}


def spiked(kspace, size):
    places, spoilt = ([2, 6, 18], [30, 3, 8]), kspace.copy()
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(kspace), 3)))
    spoilt[:, *places] += size * abs(kspace).max() * phases
    return spoilt, tuple(np.ravel_multi_index(places, kspace.shape[1:]))


@pytest.mark.parametrize(("name", "size"), [*((name, 0.1) for name in SCANS), ("coils", 3)])
def test_spikes_are_named_and_left_out(name, size):
    kspace, options = SCANS[name]
    spoilt, places = spiked(kspace, size)
    clean, mended = reconstruct(kspace, **options), reconstruct(spoilt, **options)
    assert clean.noise is None
    assert mended.noise.outliers == places
    assert nmse(abs(mended.x), abs(HEAD)) < nmse(abs(clean.x), abs(HEAD)) + 2


def test_a_given_noise_variance_is_not_overridden():
    assert reconstruct(spiked(SCANS["coils"][0], 0.03)[0], noise_var=1e-3).noise is None


def test_the_peaks_of_a_texture_are_no_spikes():
    weave = PICTURES["weave"]
    assert reconstruct(scan(weave, random_mask(weave.shape, 0.4))).noise is None
