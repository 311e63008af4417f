"""The usual algorithms for each channel. Each yields estimates along a path of its settings."""

import numpy as np
from scipy.special import expit

_STEPS = 300  # of FISTA at each penalty, from the last one's answer


def biht(A, y, k):
    """Binary iterative hard thresholding (Jacques et al. 2013), with several step sizes."""
    for step in np.geomspace(0.5, 8, 9):
        x = np.zeros(A.shape[1])
        for _ in range(_STEPS):
            x += step * A.shape[1] ** 0.5 / len(A) * A.T @ (y - np.sign(A @ x)) / 2
            x[np.argsort(abs(x))[:-k]] = 0
            x /= np.linalg.norm(x)
        yield x.copy()


def _path(A, gradient, curvature, shape, size=1, decades=3):
    """FISTA on a smooth loss of Ax plus an ℓ₁ penalty on groups of ``size`` numbers."""

    def norms(x):
        return np.linalg.norm(x.reshape(-1, size), axis=1, keepdims=True)

    x, step = np.zeros(shape), 1 / (curvature * np.linalg.norm(A, 2) ** 2)
    for penalty in norms(A.T @ gradient(A @ x)).max() * np.logspace(-0.2, -decades, 5 * decades):
        ahead, age = x, 0
        for _ in range(_STEPS):
            moved = ahead - step * A.T @ gradient(A @ ahead)
            kept = np.maximum(1 - step * penalty / (norms(moved) + 1e-300), 0)
            last, x = x, (moved.reshape(-1, size) * kept).reshape(shape)
            age = 0 if np.vdot(ahead - x, x - last) > 0 else age + 1
            ahead = x + age / (age + 3) * (x - last)
            if np.linalg.norm(x - last) <= 1e-5 * np.linalg.norm(x):
                break
        yield x


def logistic(A, y, k):
    return _path(A, lambda z: -y * expit(-y * z), 0.25, A.shape[1], decades=2)


def huber(A, y, k):
    for knee in 0.003, 0.01, 0.03, 0.1:
        yield from _path(A, lambda z, c=knee: np.clip(z - y, -c, c), 1, A.shape[1], decades=2)


def poisson(A, y, k):
    """It is told the offset."""
    return _path(A, lambda z: np.exp(z) - y, 4 * y.mean(), A.shape[1], decades=2)


def group_lasso(A, y, k):
    """Over eight columns, or groups of eight."""
    return _path(A, lambda z: z - y, 1, (A.shape[1], *y.shape[1:]), size=8, decades=4)


PEERS = {
    "signs": ("BIHT*", biht),
    "signs, 5% flipped": ("L1-logistic*", logistic),
    "outliers": ("Huber with L1*", huber),
    "counts": ("L1-Poisson*", poisson),
    "joint": ("multi-task lasso*", group_lasso),
    "groups": ("group lasso*", group_lasso),
}


def _spectral_start(A, y):
    """With the optimal preprocessing of Luo, Alghamdi and Lu (2019)."""
    square = y**2 / np.mean(y**2)
    weights = (square - 1) / (square + (len(A) / A.shape[1]) ** 0.5 - 1)
    x = np.linalg.eigh(A.conj().T @ (weights[:, None] * A))[1][:, -1]
    return x * np.linalg.norm(y) / np.linalg.norm(A @ x)


def raar(A, y, beta=0.9):
    """Relaxed averaged alternating reflections (Luke 2005)."""
    (Q, R), z = np.linalg.qr(A), A @ _spectral_start(A, y)
    for _ in range(1000):
        measured = y * np.sign(z)
        inside = Q @ ((2 * measured - z).conj() @ Q).conj()
        z = beta * (inside + z - measured) + (1 - beta) * measured
    return np.linalg.solve(R, Q.conj().T @ (y * np.sign(z)))


def wirtinger_flow(A, y):
    """On amplitudes and with momentum, which needs fewer measurements than on intensities."""
    x = last = _spectral_start(A, y)
    step = 1 / np.linalg.norm(A, 2) ** 2
    for _ in range(1000):
        ahead = x + 0.9 * (x - last)
        z = A @ ahead
        last, x = x, ahead - step * ((z - y * np.sign(z)).conj() @ A).conj()
    return x
