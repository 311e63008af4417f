from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse
from planted import conditioned, nmse, normal, over_genie, plant
from scipy.sparse.linalg import aslinearoperator

import oamp
from oamp.operators import PartialDCT, PartialDFT, PartialHadamard
from oamp.priors import BernoulliGaussian, Discrete, NonNegative, Prior, SoftThreshold

METHODS = [
    None,
    oamp.AMP(),
    oamp.EP(),
    oamp.OAMP.paper(),
    oamp.OAMP(variance="propagate", damping=0.8),
    *map(oamp.OAMP, ["lmmse", "mf", "cg", "memory"]),
]


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    return plant(rng, rng.standard_normal((150, 250)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("m", [200, 300, 450])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_every_method_learns_and_nears_the_genie(method, m, dtype):
    rng = np.random.default_rng(1)
    case = plant(rng, normal(rng, (m, 300), dtype))
    case.A.flags.writeable = case.y.flags.writeable = False
    result = oamp.solve(case.A, case.y, method=method)
    assert result.x.dtype == dtype and result.var.dtype == np.finfo(dtype).dtype
    assert over_genie(case, result.x) < 2
    assert 0.4 < result.mse / np.mean(abs(result.x - case.x) ** 2) < 2.5
    assert result.noise_var == pytest.approx(case.noise_var, rel=0.35)
    assert result.prior.rho == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("kind", [PartialDCT, PartialDFT, PartialHadamard])
def test_fast_transforms_follow_state_evolution(kind):
    A, prior = kind(2**15, 14_000, scramble=True), BernoulliGaussian(0.1)
    case, errors = plant(np.random.default_rng(0), A), []
    given = {"prior": prior, "noise_var": case.noise_var, "method": oamp.OAMP.paper()}
    oamp.solve(
        A, case.y, callback=lambda s: errors.append(np.mean(abs(s.x - case.x) ** 2)), **given
    )
    gaps = 10 * np.log10(errors / oamp.predict(A, iterations=len(errors), **given).mse)
    assert abs(gaps).max() < 1.2 and abs(gaps[-1]) < 0.3


@dataclass(frozen=True)
class Ternary(Prior):
    def denoise(self, r, noise_var):
        points = np.array([-1.0, 0, 1])[:, None]
        log = np.log([[0.2], [0.6], [0.2]]) - (r - points) ** 2 / (2 * noise_var)
        p = np.exp(log - log.max(0))
        mean = (p * points).sum(0) / p.sum(0)
        return mean, (p * (points - mean) ** 2).sum(0) / p.sum(0)

    def sample(self, size, rng=None, complex=False):
        return rng.choice([-1.0, 0, 1], size, p=[0.2, 0.6, 0.2])


@pytest.mark.parametrize(
    ("prior", "signal", "method", "snr_db"),
    [
        (Ternary(), None, None, 10),
        (NonNegative(0.3), None, None, 30),
        (Discrete.qam(4), None, None, 7),
        (BernoulliGaussian(0.3), BernoulliGaussian(0.1), oamp.OAMP(), 30),
        (SoftThreshold(), BernoulliGaussian(0.1), None, 30),
        (SoftThreshold(1), BernoulliGaussian(0.1), oamp.OAMP.paper(c=1), 30),
        (SoftThreshold(1.5), BernoulliGaussian(0.1), oamp.OAMP(output=BernoulliGaussian(0.1)), 30),
        (lambda r, v: r * r**4 / (r**4 + 20 * v**2), BernoulliGaussian(0.1), None, 30),
    ],
)
def test_any_prior_is_solved_as_predicted(prior, signal, method, snr_db):
    rng, A = np.random.default_rng(0), PartialDCT(2**15, 24_000, scramble=True)
    case = plant(rng, A, snr_db=snr_db, x=(signal or prior).sample(2**15, rng))
    given = {"prior": prior, "noise_var": case.noise_var, "method": method}
    error = np.mean(abs(oamp.solve(A, case.y, **given).x - case.x) ** 2)
    assert error == pytest.approx(oamp.predict(A, signal=signal, **given).mse[-1], rel=0.15)


@pytest.mark.parametrize("noise_var", [None, 0])
@pytest.mark.parametrize(
    "method", [None, oamp.AMP(), oamp.EP(), oamp.OAMP("pinv"), oamp.OAMP("cg")]
)
@pytest.mark.parametrize(("dtype", "floor"), [(np.float32, -100), (np.float64, -220)])
def test_no_noise_gives_an_exact_answer(case, dtype, floor, method, noise_var):
    A = case.A.astype(dtype)
    result = oamp.solve(A, A @ case.x.astype(dtype), noise_var=noise_var, method=method)
    assert nmse(result.x, case.x) < (max(floor, -150) if method == oamp.EP() else floor)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "method", [None, oamp.AMP(), oamp.EP(), oamp.OAMP("cg"), oamp.OAMP("memory")]
)
@pytest.mark.parametrize(("a", "b"), [(1e8, 1), (1e-8, 1), (1, 1e8), (1e8, 1e-8), (1e-8, 1e8)])
def test_scale_only_rescales(case, a, b, method, dtype):
    plain = oamp.solve(case.A, case.y, method=method)
    scaled = oamp.solve((case.A * a).astype(dtype), (case.y * b).astype(dtype), method=method)
    assert nmse(scaled.x.astype(float) * a / b, plain.x) < (-75 if dtype is np.float32 else -160)
    assert scaled.mse * (a / b) ** 2 == pytest.approx(plain.mse, rel=0.01)


def test_columns_of_y_are_solved_as_if_alone():
    rng = np.random.default_rng(0)
    A = conditioned(rng, 120, 200, 5)
    signals = [
        None,
        None,
        rng.standard_normal(200),
        np.sign(normal(rng, 200)) * (rng.random(200) < 0.3),
    ]
    Y = np.column_stack([plant(rng, A, x=x).y for x in signals]) * [1, 1e6, 1, 1]
    solver, seen = oamp.Solver(A), []
    batch = solver.solve(
        np.column_stack([Y, np.zeros(120)]), callback=lambda s: seen.append(s.x.shape)
    )
    assert batch.x.shape == batch.var.shape == (200, 5) and set(seen) == {(200, 5)}
    assert not batch.x[:, 4].any()
    for k, y in enumerate(Y.T):
        alone = solver.solve(y)
        assert np.mean((batch.x[:, k] - alone.x) ** 2) < 1e-3 * alone.mse
        assert batch.mse[k] == pytest.approx(alone.mse, rel=0.02)
        assert type(batch.prior[k]) is type(alone.prior)


@pytest.mark.parametrize("wrap", [scipy.sparse.csr_matrix, aslinearoperator, np.ndarray.tolist])
def test_the_container_does_not_matter(case, wrap):
    assert nmse(oamp.solve(wrap(case.A), list(case.y)).x, oamp.solve(case.A, case.y).x) < -200


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64])
def test_integers_and_booleans(dtype):
    rng = np.random.default_rng(0)
    A, x = rng.random((60, 100)) < 0.5, rng.integers(1, 9, 100) * (rng.random(100) < 0.1)
    result = oamp.solve(A.astype(dtype), (A @ x)[:, None])
    np.testing.assert_allclose(result.x, x[:, None], atol=1e-6)


def test_real_a_with_complex_y(case):
    x = case.x * np.exp(1j * np.arange(250))
    assert nmse(oamp.solve(case.A, case.A @ x).x, x) < -200


def test_x_follows_the_precision_of_y(case):
    assert oamp.solve(case.A, case.y.astype("f")).x.dtype == np.float32
    assert oamp.solve(case.A.astype("f"), case.y).x.dtype == np.float64


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_zero_y_gives_zero(case, method):
    result = oamp.solve(case.A, np.zeros(150), method=method)
    assert not result.x.any() and np.isfinite(result.mse)


def test_running_out_of_iterations_warns(case):
    with pytest.warns(oamp.ConvergenceWarning, match="raise max_iter") as caught:
        result = oamp.solve(case.A, case.y, max_iter=3)
    assert (result.status, result.iterations, len(result.history)) == ("max_iter", 3, 3)
    assert not result.converged and caught[0].filename == __file__


def test_a_callback_can_stop_the_run(case):
    def stop(step):
        if step.iteration == 2:
            raise StopIteration

    with pytest.warns(oamp.ConvergenceWarning, match="callback"):
        assert oamp.solve(case.A, case.y, callback=stop).iterations == 2


def test_divergence_warns_and_stays_finite(case):
    with pytest.warns(oamp.ConvergenceWarning, match="blew up"):
        result = oamp.solve(case.A + 1, case.y, method=oamp.AMP())
    assert result.status == "diverged" and np.isfinite(result.x).all()


def test_tol_is_the_relative_change(case):
    steps = []
    oamp.solve(case.A, case.y, tol=1e-9, callback=steps.append)
    assert nmse(steps[-2].x, steps[-1].x) < -180 < nmse(steps[-5].x, steps[-4].x)
