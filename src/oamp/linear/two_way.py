"""Linear steps that answer z = Ax as well as x. They are LMMSE, with z's message for y."""

from dataclasses import replace

import numpy as np
from scipy.linalg import get_lapack_funcs

from oamp._checks import fits_in_memory
from oamp._types import Array
from oamp._vectors import combine, row_mean, squared
from oamp.linear.problem import Problem
from oamp.linear.step import LinearStep
from oamp.linear.tridiagonal import gram
from oamp.message import Fit, Message, extrinsic, extrinsic_var
from oamp.operators import Dense

_SPARE = 1e-12  # how near to none or all a share may come before it is rounding error


class TwoWayStep:
    """Adds the message p: what x's prior and all the other measurements say of each entry of z.

    Notes
    -----
    The step's posterior mean x̄ lies between s and r. A x̄ is an estimate of z whose mean
    derivative in z's message is the number of measurements that the fit uses up, over M.
    """

    def __init__(self, step: LinearStep) -> None:
        self._step, self._A = step, step.problem.system.A

    def __call__(self, s: Message, z: Message) -> Fit:
        fit, (m, n) = self._step(s, z), self._A.shape
        gain = self._step.v / (self._step.v + fit.r.var)
        image, used = self._A.forward(combine((1 - gain, s.mean), (gain, fit.r.mean))), gain * n
        return replace(fit, p=_cavity(z, image.astype(z.mean.dtype, copy=False), used / m))


class TwoWayCavityStep:
    """The same with a variance for each entry, of x and of z.

    Notes
    -----
    Let B be A between the messages' deviations, and W = B (I + BᴴB)⁻¹ = (I + BBᴴ)⁻¹ B. Summed
    over a row, conj(B) W gives that measurement's leverage, and over a column, the share of that
    entry's variance that the measurements take away.
    """

    def __init__(self, problem: Problem) -> None:
        system, self.dtype = problem.system, np.result_type(problem.y, float)
        m, n = system.shape
        fits_in_memory(5 * m * n * self.dtype.itemsize, f"EP on a {m:,}×{n:,} matrix")
        self._A = Dense((system.dense or system.A).toarray().astype(self.dtype, copy=False))

    def __call__(self, s: Message, z: Message) -> Fit:
        across, down = np.sqrt(s.var), 1 / np.sqrt(z.var)
        surprise = (z.mean - self._A.forward(s.mean)) * down
        rows = map(self._solve, across, down, surprise)
        pull, taken, leverage = (np.array(part) for part in zip(*rows, strict=True))
        x = s.mean + across * pull
        p = _cavity(z, self._A.forward(x), leverage)
        risk = row_mean(squared(z.mean - p.mean))
        taken = np.clip(taken, 1e-100, 1 - _SPARE)  # often far too small to be taken from one
        r = Message(s.mean + across * pull / taken, s.var * (1 - taken) / taken)
        return Fit(r, risk, row_mean(z.var), p, x)

    def _solve(self, across: Array, down: Array, surprise: Array) -> tuple[Array, Array, Array]:
        B = self._A.matrix * across * down[:, None]
        square, wide = gram(B), len(down) <= len(across)
        square[np.diag_indices(len(square))] += 1
        posv = get_lapack_funcs("posv", (B,))
        _, solved, failed = posv(square, B if wide else B.conj().T, lower=1, overwrite_a=1)
        conjugate = (solved.conj() if wide else solved.T) * (np.nan if failed else 1)
        shares = (B * conjugate).real
        return np.einsum("ij,i->j", conjugate, surprise), shares.sum(axis=0), shares.sum(axis=1)


def _cavity(given: Message, estimate: Array, slope: Array) -> Message:
    """What an estimate says beyond a message, in which it has this derivative."""
    slope = np.clip(slope, _SPARE, 1 - _SPARE)
    return Message(extrinsic(given.mean, estimate, slope), extrinsic_var(given.var, slope))
