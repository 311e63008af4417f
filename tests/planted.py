"""Problems with a known answer."""

from types import SimpleNamespace

import numpy as np


def normal(rng, shape, dtype=float):
    draw = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        draw = (draw + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return draw.astype(dtype)


def conditioned(rng, m, n, kappa, dtype=float):
    left, _, right = np.linalg.svd(normal(rng, (m, n), dtype), full_matrices=False)
    values = kappa ** -np.linspace(0, 1, min(m, n))
    return ((left * values) @ right).astype(dtype)


def plant(rng, A, rho=0.1, snr_db=40, x=None):
    """x, y, and the estimate of a genie that knows the support."""
    m, n = A.shape
    if x is None:
        x = normal(rng, n, A.dtype) * (rng.permutation(n) < rho * n) / np.sqrt(rho).astype("f")
    clean = A @ x
    noise_var = float(np.var(clean)) * 10 ** (-snr_db / 10)
    y = (clean + noise_var**0.5 * normal(rng, m, clean.dtype)).astype(clean.dtype)
    return SimpleNamespace(A=A, x=x, y=y, noise_var=noise_var)


def genie(case):
    B = case.A[:, case.x != 0]
    shift = case.noise_var / np.mean(np.abs(case.x[case.x != 0]) ** 2)
    x = np.zeros_like(case.x)
    x[case.x != 0] = ridge(B, case.y, shift)
    return x


def ridge(A, y, shift):
    A = A.astype(np.result_type(A, float))
    stacked = np.vstack([A, np.sqrt(shift) * np.eye(A.shape[1])])
    return np.linalg.lstsq(stacked, np.concatenate([y, np.zeros(A.shape[1])]))[0]


def nmse(estimate, truth):
    error = np.sum(np.abs(estimate - truth) ** 2, dtype=float)
    return 10 * np.log10(error / np.sum(np.abs(truth) ** 2, dtype=float) + 1e-300)


def over_genie(case, estimate):
    return nmse(estimate, case.x) - nmse(genie(case), case.x)
