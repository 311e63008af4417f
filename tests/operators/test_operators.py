import pickle

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
from planted import normal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from oamp.operators import PartialDCT, PartialDFT, PartialHadamard, as_operator, check_adjoint

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def explicit(kind, n):
    k, j = np.ogrid[:n, :n]
    if kind is PartialDCT:
        return np.cos(np.pi * k * (j + 0.5) / n) * np.sqrt((2 - (k == 0)) / n)
    if kind is PartialDFT:
        return np.exp(-2j * np.pi * k * j / n) / np.sqrt(n)
    return scipy.linalg.hadamard(n) / np.sqrt(n)


def assert_acts_as(A, matrix, dtype):
    rng = np.random.default_rng(0)
    y, x = (normal(rng, (3, side), dtype) for side in matrix.shape)
    x.flags.writeable = y.flags.writeable = False
    atol = 3000 * np.finfo(dtype).eps
    np.testing.assert_allclose(A.forward(x), x @ matrix.T, atol=atol)
    np.testing.assert_allclose(A.adjoint(y), y @ matrix.conj(), atol=atol)
    np.testing.assert_allclose(A @ x[0], matrix @ x[0], atol=atol)
    np.testing.assert_allclose(A.H @ y.T, matrix.conj().T @ y.T, atol=atol)
    np.testing.assert_allclose(A.toarray(), matrix, atol=atol)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("grid", [(2,), (32,), (256,), (4, 8)])
@pytest.mark.parametrize("kind", [PartialDCT, PartialDFT, PartialHadamard])
def test_transforms_match_their_formulas(kind, grid, dtype):
    n = np.prod(grid)
    A = kind(grid, n // 2, scramble=True, seed=3)
    full = (
        explicit(kind, grid[0]) if len(grid) == 1 else np.kron(*(explicit(kind, g) for g in grid))
    )
    assert_acts_as(A, np.sqrt(2) * full[A.rows] * A.signs, dtype)
    assert A.forward(np.ones(n, dtype)).real.dtype == np.finfo(dtype).dtype


@pytest.mark.parametrize("power", [15, 16, 19])
def test_long_hadamard_is_a_kronecker_product(power):
    n, x = 2**power, np.random.default_rng(0).standard_normal(2**power)
    left, right = explicit(PartialHadamard, n // 512), explicit(PartialHadamard, 512)
    expected = left @ x.reshape(-1, 512) @ right
    np.testing.assert_allclose(PartialHadamard(n, n) @ x, expected.ravel(), atol=1e-12)


@pytest.mark.parametrize(
    "n", [2**16, 2**17, 300_000, 2 * 3**10, 6 * 5 * 7 * 11 * 13 * 3, 4 * 16411]
)
@pytest.mark.parametrize("scramble", [False, True])
def test_long_dct_matches_scipy(n, scramble):
    rng = np.random.default_rng(0)
    A = PartialDCT(n, rng.permutation(n), scramble=scramble, row_norms=rng.uniform(1, 2, n))
    x, signs = rng.standard_normal(n), A.signs if scramble else 1
    expected = scipy.fft.dct(x * signs, norm="ortho")[A.rows] * A.row_norms
    np.testing.assert_allclose(A @ x, expected, atol=1e-12)
    np.testing.assert_allclose(A.H @ (expected / A.row_norms**2), x, atol=1e-12)
    assert (A._long is None) == (n % 16411 == 0)  # a large prime


def test_long_dct_keeps_nothing_of_an_earlier_product():
    A, x = PartialDCT(2**16, 2**15), np.random.default_rng(0).standard_normal(2**16)
    y = A.forward(x)
    back = A.adjoint(y)
    assert np.isnan(A.adjoint(A.forward(x * np.nan))).all()
    for operator in A, pickle.loads(pickle.dumps(A)):
        np.testing.assert_array_equal(operator.adjoint(y), back)
        np.testing.assert_array_equal(operator.forward(x), y)


def test_long_dct_of_a_few_rows_in_single_precision():
    n, rng = 2**18, np.random.default_rng(0)
    A, x = PartialDCT(n, [n - 1, 0, 77, n - 77], row_norms=3), normal(rng, (2, n), np.complex64)
    y, full = A.forward(x), np.zeros((2, n), complex)
    np.testing.assert_allclose(y, 3 * scipy.fft.dct(x, norm="ortho")[:, A.rows], atol=1e-5)
    full[:, A.rows] = 3 * y
    np.testing.assert_allclose(A.adjoint(y), scipy.fft.idct(full, norm="ortho"), atol=1e-7)
    assert y.dtype == A.adjoint(y).dtype == x.dtype


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        scipy.sparse.coo_matrix,
        scipy.sparse.csc_array,
        aslinearoperator,
        lambda a: pylops.MatrixMult(a, dtype=a.dtype),
    ],
)
def test_every_kind_of_matrix(wrap, field, dtype):
    matrix = normal(np.random.default_rng(1), (5, 7), field)
    assert_acts_as(as_operator(wrap(matrix)), matrix, dtype)
    assert check_adjoint(wrap(matrix)) < 1e-12


def test_adjoint_check_catches_a_missing_conjugate():
    B = normal(np.random.default_rng(0), (30, 40), complex)
    with pytest.raises(ValueError, match="adjoint does not match"):
        check_adjoint(LinearOperator(B.shape, lambda x: B @ x, lambda y: B.T @ y))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: PartialHadamard(12, 3), "power of two"),
        (lambda: PartialDCT(8, 9), "cannot take 9 rows"),
        (lambda: PartialDCT(8, [1, 1]), "distinct"),
        (lambda: PartialDCT(8, [8]), "from 0 to 7"),
        (lambda: PartialDCT(8, [0.5]), "indices"),
        (lambda: PartialDCT(8, 2, row_norms=[1, 2, 3]), "row_norms"),
        (lambda: PartialDCT(8, 2).forward(np.ones(16)), "expected shape"),
    ],
)
def test_bad_transforms(build, message):
    with pytest.raises(ValueError, match=message):
        build()
