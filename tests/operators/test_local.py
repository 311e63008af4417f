"""Convolutions and their like are written out as sparse matrices, and solved in linear time."""

import numpy as np
import pytest
import scipy.sparse
from planted import normal, plant
from scipy.sparse.linalg import aslinearoperator

import oamp
from oamp.linear.banded_cavity import BandedCavityStep
from oamp.linear.cavity import CavityStep
from oamp.linear.problem import make_problem
from oamp.linear.system import System
from oamp.message import Message
from oamp.operators import as_operator
from oamp.operators.local import as_local


def banded(rng, n, dtype=float):
    taps = [normal(rng, n - abs(k), dtype) for k in range(-5, 4)]
    return scipy.sparse.diags_array(taps, offsets=range(-5, 4)).tocsr()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 3), slice(40, None)], ids=str)
def test_every_entry_is_found(dtype, rows):
    A = banded(np.random.default_rng(0), 500, dtype)[rows]
    assert abs(as_local(as_operator(aslinearoperator(A))) - A).max() < 1e-12


def test_a_circular_convolution_is_too():
    A = sum(np.roll(np.eye(300), k, axis=1) * (k + 3) for k in range(-2, 3))
    np.testing.assert_allclose(as_local(as_operator(A)).toarray(), A)


def test_one_far_entry_is_noticed():
    A = banded(np.random.default_rng(0), 500).toarray()
    A[7] = 1
    assert as_local(as_operator(A)) is None


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_banded_cavities_are_the_dense_ones(dtype):
    rng = np.random.default_rng(0)
    case = plant(rng, banded(rng, 1100, dtype))
    s = Message(normal(rng, (1, 1100), dtype), rng.uniform(0.5, 2, (1, 1100)))
    problem = make_problem(System(case.A), case.y, 1e-4)
    fast, dense = (step(problem)(s, problem.measured) for step in (BandedCavityStep, CavityStep))
    np.testing.assert_allclose(fast.r.mean, dense.r.mean, rtol=1e-6)
    np.testing.assert_allclose(fast.r.var, dense.r.var, rtol=1e-6)


def test_the_adjoint_of_a_real_fft_is_taken():
    import pylops

    transform, spectrum = pylops.signalprocessing.FFT(128, real=True), np.zeros(65, complex)
    spectrum[[5, 20]] = 1, 2j
    kept = np.sort(np.random.default_rng(0).permutation(128)[:40])
    A = pylops.Restriction(128, kept, dtype="float64") * transform.H
    np.testing.assert_allclose(oamp.solve(A, A @ spectrum).x, spectrum, atol=1e-4)
