"""Bayesian model averaging: the error of an answer over other explanations of the same y.

A run treats its learnt prior and noise as certain. With few measurements, what it took for noise
may be signal that it missed, and what it found may have been picked by chance among N columns.
"""

import numpy as np
import scipy.linalg
from scipy.special import entr, gammaln, softmax

from oamp._types import Array
from oamp._vectors import energy, half, squared
from oamp.auto.candidate import Candidate
from oamp.linear.system import System
from oamp.methods.estimate import Estimate
from oamp.priors.groups import non_zero_part
from oamp.status import Status

# How much of the residual is noise, the rest being a dense x that was missed.
_NOISE_SHARES = np.array([1, 0.5, 0.1, 1e-2, 1e-4, 1e-7])
# That it is all noise is this likely beforehand, if the entries found stand well clear of it.
# Where they barely do, more are likely to lie just beneath.
_ALL_NOISE, _CLEARANCE = 0.85, 200.0
_LIKELIEST = 8  # models, which stand for all
TEMPERATURE = 3.0  # a run's evidence is rough, so a lead in it is divided by this
_UNPAID = 0.25  # the share of a support's entropy that cross-validation has not already charged


def error_over_supports(
    estimate: Estimate, system: System, y: Array, noise_var: float | None
) -> Array:
    """The squared error of each entry of one row's estimate, averaged over nested models.

    Notes
    -----
    Model (j, h) says that the j largest entries are real, and that the rest of y is Gaussian:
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
    noise = _ALL_NOISE * np.where(j, clearance / (clearance + _CLEARANCE), 0.5)
    beforehand = np.vstack([noise, *[(1 - noise) / (len(spreads) - 1)] * (len(spreads) - 1)])
    scores = np.log(beforehand) + chosen - half(y) * misfits

    likely = np.argsort(-scores, axis=None)[:_LIKELIEST]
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
    return var


def error_over_runs(best: Candidate, others: list[Candidate], choices: float) -> Array:
    """The same over the runs that were made, each of which made ``choices`` of zero or not.

    It serves under a channel or a shared support, where the evidence has no closed form.
    """
    runs = [best, *(c for c in others if c.status in (Status.CONVERGED, Status.MAX_ITER))]
    weights = softmax(np.array([_log_evidence(run, choices) for run in runs]) / TEMPERATURE)
    errors = [run.of_x.var + squared(run.of_x.x - best.of_x.x) for run in runs]
    return np.average(errors, axis=0, weights=weights)


def bic(run: Candidate) -> float:
    """Minus the log evidence of a sparse fit, by the extended Bayesian information criterion."""
    estimate, dof = run.estimate, max(run.dof, 1)
    noise, parts = estimate.noise_var.item(), half(estimate.x)
    each = parts * np.log1p(run.m * run.level / (dof * noise)) + np.log(estimate.x.size / dof)
    return parts * run.m * np.log(noise) + dof * each


def _log_evidence(run: Candidate, choices: float) -> float:
    """How well it predicts, in nats, less what it took to pick the support that it found."""
    estimate, (rho, _) = run.estimate, non_zero_part(run.prior) or (1.0, None)
    entropy = choices * (entr(rho) + entr(max(1 - rho, 0)))
    size = energy(estimate.x).item() / estimate.x.size
    picked = entropy * size / (size + estimate.mse.item() + 1e-300)
    return -half(estimate.x) * run.m * np.log(run.gcv + 1e-300) - _UNPAID * picked
