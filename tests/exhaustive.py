"""MIMO detection by trying every vector, and what else the MIMO tests share."""

import itertools

import numpy as np
from scipy.special import logsumexp

PSK8 = np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8)


def gaussian(seed, *shape):
    """Complex entries of variance 2."""
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def bit_llr(log_weights, labels):
    """From log-weights (..., points) to LLRs (..., bits)."""
    return np.stack(
        [
            logsumexp(log_weights[..., bit == 1], -1) - logsumexp(log_weights[..., bit == 0], -1)
            for bit in labels.T
        ],
        axis=-1,
    )


def exhaustive(H, y, noise_var, constellation, prior=None):
    """Exact LLRs and symbol-wise MAP decisions, for one constellation or a list of them."""
    streams = constellation if isinstance(constellation, list) else [constellation] * H.shape[-1]
    sizes = [each.points.size for each in streams]
    candidates = np.array(list(itertools.product(*map(range, sizes)))).T
    x = np.array([each.points[own] for each, own in zip(streams, candidates, strict=True)])
    weights = -(np.abs(y[..., None] - H @ x) ** 2).sum(axis=1) / noise_var
    if prior is not None:
        for k, each in enumerate(streams):
            weights += prior[:, k, : each.bits_per_symbol] @ each.labels[candidates[k]].T
    joint, axes = weights.reshape(len(y), *sizes), set(range(1, len(sizes) + 1))
    llr = np.zeros((len(y), len(sizes), max(each.bits_per_symbol for each in streams)))
    best = np.empty(llr.shape[:2], int)
    for k, each in enumerate(streams):
        marginal = logsumexp(joint, tuple(axes - {k + 1}))
        llr[:, k, : each.bits_per_symbol] = bit_llr(marginal, each.labels)
        best[:, k] = marginal.argmax(axis=-1)
    return llr, best
