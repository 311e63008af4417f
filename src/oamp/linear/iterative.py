"""The resolvent of any operator, by warm-started conjugate gradients."""

import copy

import numpy as np

from oamp._types import Array
from oamp._vectors import combine, distance, energy, inner, quotient
from oamp.linear.lanczos import Lanczos, smaller_side
from oamp.linear.resolvent import Resolvent
from oamp.operators import Operator

_SLACK = 0.01  # the error that a solve may add, as a share of the error that it has anyway


class ConjugateGradients(Resolvent):
    """Solves on the smaller side of A, with traces from Lanczos quadrature.

    A solve starts from the last one. Near a fixed point a step or two is then enough, and
    the fixed point is that of the exact inverse.
    """

    by_row = ("_last",)

    def __init__(self, A: Operator, lanczos: Lanczos) -> None:
        self.A, self.wide = A, A.shape[0] <= A.shape[1]
        self.spectrum, self.least_shift = lanczos.spectrum(), lanczos.least_shift()
        self._most_steps = 20 + 4 * len(lanczos.diagonal)
        self._last: tuple[Array, Array, Array] | None = None

    def fresh(self) -> "ConjugateGradients":
        return copy.copy(self)

    def solve(self, z: Array, shift: Array) -> tuple[Array, Array]:
        norm = np.sqrt(energy(z))  # taken out, so that single precision holds at any scale
        d, misfit = self._solve(z * quotient(np.ones_like(norm), norm).astype(z.real.dtype), shift)
        return d * norm.astype(z.real.dtype), misfit * norm**2

    def _solve(self, z: Array, shift: Array) -> tuple[Array, Array]:
        there, back = smaller_side(self.A)
        target = z if self.wide else self.A.adjoint(z).astype(z.dtype, copy=False)
        # u solves (G + shift) u = target, and half and whole are there(u) and G u.
        if self._last is None:
            u, whole, residual = np.zeros_like(target), np.zeros_like(target), target
            half = np.zeros((len(z), max(self.A.shape)), z.dtype)
        else:
            u, half, whole = self._last
            best = quotient(inner(u, target), energy(half) + shift * energy(u))
            u, half, whole = (part * best.astype(z.real.dtype) for part in self._last)
            residual = combine((1, target), (-1, whole), (-shift, u))
        direction, size, explained = residual, energy(residual), inner(u, target)
        tolerance, rounding, first_size = self._tolerance(shift), np.finfo(z.dtype).eps ** 2, size
        for _ in range(self._most_steps):
            image = there(direction).astype(z.dtype, copy=False)
            pushed = back(image).astype(z.dtype, copy=False)
            step = quotient(size, energy(image) + shift * energy(direction))
            u, half = combine((1, u), (step, direction)), combine((1, half), (step, image))
            whole = combine((1, whole), (step, pushed))
            explained += step * size
            residual = combine((1, residual), (-step, pushed), (-step * shift, direction))
            size, last_size = energy(residual), size
            # Close enough, and clearly closer than it began, so that the warm starts converge.
            close = (step * size <= tolerance * explained) & (size <= first_size / 4)
            if (close | (step * size <= rounding * explained)).all():
                break
            direction = combine((1, residual), (quotient(size, last_size), direction))
        self._last = u, half, whole
        return (half, energy(u) * shift * shift) if self.wide else (u, distance(z, half))

    def _tolerance(self, shift: Array) -> Array:
        """How little the next step must promise, relative to all steps so far, to stop."""
        spectrum, values = self.spectrum, self.spectrum.eigenvalues
        if self.wide:
            left = spectrum._unseen + spectrum._mean(shift / (values + shift))
        else:
            left = shift / (spectrum.gain + shift)
        steps_to_come = 0.5 * np.sqrt((values.max() + shift) / (values.min() + shift))
        return _SLACK * left / steps_to_come
