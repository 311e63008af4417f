"""The paper's random matrices, scaled so that tr(AᵀA) = N.

``rng`` is a NumPy generator or a seed. With ``lazy=True`` a rotation-invariant matrix VΣUᵀ comes
as an operator ΣUᵀ that draws U only where it is used, at O(kN) for the k-th product. Leaving V
out changes nothing for a method, such as OAMP or AMP, that treats all measurements alike.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, qr

from oamp._checks import count, fits_in_memory
from oamp._types import Array
from oamp.experiments.haar import LazyHaar
from oamp.operators import Operator, PartialDCT, PartialHadamard

__all__ = ["geometric", "iid_gaussian", "partial_dct", "partial_haar", "partial_hadamard"]

Seed = np.random.Generator | int | None


def iid_gaussian(m: int, n: int, rng: Seed = None, *, lazy: bool = False) -> Array | Operator:
    """Independent N(0, 1/M) entries, for which tr(AᵀA) = N holds on average."""
    m, n, rng = count(m, "m"), count(n, "n"), np.random.default_rng(rng)
    if lazy:
        return LazyHaar(iid_singular_values(m, n, rng), (m, n), rng)
    fits_in_memory(8 * m * n, f"a {m}×{n} matrix")
    return rng.normal(0, m**-0.5, (m, n))


def geometric(
    m: int, n: int, rng: Seed = None, *, kappa: float, lazy: bool = False
) -> Array | Operator:
    """Haar singular vectors, and each singular value κ^(1/min(M, N)) times the next."""
    m, n, rng = count(m, "m"), count(n, "n"), np.random.default_rng(rng)
    if not 1 <= kappa < np.inf:
        raise ValueError(f"kappa must be finite and at least 1, not {kappa}")
    values = float(kappa) ** -np.linspace(0, 1, min(m, n), endpoint=False)
    values *= np.sqrt(n) / np.linalg.norm(values)
    if lazy:
        return LazyHaar(values, (m, n), rng)
    return (_haar_rows(len(values), m, rng).T * values) @ _haar_rows(len(values), n, rng)


def partial_haar(m: int, n: int, rng: Seed = None, *, lazy: bool = False) -> Array | Operator:
    """M rows of a uniformly random orthogonal matrix."""
    rng = _row_picker(m, n, rng)
    if lazy:
        return LazyHaar(np.full(m, np.sqrt(n / m)), (m, n), rng)
    return np.sqrt(n / m) * _haar_rows(m, n, rng)


def partial_dct(m: int, n: int, rng: Seed = None) -> Operator:
    """M uniformly chosen rows of the DCT."""
    return PartialDCT(n, np.sort(_row_picker(m, n, rng).choice(n, m, replace=False)))


def partial_hadamard(m: int, n: int, rng: Seed = None) -> Operator:
    """M uniformly chosen rows of the Hadamard matrix; N is a power of two."""
    return PartialHadamard(n, np.sort(_row_picker(m, n, rng).choice(n, m, replace=False)))


def iid_singular_values(m: int, n: int, rng: np.random.Generator) -> Array:
    """An exact draw: a Gaussian matrix reduces to a bidiagonal one of chi variables."""
    steps = np.arange(min(m, n))
    diagonal = rng.chisquare(max(m, n) - steps)
    below = rng.chisquare(min(m, n) - steps[1:])
    squares = eigvalsh_tridiagonal(
        diagonal + np.pad(below, (1, 0)), np.sqrt(diagonal[:-1] * below), lapack_driver="sterf"
    )
    return np.sqrt(np.maximum(squares[::-1], 0) / m)


def _row_picker(m: int, n: int, rng: Seed) -> np.random.Generator:
    if count(m, "m") > count(n, "n"):
        raise ValueError(f"an orthogonal matrix of size {n} does not have {m} rows")
    return np.random.default_rng(rng)


def _haar_rows(m: int, n: int, rng: np.random.Generator) -> Array:
    fits_in_memory(32 * m * n, f"a {m}×{n} Haar matrix (lazy=True needs far less)")
    q, r = qr(rng.standard_normal((n, m)), mode="economic", overwrite_a=True, check_finite=False)
    return (q * np.sign(np.diag(r))).T
