"""EP's linear step in time linear in N, for a sparse A whose AᴴA is a narrow band."""

import numpy as np

from oamp._types import Array
from oamp._vectors import squared
from oamp.linear.cavity import CavityStep
from oamp.linear.problem import Problem

_RANGE = 1e10  # a prior's precision stays within this factor of the data's, or digits would cancel


class BandedCavityStep(CavityStep):
    """`CavityStep`, from the banded posterior covariance Σ = (AᴴA/σ² + diag(1/v))⁻¹.

    By Woodbury's identity, q = (1 − diag(Σ)/v) / v.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.dtype = problem, np.result_type(problem.y, float)
        self._basis, self._noise_var = None, problem.measured.var

    def _solve(
        self, y: Array, s: Array, v: Array, noise: float
    ) -> tuple[Array, Array, float, float]:
        system = self.problem.system
        assert system.band is not None
        noise = max(noise, system.gain * v.max() / _RANGE**1.3)
        v = np.maximum(v, noise / system.gain / _RANGE)
        residual = y - system.A.forward(s)
        try:
            shift, var = system.band.solve(noise, 1 / v, system.A.adjoint(residual) / noise)
        except np.linalg.LinAlgError:  # which the driver reports as divergence
            shift, var = s * np.nan, v * np.nan
        misfit = squared(residual - system.A.forward(shift)).sum()
        return (1 - var / v) / v, shift / v, misfit, noise
