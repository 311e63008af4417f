"""The short cuts give the long way's answer, and are taken."""

import subprocess
import sys

import numpy as np
import pytest
from planted import conditioned, normal, plant

import oamp
from oamp import _vectors
from oamp.linear.cavity import CavityStep
from oamp.linear.problem import make_problem
from oamp.linear.system import System
from oamp.message import Message
from oamp.priors import BernoulliGaussian, Prior, SoftThreshold
from oamp.priors.spike import spike_and_slab


def test_a_small_solve_and_its_prediction_compile_nothing():
    code = """
import sys, numpy as np, oamp
rng = np.random.default_rng(0)
A = rng.normal(size=(250, 500))
x = rng.normal(size=500) * (rng.random(500) < 0.1)
r = oamp.solve(A, A @ x + 0.1 * rng.normal(size=250))
oamp.predict(A, prior=r.prior, noise_var=r.noise_var)
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("each", [False, True])
def test_long_and_short_batches_agree(dtype, each):
    rng, n = np.random.default_rng(0), _vectors.SHORT
    r, s = normal(rng, (2, 2, n), dtype)
    tau, rho, slab = rng.uniform(0.1, 1, (2, n if each else 1)), *rng.uniform(0.1, 1, (2, 2, 1))

    def work(rows):
        x, var, mass, weight, spread = spike_and_slab(r[rows], tau[rows], rho[rows], slab[rows])
        mixed = _vectors.combine((rho[rows], r[rows]), (-2, s[rows]), (1, x))
        return var, mass, spread / weight, mixed, _vectors.distance(r[rows], s[rows])

    for long, short in zip(work(slice(None)), work(slice(1, None)), strict=True):
        np.testing.assert_allclose(long[1:], short, rtol=2e-5, atol=1e-5)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("m", [100, 200])
def test_cavities_with_most_entries_settled(m, dtype):
    rng, n = np.random.default_rng(0), 150
    A, s = normal(rng, (m, n), dtype), normal(rng, n, dtype)
    v = np.where(np.arange(n) < 20, rng.uniform(0.1, 3, n), 1e-7)
    y = A @ (s + np.sqrt(v) * normal(rng, n, dtype)) + 0.2**0.5 * normal(rng, m, dtype)
    step = CavityStep(make_problem(System(A), y, 0.2))
    r = step(Message(s[None], v[None]), step.problem.measured).r
    whitened = np.linalg.solve((A * v) @ A.conj().T + 0.2 * np.eye(m), A)
    q = np.sum(A.conj() * whitened, axis=0).real
    assert len(step._in_doubt(v, 0.2)) == 20
    np.testing.assert_allclose(r.var[0], 1 / q - v, rtol=1e-3)
    np.testing.assert_allclose(r.mean[0], s + whitened.conj().T @ (y - A @ s) / q, atol=1e-4)


class Counted(Prior):
    calls = 0

    def denoise(self, r, noise_var):
        self.calls += 1
        return BernoulliGaussian(0.1).denoise(r, noise_var)


def easy_and_hard():
    rng = np.random.default_rng(0)
    A = conditioned(rng, 100, 200, 2)
    return A, np.column_stack([plant(rng, A, rho, 50).y for rho in (0.02, 0.2, 0.02, 0.1, 0.02)])


def test_columns_that_have_ended_cost_nothing_more():
    (A, Y), alone, together = easy_and_hard(), Counted(), Counted()
    counts = [oamp.solve(A, y, prior=alone, method=oamp.OAMP()).iterations for y in Y.T]
    oamp.solve(A, Y, prior=together, method=oamp.OAMP())
    assert together.calls == alone.calls < 0.7 * len(counts) * max(counts)


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        *({"method": m} for m in (oamp.AMP(), oamp.EP(), oamp.OAMP("lmmse"), oamp.OAMP("memory"))),
        {"method": oamp.OAMP(output=BernoulliGaussian(0.1)), "prior": SoftThreshold()},
        {"prior": BernoulliGaussian(0.1, 1e-3)},
    ],
    ids=repr,
)
def test_a_thinned_batch_ends_as_its_columns_do_alone(options):
    (A, Y), steps = easy_and_hard(), []
    batch = oamp.solve(A, Y, callback=steps.append, **options)
    assert {step.x.shape for step in steps} == {batch.x.shape}
    for k, y in enumerate(Y.T):
        alone = oamp.solve(A, y, **options)
        assert np.mean((batch.x[:, k] - alone.x) ** 2) < 1e-3 * alone.mse
