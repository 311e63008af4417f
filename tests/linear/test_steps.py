import numpy as np
import pytest
from planted import conditioned, nmse, normal, plant, ridge
from scipy.sparse.linalg import LinearOperator

import oamp
from oamp.linear.cavity import CavityStep
from oamp.linear.problem import make_problem
from oamp.linear.step import LinearStep
from oamp.linear.system import System
from oamp.message import Message
from oamp.operators import PartialDCT
from oamp.priors import Gaussian
from oamp.theory import Spectrum

SHAPES = [(1, 1), (12, 20), (40, 70), (50, 50), (70, 40)]


def step_once(step, s, v):
    r = step(Message(s[None], np.array([v])), step.problem.measured).r
    return r.mean, r.var


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", [None, oamp.OAMP("lmmse"), oamp.OAMP("cg"), oamp.EP()])
def test_a_gaussian_prior_gives_ridge_regression(method, shape, dtype):
    rng = np.random.default_rng(0)
    A = conditioned(rng, *shape, 10, dtype)
    y = plant(rng, A, rho=1, snr_db=20).y
    result = oamp.solve(A, y, prior=Gaussian(var=2), noise_var=0.01, method=method, tol=1e-8)
    assert result.x.dtype == dtype
    assert nmse(result.x, ridge(A, y, 0.005)) < (-80 if np.finfo(dtype).bits == 32 else -120)


@pytest.mark.parametrize("rank", [None, 9])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize("linear", ["mf", "pinv", "lmmse"])
def test_the_papers_step_matches_explicit_matrices(linear, shape, dtype, rank):
    """Equations (14), (15), (30) and (31)."""
    rng, (m, n), noise = np.random.default_rng(0), shape, 0.3
    A = normal(rng, shape, dtype)
    if rank:
        A = A[:, :rank] @ normal(rng, (rank, n), dtype)
    y, s = A @ normal(rng, n, dtype), normal(rng, n, dtype)
    v = (np.linalg.norm(y - A @ s) ** 2 - m * noise) / np.linalg.norm(A) ** 2
    W = {
        "mf": A.conj().T,
        "pinv": np.linalg.pinv(A, 1e-10),
        "lmmse": A.conj().T @ np.linalg.inv(v * A @ A.conj().T + noise * np.eye(m)),
    }[linear]
    W = W * n / np.trace(W @ A).real
    r, tau = step_once(LinearStep(make_problem(System(A), y, noise), linear, "residual"), s, [1.0])
    np.testing.assert_allclose(r[0], s + W @ (y - A @ s), atol=1e-6)
    expected = np.linalg.norm(np.eye(n) - W @ A) ** 2 * v + np.linalg.norm(W) ** 2 * noise
    assert tau.item() == pytest.approx(expected / n, rel=1e-6)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(6, 9), (9, 6)])
def test_cavities_divide_the_belief_out_of_the_posterior(shape, dtype):
    rng = np.random.default_rng(0)
    A, y, s = (normal(rng, size, dtype) for size in (shape, shape[0], shape[1]))
    v = rng.uniform(0.1, 3, shape[1])
    covariance = np.linalg.inv(A.conj().T @ A / 0.2 + np.diag(1 / v))
    mean, var = covariance @ (A.conj().T @ y / 0.2 + s / v), covariance.diagonal().real
    r, tau = step_once(CavityStep(make_problem(System(A), y, 0.2)), s, v)
    np.testing.assert_allclose(1 / tau[0], 1 / var - 1 / v)
    np.testing.assert_allclose(r[0] / tau[0], mean / var - s / v)


def test_variances_are_recovered_from_a_residual():
    rng = np.random.default_rng(0)
    A = PartialDCT(40_000, 20_000, row_norms=np.logspace(-2, 0, 20_000))
    y = A @ rng.normal(0, 3, 40_000) + rng.normal(0, 0.2, 20_000)
    step = LinearStep(make_problem(System(A), y, None), "lmmse", "ml")
    _, tau = step_once(step, np.zeros(40_000), [1.0])  # told v = 1, when it is 9
    assert step.noise_var.item() == pytest.approx(0.04, rel=0.1)
    assert tau.item() == pytest.approx(Spectrum.of(A).phi(9, 0.04), rel=0.05)


def test_low_noise_reaches_singular_values_that_a_gram_matrix_loses():
    rng = np.random.default_rng(0)
    A = conditioned(rng, 60, 50, 1e9)
    x = rng.standard_normal(50)
    assert nmse(oamp.solve(A, A @ x, prior=Gaussian(), noise_var=0).x, x) < -100


@pytest.mark.parametrize("linear", ["auto", "memory"])
def test_a_bare_operator_matches_its_known_spectrum(linear):
    n, rng = 2**13, np.random.default_rng(0)
    known = PartialDCT(
        n, n // 2, scramble=True, row_norms=rng.permutation(np.logspace(-1, 0, n // 2))
    )
    calls = []
    bare = LinearOperator(known.shape, lambda x: calls.append(1) or known @ x, known.rmatvec)
    case = plant(rng, known)
    result = oamp.solve(bare, case.y, method=oamp.OAMP(linear))
    assert nmse(result.x, case.x) == pytest.approx(
        nmse(oamp.solve(known, case.y).x, case.x), abs=0.3
    )
    assert len(calls) < n // 8


def test_large_matrices_are_routed_by_their_spectrum():
    rng = np.random.default_rng(0)
    iid = rng.standard_normal((600, 1500))
    assert System(iid).looks_iid and System(iid.T).looks_iid
    assert not System(iid + 0.2).looks_iid
    flat = conditioned(rng, 600, 1500, 2)
    assert not System(flat).looks_iid
    assert type(System(flat, reused=False).resolvent("auto")).__name__ == "ConjugateGradients"
    for A in iid, flat:
        case = plant(rng, A)
        exact = oamp.solve(A, case.y, method=oamp.OAMP("lmmse"))
        assert nmse(oamp.solve(A, case.y).x, case.x) < nmse(exact.x, case.x) + 0.3


@pytest.mark.parametrize("ratio", [0.3, 0.65, 2.0])
def test_iid_spectrum_gives_the_papers_closed_forms(ratio):
    v, noise, c, spectrum = 0.4, 0.05, 1 / ratio - 1, Spectrum.iid(ratio)
    pinv = c * v + noise / (1 - ratio) if ratio < 1 else noise * ratio / (ratio - 1)
    lmmse = (noise + c * v + np.sqrt((noise + c * v) ** 2 + 4 * noise * v)) / 2
    assert spectrum.phi(v, noise, "mf") == pytest.approx(v / ratio + noise)
    assert spectrum.phi(v, noise, "pinv") == pytest.approx(pinv)
    assert spectrum.phi(v, noise) == pytest.approx(lmmse)
