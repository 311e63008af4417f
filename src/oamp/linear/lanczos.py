"""The spectrum of an operator from products alone, by stochastic Lanczos quadrature.

The method is that of Ubaru, Chen and Saad (2017).
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from oamp._types import Array
from oamp._vectors import combine, energy
from oamp.linear.eigenvalues import Eigenvalues
from oamp.operators import Operator

_SEED = 20170130  # anything unlikely to have made the matrix too
_UNRESOLVED = 1e-3  # the share of the spectrum that may be left unaccounted for


@lru_cache(2)  # seeding a generator takes as long as an iteration of a small problem
def random_signs(count: int, size: int) -> Array:
    return (2 * np.random.default_rng(_SEED).integers(0, 2, (count, size)) - 1).astype(np.int8)


class Lanczos:
    """Random probes under the smaller of AAᴴ and AᴴA, ``entries`` random signs in all."""

    def __init__(self, A: Operator, entries: int) -> None:
        self.shape, size = A.shape, min(A.shape)
        self._there, self._back = smaller_side(A)
        self._now = (random_signs(min(64, -(-entries // size)), size) / size**0.5).astype(A.dtype)
        self._before = 0 * self._now
        self._rounding = 1000 * np.finfo(A.dtype).eps
        self.diagonal: list[Array] = []
        self.below: list[Array] = []
        self.advance()
        if not self.diagonal[0].any():
            raise ValueError("A is all zeros, so y says nothing about x")

    def advance(self) -> None:
        image = self._there(self._now)
        alpha = energy(image)
        last = self.below[-1] if self.below else 0.0
        after = self._back(image).astype(self._now.dtype, copy=False)
        after = combine((1, after), (-alpha, self._now), (-last, self._before))
        beta = np.sqrt(energy(after))
        beta[beta <= self._rounding * alpha] = 0  # the probe's Krylov space is exhausted
        scale = 1 / np.where(beta, beta, np.inf)
        self._before, self._now = self._now, after * scale.astype(after.real.dtype)
        self.diagonal.append(alpha)
        self.below.append(beta)

    def least_shift(self) -> float:
        """The smallest shift at which these steps would solve a system with the probes."""
        shifts = np.mean(self.diagonal[0]) * np.logspace(-9, 3, 49)
        residual, carried = np.ones(1), np.zeros(1)
        for alpha, beta in zip(self.diagonal, self.below, strict=True):
            pivot = np.maximum(alpha + shifts - carried, shifts)
            residual, carried = residual * beta / pivot, beta * (beta / pivot)
        unresolved = np.mean(residual**2, axis=0) > _UNRESOLVED
        return float(shifts[min(unresolved.sum(), len(shifts) - 1)]) if unresolved[0] else 0.0

    def resolves(self, steps: int) -> bool:
        """Advance until every shift is resolved, or to ``steps`` in all; say whether it is."""
        while (shift := self.least_shift()) and len(self.diagonal) < steps:
            for _ in range(1 + len(self.diagonal) // 8):
                self.advance()
        return not shift

    def spectrum(self) -> Eigenvalues:
        m, n = self.shape
        probes = zip(np.hstack(self.diagonal), np.hstack(self.below), strict=True)
        rules = [eigh_tridiagonal(diagonal, below[:-1]) for diagonal, below in probes]
        nodes = np.concatenate([values for values, _ in rules])
        weights = np.concatenate([vectors[0] ** 2 for _, vectors in rules]) / len(rules)
        kept = (nodes > 1e-3 * self._rounding * nodes.max()) & (weights > 1e-20)
        return Eigenvalues._from_law(nodes[kept], weights[kept] * min(m, n) / n, m / n)

    def looks_iid(self, steps: int, narrower: float = 0.0) -> bool:
        """Whether the first steps match the Marchenko-Pastur law to within their sampling error.

        That law's Jacobi matrix is constant. A large outlier, such as the one that a non-zero
        mean makes, soon breaks the pattern. Its entries may also be up to ``narrower`` too low.
        """
        while len(self.diagonal) < steps:
            self.advance()
        unit, aspect = self.diagonal[0].item(), min(self.shape) / max(self.shape)
        gaps = [alpha.item() / unit - (1 + aspect) for alpha in self.diagonal[1:steps]]
        gaps += [beta.item() / unit - aspect**0.5 for beta in self.below[:steps]]
        chance = (2 + 2 * steps) * (aspect / self._now.size) ** 0.5
        return max(gaps) < chance and min(gaps) > -max(chance, narrower)


def smaller_side(A: Operator) -> tuple:
    """The two products, in order, that make up the smaller of AAᴴ and AᴴA."""
    return (A.adjoint, A.forward) if A.shape[0] <= A.shape[1] else (A.forward, A.adjoint)
