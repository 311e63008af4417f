"""Signals whose large entries lie together, and operators that do not mix them."""

import numpy as np
import pytest
import scipy.fft
from planted import nmse, normal, plant
from scipy.sparse.linalg import LinearOperator

import oamp
from oamp.priors.neighbours import as_grid

TRACES, SAMPLES = 48, 96


def gather(seed):
    """Curved events under a wavelet, with 40% of the traces missing. x is the 2-D spectrum."""
    rng, time = np.random.default_rng(seed), np.arange(SAMPLES)
    offset, data = np.linspace(0, 1, TRACES)[:, None], 0
    for _ in range(5):
        lag = (0.25 * (time - rng.uniform(15, 50) - rng.uniform(0, 25) * offset**2)) ** 2
        data = data + rng.normal() * (1 - 2 * lag) * np.exp(-lag)
    kept = rng.permutation(TRACES) < 0.6 * TRACES

    def adjoint(y):
        full = np.zeros(data.shape, complex)
        full[kept] = y.reshape(-1, SAMPLES)
        return scipy.fft.fft2(full, norm="ortho").ravel()

    def forward(x):
        return scipy.fft.ifft2(x.reshape(data.shape), norm="ortho")[kept].ravel()

    A = LinearOperator((kept.sum() * SAMPLES, data.size), forward, adjoint, dtype=complex)
    return plant(rng, A, x=scipy.fft.fft2(data, norm="ortho").ravel(), snr_db=30)


def optimism(result, x):
    return 10 * np.log10(np.mean(abs(result.x - x) ** 2) / result.mse)


@pytest.mark.parametrize("seed", range(2))
def test_missing_traces_are_filled_in_with_an_honest_error(seed):
    case = gather(seed)
    result = oamp.solve(case.A, case.y, shape=(TRACES, SAMPLES))
    assert isinstance(result.method, oamp.SBL) and result.x.shape == case.x.shape
    assert nmse(result.x, case.x) < -14 and abs(optimism(result, case.x)) < 8


def test_a_rehearsal_refutes_oamp_on_missing_traces():
    case = gather(0)
    with pytest.warns(oamp.ConvergenceWarning, match="unreliable.*does not mix x"):
        result = oamp.solve(case.A, case.y, method=oamp.OAMP())
    assert abs(optimism(result, case.x)) < 6


def test_an_operator_that_mixes_is_not_rehearsed():
    B, products = oamp.operators.PartialDCT(4096, 2048), []
    case = plant(np.random.default_rng(0), B)

    class Counted(oamp.operators.Operator):
        row_norms, adjoint = B.row_norms, staticmethod(B.adjoint)

        def forward(self, x):
            products.append(1)
            return B.forward(x)

    result = oamp.solve(Counted(float, B.shape), case.y)
    assert len(products) < result.iterations + 6


def test_a_pylops_operator_gives_its_own_shape():
    import pylops

    case = gather(0)
    A = pylops.aslinearoperator(case.A)
    A.dims = TRACES, SAMPLES
    ours, told = (
        oamp.solve(B, case.y, method=oamp.SBL(), shape=s) for B, s in ((A, None), (case.A, A.dims))
    )
    np.testing.assert_allclose(ours.x, told.x)


def test_clipped_tones_are_restored():
    rng, n = np.random.default_rng(0), 2048
    pitches, phases = rng.uniform(0.01, 0.15, (8, 1)), rng.uniform(0, 7, (8, 1))
    sound = np.cos(2 * np.pi * pitches * np.arange(n) + phases).sum(axis=0)
    A, limit = oamp.operators.PartialDCT(2 * n, np.arange(n)), np.quantile(abs(sound), 0.6)
    result = oamp.solve(A, sound.clip(-limit, limit), channel=oamp.channels.Clipped())
    assert isinstance(result.method, oamp.SBL) and result.channel.high == pytest.approx(limit)
    assert nmse(A @ result.x, sound) < -25


def test_more_active_rows_than_measurements_are_found():
    rng = np.random.default_rng(0)
    A, active = np.exp(2j * np.pi * rng.random((30, 200))), rng.permutation(200) < 40
    Y = A @ (active[:, None] * normal(rng, (200, 48), complex)) + normal(rng, (30, 48), complex) / 2
    power = np.sum(abs(oamp.solve(A, Y, joint=True).x) ** 2, axis=1)
    assert active[np.argsort(-power)[:40]].sum() >= 37


def test_spikes_in_one_stretch_of_a_trace_stay_sparse():
    rng, lags = np.random.default_rng(0), (np.arange(400)[:, None] - np.arange(400)) / 3
    x = normal(rng, 400) * (rng.random(400) < 0.1) * (np.arange(400) < 100)
    case = plant(rng, (1 - lags**2) * np.exp(-(lags**2) / 2), x=x, snr_db=50)
    result = oamp.solve(case.A, case.y)
    assert "SBL" in {step.method for step in result.history} and nmse(result.x, x) < -25


def test_an_average_keeps_a_constant_and_spares_a_short_axis():
    values = np.repeat([1.0, 5.0], 20 * 30)
    np.testing.assert_allclose(as_grid((2, 20, 30), 1200).average(values, 0.3), values)


def test_clustering_is_about_one_at_random():
    grid, rng = as_grid((64, 64), 4096), np.random.default_rng(0)
    scores = [grid.clustering(rng.permutation(4096)[:200]) for _ in range(50)]
    assert np.mean(scores) == pytest.approx(1, abs=0.2) and grid.clustering(np.arange(200)) > 20


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"shape": (5, 5)}, ValueError, r"shape \(5, 5\) holds 25 entries, but A has 24 columns"),
        ({"shape": (4.0, 6)}, TypeError, "whole numbers"),
        ({"shape": (-4, -6)}, TypeError, "above zero"),
        ({"method": oamp.SBL(), "prior": oamp.priors.Gaussian()}, ValueError, "takes no prior"),
    ],
)
def test_bad_options_are_named(options, error, words):
    with pytest.raises(error, match=words):
        oamp.solve(np.eye(24), np.arange(24.0), **options)
