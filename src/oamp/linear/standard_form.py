"""Restate the caller's problem as one with white noise, over the field that x lies in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oamp._checks import numeric, variance
from oamp._types import Array, Numbers
from oamp.linear.problem import Problem, check_rows, make_problem
from oamp.linear.system import System
from oamp.operators.convert import Linearity, gaussian
from oamp.operators.derived import apart, together

_ZERO_VARIANCE = 1e-6  # a variance of zero among others is taken as this share of the least of them
_ZEROS_CHECKED = 64  # up to so many measurements of zero are checked for being rows of zeros


@dataclass(frozen=True)
class StandardForm:
    """A problem, and the way back from its terms to the caller's."""

    problem: Problem
    noise_var: Numbers | None
    """As the caller gave it."""
    parts: int
    """The problem's measurements that stand for one of the caller's."""
    split: bool
    """Whether the problem's x is the real and imaginary parts of the caller's."""

    def x(self, batch: Array) -> Array:
        return together(batch) if self.split else batch

    def inclusion(self, batch: Array) -> Array:
        return np.maximum(*np.split(batch, 2, axis=-1)) if self.split else batch

    def var(self, batch: Array) -> Array:
        return np.add(*np.split(batch, 2, axis=-1)) if self.split else batch


def standardise(
    system: System, y: Array, noise_var: ArrayLike | None, real: bool, complex_prior: bool
) -> StandardForm:
    """For y of shape (M,) or (M, K). x is real if ``real``, or if A takes no other."""
    check_rows(system.shape, y)
    given = level = None if noise_var is None else noise_variances(noise_var, len(y))
    real, split = real or system.linearity is Linearity.REAL_INPUT, False
    if complex_prior and (real or system.linearity is not Linearity.FULL):
        raise ValueError("the prior is complex, but x is real, or A is linear over the reals only")
    parts, weights = 1, np.ones(len(y))
    if isinstance(level, np.ndarray):
        level = np.maximum(
            level, _ZERO_VARIANCE * np.min(level, where=level > 0, initial=level.max())
        )
        weights, level = np.sqrt(level.min() / level) if level.any() else weights, level.min()
    if system.A.dtype.kind == "c" and (real or system.linearity is not Linearity.FULL):
        split = not real
        system, y, weights, parts = system.over_reals(split), apart(y.T).T, np.tile(weights, 2), 2
    elif real and y.dtype.kind == "c":  # the imaginary parts are mere noise
        y, parts = y.real, 2
    if parts == 2 and system.A.shape[0] == len(y):
        weights[_repeated_rows(system, y)] = 0
    system = system.local or system
    weights[_empty_rows(system, y)] = 0
    if (weights != 1).any():
        system, y = system.weighted(weights), (y.T * weights.astype(y.real.dtype)).T[weights > 0]
    problem = make_problem(
        system, y, None if level is None else float(level) / parts, complex_prior
    )
    return StandardForm(problem, given, parts, split)


def noise_variances(noise_var: ArrayLike, m: int) -> Numbers:
    """The caller's ``noise_var``, checked: one number, or one for each of m measurements."""
    if np.size(noise_var) == 1:
        return variance(noise_var, "noise_var")
    values = numeric(noise_var, "noise_var")
    if values.dtype.kind == "c":
        raise TypeError("noise_var must be real: it is E|n|² of each measurement")
    if values.squeeze().shape != (m,):
        raise ValueError(
            f"noise_var must be one number, or one for each of the {m} measurements, "
            f"but has shape {values.shape}"
        )
    if values.min() < 0:
        raise ValueError(
            f"noise_var must not be negative, but is {values.min():g} at index {values.argmin()}"
        )
    return values.ravel().astype(float)


def _repeated_rows(system: System, y: Array) -> Array:
    """Rows that repeat an earlier one up to sign, in A and in y alike, or are only rounding error.

    Rows k and N − k of a real recording's Fourier transform are conjugates, noise included. They
    are one measurement, and taken as two they would prove that there is no noise.
    """
    rounding = 1e3 * max(np.finfo(y.dtype).eps, np.finfo(system.A.dtype).eps)
    probes = gaussian(np.random.default_rng(0), (2, system.shape[1]), system.A.dtype)
    readings = y.reshape(len(y), -1) @ gaussian(np.random.default_rng(0), y.size // len(y), float)
    keys = np.vstack([system.A.forward(probes), readings])
    keys = keys * np.sign(keys[0]) / (np.abs(keys).max(axis=1, keepdims=True) + 1e-300)
    order = np.argsort(keys[0], kind="stable")
    steps = np.abs(np.diff(keys[:, order], axis=1, prepend=0)).max(axis=0)
    return order[steps <= rounding]


def _empty_rows(system: System, y: Array) -> Array:
    """Rows where A and y are both zero. They are no measurements, and would prove zero noise."""
    if np.count_nonzero(y) == y.size:
        return np.zeros(0, int)
    rows = np.flatnonzero(~y.reshape(len(y), -1).any(axis=1))
    if not rows.size or rows.size == len(y) or system.A.row_norms is not None:
        return rows[:0]
    if system.stored:
        return rows[abs(system.A.matrix[rows]).sum(axis=1) == 0]
    if system.in_place:
        x = gaussian(np.random.default_rng(0), system.shape[1], float)
        return rows[system.A.forward(x)[rows] == 0]
    units = (np.eye(1, len(y), row, system.A.dtype) for row in rows[:_ZEROS_CHECKED])
    return rows[:_ZEROS_CHECKED][[not system.A.adjoint(unit).any() for unit in units]]
