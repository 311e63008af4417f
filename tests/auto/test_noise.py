"""Noise that grows with the reading, and outliers, are learnt where they are and nowhere else."""

import pickle

import numpy as np
import pytest
from planted import nmse, normal, plant

import oamp
from oamp.auto.noise import NoiseFit, reweight, suspect


def sparse_case(seed, m=150, n=250, dtype=float, snr_db=40):
    rng = np.random.default_rng(seed)
    return rng, plant(rng, normal(rng, (m, n), dtype) / n**0.5, rho=0.06, snr_db=snr_db)


def least_squares(A, y):
    """The first fit and the refit of a caller that is not the solver. y is (C, M)."""

    def fit(variances):
        roots = np.sqrt(variances)[:, None]
        x = np.linalg.lstsq(A / roots, y.T / roots)[0]
        return NoiseFit(x, (A @ x).T, A.shape[1] / len(A))

    return fit(np.ones(len(A))), fit


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("m", [30, 100, 2000])
def test_white_noise_is_seldom_suspected(m, dtype):
    rng = np.random.default_rng(0)
    z = 30 * normal(rng, (400_000 // m, m), dtype)
    assert suspect(z + normal(rng, z.shape, dtype), z).mean() < 0.011


@pytest.mark.parametrize("terms", [(1, 1, 0), (0.5, 0, 0.01)])
def test_the_law_is_recovered(terms):
    rng = np.random.default_rng(1)
    A = rng.exponential(size=(6000, 3)) ** 2
    z = A @ [10, 20, 5]
    y = (z + np.sqrt(np.polyval(terms[::-1], z)) * normal(rng, len(z)))[None]
    law, sizes = reweight(y, *least_squares(A, y))[1], np.quantile(z, [0.1, 0.5, 0.9])
    assert law.variance(sizes) == pytest.approx(np.polyval(terms[::-1], sizes), rel=0.15)
    assert not law.outliers


def test_coils_share_their_outliers_and_gaps_are_ignored():
    rng = np.random.default_rng(2)
    A, x = normal(rng, (400, 10), complex), normal(rng, (10, 4), complex)
    measured = np.arange(400) % 3 > 0
    A[~measured] = 0
    y = ((A @ x).T + 0.1 * normal(rng, (4, 400), complex)) * measured
    y[:, [5, 77, 301]] += 3 * normal(rng, (4, 3), complex)
    found, law = reweight(y, *least_squares(A, y), measured=measured, may_grow=False)
    assert law.outliers == (5, 77, 301) and law.constant == pytest.approx(0.01, rel=0.15)
    measured[[5, 77, 301]] = False
    assert nmse(found, np.linalg.lstsq(A[measured], y.T[measured])[0]) < -60


@pytest.mark.parametrize(("dtype", "real"), [(float, False), (complex, False), (complex, True)])
def test_spikes_are_named_and_cost_little(dtype, real):
    case = sparse_case(3, dtype=dtype)[1]
    x = case.x.real if real else case.x
    clean = case.y - case.A @ (case.x - x)
    y = clean + 3 * np.isin(np.arange(150), [4, 60, 111])
    result = oamp.solve(case.A, y, real=real)
    assert result.converged and result.noise.outliers == (4, 60, 111) and not result.noise.grows
    assert nmse(result.x, x) < nmse(oamp.solve(case.A, clean, real=real).x, x) + 1
    assert result.noise_var == pytest.approx(case.noise_var, rel=0.4)
    assert pickle.loads(pickle.dumps(result)).noise == result.noise


def test_a_relative_error_is_weighted_as_if_it_were_known():
    excess = []
    for seed in range(4):
        rng, case = sparse_case(seed, m=200)
        z = case.A @ case.x
        variances = 1e-6 + (0.03 * z) ** 2
        y = z + np.sqrt(variances) * normal(rng, 200)
        result, told = oamp.solve(case.A, y), oamp.solve(case.A, y, noise_var=variances)
        assert result.noise.variance(1.5) == pytest.approx((0.03 * 1.5) ** 2, rel=0.6)
        excess.append(nmse(result.x, case.x) - nmse(told.x, case.x))
    assert np.mean(excess) < 2


def test_a_weak_carrier_is_found_in_pooled_tests():
    rng = np.random.default_rng(4)
    A = 1.0 * (rng.random((48, 384)).argsort(axis=0) < 6)
    for _ in range(4):
        carriers = rng.permutation(384)[:2]
        y = A[:, carriers] @ [1, 0.1] * 2 ** (0.3 * normal(rng, 48))
        assert list(np.argsort(-oamp.solve(A, y).x)[:2]) == list(carriers)


def test_each_column_of_a_batch_has_its_own_noise():
    case = sparse_case(5)[1]
    y, seen = np.column_stack([case.y, case.y + 3 * (np.arange(150) == 9)]), []
    result = oamp.solve(case.A, y, callback=lambda step: seen.append(step.x.copy()))
    assert result.noise[0] is None and result.noise[1].outliers == (9,)
    assert nmse(result.x[:, 1], result.x[:, 0]) < -50 and np.array_equal(seen[-1], result.x)
    assert [law.outliers for law in oamp.solve(case.A, y, joint=True).noise] == [(9,), (9,)]


@pytest.mark.filterwarnings("ignore")
def test_what_the_caller_gave_is_kept():
    case = sparse_case(6)[1]
    y = case.y + 3 * (np.arange(150) == 9)
    assert oamp.solve(case.A, y, noise_var=0.06).noise is None
    assert oamp.solve(case.A, y, channel=oamp.channels.Robust()).noise is None
    assert all(oamp.solve(case.A, y, max_iter=most).iterations <= most for most in (5, 20, 30))


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["uneven rows", "sparse", "identity", "orthogonal rows"])
def test_misfit_does_not_pass_for_noise(kind):
    rng = np.random.default_rng(7)
    A = {
        "uneven rows": normal(rng, (100, 200)) * 100 ** rng.random((100, 1)),
        "sparse": normal(rng, (100, 200)) * (rng.random((100, 200)) < 0.04),
        "identity": np.eye(200),
        "orthogonal rows": oamp.operators.PartialDCT(200, 100, seed=1),
    }[kind]
    for x in normal(rng, 200), rng.standard_t(1.5, 200):
        assert oamp.solve(A, plant(rng, A, x=x).y, max_iter=150).noise is None


def test_a_smooth_misfit_does_not_pass_for_growing_noise():
    t = np.linspace(0, 1, 300)
    A = np.exp(-(np.subtract.outer(t, [0.2, 0.5, 0.8]) ** 2) / 0.01)
    y = (A @ [3, 1, 2] * (1 + 0.1 * np.sin(40 * t)))[None]
    law = reweight(y, *least_squares(A, y))[1]
    assert law is None or not law.grows


def test_rows_of_zeros_say_nothing_of_the_noise():
    case = sparse_case(8)[1]
    case.A[:5], case.y[:5] = 0, 0
    result = oamp.solve(case.A, case.y + 3 * (np.arange(150) == 9))
    assert result.noise.outliers == (9,) and not result.noise.grows
    assert result.noise_var == pytest.approx(case.noise_var, rel=0.4)
