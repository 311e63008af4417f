"""What people use on recorded signals. Each yields its x for one setting after another."""

import numpy as np
import scipy.optimize
from scipy.ndimage import uniform_filter1d
from scipy.sparse.linalg import aslinearoperator


def _step(A, y):
    """A safe gradient step, from the power method."""
    vector, size = A.rmatvec(y * np.cos(np.arange(len(y)) ** 2.0)), 1.0
    for _ in range(30):
        vector = A.rmatvec(A.matvec(vector / np.linalg.norm(vector)))
        size = np.linalg.norm(vector)
    return 0.95 / size


def fista(A, y, iterations=200):
    """Beck and Teboulle's, down a path of penalties, each started from the last answer."""
    A = aslinearoperator(A)
    step, x = _step(A, y), np.zeros_like(A.rmatvec(y))
    for penalty in np.abs(A.rmatvec(y)).max() * np.logspace(-1, -4.5, 8):
        ahead = x
        for k in range(iterations):
            u = ahead + step * A.rmatvec(y - A.matvec(ahead))
            x, last = np.sign(u) * np.maximum(np.abs(u) - step * penalty, 0), x
            ahead = x + k / (k + 3) * (x - last)
        yield x


def social_sparsity(A, y, clipped, iterations=600):
    """Siedenburg, Kowalski and Dörfler's declipper: a garrote on each neighbourhood's energy."""
    step = _step(A, y)
    for neighbours in 3, 5, 9:
        x = ahead = np.zeros(A.shape[1])
        top = np.abs(step * A.rmatvec(y)).max()
        for threshold in top * np.geomspace(0.3, 3e-5, iterations):
            misfit = y - A.matvec(ahead)
            misfit[clipped & (misfit * y < 0)] = 0
            u = ahead + step * A.rmatvec(misfit)
            energy = uniform_filter1d(uniform_filter1d(u * u, neighbours), 3).clip(1e-300)
            x, last = u * np.maximum(1 - threshold**2 / energy, 0), x
            ahead = x + 0.9 * (x - last)
        yield x


def nnls(A, Y):
    """Lawson and Hanson's, alone and with a penalty on the sum of x, for each column of Y."""
    for weight in np.r_[0, np.geomspace(0.01, 0.3, 4)]:
        padded = np.vstack([A, np.full(A.shape[1], weight)])
        columns = (scipy.optimize.nnls(padded, np.append(y, 0), maxiter=10**5)[0] for y in Y.T)
        yield np.column_stack(list(columns))
