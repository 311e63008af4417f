"""The paper's propositions, lemmas and theorems."""

import warnings

import numpy as np
import pytest

import oamp
from oamp.experiments import ensembles
from oamp.priors import BernoulliGaussian, Discrete, GaussianMixture, NonNegative, SoftThreshold
from oamp.theory import Spectrum, fixed_points, mmse, phi, predict, psi, r_transform

SPARSE = BernoulliGaussian(0.2)
PRIORS = [SPARSE, Discrete.bpsk(), NonNegative(0.3), GaussianMixture([3, 1], [-1, 2], [0.1, 1])]
SPECTRA = [Spectrum.iid(0.6), Spectrum.orthogonal(0.5), Spectrum.geometric(300, 200, 50)]


def cosine(a, b):
    return a @ b / np.sqrt((a @ a) * (b @ b))


def watch_errors(method, n=40_000, iterations=4):
    """x, and the errors q of each linear step's input, h of its output, and of each estimate."""
    rng = np.random.default_rng(0)
    A, x = ensembles.geometric(n // 2, n, rng, kappa=5, lazy=True), SPARSE.sample(n, rng)
    y = A @ x + rng.normal(0, 0.01, n // 2)
    inputs, outputs, estimates = [], [], []

    class Watched(oamp.priors.Prior):
        mean, power, sample = 0.0, 1.0, SPARSE.sample

        def denoise(self, r, noise_var):
            outputs.append(r - x)
            return SPARSE.denoise(r, noise_var)

    def forward(s, apply=A.forward):
        inputs.append(s.ravel() - x)
        return apply(s)

    A.forward = forward
    with warnings.catch_warnings(action="ignore", category=oamp.ConvergenceWarning):
        options = {
            "max_iter": iterations,
            "tol": 0,
            "callback": lambda s: estimates.append(s.x - x),
        }
        oamp.solve(A, y, prior=Watched(), noise_var=1e-4, method=method, **options)
    inputs = [-x, *(q for q in inputs if (q + x).any())][:iterations]
    assert len(inputs) == len(outputs) == iterations
    return x, inputs, outputs, estimates


@pytest.mark.parametrize("linear", ["mf", "pinv", "lmmse"])
def test_propositions_1_and_2_the_solvers_errors_are_orthogonal(linear):
    x, q, h, estimates = watch_errors(oamp.OAMP.paper(linear))
    chance = 5 / np.sqrt(len(x))
    for t in range(len(h)):
        assert abs(cosine(h[t], x)) < chance
        assert abs(cosine(h[t], q[t])) < chance
        assert abs(cosine(h[t], np.ones(len(x)))) < chance
        assert abs(cosine(h[t][1:], h[t][:-1])) < chance
        assert h[t][x == 0].std() == pytest.approx(h[t][x != 0].std(), rel=2 * chance)
    for t in range(len(h) - 1):
        assert abs(cosine(h[t], q[t + 1])) < chance
        assert cosine(h[t], estimates[t]) > 0.4  # with its divergence left in, it fails


def test_amp_loses_that_orthogonality_on_the_same_matrix():
    x, _, h, _ = watch_errors(oamp.AMP())
    assert max(abs(cosine(error, x)) for error in h) > 10 / np.sqrt(len(x))


@pytest.mark.parametrize("seed", range(5))
def test_lemma_1_no_linear_step_beats_lmmse(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(5, 30, 2)
    A, (v, noise) = rng.standard_normal((m, n)), 10 ** rng.uniform(-3, 1, 2)
    left, values, right = np.linalg.svd(A, full_matrices=False)
    best, ideal = phi(A, v, noise_var=noise), values / (v * values**2 + noise)
    mmse_a = np.trace(np.linalg.inv(A.T @ A / noise + np.eye(n) / v)) / n
    assert best == pytest.approx(1 / (1 / mmse_a - 1 / v))
    for spread in 0, 0.01, 0.5:
        g = ideal * np.exp(spread * rng.standard_normal(len(values)))
        W = right.T * g @ left.T
        W *= n / np.trace(W @ A)
        explicit = (np.sum((np.eye(n) - W @ A) ** 2) * v + np.sum(W**2) * noise) / n
        same = phi(A, v, noise_var=noise, linear=lambda s, _, g=g: np.interp(-s, -values, g))
        assert same == pytest.approx(explicit)
        assert explicit > best if spread else explicit == pytest.approx(best)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("tau2", [0.1, 1.0])
def test_lemma_1_no_divergence_free_function_beats_the_optimal_one(prior, tau2):
    best, c = psi(prior, tau2), tau2 / (tau2 - mmse(prior, tau2))
    assert psi(prior, tau2, c=c) == pytest.approx(best, rel=1e-6)
    assert min(psi(prior, tau2, c=0.99 * c), psi(prior, tau2, c=1.01 * c)) > best
    for rival in SoftThreshold(1), BernoulliGaussian(0.4), lambda r, _: np.clip(r, -0.3, 0.3):
        assert psi(rival, tau2, signal=prior) > best
        assert mmse(rival, tau2, signal=prior) > mmse(prior, tau2)


def test_psi_is_the_error_of_a_sampled_divergence_free_function():
    rng = np.random.default_rng(0)
    x = SPARSE.sample(10**6, rng)
    r = x + rng.normal(0, 0.5, x.size)
    s = 2 * (r - np.clip(r, -0.5, 0.5) - np.mean(abs(r) > 0.5) * r)
    predicted = psi(SoftThreshold(1), 0.25, signal=SPARSE, c=2)
    assert predicted == pytest.approx(np.mean((s - x) ** 2), rel=0.01)


def test_lemma_2_the_optimal_maps_increase():
    levels = np.geomspace(1e-2, 1e2, 40)
    for prior in PRIORS:
        assert np.all(np.diff(psi(prior, levels)) > 0)
        assert np.all(np.diff(mmse(prior, levels)) > 0)
    for spectrum in SPECTRA:
        assert np.all(np.diff(phi(spectrum, levels, noise_var=0.1)) > 0)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_theorem_3_state_evolution_falls_to_a_solution_of_the_replica_equation(prior, spectrum):
    noise = 0.05
    path = predict(spectrum, prior=prior, noise_var=noise, iterations=300)
    for sequence in path.v2, path.tau2:
        assert np.all(sequence[1:] <= sequence[:-1] * (1 + 1e-10))
        assert sequence[-1] < sequence[0]
    points = fixed_points(spectrum, prior=prior, noise_var=noise)
    assert points[0].tau2 == pytest.approx(path.tau2[-1], rel=1e-6)
    for point in points:
        replica = r_transform(spectrum, -mmse(prior, point.tau2) / noise) / noise
        assert 1 / point.tau2 == pytest.approx(replica, rel=1e-7)
