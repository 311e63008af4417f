"""Look for a mixture that explains the denoiser's input better than the one learnt."""

import numpy as np

from oamp._types import Array, Numbers
from oamp._vectors import half, squared
from oamp.priors.evidence import Law, as_law, shares
from oamp.priors.learning import EMMixture
from oamp.priors.mixture import BernoulliGaussian, Mixture

_MOST_ENTRIES = 1 << 15  # entries looked at
_MIXTURE_STEPS = 25
_FEW = 8  # non-zero entries, too few to show the shape of their law
_LONE = 2.5  # and too few to show even its width
_MISFIT = 3.0  # a z-score that one Gaussian slab in about fifty shows by chance
_WORTH_A_RUN = 3.0  # nats of evidence that make another run worth its while
_FAINT = 4.0  # the variance, in units of the noise's, of entries that just fail to stand out
_HIDDEN_RATES = np.array([0.02, 0.15], np.float32)[:, None, None]  # of entries that may be so faint
_RUNG, _RUNGS = 20.0, 7  # the ratio of neighbouring slabs' variances, and the most slabs


def select_mixture(r: Array, tau: Array, prior: Mixture) -> tuple[Law, bool] | None:
    """A better law for one row r = x + noise, if r hints at one; and whether r proves it.

    The candidates are a ladder of slabs from the noise level up, for entries of very different
    sizes, and a spike with up to four free Gaussians, for signals that are one-signed or cluster
    on a few values. The Bayesian information criterion chooses.
    """
    peak = float(squared(r).max())
    if r.size > _MOST_ENTRIES:
        chosen = np.random.default_rng(0).integers(r.size, size=_MOST_ENTRIES)
        r, tau = r[:, chosen], tau[:, chosen] if tau.size > 1 else tau
    p, evidence = shares(r, tau, as_law(*prior._law))
    active, noise = 1 - p[0], float(np.median(tau) if tau.size > 1 else tau.item())
    slab = prior.var if isinstance(prior, BernoulliGaussian) else None
    hidden, misshapen = (
        margin.item() > 0 for margin in misfits(r, tau, noise, evidence[None], active[None], slab)
    )
    if not (peak and (hidden or misshapen)):
        return None
    rho = min(float(active.mean()), 0.9)
    laws = [_ladder(rho, noise, peak), *(_clusters(r[0], active, rho) if misshapen else [])]
    # Hidden entries have inflated the noise, so r shows less of them than another run will.
    best, least = laws[0] if hidden else None, float(evidence.sum()) + _WORTH_A_RUN
    most = least
    for law in laws:
        learner = EMMixture(law)
        for _ in range(_MIXTURE_STEPS):
            learner.denoise(r, tau)
        # A ladder's rungs overlap, and are worth about one parameter each.
        each = 3 + np.iscomplexobj(r) if law[1].any() else 1
        extra = max(each * (law[0].size - 1) - 2, 1)
        score = shares(r, tau, learner.law)[1].sum() - extra / 2 * np.log(active.sum() + 1)
        if score > most:
            best, most = laws[0] if hidden and law is laws[0] else learner.law, score
    return None if best is None else (best, most > least)


def stacked(laws: list[Law]) -> Law:
    """Laws of one row as a batch, padded with components of no weight."""
    size = max(law[0].size for law in laws)
    weights, means, variances = (
        np.vstack([np.pad(part, ((0, 0), (0, size - part.size))) for part in parts])
        for parts in zip(*laws, strict=True)
    )
    return weights, means, variances


def misfits(
    r: Array, tau: Array, noise: Numbers, evidence: Array, active: Array, slab: Numbers | None
) -> tuple[Array, Array]:
    """For each row of a batch: the evidence that entries hide in the noise, and against the slab.

    Each is its excess over the level that is worth another run: in nats, and in deviations.
    ``evidence`` is each entry's log p(r), ``active`` its probability of not being zero, and
    ``noise`` a typical τ². The shape is tested only if the prior has one ``slab``.
    """
    spread, count = tau + _FAINT * noise, active.sum(axis=1)
    odds = np.exp(np.minimum(-half(r) * (np.log(spread) + squared(r) / spread) - evidence, 30))
    log_factor = np.log1p(_HIDDEN_RATES * (odds - 1)).sum(axis=2).max(axis=0)
    # A slab fitted to one or two entries, such as an offset, says nothing of the sizes of the rest.
    hidden, enough = log_factor - _WORTH_A_RUN * (count > _LONE), count >= _FEW
    if slab is None or not enough.any():
        return hidden, np.zeros_like(hidden)
    return hidden, enough * (_shape_score(r / np.sqrt(slab + tau), active) - _MISFIT)


def _shape_score(u: Array, active: Array) -> Array:
    """The largest z-score of the slab's standardised entries: mean, skew, tails and centre."""
    square = squared(u)
    small = np.exp(-2 * square)
    if u.dtype.kind == "c":
        scores = [u, u * u / 2**0.5, (u * u) ** 2 / 24**0.5, (square**2 - 4 * square + 2) / 2]
        scores.append((small - 1 / 3) / (4 / 45) ** 0.5)
    else:
        scores = [u, u * (square - 3) / 6**0.5, (square * (square - 6) + 3) / 24**0.5]
        scores.append((small - 5**-0.5) / (2 / 15) ** 0.5)
    return np.abs(np.vecdot(active, np.array(scores))).max(axis=0) / np.sqrt(
        np.vecdot(active, active) + 1e-30
    )


def _ladder(rho: float, noise: float, peak: float) -> Law:
    low = min(_FAINT * noise, peak / _RUNG)
    rungs = min(1 + int(np.ceil(np.log(peak / low) / np.log(_RUNG))), _RUNGS)
    weights = np.full(rungs, rho / rungs)
    weights[0] += (1 - rho) / 10  # for those that are still hidden
    return as_law(
        [1 - weights.sum(), *weights], np.zeros(rungs + 1), [0, *np.geomspace(low, peak, rungs)]
    )


def _clusters(r: Array, active: Array, rho: float) -> list[Law]:
    from scipy.cluster.vq import kmeans, vq

    # Quantiles of the active entries, in an order that does not depend on x's.
    order = np.argsort(r)
    drawn = r[
        order[
            np.searchsorted(np.cumsum(active[order]), np.linspace(0.002, 0.998, 256) * active.sum())
        ]
    ]
    unit = np.sqrt(squared(drawn).mean())
    points, laws = np.column_stack([drawn.real, drawn.imag]).astype(float) / unit, []
    for k in (1, 2, 4):
        if len(np.unique(drawn)) < k:
            break
        centres = kmeans(points, _spread_out(points, k))[0]  # it drops empty clusters
        labels, k = vq(points, centres)[0], len(centres)
        means = unit * (centres @ [1, 1j] if np.iscomplexobj(r) else centres[:, 0])
        weights = rho * (np.bincount(labels, minlength=k) + 1) / (len(labels) + k)
        width = squared(drawn - means[labels]).mean() + 1e-12 * unit**2
        laws.append(as_law([1 - rho, *weights], [0, *means], [0, *[width] * k]))
    return laws


def _spread_out(points: Array, k: int) -> Array:
    """k of the points, each the farthest from those before."""
    chosen = points[:1]
    while len(chosen) < k:
        gaps = np.sum((points - chosen[:, None]) ** 2, axis=2).min(axis=0)
        chosen = np.vstack([chosen, points[gaps.argmax()]])
    return chosen
