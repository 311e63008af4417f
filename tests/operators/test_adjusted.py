"""The implicit operator against the matrix that it stands for."""

import numpy as np
import pytest
import scipy.sparse

from oamp.operators import adjusted
from oamp.operators.adjusted import Adjusted, on_disk

STORES = {
    "int8": lambda X: X.astype(np.int8),
    "Fortran float32": lambda X: np.asfortranarray(X, np.float32),
    "strided": lambda X: np.repeat(X * 1.0, 2, axis=1)[:, ::2],
    "sparse": scipy.sparse.csr_array,
}


@pytest.mark.parametrize("store", STORES)
def test_matches_a_dense_projection(monkeypatch, store):
    monkeypatch.setattr(adjusted, "_PIECE", 50)
    rng = np.random.default_rng(0)
    X, weights, factors = rng.integers(0, 3, (90, 20)), rng.random(90), rng.random(20)
    X[:, 7], weights[[0, 40]] = 2, 0
    root = np.sqrt(weights)[:, None]
    basis = np.linalg.qr(root * np.c_[np.ones(90), rng.random(90)]).Q
    A = Adjusted(STORES[store](X), weights, basis).scale_columns(factors)
    projected = (np.eye(90) - basis @ basis.T) @ (root * X * factors)
    gram, matrix, x = projected.T @ projected, A.toarray(), rng.standard_normal((2, 20))

    assert A.shape == matrix.shape == (86, 20)
    np.testing.assert_allclose(matrix.T @ matrix, gram, atol=1e-10)
    np.testing.assert_allclose(A.forward(x), x @ matrix.T, atol=1e-10)
    np.testing.assert_allclose(A.adjoint(A.forward(x)), x @ gram, atol=1e-10)
    np.testing.assert_allclose(A.gram(), gram, atol=1e-10)
    np.testing.assert_allclose(A.column_energies(), np.diag(gram), atol=1e-10)
    assert A.column_energies()[7] == 0
    ((_, rows),) = A.overlaps(np.array([3, 11]))
    np.testing.assert_allclose(rows, gram[[3, 11]], atol=1e-10)


def test_knows_a_view_of_a_file(tmp_path):
    np.save(tmp_path / "X.npy", np.ones((4, 3)))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert on_disk(np.asarray(mapped)[1:].T) and not on_disk(mapped.copy())
