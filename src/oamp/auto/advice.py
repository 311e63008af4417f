"""Signs, after a run that took the noise for Gaussian, that it was not."""

import numpy as np

from oamp._types import Array
from oamp._vectors import row_mean
from oamp.auto.candidate import Candidate, gather
from oamp.channels.noisy import parts
from oamp.linear.problem import Problem
from oamp.linear.rows import row_norms

_LOOKED_AT = 16  # rows of a batch: a fault of the instrument is in all of them
_RARE = 30.0  # the square of a Gaussian deviate that one draw in 2e7 exceeds
_TIES = 3  # a limit is reached this many times more often than any other value
_FEWEST_SIGNS = 20
_EXACT = 1e-9  # below this share of y, what is left unexplained is rounding


def advice(problem: Problem, candidates: list[Candidate], y: Array) -> str:
    """A warning that names the channel to try, or nothing. y is the caller's."""
    candidates = candidates[:_LOOKED_AT]
    least = max(_EXACT, problem.eps) * problem.level[: len(candidates)]
    inexact = np.flatnonzero(gather(candidates, "risk") > least)
    for k in inexact:
        if found := _saturation(parts(y[:, k] if y.ndim == 2 else y)):
            return found
    # What a failed run leaves is not noise.
    settled = [int(k) for k in inexact if not candidates[k].failed]
    if settled and _heavy_tailed(problem, [candidates[k] for k in settled], settled):
        return (
            "the residual has outliers or heavy tails, which Gaussian noise does not explain; "
            "try channel=oamp.channels.Robust(), or --channel robust"
        )
    return ""


def _saturation(y: Array) -> str:
    low, high = y.min(), y.max()
    if max(np.count_nonzero(y == low), np.count_nonzero(y == high)) < _TIES:
        return ""
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 2 and len(y) >= _FEWEST_SIGNS and (low == -high or (low, high) == (0, 1)):
        return "y has only two values; try channel=oamp.channels.Sign(), or --channel sign"
    # Zero is no evidence of a limit: rows of a sparse A that miss a sparse x give it too.
    ends = [k for k in (0, -1) if values[k] and counts[k] >= _TIES * counts[1:-1].max(initial=1)]
    if not ends or len(values) < _FEWEST_SIGNS:
        return ""
    limits = " or ".join(f"{limit:g}" for limit in values[ends])
    return (
        f"{counts[ends].sum()} values of y are exactly {limits} and none is beyond, as if clipped; "
        "try channel=oamp.channels.Clipped(), or --channel clipped"
    )


def _heavy_tailed(problem: Problem, candidates: list[Candidate], rows: list[int]) -> bool:
    """Whether the residual's kurtosis is beyond what Gaussian noise gives once in 1e5 runs."""
    x = gather(candidates, "x").astype(problem.y.dtype, copy=False)
    residual = parts(problem.y[rows] - problem.system.A.forward(x)).astype(float, copy=False)
    m, both = residual.shape[1], residual.shape[1] // problem.y.shape[1]
    noise, level = gather(candidates, "noise_var") / both, problem.level[rows]
    most = 4 + (_RARE * m / (_RARE + m)) ** 2 / m

    def beyond(square: Array) -> bool:
        # A fit takes more of the noise in some rows than in others, but none keeps more than all.
        mean = row_mean(square)
        return bool(
            np.any(row_mean(square * square) > most * mean * np.maximum(mean, noise / level))
        )

    with np.errstate(all="ignore"):
        square = residual * residual / level
        if not beyond(square):
            return False
        # What was missed of x is larger in the longer rows.
        norms = row_norms(problem.system)
        return norms is None or beyond(square / np.maximum(norms, 1).repeat(both) ** 2)
