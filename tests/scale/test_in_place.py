"""Memory-mapped and Dask matrices, held against the same matrices in memory."""

import os
import signal
import subprocess
import sys
import tracemalloc
from functools import cache

import numpy as np
import pytest
import scipy.sparse
from planted import conditioned, nmse, normal, plant
from scipy.signal import lfilter

import oamp
from oamp.operators import as_operator
from oamp.operators.matrix import InPlace, Sparse
from oamp.sweeps.identity import describe

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

SHAPE = (380, 760)  # just too large to be read whole


@pytest.fixture
def mapped(tmp_path):
    def save(A):
        np.save(tmp_path / "A.npy", A)
        return np.load(tmp_path / "A.npy", mmap_mode="r")

    return save


@pytest.fixture(params=["file", "dask"])
def place(request, mapped):
    with dask.config.set(scheduler="synchronous"):
        yield mapped if request.param == "file" else chunked


def chunked(A):
    return da.from_array(A, chunks=[side * 2 // 3 for side in A.shape], name=False)


def peak(run):
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def small_integers(rng, shape, uneven=False):
    scales = rng.integers(1, 40, shape[1], dtype="i1") if uneven else 1
    return rng.integers(-3, 4, shape, dtype="i1") * scales


def assert_acts_as(A, matrix):
    rng = np.random.default_rng(1)
    y, x = (normal(rng, (2, side), complex) for side in matrix.shape)
    smaller = matrix.conj().T if len(matrix) <= matrix.shape[1] else matrix
    part = matrix[:, [2, 5, 11]]
    for ours, expected in [
        (A.forward(x), x @ matrix.T),
        (A.adjoint(y), y @ matrix.conj()),
        (A @ x[0].real, matrix @ x[0].real),
        (A.column_energies(), np.sum(np.abs(matrix) ** 2, axis=0)),
        (A.gram_of(np.array([2, 5, 11])), part.conj().T @ part),
        (A.smaller_gram(), smaller.conj().T @ smaller),
        (A.toarray(), matrix),
    ]:
        np.testing.assert_allclose(ours, expected, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("dtype", "order", "shape"),
    [("i1", "C", (30, 9000)), ("?", "F", (9000, 30)), ("f2", "F", (30, 9000)), (">f4", "C", SHAPE)],
)
def test_products_of_every_real_type(place, dtype, order, shape):
    rng = np.random.default_rng(0)
    stored = np.asarray(40 * small_integers(rng, shape), dtype, order)
    A, matrix = as_operator(place(stored)), stored.astype(float)
    assert_acts_as(A, matrix)
    for _ in range(2):
        down, across = (rng.uniform(1, 2, side) for side in matrix.shape)
        down[::7] = 0
        A = A.scale_columns(across).scale_rows(down)
        matrix = (matrix * across * down[:, None])[down > 0]
    assert_acts_as(A, matrix)


def test_a_complex_dask_array():
    matrix = normal(np.random.default_rng(0), (30, 9000), np.complex64)
    A, matrix = as_operator(chunked(matrix)), matrix.astype(complex)
    assert_acts_as(A, matrix)
    assert_acts_as(A.real_parts(), np.vstack([matrix.real, matrix.imag]))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (np.nan, r"A contains NaN or infinity: 2 of 288800 entries, the first at index \[7, 600\]"),
        (-np.inf, "A contains NaN or infinity"),
        (1e308, "too large or small"),
        (1e-200, "too large or small"),
        (0, "all zeros"),
    ],
)
def test_bad_entries(place, entry, message):
    A = np.zeros(SHAPE, order="F")
    A[[7, 300], [600, 2]] = entry
    for matrix in A, place(A):
        with pytest.raises(ValueError, match=message):
            oamp.solve(matrix, np.ones(len(A)))


def test_bad_dask_arrays():
    for A, message in [
        (da.ones((100, 100, 100)), "must be a matrix"),
        (da.ma.masked_equal(da.eye(600), 1), "masked entries"),
        (da.ma.masked_equal(da.eye(6), 1), "masked entries"),
    ]:
        with pytest.raises(ValueError, match=message):
            as_operator(A)


def test_a_dask_array_of_unknown_length():
    A = da.ones((900, 600), chunks=300)[da.arange(900, chunks=300) % 3 > 0]
    np.testing.assert_array_equal(as_operator(A) @ np.ones(600), np.full(600, 600))


@pytest.mark.parametrize("kind", [scipy.sparse.csr_matrix, scipy.sparse.coo_array])
@pytest.mark.parametrize("shape", [SHAPE, (30, 40)])
@pytest.mark.parametrize("declared", [{}, {"meta": np.empty((0, 0))}])
def test_sparse_blocks_make_a_sparse_matrix(kind, shape, declared):
    rng = np.random.default_rng(0)
    matrix = normal(rng, shape) * (rng.random(shape) < 0.1)
    A = as_operator(chunked(matrix).map_blocks(kind, **declared))
    assert isinstance(A, Sparse)
    np.testing.assert_array_equal(A.matrix.toarray(), matrix)


def test_an_xarray_leaves_its_matrix_in_place(place):
    matrix = normal(np.random.default_rng(0), SHAPE)
    A = as_operator(pytest.importorskip("xarray").DataArray(place(matrix)))
    assert isinstance(A, InPlace)
    assert_acts_as(A, matrix)


def padded(rng):
    A = normal(rng, SHAPE)
    A[:80] = 0
    return A


def repeated_column(rng):
    A = normal(rng, SHAPE)
    A[:, 1] = A[:, 0]
    return A


KINDS = {
    "uneven": lambda rng: small_integers(rng, SHAPE, uneven=True),
    "padded": padded,
    "tall": lambda rng: conditioned(rng, 3000, 120, 100),
    "wide": lambda rng: conditioned(rng, 130, 2200, 10),
    "coherent": lambda rng: lfilter([1], [1, -0.8], normal(rng, SHAPE)),
    "small": lambda rng: normal(rng, (40, 80)),
}


@cache
def in_memory(kind):
    rng = np.random.default_rng(0)
    A = KINDS[kind](rng)
    case = plant(rng, A * 1.0, rho=0.005 if kind == "wide" else 0.08)
    y = case.y * A.any(axis=1)
    return A, y, oamp.solve(A, y, tol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_is_that_in_memory(place, kind):
    A, y, expected = in_memory(kind)
    ours = oamp.solve(place(A), y, tol=0.02)
    assert ours.method == expected.method
    assert nmse(ours.x, expected.x) < -100
    assert ours.mse == pytest.approx(expected.mse, rel=1e-3)


def test_an_ill_conditioned_file_is_solved_from_products(mapped):
    rng = np.random.default_rng(0)
    case = plant(rng, conditioned(rng, *SHAPE, 30))
    ours, expected = oamp.solve(mapped(case.A), case.y), oamp.solve(case.A, case.y)
    assert nmse(ours.x, case.x) == pytest.approx(nmse(expected.x, case.x), abs=0.3)


def test_twin_columns_are_not_called_certain(mapped):
    rng = np.random.default_rng(0)
    A = repeated_column(rng)
    x = plant(rng, A).x
    x[:2] = 3, 0
    result = oamp.solve(mapped(A), plant(rng, A, x=x).y, method=oamp.OAMP())
    assert result.var[0] > 0.1 * (result.x[0] - 3) ** 2 > 0.1


@pytest.mark.parametrize(
    ("dtype", "order", "options"),
    [("i1", "C", {}), ("f4", "F", {}), ("f8", "C", {"noise_var": np.linspace(900, 1100, 2000)})],
)
def test_an_uneven_file_is_not_copied(mapped, dtype, order, options):
    rng = np.random.default_rng(0)
    A = mapped(np.asarray(small_integers(rng, (2000, 4000), uneven=True), dtype, order))
    x = normal(rng, 4000) * (rng.random(4000) < 0.02)
    y = as_operator(A) @ x + normal(rng, 2000) * 1000**0.5
    oamp.solve(A[:400, :800], A[:400, 0], method=oamp.AMP(), tol=1)  # imports are not the point
    result, most = peak(lambda: oamp.solve(A, y, **options))
    assert most < max(A.nbytes / 8, 4e6)  # a few pieces are widened at a time
    assert nmse(result.x, x) < -10


def test_a_sweep_knows_a_matrix_wherever_it_lies(place):
    A = small_integers(np.random.default_rng(0), SHAPE)
    assert isinstance(as_operator(place(A)), InPlace)
    assert describe(oamp.Solver(place(A))) == describe(oamp.Solver(A))


def test_dask_is_not_imported_for_other_matrices():
    code = "import oamp, sys; oamp.operators.as_operator([[1]]); sys.exit('dask' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_cluster_does_the_products_and_outlives_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    rng = np.random.default_rng(0)
    A = da.random.default_rng(0).standard_normal((2400, 4800), chunks=(1200, 4800))
    case = plant(rng, A.compute(scheduler="synchronous"), rho=0.03, snr_db=20)
    expected, killed, resident = oamp.solve(case.A, case.y, tol=0.1), [], []
    caller = pytest.importorskip("psutil").Process()

    def kill_a_worker(step):
        resident.append(caller.memory_info().rss)
        if step.iteration == 2:
            holder = max(held := client.has_what(), key=lambda address: len(held[address]))
            killed.append(len(held[holder]))
            os.kill(client.run(os.getpid)[holder], signal.SIGKILL)

    with (
        dask.config.set(
            {"distributed.comm.timeouts.connect": "5s", "distributed.worker.profile.enabled": False}
        ),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        before = caller.memory_info().rss
        result = oamp.solve(A, case.y, tol=0.1, callback=kill_a_worker)
    assert killed[0]  # a block of A was lost with it
    assert max(resident) - before < A.nbytes / 4
    assert nmse(result.x, expected.x) < -200
