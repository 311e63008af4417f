"""The sampler as a whole: constraints, long and complex problems, and when it stops."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import oamp
from oamp.linear.problem import make_problem
from oamp.linear.system import System
from oamp.methods.sampling import schedule
from oamp.methods.sampling.chains import Chains
from oamp.methods.sampling.gibbs import sample
from oamp.methods.sampling.gram import whole_gram
from oamp.methods.sampling.slabs import default_slabs
from oamp.operators.adjusted import Adjusted
from oamp.priors import NonNegative


def error_db(found, x):
    return 10 * np.log10(np.sum(np.abs(found - x) ** 2) / np.sum(np.abs(x) ** 2))


def measured(A, x, snr_db, rng):
    z = A @ x
    return z + rng.standard_normal(len(z)) * np.linalg.norm(z) / len(z) ** 0.5 / 10 ** (snr_db / 20)


def sample_from_nnls(A, y):
    x, misfit = scipy.optimize.nnls(A, y)
    start = SimpleNamespace(x=x[None], risk=np.array(misfit**2 / len(y)))
    return x, sample(
        make_problem(System(A), y, None), 0, oamp.Gibbs(), 200, None, start, positive=True
    )


def convolution(n):
    lags = np.arange(-20, 21)
    wavelet = (1 - lags**2 / 8) * np.exp(-(lags**2) / 16)
    return scipy.sparse.diags_array(list(wavelet), offsets=lags, shape=(n, n), format="csr")


def test_beats_nnls_among_smooth_spectra():
    rng, bands = np.random.default_rng(0), np.linspace(0, 1, 80)[:, None, None]
    A = 1 - 0.2 * np.exp(-(((bands - rng.random((120, 4))) / 0.1) ** 2)).sum(axis=2)
    gains = []
    for _ in range(4):
        x = np.zeros(120)
        x[rng.choice(120, 3, replace=False)] = rng.uniform(0.2, 0.5, 3)
        nnls, run = sample_from_nnls(A, measured(A, x, 50, rng))
        assert run.estimate.x.min() >= 0 and isinstance(run.prior, NonNegative)
        assert 0.005 < run.prior.rho < 0.1 and 0.2 < run.prior.power / np.mean(x**2) < 5
        gains.append(error_db(nnls, x) - error_db(run.estimate.x[0], x))
    assert np.mean(gains) > 6


def test_sheds_a_non_negative_start_that_fits_the_noise():
    rng = np.random.default_rng(3)
    A, x = rng.standard_normal((60, 200)), rng.random(200) * (np.arange(200) < 18)
    nnls, run = sample_from_nnls(A, measured(A, x, 40, rng))
    assert np.count_nonzero(nnls) == 60
    assert error_db(run.estimate.x[0], x) < error_db(nnls, x) - 5


@pytest.mark.parametrize("rho", [0.2, 1])
def test_a_given_non_negative_prior_is_its_denoiser_when_a_is_the_identity(rho):
    y, prior = np.array([-40, -3, -0.3, 0, 0.4, 1, 3]), NonNegative(rho, 2)
    problem = make_problem(System(np.eye(7)), y, 0.25)
    estimate = sample(problem, 0, oamp.Gibbs(), 60, prior).estimate
    mean, var = prior.denoise(y, 0.25)
    np.testing.assert_allclose(estimate.x[0], mean, rtol=0.2)
    np.testing.assert_allclose(estimate.var[0], var, rtol=0.25)


def test_complex_x_cannot_be_non_negative():
    problem = make_problem(System(np.eye(3)), np.full(3, 1j), None)
    with pytest.raises(ValueError, match="non-negative and complex"):
        sample(problem, 0, oamp.Gibbs(), 50, positive=True)


@pytest.mark.parametrize("positive", [False, True])
def test_a_long_convolution(positive):
    rng, A = np.random.default_rng(0), convolution(2500)
    x = np.abs(rng.standard_normal(2500)) * (rng.random(2500) < 0.03)
    problem = make_problem(System(A), measured(A, x, 30, rng), None)
    assert error_db(sample(problem, 0, oamp.Gibbs(), 100, positive=positive).estimate.x, x) < -30


@pytest.mark.parametrize("kind", ["plain", "complex", "circular", "two wavelets", "gaps"])
def test_the_band_holds_the_whole_gram_matrix(kind):
    rng, X = np.random.default_rng(0), convolution(700)
    X = {
        "plain": X,
        "complex": X.multiply(np.exp(1j * rng.random(700))),
        "circular": X + scipy.sparse.eye_array(700, k=699) + scipy.sparse.eye_array(700, k=-699),
        "two wavelets": scipy.sparse.hstack([X, abs(X)]),
        "gaps": X.multiply(np.abs(np.arange(700) - 350) > 200),
    }[kind]
    A = Adjusted(X, rng.random(700)).scale_columns(rng.random(X.shape[1]))
    gram, n = whole_gram(A), X.shape[1]
    full, columns = np.zeros((n, n), A.dtype), A.toarray()[:, gram.near]
    np.put_along_axis(full, gram.first[:, None] + np.arange(gram.band.shape[1]), gram.band, axis=1)
    assert gram.banded and sorted(gram.near) == list(range(n))
    np.testing.assert_allclose(full, columns.T @ columns.conj(), atol=1e-12)


@pytest.mark.parametrize("fourier", [True, False])
def test_complex_steps(fourier):
    rng, A = np.random.default_rng(0), np.tri(128)
    A = np.hstack([A, np.fft.fft(np.eye(128))]) if fourier else A
    x = np.zeros(A.shape[1], complex)
    x[[40, 90, -3]] = 2j, 1 - 1j, 1
    noise = 0.05 * rng.standard_normal(256).view(complex)
    result = oamp.solve(A, A @ x + noise, method=oamp.Gibbs())
    assert result.converged and error_db(result.x, x) < -30
    assert result.noise_var == pytest.approx(np.mean(np.abs(noise) ** 2), rel=0.1)


def test_far_columns_may_be_booleans():
    rng = np.random.default_rng(0)
    X, x = rng.random((100, 900)) < 0.5, 1.0 * (np.arange(900) < 3)
    chains = Chains(Adjusted(X), measured(X, x, 40, rng), None, default_slabs, 0 * x, rng)
    schedule.run_chains(chains, 32, 100, lambda *_: False)
    assert error_db(chains.moments()[0], x) < -35


def test_perturbed_chains_resolve_more_clusters():
    rng, A = np.random.default_rng(0), convolution(3000)
    x = rng.standard_normal(3000) * (rng.random(3000) < 0.08)
    y, errors = measured(A, x, 55, rng), []
    for perturbed in (), range(2, 6):
        chains = Chains(Adjusted(A), y, None, default_slabs, 0 * x, np.random.default_rng(0))
        for done in range(10):
            chains.advance(perturb=done in perturbed)
        errors.append(error_db(np.array(chains.draws)[-3:] * chains.unit, x))
    assert errors[1] < errors[0] - 1.5


def test_a_chain_in_a_worse_mode_rejoins_the_best():
    """The last column is the sum of the twelve others, and one chain uses those instead."""
    A = np.random.default_rng(0).standard_normal((400, 13))
    A[:, -1] = A[:, :-1].sum(axis=1)
    chains = Chains(
        Adjusted(A), A[:, -1], 1e-6, default_slabs, np.eye(13)[-1], np.random.default_rng(0)
    )
    chains._x[0], chains._labels[0] = 1 - chains._x[1], chains._labels[1, -1] * (np.arange(13) < 12)
    chains.supports = [np.flatnonzero(row) for row in chains._x]
    chains.misfits, chains.noises = [chains._misfit], [chains._noise]
    chains.regroup()
    np.testing.assert_array_equal(chains._x, np.eye(13)[[-1, -1, -1]])


class Scripted:
    """Chains whose variance and disagreement are given functions of the rounds run."""

    abreast, energies = True, np.ones(1)

    def __init__(self, moments):
        self.age, self.began, self.regrouped, self._moments = 0, 0, 0, moments

    def advance(self, perturb):
        self.age += 1

    def forget(self):
        self.began = self.age

    def regroup(self):
        self.regrouped += 1

    def moments(self):
        var, scatter = self._moments(self)
        return None, np.array([var]), None, np.array([scatter])


def test_chains_that_stay_apart_are_regrouped_and_do_not_converge():
    chains = Scripted(lambda _: (1, 0.3))
    assert schedule.run_chains(chains, 32, 200, lambda *_: False) == "max_iter"
    assert chains.regrouped and chains.age - chains.began >= 32


def test_a_late_arrival_is_left_out_of_the_averages():
    chains = Scripted(lambda run: (1e-3 + (run.began < 10) / (run.age - run.began), 0))
    assert schedule.run_chains(chains, 32, 200, lambda *_: False) == "converged"
    assert (chains.began, chains.age) == (32, 56)
