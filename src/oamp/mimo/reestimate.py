"""A better estimate of a channel, from the vectors that share it and their soft decisions.

Each antenna's row of H is a linear regression on the symbols' means, with the given estimate as
its prior. What is uncertain in the symbols counts as noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oamp._types import Array

# Less noise than this share of the channel's error counts as this much: leaving a vector out
# divides by about that share, so it must stay far above the rounding of an inverse.
_LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Sharing:
    """C estimated channels, each with its T vectors."""

    H: Array
    """(C, antennas, streams)."""
    error: Array
    """The variances of its entries."""
    y: Array
    """(C, T, antennas)."""
    noise: Array
    """The variances, (C, T, antennas or 1)."""
    powers: Array
    """The mean of |x|², (streams,)."""

    def fit(self, mean: Array, var: Array, used: Array) -> Refit:
        """From the symbols' moments, (C, T, streams), as detected with the channels `used`."""
        H, error, y = self.H, self.error, self.y
        gains = np.abs(H) ** 2
        total = self.noise + var @ (gains + error).mT
        total = np.maximum(total, _LEAST_NOISE * (np.abs(mean) ** 2 @ error.mT))
        weights = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        grams = [(mean.mT * w[:, None]) @ mean.conj() for w in weights.transpose(2, 0, 1)]
        # In units of each entry's standard deviation, which may be zero, the prior is white.
        scales = np.sqrt(error[..., :, None]) * np.sqrt(error[..., None, :])
        covariance = scales * np.linalg.inv(np.eye(H.shape[2]) + scales * np.stack(grams, axis=1))

        # Soft decisions follow the noise, so even the true channel leaves a misfit in line with
        # them: H times their covariance, which is about their variance times the noise's share.
        pull = (weights * (y - mean @ H.mT)).mT @ mean.conj()
        pull -= used * ((weights * (weights * self.noise)).mT @ var)
        change = (pull[:, :, None] @ covariance)[:, :, 0]
        misfit = y - mean @ (H + change).mT

        # They follow the channel's error too, and the share that they follow stays unseen. The fit
        # counts only as far as they have settled the symbols.
        followed = np.minimum(np.mean(var * (1 / self.powers + weights @ gains), axis=1), 1)
        left = np.einsum("cakk->cak", covariance).real
        added = (left + followed[:, None] ** 2 * (error - left)) @ self.powers
        share = np.maximum(1 - var.mean(axis=1) / self.powers, 0)[:, None]
        return Refit(
            H + share * change, covariance, share, added, self.powers, mean, weights, misfit
        )


@dataclass(frozen=True)
class Refit:
    H: Array
    """(C, antennas, streams)."""
    covariance: Array
    """The regression's, for each row: (C, antennas, streams, streams)."""
    share: Array
    """How much of the regression's change H took, (C, 1, streams)."""
    added: Array
    """The noise that the error of H adds, (C, antennas)."""
    powers: Array
    symbols: Array
    """Their means, (C, T, streams)."""
    weights: Array
    """One over the variance of the misfit, (C, T, antennas)."""
    misfit: Array
    """y less H times the means."""

    def without(self, rows: Array) -> tuple[Array, Array]:
        """For each vector, the channel fitted to all others, and the noise that its error adds.

        A vector's own decision would otherwise pull the channel towards itself, and look certain.
        `rows` are consecutive places in (C, T).
        """
        at = channel, _ = np.divmod(rows, self.symbols.shape[1])
        mean, weights, streams = self.symbols[at], self.weights[at], len(self.powers)
        runs = np.split(mean, np.flatnonzero(np.diff(channel)) + 1)
        pairs = zip(runs, self.covariance[channel[0] :], strict=False)
        u = np.concatenate([x @ P.reshape(-1, streams).T for x, P in pairs])
        u = u.reshape(len(rows), -1, streams).conj()
        scale = weights / (1 - weights * (u @ mean[..., None])[..., 0].real)
        H = self.H[channel] - (scale * self.misfit[at])[..., None] * u * self.share[channel]
        return H, self.added[channel] + scale * (np.abs(u) ** 2 @ self.powers)
