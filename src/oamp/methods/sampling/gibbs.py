"""Gibbs sampling, for posteriors that Gaussian messages cannot describe."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oamp._types import Array, Seed
from oamp.linear.problem import Problem
from oamp.linear.system import EMPTY, System
from oamp.methods.estimate import Estimate
from oamp.methods.sampling.draws import Draws
from oamp.methods.sampling.slabs import Slabs, default_slabs
from oamp.operators.adjusted import Adjusted
from oamp.priors import GaussianMixture, NonNegative, Prior
from oamp.priors.mixture import Mixture
from oamp.status import Status

ROUNDS = 32  # the fewest, which leave about 300 sweeps to average after the burn-in
_SHORT_ROWS, _WIDE_RATIO = 100, 8  # with so few rows, and so many columns to each, many x fit y
_UNIT_SPREAD, _UNIT_RANGE = 1.5, 9.0  # of the log norms of columns that are in one unit, at most


@dataclass(frozen=True)
class Gibbs:
    """Gibbs sampling of x from its posterior under a spike-and-slab prior.

    Unlike message passing it can share an effect out among nearly collinear columns, and is as
    unsure of the prior and the noise as the data leave it. The model is that of George and
    McCulloch, "Approaches for Bayesian variable selection" (1997), with slabs of many widths.

    A, of shape (M, N), must be an array, a sparse matrix or a small operator. A sparse A that is
    banded, as a convolution is, takes time linear in N. A prior, if given, must be `NonNegative` or
    a mixture of Gaussians centred on zero. An iteration, or *round*, is four sweeps of each of
    three chains. The same ``random_state`` gives the same result.

    Examples
    --------
    Either of two equal columns could have made y, so each gets half of the effect.

    >>> import numpy as np, oamp
    >>> A = np.random.default_rng(0).standard_normal((40, 20))
    >>> A[:, 1] = A[:, 0]
    >>> r = oamp.solve(A, A[:, 0], noise_var=1e-4, method=oamp.Gibbs())
    >>> bool(np.allclose(r.x[:2], 0.5, atol=0.15))
    True
    """

    random_state: Seed = 0

    def _slabs(self, energies: Array, m: int, power: float) -> Slabs:
        """The prior to learn if none is given. A subclass may choose another."""
        return default_slabs(energies, m, power)


class Sampled(NamedTuple):
    """A run's outcome. No denoiser made the estimate, so its r and tau repeat its x and var."""

    estimate: Estimate
    prior: Prior
    status: Status
    draws: Draws


def columns_of(system: System) -> Adjusted | None:
    """A in the form that the sampler reads, if its entries are at hand."""
    if isinstance(system.A, Adjusted):
        return system.A
    stored = system.A if system.stored else system.dense
    return None if stored is None else Adjusted(stored.matrix)


def in_one_unit(energies: Array) -> bool:
    """Whether columns of these squared norms are even enough for one prior to suit all of x."""
    logs = np.log(energies[energies > 0]) / 2
    return bool(logs.std() <= _UNIT_SPREAD and np.ptp(logs) <= _UNIT_RANGE)


def sample(
    problem: Problem,
    row: int,
    method: Gibbs,
    budget: int,
    prior: Prior | None = None,
    start: Estimate | None = None,
    any_units: bool = True,
    report: Callable[[Array, Array], bool] | None = None,
    positive: bool = False,
) -> Sampled:
    """Sample the x of one ``row`` of y, from ``start`` or from zero, for at most ``budget`` rounds.

    If ``any_units`` and the prior is learnt, columns of very different norms are first scaled to
    one norm. ``report`` is given the mean and the variance, each (1, N), after every round, and
    returns whether to stop. If ``positive``, as under a `NonNegative` prior, the slabs are
    half-normal and x ≥ 0.
    """
    from oamp.methods.sampling.chains import Chains
    from oamp.methods.sampling.schedule import run_chains

    A, y = columns_of(problem.system), problem.y[row]
    if A is None:
        raise ValueError("Gibbs needs an A that is an array or a sparse matrix, or is small")
    y = y.astype(np.result_type(y, A.dtype))
    positive = positive or isinstance(prior, NonNegative)
    if positive and y.dtype.kind == "c":
        raise ValueError("x cannot be both non-negative and complex; if it is real, say real=True")
    (m, n), energies = A.shape, A.column_energies()
    units, live = np.ones(n), energies > EMPTY**2 * energies.max()
    if prior is None and any_units and not in_one_unit(energies[live]):
        units[live] = np.sqrt(np.median(energies[live]) / energies[live])
    noise_var = problem.noise_var if y.any() else problem.measured.var[row].item()
    first = np.zeros(n) if start is None else start.x[0] / units
    chains = Chains(
        A.scale_columns(units * live),
        y,
        noise_var,
        method._slabs if prior is None else _given(prior),
        np.maximum(first, 0) if positive else first,
        np.random.default_rng(method.random_state),
        0.0 if start is None else start.risk.item(),
        positive,
    )
    least = max(ROUNDS, min(budget, 4 * ROUNDS * (m <= _SHORT_ROWS and n >= _WIDE_RATIO * m)))

    def in_units(mean: Array, var: Array) -> tuple[Array, Array]:
        return (mean * units)[None], (var * units**2)[None]

    status = run_chains(
        chains, least, budget, lambda *now: bool(report and report(*in_units(*now)))
    )
    mean, var, inclusion, _ = chains.moments()
    x, var = in_units(mean, var)

    # The draws fit y worse than their mean does, by σ² for each degree of freedom.
    noise, fitted = np.mean(chains.noises), np.sum(np.abs(y - A.forward(x[0])) ** 2)
    dof = np.clip((np.mean(chains.misfits) - fitted) / noise, 0, min(m, n) * (1 - 1 / (m + 1)))
    deviations = np.stack(chains.draws, axis=1)
    deviations -= mean[:, None] / chains.unit
    scales = units * chains.unit / len(chains.draws) ** 0.5
    mse, slope, noise_level, risk = (
        np.full((1, 1), value) for value in (var.mean(), dof / n, noise, noise / (1 - dof / m))
    )
    return Sampled(
        Estimate(x, var, x, var, mse, slope, noise_level, risk),
        prior or _learnt(np.mean(chains.shares, axis=(0, 1)), chains.widths, positive),
        status,
        Draws(inclusion, deviations, scales, chains.supports),
    )


def _learnt(shares: Array, widths: Array, positive: bool) -> Prior:
    """The prior that was learnt or, if ``positive``, one of the same sparsity and power."""
    if not positive:
        return GaussianMixture(shares, np.zeros(len(widths)), widths)
    rho = shares[1:].sum()
    return NonNegative(min(rho, 1), shares @ widths / rho)


def _given(prior: Prior) -> Slabs:
    """A user's prior as a spike and slabs. If it has no spike, it gets one of negligible weight."""
    if isinstance(prior, NonNegative):
        return Slabs(np.array([0, prior.var]), np.array([max(1 - prior.rho, 1e-100), prior.rho]))
    if not isinstance(prior, Mixture) or prior._law[1].any() or not prior._law[2].any():
        raise ValueError(
            f"Gibbs needs a mixture of Gaussians centred on zero, or NonNegative, not {prior!r}"
        )
    weights, _, variances = prior._law
    widths, slab = np.unique(np.r_[0, variances], return_inverse=True)
    return Slabs(widths, np.bincount(slab, np.r_[1e-100, weights]))
