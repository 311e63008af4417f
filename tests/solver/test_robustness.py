"""The default method, told nothing, on matrices and signals that the theory does not cover."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from planted import conditioned, nmse, normal, over_genie, plant, ridge
from scipy.signal import lfilter

import oamp
from oamp.priors import BernoulliGaussian, Discrete

M, N = 125, 250


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=oamp.ConvergenceWarning):
        return oamp.solve(*arguments, **options)


@pytest.mark.parametrize(
    ("make", "allowed_db"),
    [
        (lambda g: (g.random((M, N)) < 0.5) * 1.0, 1),
        (lambda g: lfilter([1], [1, -0.9], normal(g, (M, N))), 4),
        (lambda g: normal(g, (M, N)) * 100 ** g.random(N), 4),
        (lambda g: normal(g, (M, N)) * 100 ** g.random((M, 1)), 2),
        (lambda g: conditioned(g, M, N, 1000), 3),
        (lambda g: normal(g, (32, 64)), 2),
        (lambda g: normal(g, (M, 100)) @ normal(g, (100, N)), 2),
    ],
    ids=[
        "0/1",
        "correlated",
        "uneven columns",
        "uneven rows",
        "ill-conditioned",
        "tiny",
        "low rank",
    ],
)
def test_awkward_matrices_stay_near_the_genie(make, allowed_db):
    cases = [plant(rng, make(rng), snr_db=50) for rng in map(np.random.default_rng, range(7))]
    assert np.median([over_genie(c, quietly(c.A, c.y).x) for c in cases]) < allowed_db


def test_zero_columns_get_the_prior():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (M, N)) * (np.arange(N) >= 20))
    result = oamp.solve(case.A, case.y)
    assert nmse(result.x[20:], case.x[20:]) < -40
    np.testing.assert_allclose(result.x[:20], 0, atol=1e-9)
    np.testing.assert_allclose(result.var[:20], result.prior.power, rtol=0.01)


def test_duplicate_columns_share_their_sum():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (M, N)))
    twins = np.flatnonzero(case.x)[:5]
    result = quietly(np.hstack([case.A, case.A[:, twins]]), case.y)
    x = result.x.copy()
    assert np.mean((x - np.r_[case.x, np.zeros(5)]) ** 2) < 4 * result.mse
    x[twins] += x[N:]
    assert nmse(x[:N], case.x) < -35


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (20, 30), (M, N), (N, M)])
def test_rank_one_fits_y_with_a_modest_x(shape):
    rng = np.random.default_rng(0)
    A = np.outer(normal(rng, shape[0]), normal(rng, shape[1]))
    x = rng.standard_normal(shape[1])
    result = quietly(A, A @ x)
    assert nmse(A @ result.x, A @ x) < -3 and np.isfinite(result.var).all()
    assert np.linalg.norm(result.x) < 3 * np.linalg.norm(x)


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_is_not_fitted(seed):
    rng = np.random.default_rng(seed)
    A, y = normal(rng, (N, M)), normal(rng, N)
    result = quietly(A, y)
    assert np.var(A @ result.x) < 0.1 and result.noise_var == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("m", [M, 2 * N])
def test_dense_x_is_as_good_as_the_best_ridge(m):
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (m, N)), rho=1, snr_db=15)
    result, best = oamp.solve(case.A, case.y), ridge(case.A, case.y, case.noise_var)
    assert nmse(result.x, case.x) < nmse(best, case.x) + 0.3
    assert 0.5 < result.mse / np.mean((result.x - case.x) ** 2) < 2


@pytest.mark.parametrize(
    ("draw", "gain_db"),
    [
        (lambda g: g.choice([-1.0, 1.0], 800), 30),
        (lambda g: 1.0 * (g.random(800) < 0.5), 30),
        (lambda g: g.standard_t(1.2, 800), 0.5),
        (lambda g: Discrete.qam(4).sample(800, g), 30),
    ],
    ids=["bpsk", "binary", "heavy tails", "qpsk"],
)
def test_other_laws_are_learnt(draw, gain_db):
    rng = np.random.default_rng(0)
    x = draw(rng)
    case = plant(rng, normal(rng, (560, 800), x.dtype), x=x)
    plain = [
        quietly(case.A, case.y, prior=BernoulliGaussian(rho, np.mean(abs(x) ** 2) / rho)).x
        for rho in (0.1, 1)
    ]
    assert nmse(oamp.solve(case.A, case.y).x, x) < min(nmse(p, x) for p in plain) - gain_db


def test_a_wrong_prior_is_called_out():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (2 * N, N)), rho=1)
    with pytest.warns(oamp.ConvergenceWarning, match="check the prior"):
        result = oamp.solve(case.A, case.y, prior=Discrete.bpsk(), noise_var=case.noise_var)
    assert result.status == "unreliable" and nmse(result.x, case.x) < -30


@pytest.mark.parametrize("method", [None, oamp.EP()])
@pytest.mark.parametrize("seed", range(4))
def test_too_few_measurements_are_admitted(seed, method):
    rng = np.random.default_rng(seed)
    case = plant(rng, normal(rng, (80, N)), rho=0.3)
    result = quietly(case.A, case.y, method=method)
    assert np.mean((result.x - case.x) ** 2) < 4 * result.mse


def test_a_large_sparse_matrix_with_uneven_columns():
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array(
        (1600, 3200), density=0.02, rng=rng, data_sampler=lambda size: normal(rng, size)
    )
    case = plant(rng, A.multiply(30 ** rng.random(3200)).tocsr(), snr_db=50)
    result = oamp.solve(case.A, case.y)
    case.A = case.A.toarray()
    assert over_genie(case, result.x) < 2.5
