"""A compiled beam search over the variables, one vector at a time.

Variables not yet fixed are marginalised under Gaussian sites, so a path's cost looks ahead and
is defined for any channel, rank-deficient or wide. A full path costs exactly −ln p(x | y) plus a
constant.
"""

import numpy as np

from oamp._jit import kernel
from oamp.mimo._lanes import WIDTH, view
from oamp.result import Array

# Paths that cost this much more than the best are dropped even when the beam has room.
_HORIZON = 20.0
_BINS = 128
_MASS = np.exp(-(np.arange(_BINS) + 0.5) * _HORIZON / _BINS)
_WIDTH = np.uint64(WIDTH)


@kernel
def _downdate(S: Array, row: Array, scale: float, size: int) -> None:
    """Subtract scale · row rowᵀ from the lower triangle of S[:size, :size].

    Rows are rounded up to whole vectors, so the upper triangle of S holds rubbish.
    """
    lanes, right = view(S), view(row)
    for i in range(np.uint64(size)):
        factor = row[i // _WIDTH, i % _WIDTH] * scale
        for j in range(i // _WIDTH + np.uint64(1)):
            lanes[i, j] -= factor * right[j]


@kernel
def _order(A: Array, size: int, raw: Array, raw_row: Array, rows: Array) -> None:
    """Order the coordinates so that each variable is the most certain left, given those before."""
    n = len(A)
    S, row = raw.reshape(n, -1), raw_row.reshape(-1)
    for i in range(n):
        rows[i] = i
        for j in range(n):
            S[i, j] = A[i, j]
    for k in range(n):  # sweeping on every pivot turns A into −A⁻¹
        for j in range(n):
            row[j] = S[max(j, k), min(j, k)]
        inverse = 1 / row[k]
        _downdate(raw, raw_row, inverse, n)
        for j in range(n):
            S[max(j, k), min(j, k)] = row[j] * inverse
        S[k, k] = -inverse
    best = 0
    for last in range(n - 1, -1, -1):  # condition on a coordinate, and move the last to its place
        if (last + 1) % size == 0:
            best = size - 1
            for i in range(best, last + 1, size):
                if S[i, i] > S[best, best]:
                    best = i
        else:
            best -= 1
        for j in range(last + 1):
            row[j] = S[max(j, best), min(j, best)]
        inverse = 1 / row[best]
        row[best] = row[last]
        for j in range(last):
            S[max(j, best), min(j, best)] = S[last, j]
        S[best, best] = S[last, last]
        rows[best], rows[last] = rows[last], rows[best]
        _downdate(raw, raw_row, inverse, last)


@kernel
def _triangularise(
    A: Array, right: Array, least: Array, rows: Array, raw: Array, raw_row: Array, z: Array
) -> None:
    """Lower-triangular R and z with RᵀR = A and Rᵀz = right, both taken in the order `rows`."""
    n = len(A)
    R, row = raw.reshape(n, -1), raw_row.reshape(-1)
    for i in range(n):
        z[i] = right[rows[i]]
        for j in range(i + 1):
            R[i, j] = A[rows[i], rows[j]]
    for k in range(n - 1, -1, -1):
        R[k, k] = np.sqrt(max(R[k, k], least[rows[k]]))
        inverse = 1 / R[k, k]
        z[k] *= inverse
        for j in range(k):
            row[j] = R[k, j] = R[k, j] * inverse
            z[j] -= row[j] * z[k]
        _downdate(raw, raw_row, 1.0, k)


@kernel
def _select(costs: Array, forced: int, width: int, chosen: Array, bins: Array) -> tuple[int, float]:
    """Put `forced` and the cheapest others in `chosen`; return their count and ln(mass pruned).

    A histogram finds the cut in linear time, and ties within its last bin go to the first comer.
    """
    best = np.inf
    for cost in costs:
        best = min(best, cost)
    chosen[0], near = forced, 1
    for c in range(len(costs)):
        chosen[near] = c
        near += (costs[c] - best < _HORIZON) & (c != forced)
    if near <= width:
        return near, -np.inf
    scale = (_BINS - 0.5) / _HORIZON
    for place in range(_BINS):
        bins[place] = 0
    for k in range(1, near):
        bins[int((costs[chosen[k]] - best) * scale)] += 1
    cut, room = 0, width - 1
    while bins[cut] <= room:
        room -= bins[cut]
        cut += 1
    count, pruned = 1, 0.0
    for k in range(1, near):
        place = int((costs[chosen[k]] - best) * scale)
        kept = (place < cut) | ((place == cut) & (room > 0))
        room -= place == cut
        pruned += _MASS[place] * (1 - kept)
        chosen[count] = chosen[k]
        count += kept
    return count, np.log(pruned) - best


@kernel
def search(
    grams: Array,
    channel: Array,
    matched: Array,
    gain: Array,
    levels: Array,
    log_prior: Array,
    sites: Array,
    log_scales: Array,
    incumbent: Array,
    width: int,
    marginals: Array,
    missed: Array,
    scratch: tuple[Array, Array],
) -> None:
    """Add the final list's `marginals`, and write the share of probability that it `missed`.

    The path `incumbent`, a level for each variable, is never pruned. `log_scales` scale each site
    to the mass of the prior it stands in for, so that paths pruned at any depth can be weighed
    against those that reach the end.
    """
    n = matched.shape[1]
    count, size = levels.shape
    raw, raw_row = scratch  # below, size is 1 or 2: & and >> stand in for slow divisions by it
    R = raw.reshape(n, -1)
    A, z, right = np.empty((n, n)), np.empty(n), np.empty(n)
    picks, rows, bins = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(_BINS, np.int64)
    x, next_x = np.empty((width, n)), np.empty((width, n))
    history, chosen = np.empty((n, width), np.int64), np.empty(width * count + 1, np.int64)
    cost, costs, bias = np.empty(width), np.empty(width * count), np.empty(count)
    for b in range(len(matched)):
        for i in range(n):
            for j in range(n):
                A[i, j] = grams[channel[b], i, j] * gain[b]
            A[i, i] += sites[b, 0, i]
            right[i] = matched[b, i] * gain[b] + sites[b, 1, i]
        _order(A, size, raw, raw_row, picks)
        for i in range(n):
            rows[i] = picks[n - 1 - i]
        _triangularise(A, right, sites[b, 0], rows, raw, raw_row, z)

        alive, cost[0], lost = 1, 0.0, -np.inf
        for first in range(0, n, size):
            v = rows[first] // size
            offset = log_scales[b, v]
            for c in range(size):
                offset -= np.log(R[first + c, first + c])
            for a in range(count):  # fixing a variable swaps its site for its true prior
                bias[a] = offset - log_prior[b, v, a]
                for c in range(size):
                    i = rows[first + c]
                    level = levels[a, i & (size - 1)]
                    bias[a] += (sites[b, 1, i] - sites[b, 0, i] * level / 2) * level
            for path in range(alive):
                for a in range(count):
                    costs[path * count + a] = cost[path] + bias[a]
            for c in range(size):
                i = first + c
                own, other = rows[i] % size, rows[first] % size
                diagonal, cross = R[i, i], R[i, first] * c
                for path in range(alive):
                    target = z[i]
                    for j in range(np.uint64(first)):
                        target -= R[i, j] * x[path, j]
                    for a in range(count):
                        miss = target - diagonal * levels[a, own] - cross * levels[a, other]
                        costs[path * count + a] += miss * miss / 2
            alive, pruned = _select(costs[: alive * count], incumbent[b, v], width, chosen, bins)
            if pruned > -np.inf:
                lost = np.logaddexp(lost, pruned)
            for path in range(alive):
                history[first, path] = chosen[path]
                parent, pick = divmod(np.uint32(chosen[path]), np.uint32(count))
                cost[path] = costs[chosen[path]]
                for j in range(np.uint64(first)):
                    next_x[path, j] = x[parent, j]
                for i in range(first, first + size):
                    next_x[path, i] = levels[pick, rows[i] & (size - 1)]
            x, next_x = next_x, x

        best, total = np.inf, 0.0
        for path in range(alive):
            best = min(best, cost[path])
        for path in range(alive):
            cost[path] = np.exp(best - cost[path])
            total += cost[path]
        missed[b] = 1 / (1 + total * np.exp(-best - lost))
        for path in range(alive):
            parent = np.uint32(path)
            for first in range(n - size, -1, -size):
                parent, pick = divmod(np.uint32(history[first, parent]), np.uint32(count))
                marginals[b, rows[first] >> (size - 1), pick] += cost[path] / total
