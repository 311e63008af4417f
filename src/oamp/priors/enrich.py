"""Look for a mixture that explains the denoiser's input better than a spike and a slab."""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.special import logsumexp, softmax

from oamp.priors.base import Prior
from oamp.priors.belief import Law, Learner
from oamp.priors.mixture import BernoulliGaussian, Mixture
from oamp.result import Array

_MOST = 1 << 15  # entries looked at
_PARTS = 5  # components in every law returned, some perhaps of no weight
_EM_STEPS = 25


def richer_law(r: Array, tau: Array, sparse: BernoulliGaussian) -> Law | None:
    """A better law for one row r = x + noise, if the Bayesian information criterion finds one.

    The candidates are a spike with several widths of slab, for heavy tails, and a spike with
    up to four free Gaussians, for signals that are one-signed or cluster on a few values.
    """
    if r.size > _MOST:
        chosen = np.random.default_rng(0).integers(r.size, size=_MOST)
        r, tau = r[:, chosen], tau[:, chosen] if tau.size > 1 else tau
    plain = _law([1 - sparse.rho, sparse.rho], [0, 0], [0, sparse.var])
    joint = _log_joint(r, tau, plain)
    evidence = np.logaddexp(*joint)
    active = np.exp(joint[1] - evidence)
    if active.sum() < 8 or _misfit(r[0] / np.sqrt(sparse.var + tau[0]), active) < 2.5:
        return None
    best, most = None, evidence.sum() + 3
    for law in _candidates(r[0], active, sparse):
        learner = Learner(law)
        for _ in range(_EM_STEPS):
            learner.denoise(r, tau)
        each = 2 + law[1].any() * (1 + np.iscomplexobj(r))
        extra = each * (law[0].size - 1) - 2
        score = np.sum(logsumexp(_log_joint(r, tau, learner.law), axis=0))
        score -= extra / 2 * np.log(active.sum())
        if score > most:
            best, most = learner.law, score
    if best is None:
        return None
    weights, means, variances = (np.pad(part, ((0, 0), (0, _PARTS - part.size))) for part in best)
    return weights, means, variances


def inclusion(r: Array, tau: Array, prior: Prior) -> Array:
    """The probability that each entry of one row is not zero, under a mixture prior."""
    assert isinstance(prior, Mixture)
    _, means, variances = prior._law
    return softmax(_log_joint(r, tau, _law(*prior._law)), axis=0)[
        (means != 0) | (variances > 0)
    ].sum(0)


def _law(weights: Array | list, means: Array | list, variances: Array | list) -> Law:
    return np.array([weights]) * 1.0, np.array([means]) * 1.0, np.array([variances]) * 1.0


def _log_joint(r: Array, tau: Array, law: Law) -> Array:
    """log p(component, r), up to a constant, with a row for each component."""
    weights, means, variances = (part.T for part in law)
    half, spread = 1.0 if np.iscomplexobj(r) else 0.5, variances + tau
    return np.log(weights + 1e-300) - half * (np.log(spread) + np.abs(r - means) ** 2 / spread)


def _misfit(u: Array, active: Array) -> float:
    """The largest z-score among the mean, skew and kurtosis of the slab's standardised entries."""
    square = np.abs(u) ** 2
    if np.iscomplexobj(u):
        scores = [u, u * u / 2**0.5, (u * u) ** 2 / 24**0.5, (square**2 - 4 * square + 2) / 2]
    else:
        scores = [u, u * (square - 3) / 6**0.5, (square**2 - 6 * square + 3) / 24**0.5]
    return max(abs(np.sum(active * score)) for score in scores) / np.sqrt(np.sum(active**2))


def _candidates(r: Array, active: Array, sparse: BernoulliGaussian) -> list[Law]:
    rho = min(sparse.rho, 0.9)
    laws = [
        _law([1 - rho, *np.multiply(rho, shares)], np.zeros(len(widths) + 1), [0, *widths])
        for shares, widths in (
            ([0.8, 0.2], sparse.var * np.array([0.2, 4])),
            ([0.6, 0.3, 0.09, 0.01], sparse.var * np.array([0.02, 0.3, 3, 30])),
        )
    ]
    rng = np.random.default_rng(0)
    drawn = rng.choice(r, 1024, p=active / active.sum()) / sparse.var**0.5
    points = np.column_stack([drawn.real, drawn.imag]).astype(float)
    for k in (1, 2, 4):
        if len(np.unique(drawn)) < k:
            break
        centres = kmeans(points, _spread_out(points, k, rng))[0]  # it drops empty clusters
        labels, k = vq(points, centres)[0], len(centres)
        means = centres @ [1, 1j] if np.iscomplexobj(r) else centres[:, 0]
        shares = (np.bincount(labels, minlength=k) + 1) / (len(labels) + k)
        width = (np.mean(np.abs(drawn - means[labels]) ** 2) + 1e-12) * sparse.var
        laws.append(
            _law([1 - rho, *rho * shares], [0, *means * sparse.var**0.5], [0, *[width] * k])
        )
    return laws


def _spread_out(points: Array, k: int, rng: np.random.Generator) -> Array:
    """k of the points, each drawn in proportion to its squared distance from those before."""
    chosen = points[:1]
    while len(chosen) < k:
        gaps = vq(points, chosen)[1] ** 2
        chosen = np.vstack([chosen, rng.choice(points, p=gaps / gaps.sum())])
    return chosen
