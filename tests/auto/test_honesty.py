"""Ordinary input on which a wrong answer could pass for a right one."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from planted import conditioned, nmse, normal, over_genie, plant
from scipy.sparse.linalg import LinearOperator

import oamp
from oamp.operators import PartialDCT
from oamp.priors import BernoulliGaussian, Discrete, GaussianMixture, NonNegative

M, N = 120, 240


def drawn(seed, m=M, n=N, **options):
    rng = np.random.default_rng(seed)
    return rng, plant(rng, normal(rng, (m, n)), **options)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=oamp.ConvergenceWarning):
        return oamp.solve(*arguments, **options)


def optimism(result, x, part=slice(None)):
    """By how many dB the true error exceeds the claim, or nothing if the run warned."""
    ratio = np.mean(abs(result.x - x)[part] ** 2) / np.mean(result.var[part])
    return 10 * np.log10(ratio) if result.converged else 0.0


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("decades", [1, 3, 6])
@pytest.mark.parametrize("seed", range(3))
def test_column_units_do_not_change_the_answer(seed, decades, wrap):
    rng, case = drawn(seed)
    units = 10 ** rng.uniform(-decades, decades, N)
    plain, result = oamp.solve(case.A, case.y), oamp.solve(wrap(case.A * units), case.y)
    assert np.mean((result.x * units - plain.x) ** 2) < 0.05 * plain.mse
    assert np.mean(result.var * units**2) == pytest.approx(plain.mse, rel=0.1)


@pytest.mark.parametrize(
    "options", [{"method": oamp.OAMP()}, {"prior": BernoulliGaussian(0.1)}], ids=["method", "prior"]
)
def test_column_units_with_a_choice_made(options):
    rng, case = drawn(0)
    units = 10 ** rng.uniform(-3, 3, N)
    assert over_genie(case, oamp.solve(case.A * units, case.y, **options).x * units) < 2


def test_each_column_of_y_chooses_its_own_units():
    rng, case = drawn(0, snr_db=60)
    A = case.A * (units := 10 ** rng.uniform(-1, 1, N))
    alike = plant(rng, A, snr_db=60)
    x = oamp.solve(A, np.column_stack([case.y, alike.y])).x
    assert over_genie(case, x[:, 0] * units) < 2 and over_genie(alike, x[:, 1]) < 2


def test_an_x_of_one_size_gets_a_prior_on_the_raw_scale():
    rng, case = drawn(0)
    alike = plant(rng, case.A * 10 ** rng.uniform(0, 1.5, N), snr_db=60)
    assert oamp.solve(alike.A, alike.y).prior.power == pytest.approx(np.mean(alike.x**2), rel=0.3)


def test_the_units_of_a_large_operator_are_probed():
    rng, B = np.random.default_rng(0), PartialDCT(4096, 2048)
    case, units = plant(rng, B), 10 ** rng.uniform(-2, 2, 4096)
    A = LinearOperator(B.shape, lambda x: B @ (units * x), lambda y: units * (B.H @ y))
    assert nmse(oamp.solve(A, case.y).x * units, case.x) < -42


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "make", [lambda g: normal(g, (M, N)), lambda g: conditioned(g, 50, 100, 30)], ids=["iid", "κ"]
)
def test_row_order_and_rounding_do_not_change_the_answer(make, seed):
    rng = np.random.default_rng(seed)
    case = plant(rng, make(rng))
    plain, order = oamp.solve(case.A, case.y), rng.permutation(len(case.y))
    rounded = case.A.astype("f").astype(float), case.y * (1 + 1e-15 * normal(rng, len(case.y)))
    for A, y in (case.A[order], case.y[order]), rounded:
        result = oamp.solve(A, y)
        assert np.mean((result.x - plain.x) ** 2) < 0.01 * plain.mse
        assert result.mse == pytest.approx(plain.mse, rel=0.05)


@pytest.mark.parametrize("offset", [1e2, 1e4, 1e7])
@pytest.mark.parametrize("seed", range(3))
def test_an_offset_does_not_hide_the_rest(seed, offset):
    _, case = drawn(seed)
    result = oamp.solve(np.c_[np.ones(M), case.A], case.y + offset * case.y.std())
    assert over_genie(case, result.x[1:]) < 2


@pytest.mark.parametrize("seed", range(3))
def test_an_offset_does_not_hide_a_dense_x(seed):
    _, case = drawn(seed, 300, 100, rho=1)
    result = oamp.solve(np.c_[np.ones(300), case.A], case.y + 1e4 * case.y.std())
    assert over_genie(case, result.x[1:]) < 1


@pytest.mark.parametrize("seed", [2, 3])
def test_the_search_behind_a_large_entry_goes_on_from_it(seed):
    rng, large = np.random.default_rng(seed), 1e4 * (np.arange(N) == 0)
    case = plant(rng, conditioned(rng, M, N, 5), 0.12)
    assert nmse(oamp.solve(case.A, case.y + case.A @ large).x - large, case.x) < -40


@pytest.mark.parametrize("seed", range(5))
def test_large_entries_do_not_hide_the_rest_behind_orthogonal_rows(seed):
    A, large = PartialDCT(1024, 512, scramble=True), 1e5 * (np.arange(1024) < 3)
    case = plant(np.random.default_rng(seed), A)
    assert nmse(oamp.solve(A, case.y + A @ large).x - large, case.x) < -40


@pytest.mark.parametrize("seed", range(4))
def test_amplitudes_spread_over_80_db(seed):
    rng, case = drawn(seed)
    case.x = np.sign(case.x) * 10 ** rng.uniform(0, 4, N)
    case.y, case.noise_var = case.A @ case.x + 0.1 * normal(rng, M), 0.01
    assert over_genie(case, oamp.solve(case.A, case.y).x) < 2


@pytest.mark.parametrize("factor", [0.01, 5, 30, 1e4])
@pytest.mark.parametrize("kind", [BernoulliGaussian, NonNegative])
def test_a_sparse_prior_on_another_scale_is_rescaled(kind, factor):
    rng, right = np.random.default_rng(0), kind(0.1, factor**2)
    case = plant(rng, normal(rng, (M, N)), x=right.sample(N, rng))
    result, told = (oamp.solve(case.A, case.y, prior=prior) for prior in (kind(0.1, 1), right))
    assert nmse(result.x, case.x) < nmse(told.x, case.x) + 1.5
    assert factor < 1 or result.prior.power == pytest.approx(np.mean(case.x**2), rel=0.2)


@pytest.mark.parametrize(("factor", "word"), [(0.01, "smaller"), (0.2, "smaller"), (30, "larger")])
def test_an_alphabet_on_another_scale_is_blamed(factor, word):
    rng, prior = np.random.default_rng(0), Discrete([0, 3], [9, 1])
    case = plant(rng, normal(rng, (M, N)), x=factor * prior.sample(N, rng))
    with pytest.warns(oamp.ConvergenceWarning, match=f"unreliable.*times {word} than the prior"):
        oamp.solve(case.A, case.y, prior=prior)


@pytest.mark.parametrize("method", [oamp.OAMP(), oamp.AMP(), oamp.EP()], ids=repr)
def test_a_named_method_blames_the_scale_of_the_prior(method):
    _, case = drawn(0)
    with pytest.warns(
        oamp.ConvergenceWarning, match=r"y is \d\d\.?\d? times larger than the prior"
    ):
        result = oamp.solve(case.A, 30 * case.y, prior=BernoulliGaussian(0.1), method=method)
    assert result.status == "unreliable"


def test_an_alphabet_a_little_out_is_blamed():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (200, N)), x=rng.choice([-1.1, 1.1], N))
    with pytest.warns(oamp.ConvergenceWarning, match="x seems 1.1 times"):
        oamp.solve(case.A, case.y, prior=Discrete.bpsk(), method=oamp.AMP())


def test_a_dense_x_behind_an_offset_is_not_called_zero():
    for _, case in (drawn(seed, 400, 2000, rho=1) for seed in range(3)):
        result = quietly(np.c_[np.ones(400), case.A], case.y + 1e4 * case.y.std())
        assert optimism(result, np.r_[0, case.x], slice(1, None)) < 6


def test_a_right_prior_stands_in_deep_noise():
    _, case = drawn(0, 2000, 50, snr_db=-15)
    prior = BernoulliGaussian(0.1)
    assert oamp.solve(case.A, case.y, prior=prior).prior is prior


@pytest.mark.parametrize("options", [{}, {"noise_var": 0}, {"method": oamp.EP()}], ids=repr)
def test_too_few_rows_are_admitted(options):
    cases = [drawn(seed, 35 + 2 * seed, 300, snr_db=np.inf)[1] for seed in range(8)]
    assert max(optimism(quietly(c.A, c.y, **options), c.x) for c in cases) < 10


def test_too_few_rows_behind_an_offset_are_admitted():
    def gap(case):
        result = quietly(np.c_[np.ones(50), case.A], case.y + 1e3 * case.y.std())
        return optimism(result, np.r_[0, case.x], slice(1, None))

    assert np.median([gap(drawn(seed, 50, 300)[1]) for seed in range(7)]) < 8


def test_few_rows_that_suffice_keep_a_small_error():
    cases = [drawn(seed, 40, 300, rho=0.015)[1] for seed in range(9)]
    assert abs(np.median([optimism(oamp.solve(c.A, c.y), c.x) for c in cases])) < 3


def test_one_variance_for_all_does_not_call_twins_certain():
    _, case = drawn(0)
    twins = np.flatnonzero(case.x)[:5]
    result = oamp.solve(np.hstack([case.A, case.A[:, twins]]), case.y, method=oamp.OAMP())
    assert optimism(result, np.r_[case.x, np.zeros(5)]) < 6


def test_a_prior_that_r_contradicts_is_called_out():
    """Learnt noise takes up the misfit, so the residual agrees. Only Stein's lemma objects."""
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (4 * N, N)), x=rng.choice([-1.0, 0.0, 1.0], N), snr_db=5)
    prior = GaussianMixture([1, 1], [0, 1], [0, 0])
    with pytest.warns(oamp.ConvergenceWarning, match="does not fit what y says of x"):
        oamp.solve(case.A, case.y, prior=prior, method=oamp.OAMP())


def test_ep_does_not_feed_on_its_residual_when_a_is_very_wide():
    cases = [drawn(seed, 50, 1500, rho=0.003, snr_db=30)[1] for seed in range(8)]
    errors = [nmse(quietly(case.A, case.y, method=oamp.EP()).x, case.x) for case in cases]
    assert np.median(errors) < -25
