"""EP's updates: compiled across vectors for small systems, and by LAPACK for large ones."""

import numpy as np
from scipy.linalg import blas, lapack

from oamp._jit import lanes
from oamp._types import Array
from oamp.mimo import _ep_kernel
from oamp.mimo.equations import Equations
from oamp.mimo.marginals import prior_moments

_KEEP = 0.4  # the share of its old value that a site keeps in an update
_LEAST_VARIANCE = 1e-6  # of a first site, whose precision must stay finite under a certain prior
# The kernel works on `WIDTH` vectors even if given one. LAPACK takes less time for one vector
# from the first of these numbers of coordinates on, and for `WIDTH` of them from the second.
_ONE, _ALL = 96, 512


def first_sites(equations: Equations, widen: float) -> Array:
    """Gaussians with the prior's mean and `widen` times its variance, (B, 2, n)."""
    mean, var = prior_moments(equations.levels, equations.log_prior)
    precision = 1 / np.maximum(widen * var, _LEAST_VARIANCE)
    return np.stack([precision, precision * mean], axis=1)


def propagate(
    equations: Equations, start: Array, temperatures: Array, steps: tuple[int, ...]
) -> tuple[Array, Array]:
    """Update the sites `start` once for each temperature.

    The results are the sites and the cavities after each count in `steps`, (steps, B, 2, n).
    """
    sites, cavities = states = np.empty((2, len(steps), *start.shape))
    count, _, n = start.shape
    if n >= (_ONE if count == 1 else _ALL):
        try:
            for b in range(count):
                one = equations.take(np.array([b]))
                sites[:, b], cavities[:, b] = _by_lapack(one, temperatures, start[b], steps)
            return sites, cavities
        except np.linalg.LinAlgError:
            pass  # singular by rounding, which the kernel survives
    n += n % 2
    _, variables, levels = equations.log_prior.shape
    # Rows are padded so that their stride is no power of two, which would thrash the cache.
    shapes = (n, n + 1), (2, 2, n), (n,), (variables, levels), (n, n + 1), (3, n), (levels,)
    scratch = tuple(lanes.zeros(*shape) for shape in shapes)
    _ep_kernel.iterate(
        equations.arrays, temperatures, _KEEP, np.array(steps), start, states, scratch
    )
    return sites, cavities


def _by_lapack(one: Equations, temperatures: Array, start: Array, steps: tuple[int, ...]) -> Array:
    """The same for one vector, (2, steps, 2, n). It fills every lane of the kernel's update."""
    shapes = start.shape, start.shape, one.log_prior.shape[1:], one.log_prior.shape[2:]
    site, cavity, prior, weights = (lanes.zeros(*shape) for shape in shapes)
    site[:], prior[:] = start[..., None], one.log_prior[0, ..., None]
    gram, gain = one.gram[one.channel[0]], one.gain[0]
    A, states = np.empty_like(gram), []
    for step in range(len(temperatures) + 1):
        precision, pull = site[..., 0]
        np.multiply(gram, gain, out=A)
        A.flat[:: len(A) + 1] += precision
        L, failed = lapack.dpotrf(A.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        root, _ = lapack.dtrtri(L, lower=True, overwrite_c=True)  # the covariance is rootᵀroot
        var = np.vecdot(root.T, root.T)
        half = blas.dtrmv(root, gain * one.matched[0] + pull, lower=True)
        mean = blas.dtrmv(root, half, lower=True, trans=1)
        cavity[:] = np.stack([np.maximum(1 / var - precision, 0), mean / var - pull])[..., None]
        states.append(np.stack([site[..., 0], cavity[..., 0]]))
        if step < len(temperatures):
            _ep_kernel.update(cavity, one.levels, prior, temperatures[step], _KEEP, site, weights)
    return np.stack([states[step] for step in steps], axis=1)
