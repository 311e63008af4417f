"""Spans against NumPy's own indexing."""

import gc

import numpy as np
import pytest
from numba.core.errors import TypingError

from oamp.mimo._lean import greater, kernel, lesser, spans


@kernel
def clip(source, target):
    source, target = spans((source, target))
    for i in range(len(source)):
        plane = source[i]
        for j in range(plane.shape[0]):
            for k in range(lesser(source.shape[2], len(target))):
                target[k, j, i] = greater(plane[j, k], -1)


def test_spans_index_as_arrays_do_and_the_collector_is_left_running():
    source, target = np.random.default_rng(0).normal(size=(2, 3, 5)), np.zeros((4, 3, 2))
    clip(source, target)
    np.testing.assert_array_equal(target, np.maximum(source[..., :4], -1).T)
    with pytest.raises((TypeError, TypingError), match="C-contiguous"):
        clip(source.T, target)
    assert gc.isenabled()
