"""Real x behind complex measurements, and a noise variance for each measurement."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from planted import conditioned, nmse, normal, plant, ridge
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import oamp
from oamp.operators import PartialDCT, PartialDFT, check_adjoint
from oamp.priors import BernoulliGaussian, Gaussian

WRAPS = [np.asarray, scipy.sparse.csr_array, aslinearoperator]


def sparse(rng, n, rho=0.1):
    return rng.standard_normal(n) * (rng.permutation(n) < rho * n)


@pytest.mark.parametrize("wrap", WRAPS)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_real_x_takes_half_the_measurements(wrap, dtype):
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (55, 300), dtype), x=sparse(rng, 300).astype(dtype))
    result = oamp.solve(wrap(case.A), case.y, real=True)
    assert result.x.dtype == np.finfo(dtype).dtype and nmse(result.x, case.x) < -38
    assert result.noise_var == pytest.approx(case.noise_var, rel=0.4)


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize("noise_var", [0.5, np.linspace(0.1, 2, 20)])
def test_real_x_under_a_gaussian_prior_has_the_closed_form(field, noise_var):
    rng = np.random.default_rng(0)
    A, y = normal(rng, (20, 30), field), normal(rng, (20, 2), complex)
    weighed = 2 * A.conj().T / noise_var
    expected = np.linalg.solve((weighed @ A).real + np.eye(30), (weighed @ y).real)
    result = oamp.Solver(A).solve(y, prior=Gaussian(), noise_var=noise_var, real=True)
    np.testing.assert_allclose(result.x, expected, atol=1e-9)
    np.testing.assert_array_equal(result.noise_var, noise_var)


def test_real_x_behind_a_partial_dft():
    rng = np.random.default_rng(0)
    case = plant(rng, PartialDFT(512, 100), x=sparse(rng, 512))
    assert nmse(oamp.solve(case.A, case.y, real=True).x, case.x) < -35


@pytest.mark.parametrize("library", ["pylops", "numpy"])
def test_a_real_fft_is_accepted(library):
    rng = np.random.default_rng(0)
    rows = np.r_[0, rng.choice(np.arange(1, 256), 80, replace=False)]

    def back(y):
        full = np.zeros(512, complex)
        full[rows] = y
        return np.fft.ifft(full, norm="forward").real

    A = LinearOperator((81, 512), lambda x: np.fft.rfft(x)[rows], back, dtype=complex)
    if library == "pylops":
        A = pylops.Restriction(257, rows, dtype=complex) @ pylops.signalprocessing.FFT(
            512, real=True
        )
    x = sparse(rng, 512, 0.05)
    y = A @ x
    y += 0.01 * y.std() * normal(rng, 81, complex)
    y[0] = y[0].real  # as in any real signal's spectrum, which is no proof of zero noise
    result = oamp.solve(A, y)
    assert check_adjoint(A) < 1e-12
    assert result.x.dtype == float and nmse(result.x, x) < -38
    assert 0.3 < result.mse / np.mean((result.x - x) ** 2) < 3


def test_an_operator_that_conjugates_is_accepted():
    rng = np.random.default_rng(0)
    B, C = normal(rng, (2, 100, 200), complex)
    A = LinearOperator(
        B.shape,
        lambda x: B @ x + C @ x.conj(),
        lambda y: B.conj().T @ y + C.T @ y.conj(),
        dtype=complex,
    )
    case = plant(rng, A)
    result = oamp.solve(A, case.y)
    assert nmse(result.x, case.x) < -38 and result.var.shape == (200,)
    assert result.mse == pytest.approx(result.var.mean()) == pytest.approx(result.history[-1].mse)
    with pytest.raises(ValueError, match="adjoint does not match"):
        check_adjoint(LinearOperator(B.shape, B.dot, B.T.dot, dtype=complex))


@pytest.mark.parametrize("wrap", WRAPS)
def test_variances_give_weighted_ridge_regression(wrap):
    rng = np.random.default_rng(0)
    A, y, noise = normal(rng, (40, 30)), normal(rng, 40), 10 ** rng.uniform(-3, 1, 40)
    solver = oamp.Solver(wrap(A))
    for variances in noise, noise[::-1], noise[:, None]:
        root = np.sqrt(variances).ravel()
        result = solver.solve(y, prior=Gaussian(), noise_var=variances)
        assert nmse(result.x, ridge(A / root[:, None], y / root, 1)) < -150


def test_variances_follow_state_evolution_under_a_fast_transform():
    rng, A, prior = np.random.default_rng(0), PartialDCT(2**14, 2**13), BernoulliGaussian(0.1)
    x, noise = prior.sample(2**14, rng), 10 ** rng.uniform(-5, 0, 2**13)
    result = oamp.solve(A, A @ x + np.sqrt(noise) * normal(rng, 2**13), noise_var=noise)
    whitened = oamp.theory.Spectrum(np.sqrt(2 / noise), A.shape)
    expected = oamp.predict(whitened, prior=prior, noise_var=1).mse[-1]
    assert np.mean((result.x - x) ** 2) == pytest.approx(expected, rel=0.2)


def test_a_variance_of_zero_is_fitted_exactly():
    rng = np.random.default_rng(0)
    A, y = normal(rng, (20, 30)), normal(rng, 20)
    x = oamp.solve(A, y, prior=Gaussian(), noise_var=np.arange(20) >= 5).x
    np.testing.assert_allclose(A[:5] @ x, y[:5], atol=1e-5)


@pytest.mark.parametrize("wrap", WRAPS)
def test_padding_with_zeros_changes_nothing(wrap):
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (60, 100)), snr_db=20)
    padded = oamp.solve(wrap(np.pad(case.A, ((0, 30), (0, 0)))), np.pad(case.y, (0, 30)))
    assert nmse(padded.x, oamp.solve(case.A, case.y).x) < -150


@pytest.mark.parametrize("dense", [False, True])
def test_conjugate_rows_of_a_real_recording_count_once(dense):
    rng, A = np.random.default_rng(0), oamp.operators.PartialDFT(256, 140)
    x = plant(rng, np.eye(256), 0.06).x
    y = A @ (x + 0.05 * normal(rng, 256))
    real, free = (oamp.solve(A.toarray() if dense else A, y, real=r) for r in (True, False))
    assert nmse(real.x, x) < nmse(free.x, x) + 1 and np.mean((real.x - x) ** 2) < 4 * real.mse


@pytest.mark.parametrize(("a", "b"), [(1e-21, 1e-9), (1e15, 1e20), (1e-3, 1e-18)])
@pytest.mark.parametrize("stored", [True, False])
def test_single_precision_in_any_units(a, b, stored):
    from scipy.sparse.linalg import aslinearoperator

    rng = np.random.default_rng(0)
    case = plant(rng, conditioned(rng, 100, 150, 10))
    A = (a * case.A).astype("f")
    result = oamp.solve(A if stored else aslinearoperator(A), (b * case.y).astype("f"))
    assert result.x.dtype == "f" and nmse(result.x.astype(float) * a / b, case.x) < -35
