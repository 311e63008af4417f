"""Widen the error of an answer from few measurements by the readings that y cannot rule out.

A run treats its learnt prior and noise as certain. With few measurements, what it took for noise
may be signal that it missed, and what it found may have been picked by chance among N columns.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.special import gammaln, softmax

from oamp._types import Array
from oamp._vectors import row_mean, squared
from oamp.auto.candidate import Candidate
from oamp.linear.system import System
from oamp.methods.estimate import Estimate
from oamp.priors.evidence import half
from oamp.priors.mixture import Mixture
from oamp.status import Status

_MOST = 300  # measurements, beyond which a wrong reading is too unlikely to be worth the work
_TELLING = 32  # M²/N, which is four times the nats by which a residual shows that it is noise
# How much of the residual is noise, the rest being a dense x that was missed.
_NOISE_SHARES = np.array([1, 0.5, 0.1, 1e-2, 1e-4, 1e-7])
# That it is all noise is this likely beforehand, if the entries found stand well clear of it.
# Where they barely do, more are likely to lie just beneath.
_ALL_NOISE, _CLEAR = 0.85, 200.0
_READINGS = 8  # the likeliest, which stand for all


def in_doubt(candidate: Candidate, system: System, vague: bool) -> bool:
    """Whether a candidate under a learnt prior rests on few enough measurements."""
    m, n = system.shape
    if not (2 < m < min(n, _MOST) and (vague or m * m < _TELLING * n)) or system.dense is None:
        return False
    assert isinstance(candidate.prior, Mixture)
    weights, means, _ = candidate.prior._law
    alphabet = n * weights[means != 0].sum() > m / 2  # which can pin down more entries than M
    return not alphabet and candidate.status != Status.DIVERGED and bool(candidate.estimate.x.any())


def widened(estimate: Estimate, system: System, y: Array, noise_var: float | None) -> Estimate:
    """The estimate of one row, with at least the error that it has under the likely readings.

    Notes
    -----
    Reading (j, h) says that the j largest entries are real, and that the rest of y is Gaussian:
    a share h of it white noise, and the remainder A times a dense x. Its evidence is exact but
    for the entries' scales, and pays log C(N, j) for having chosen them.
    """
    (m, n), x, (values, basis), A = system.shape, estimate.x[0], system.row_basis, system.dense
    assert A is not None
    y, unit = basis.conj().T @ y, values.mean()
    most = min(m - 2, 5 + int(2 * n * estimate.slope.item()))
    order = np.argsort(-squared(x) * system.column_energies)[:most]
    sizes, j = (squared(x) + estimate.var[0])[order].astype(float), np.arange(most + 1)
    spreads = _NOISE_SHARES[:, None] + (1 - _NOISE_SHARES[:, None]) * values / unit
    rotated = basis.conj().T @ A.matrix[:, order]
    white = np.column_stack([rotated, y]) / np.sqrt(spreads)[..., None]
    triangles = squared(np.asarray(np.linalg.qr(white, mode="r")))
    # The level of what the first j columns leave of y, and the width that each one adds to it.
    levels = (
        np.cumsum(triangles[:, ::-1, -1], axis=1)[:, ::-1] / (m - j) + 1e-28 * squared(y).mean()
    )
    widths = np.diagonal(triangles, axis1=1, axis2=2)[:, :-1] * sizes
    volumes = np.sum(np.log1p(widths[:, None] / levels[..., None]) * (j[:-1] < j[:, None]), axis=2)
    misfits = np.log(spreads).sum(axis=1, keepdims=True) + m * np.log(levels) + volumes
    chosen = gammaln(j + 1) + gammaln(n - j + 1)
    clearance = np.exp(np.minimum(volumes[0] / np.maximum(j, 1), 30))
    noise = _ALL_NOISE * np.where(j, clearance / (clearance + _CLEAR), 0.5)
    beforehand = np.vstack([noise, *[(1 - noise) / (len(spreads) - 1)] * (len(spreads) - 1)])
    scores = np.log(beforehand) + chosen - half(y) * misfits

    likely = np.argsort(-scores, axis=None)[:_READINGS]
    var = np.zeros(n)
    for weight, h, k in zip(
        softmax(scores.flat[likely]), *np.divmod(likely, most + 1), strict=True
    ):
        level, share = levels[h, k], _NOISE_SHARES[h]
        if noise_var is not None:  # whatever exceeds it was missed
            share = min(noise_var / level, 1) + _NOISE_SHARES[-1]
        v = level * max(1 - share, 0) / unit
        columns = white[h, :, :k] * np.sqrt(sizes[:k] / level)
        stacked = np.vstack([columns, np.eye(k)]), np.pad(white[h, :, -1], (0, k)) / level**0.5
        found = scipy.linalg.lstsq(*stacked, lapack_driver="gelsy")[0] * np.sqrt(sizes[:k])
        spread = level * share + v * values
        other = v * A.adjoint(basis @ ((y - rotated[:, :k] @ found) / spread))
        other[order[:k]] += found
        var += weight * (squared(other - x) + v * (1 - np.sum(v * values / spread) / n))
    if not var.mean() > estimate.mse.item():
        return estimate
    var = (estimate.var + var * (1 - estimate.mse / var.mean())).astype(estimate.var.dtype)
    return replace(estimate, var=var, mse=row_mean(var))
