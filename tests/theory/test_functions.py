import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from oamp import predict, theory
from oamp.experiments import ensembles
from oamp.experiments.baselines import genie_mmse
from oamp.priors import BernoulliGaussian, Discrete, Gaussian, NonNegative, SoftThreshold
from oamp.theory import Spectrum

SPARSE, BPSK, IID = BernoulliGaussian(0.2), Discrete.bpsk(), Spectrum.iid(0.5)


@pytest.mark.parametrize("rho", [0.01, 0.2])
@pytest.mark.parametrize("snr", [-10, 20, 80, 120])
def test_mmse_of_a_sparse_signal_matches_adaptive_quadrature(rho, snr):
    tau2, var = 10 ** (-snr / 10), 1 / rho
    gain = var / (var + tau2)

    def doubt(z):
        """The part of the posterior variance that comes from not knowing the support."""
        spike = np.log(1 - rho) + stats.norm.logpdf(z)
        slab = np.log(rho) + stats.norm.logpdf(z, 0, np.sqrt(1 + var / tau2))
        return np.exp(spike) * special.expit(slab - spike) * (gain * z) ** 2

    expected = tau2 * (rho * gain + 2 * integrate.quad(doubt, 0, 20, epsabs=0, epsrel=1e-11)[0])
    assert theory.mmse(BernoulliGaussian(rho), tau2) == pytest.approx(expected, rel=1e-6, abs=0)


def test_mmse_of_bpsk_and_qpsk():
    def integrand(z):
        return stats.norm.pdf(z) * (1 - np.tanh(5 + 5**0.5 * z))

    expected = integrate.quad(integrand, -12, 12)[0]
    assert theory.mmse(BPSK, 0.2) == pytest.approx(expected, rel=1e-6)
    assert theory.mmse(Discrete.qam(4), [[0.2, 0]]) == pytest.approx(np.array([[expected, 0]]))


@pytest.mark.parametrize("ratio", [0.3, 1.7])
def test_transforms_of_the_marchenko_pastur_law(ratio):
    spectrum, z = Spectrum.iid(ratio), np.array([0, -1e-9, -0.2, -2])
    np.testing.assert_allclose(theory.r_transform(spectrum, z), 1 / (1 - z / ratio), rtol=1e-9)
    gamma = np.array([0, 0.5, 1e4])
    eta = theory.eta_transform(spectrum, gamma)
    np.testing.assert_allclose(eta * (1 + gamma / (1 + gamma * eta / ratio)), 1, rtol=1e-8)


def test_eta_transform_of_a_matrix():
    A = np.random.default_rng(0).standard_normal((7, 12))
    expected = np.trace(np.linalg.inv(np.eye(12) + 3 * A.T @ A)) / 12
    assert theory.eta_transform(A, 3) == pytest.approx(expected)


@pytest.mark.parametrize("field", [1, 1j])
@pytest.mark.parametrize("shape", [(20, 30), (30, 20)])
def test_a_gaussian_prior_has_one_fixed_point_known_exactly(shape, field):
    A = field * np.random.default_rng(0).standard_normal(shape)
    (point,) = theory.fixed_points(A, prior=Gaussian(1, 2), noise_var=0.1)
    precision = np.eye(shape[1]) + 20 * (A.conj().T @ A).real
    assert point.stable and point.bayes_optimal
    assert point.mse == pytest.approx(2 * np.trace(np.linalg.inv(precision)) / shape[1])
    nats = np.linalg.slogdet(precision)[1] / shape[1] / (2 if field == 1 else 1)
    assert point.information == pytest.approx(nats, rel=1e-4)


def test_the_bayes_optimal_point_changes_sides_inside_the_hard_phase():
    found = {
        ratio: theory.fixed_points(Spectrum.iid(ratio), prior=SPARSE, noise_var=1e-6)
        for ratio in (0.22, 0.33, 0.4)
    }
    assert [point.stable for point in found[0.33]] == [True, False, True]
    assert [point.bayes_optimal for point in found[0.22]] == [True, False, False]
    assert [point.bayes_optimal for point in found[0.33]] == [False, False, True]
    assert len(found[0.4]) == 1
    assert found[0.33][1].information == max(point.information for point in found[0.33])


def test_information_obeys_the_i_mmse_relation_on_every_branch():
    spectrum, snr = Spectrum.geometric(330, 1000, 3), 1e5
    below, here, above = (
        theory.fixed_points(spectrum, prior=SPARSE, noise_var=1 / (snr * k))
        for k in (0.99, 1, 1.01)
    )
    assert len(here) == 3
    for low, point, high in zip(below, here, above, strict=True):
        error_in_ax = spectrum.weights @ (1 / (snr + 1 / (point.v2 * spectrum.eigenvalues)))
        slope = (high.information - low.information) / (0.02 * snr)
        assert slope == pytest.approx(error_in_ax / 2, rel=2e-3)


@pytest.mark.parametrize("noise_var", [0, 1e-4])
def test_recovered_bpsk_carries_one_bit(noise_var):
    stuck, _, exact = theory.fixed_points(Spectrum.iid(0.3), prior=BPSK, noise_var=noise_var)
    assert stuck.mse > 0.5 and exact.mse < 1e-100 and exact.bayes_optimal
    assert exact.information == pytest.approx(np.log(2), rel=1e-4)


@pytest.mark.parametrize("prior", [SPARSE, BPSK, NonNegative(0.1), BernoulliGaussian(1e-3)])
def test_a_close_pair_of_fixed_points_appears_at_the_threshold(prior):
    least = theory.threshold(prior)
    for factor, count in (1 - 1e-6, 3), (1 + 1e-6, 1):
        spectrum = Spectrum.orthogonal(least * factor)
        assert len(theory.fixed_points(spectrum, prior=prior, noise_var=0)) == count
    for factor, recovered in (0.99, False), (1.01, True):
        path = predict(Spectrum.iid(least * factor), prior=prior, noise_var=0, iterations=200)
        assert (path.mse[-1] < 1e-10) == recovered


@pytest.mark.parametrize(
    ("prior", "expected"),
    [  # the Bernoulli-Gaussian values are from sphinxteam/tramp
        (BernoulliGaussian(0.05), 0.1187),
        (BernoulliGaussian(0.5, var=1e-12), 0.6860),
        (BernoulliGaussian(0.95), 0.9858),
        (BPSK, 0.4795),
        (Discrete([100, 101]), 0.4795),
        (Discrete.qam(4), 0.4795),
        (Gaussian(), 1),
    ],
)
def test_published_thresholds(prior, expected):
    assert theory.threshold(prior) == pytest.approx(expected, abs=1e-3)


def test_donoho_tanner_matches_its_parametric_form():
    z = np.array([0.2, 0.9, 2.5, 5])
    density, tail = stats.norm.pdf(z), stats.norm.sf(z)
    for sides in 1, 2:
        ratio = sides * density / (z + sides * (density - z * tail))
        found = theory.donoho_tanner(ratio, nonnegative=sides == 1)
        np.testing.assert_allclose(found, 1 - z * tail / density, rtol=1e-7)
    assert theory.donoho_tanner([0, 0.5, 1]) == pytest.approx([0, 0.3857, 1], abs=1e-4)


def test_complex_donoho_tanner_is_the_minimax_risk_of_soft_thresholding():
    rho = 0.4 * theory.donoho_tanner(0.4, complex=True)
    huge = BernoulliGaussian(rho, 1e12)
    risk = optimize.minimize_scalar(
        lambda z: theory.mmse(SoftThreshold(z), 1, signal=huge, complex=True), bounds=(0.1, 3)
    )
    assert risk.fun == pytest.approx(0.4, abs=1e-3)


@pytest.mark.parametrize("kappa", [1, 100])
def test_the_genie_bound_is_the_simulated_genies_error(kappa):
    rng = np.random.default_rng(0)
    A, errors = ensembles.geometric(300, 600, rng, kappa=kappa), []
    for _ in range(60):
        x = rng.permutation(np.pad(rng.normal(0, 5**0.5, 120), (0, 480)))
        estimate = genie_mmse(A, A @ x + rng.normal(0, 0.1, 300), x != 0, 5, 0.01)
        errors.append(np.mean((estimate - x) ** 2))
    bound = theory.genie_bound(A, prior=SPARSE, noise_var=0.01)
    assert bound == pytest.approx(np.mean(errors), rel=0.07)


def test_the_genie_helps_only_with_zeros():
    for prior, helps in (NonNegative(0.2), True), (Discrete([0, 1, 3]), True), (BPSK, False):
        points = theory.fixed_points(IID, prior=prior, noise_var=0.2)
        best = next(point.mse for point in points if point.bayes_optimal)
        bound = theory.genie_bound(IID, prior=prior, noise_var=0.2)
        assert 0 < bound < 0.9 * best if helps else bound == best


def test_required_ratio_inverts_the_error_of_ridge_regression():
    def needed(mse, noise_var):
        options = {"prior": Gaussian(), "spectrum": Spectrum.orthogonal}
        return theory.required_ratio(mse, noise_var=noise_var, **options)

    assert needed(0.8, 0) == pytest.approx(0.2, rel=1e-4)
    assert needed(0.01, lambda ratio: 0.1 / ratio) == pytest.approx(9.9, rel=1e-4)
    assert needed(0.01, 0.1) == np.inf
    assert needed(2, 0.1) == 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: theory.mmse(SPARSE, -1), ValueError, "tau2 must be at least 0"),
        (lambda: theory.psi(SPARSE, np.nan), ValueError, "NaN"),
        (lambda: theory.psi(SPARSE, 1j), TypeError, "must be real"),
        (lambda: theory.mmse(SoftThreshold(), 1), TypeError, "needs the law of x"),
        (lambda: theory.threshold(0.1), TypeError, "a prior must be"),
        (lambda: theory.threshold(Discrete([0, 0])), ValueError, "zero everywhere"),
        (lambda: theory.phi(IID, 1, noise_var=1, linear="zf"), ValueError, "linear"),
        (lambda: theory.phi(IID, 1, noise_var=1, linear=lambda s, v: 0 * s), ValueError, "tr"),
        (lambda: theory.r_transform(IID, 1), ValueError, "z must be at most 0"),
        (lambda: theory.r_transform(np.eye(3), -2), ValueError, "above -1"),
        (lambda: theory.donoho_tanner(1.5), ValueError, "ratio must be at most 1"),
        (lambda: theory.fixed_points(IID, prior=BPSK, noise_var=-1), ValueError, "noise_var"),
        (lambda: theory.required_ratio(0, prior=BPSK, noise_var=1), ValueError, "mse"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
