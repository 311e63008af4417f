"""How well a reconstruction knows its own error."""

import numpy as np
import scipy.sparse
from pictures import PICTURES
from scipy import ndimage

from oamp.imaging import reconstruct
from oamp.operators import PartialDCT

KEPT = scipy.sparse.eye(4096).tocsr()[np.random.default_rng(0).random(4096) < 0.5]
LINE = scipy.sparse.csr_array(ndimage.gaussian_filter1d(np.eye(64), 1))
BLUR = scipy.sparse.kron(LINE, LINE, "csr")


def optimism(A, image, sd):
    y = A @ image.ravel() + sd * np.random.default_rng(1).standard_normal(A.shape[0])
    result = reconstruct(A, y, shape=image.shape)
    assert result.mse_is_lower_bound == scipy.sparse.issparse(A)
    return 10 * np.log10(np.mean((result.x - image) ** 2) / result.mse)


def test_filled_in_detail_counts_as_error():
    for A, sd in (KEPT, 0), (BLUR, 0.003):
        assert max(optimism(A, image, sd) for image in PICTURES.values()) < 5


def test_a_scattering_operator_knows_its_error_on_any_picture():
    A = PartialDCT((64, 64), 1600, scramble=True)
    assert max(abs(optimism(A, image, 0.02)) for image in PICTURES.values()) < 3


def test_the_error_is_positive_when_noise_explains_everything():
    A = PartialDCT((32, 32), 700, scramble=True)
    y = np.random.default_rng(0).standard_normal(700)
    assert 0 < reconstruct(A, y, shape=(32, 32), noise_var=2).mse < 0.2


def test_the_denoiser_is_not_called_after_the_last_estimate():
    calls, seen = [], []

    def smooth(image, noise_var):
        calls.append(noise_var)
        return ndimage.gaussian_filter(image, 1)

    y = KEPT @ PICTURES["camera"].ravel()
    reconstruct(
        KEPT, y, shape=(64, 64), denoiser=smooth, callback=lambda _: seen.append(len(calls))
    )
    assert seen[0] == 0 < seen[-1] == len(calls)
