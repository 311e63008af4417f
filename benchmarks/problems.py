"""Seeded test problems for the solver's benchmarks, and the genie that bounds them."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter


@dataclass
class Case:
    A: np.ndarray
    x: np.ndarray
    y: np.ndarray
    noise_var: float
    rho: float

    def nmse(self, estimate):
        return db(np.sum(np.abs(estimate - self.x) ** 2) / np.sum(np.abs(self.x) ** 2))

    def genie(self):
        """The posterior mean given the support, the slab's variance and the noise."""
        support, estimate = self.x != 0, np.zeros_like(self.x)
        B = self.A[:, support]
        gram = B.conj().T @ B + self.noise_var * self.rho * np.eye(B.shape[1])
        estimate[support] = np.linalg.solve(gram, B.conj().T @ self.y)
        return estimate


def db(ratio):
    return 10 * np.log10(np.maximum(ratio, 1e-300))


def plant(rng, A, rho=0.1, snr_db=40, centred=False):
    """Bernoulli-Gaussian x of unit power, never all zero, measured through A."""
    m, n = A.shape
    support = rng.random(n) < rho
    support[rng.integers(n)] |= not support.any()
    x = support * rng.standard_normal(n) / np.sqrt(rho)
    noise_var = np.sum((A - centred * A.mean()) ** 2) / m / 10 ** (snr_db / 10)
    return Case(A, x, A @ x + np.sqrt(noise_var) * rng.standard_normal(m), noise_var, rho)


def iid(rng, m, n):
    return rng.standard_normal((m, n)) / np.sqrt(m)


def binary(rng, m, n):
    return (rng.random((m, n)) < 0.5) * 1.0


def correlated(rng, m, n, correlation=0.9):
    """Columns that follow a stationary AR(1) process."""
    shocks = iid(rng, m, n)
    shocks[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=1)


def uneven(rng, m, n, spread=100):
    """Column scales log-uniform over a factor of ``spread``."""
    return iid(rng, m, n) * spread ** rng.random(n)


def conditioned(rng, m, n, kappa):
    """Haar singular vectors and the paper's geometric singular values."""
    rank = min(m, n)
    values = kappa ** (-np.arange(rank) / rank)
    left, right = (np.linalg.qr(rng.standard_normal((side, rank))) for side in (m, n))
    signs = np.sign(np.diag(left.R) * np.diag(right.R))
    return (left.Q * (signs * values * np.sqrt(n / np.sum(values**2)))) @ right.Q.T
