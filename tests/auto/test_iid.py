"""The first attempt on a matrix like an IID one, and which rows stop there."""

import numpy as np
import pytest
import pywt
from planted import conditioned, nmse, normal, plant

import oamp
from oamp.linear import working_matrix
from oamp.linear.system import System
from oamp.linear.working_matrix import WorkingMatrix


def methods(result):
    return {step.method for step in result.history}


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
@pytest.mark.parametrize(("m", "snr_db"), [(50, 40), (100, 15), (400, 30)])
def test_a_settled_run_ends_the_search_and_matches_the_general_amp(m, snr_db, dtype):
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (m, 100 if m == 50 else 200), dtype), snr_db=snr_db)
    result, general = oamp.solve(case.A, case.y), oamp.solve(case.A, case.y, method=oamp.AMP())
    assert methods(result) == {"AMP"} and result.x.dtype == dtype
    assert np.mean(abs(result.x - general.x) ** 2) < 0.03 * general.mse
    assert result.mse == pytest.approx(general.mse, rel=0.1)
    assert result.noise_var == pytest.approx(general.noise_var, rel=0.15)


def test_without_noise_it_goes_on_in_double_precision():
    rng = np.random.default_rng(0)
    A = normal(rng, (150, 300))
    X = np.column_stack([plant(rng, A).x for _ in range(3)])
    assert nmse(oamp.solve(A, A @ X).x, X) < -220 > nmse(oamp.solve(A, A @ X[:, 0]).x, X[:, 0])


def test_zeros_and_ones_are_centred():
    rng = np.random.default_rng(0)
    case = plant(rng, 1.0 * (rng.random((250, 500)) < 0.5))
    result = oamp.solve(case.A, case.y)
    slow = oamp.solve(case.A, case.y, method=oamp.OAMP())
    assert methods(result) == {"AMP"} and nmse(result.x, case.x) < nmse(slow.x, case.x) + 0.3


def test_other_spectra_are_told_from_an_iid_one():
    rng = np.random.default_rng(0)
    assert System(normal(rng, (250, 500))).as_iid and System(normal(rng, (500, 250))).as_iid
    assert not any(System(conditioned(rng, 250, 500, kappa)).as_iid for kappa in (1, 100))


def test_a_noisy_fit_to_few_measurements_is_not_taken_on_trust():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (32, 64)), 0.04, snr_db=12)
    assert methods(oamp.solve(case.A, case.y)) > {"AMP"}


def test_a_fit_that_uses_up_the_measurements_is_not_either():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (120, 200)), rho=0.4, snr_db=25)
    assert methods(oamp.solve(case.A, case.y)) > {"AMP"}


def test_a_given_noise_variance_far_too_low_is_refuted():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (400, 100)))
    with pytest.warns(oamp.ConvergenceWarning, match="unreliable"):
        oamp.solve(case.A, case.y, noise_var=case.noise_var / 100)


def test_only_the_rows_in_doubt_go_on():
    rng = np.random.default_rng(0)
    A = normal(rng, (100, 200))
    signs = np.sign(plant(rng, A, 0.15).x)
    cases = [plant(rng, A), plant(rng, A, x=signs, snr_db=30), plant(rng, A)]
    result = oamp.solve(A, np.column_stack([case.y for case in cases]))
    assert nmse(result.x[:, 1], signs) < -42 and not result.history[-1].change[::2].any()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("rows", [(), (2,), (9,)])
def test_one_pass_gives_both_products(dtype, rows, monkeypatch):
    monkeypatch.setattr(working_matrix, "_STREAMED_BYTES", 0)
    monkeypatch.setattr(working_matrix, "thread_count", lambda: 1)
    monkeypatch.setattr(working_matrix, "_CACHED_BYTES", 1000)
    rng = np.random.default_rng(0)
    A, x, y = (normal(rng, shape, dtype) for shape in ((91, 40), (*rows, 40), (*rows, 91)))
    means = A.mean(axis=0)
    z, pull = WorkingMatrix.of(A, 0.5, means, single=False).sweep(x, y)
    np.testing.assert_allclose(z, y - x @ (A - means).T / 2)
    np.testing.assert_allclose(pull, z @ (A - means).conj() / 2)


def test_under_a_channel_gamp_ends_where_gvamp_does():
    rng = np.random.default_rng(0)
    case = plant(rng, normal(rng, (600, 400)), 0.05)
    y, channel = case.y.clip(-case.y.std(), case.y.std()), oamp.channels.Clipped()
    result, slow = (oamp.solve(case.A, y, channel=channel, method=m) for m in (None, oamp.OAMP()))
    assert methods(result) == {"AMP"} and np.mean((result.x - slow.x) ** 2) < 0.05 * slow.mse
    assert result.mse == pytest.approx(slow.mse, rel=0.15)


def test_a_wide_batch_of_noisy_patches_is_polled():
    rng, waves = np.random.default_rng(0), np.cos(np.outer(range(6), range(10)) * np.pi / 10)
    A = np.kron(waves / np.linalg.norm(waves, axis=0), waves / np.linalg.norm(waves, axis=0))
    clean = A @ (normal(rng, (100, 200)) * (rng.random((100, 200)) < 0.3))
    noise_var = clean.var()
    with np.errstate(all="raise", under="ignore"):
        result = oamp.solve(
            A, clean + noise_var**0.5 * normal(rng, clean.shape), noise_var=noise_var
        )
    assert np.count_nonzero(result.history[-1].change) < 40 and nmse(A @ result.x, clean) < -2.5


def test_one_odd_patch_in_the_poll_does_not_send_the_batch_to_the_sampler():
    rng, picture = np.random.default_rng(2401), pywt.data.camera().astype(float)
    corners = rng.integers(len(picture) - 8, size=(1000, 2))
    clean = np.column_stack([picture[i : i + 8, j : j + 8].ravel() for i, j in corners])
    clean -= clean.mean(axis=0)
    waves = np.cos(np.outer(range(8), range(16)) * np.pi / 16)
    waves[:, 1:] -= waves[:, 1:].mean(axis=0)
    A = np.kron(*[waves / np.linalg.norm(waves, axis=0)] * 2)
    result = oamp.solve(A, clean + 15 * rng.normal(size=clean.shape), noise_var=15**2)
    assert result.method == oamp.OAMP() and np.mean((A @ result.x - clean) ** 2) < 15**2 / 3


@pytest.mark.filterwarnings("ignore::oamp.ConvergenceWarning")
def test_a_column_in_use_with_a_near_duplicate_is_not_called_certain():
    rng = np.random.default_rng(0)
    A = normal(rng, (200, 400))
    x = plant(rng, A).x
    A[:, np.argmin(abs(x))] = A[:, np.argmax(abs(x))]
    case = plant(rng, A, x=x)
    result = oamp.solve(A, case.y)
    assert np.mean((result.x - x) ** 2) < 10 * result.mse
