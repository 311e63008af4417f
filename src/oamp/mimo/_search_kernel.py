"""A compiled beam search over the variables, one vector at a time.

Variables not yet fixed are marginalised under Gaussian sites, so a path's cost looks ahead and
is defined for any channel, rank-deficient or wide. A full path costs exactly −ln p(x | y) plus a
constant.
"""

import numpy as np

from oamp._jit.lanes import WIDTH, zeros
from oamp._types import Array
from oamp.mimo._lean import helper, kernel, lane_spans, lesser, spans
from oamp.mimo._order_kernel import fill, order, triangularise

# Paths that cost this much more than the best are dropped even when the beam has room.
_HORIZON = 20.0
_TAIL = np.exp(-_HORIZON)  # so this is about the most probability that the tree overlooks
_BINS = 64  # of the histogram of costs: half a bin, 0.16, is the most error in a pruned mass
_MASS = np.exp(-(np.arange(_BINS) + 0.5) * _HORIZON / _BINS)


@helper
def _select(
    costs: Array,
    children: int,
    forced: int,
    width: int,
    chosen: Array,
    bins: Array,
    by_path: Array,
    by_level: Array,
) -> tuple[int, float]:
    """Put `forced` and the cheapest other children in `chosen`; return their count and a cost.

    The mass of the rest, relative to that cost, is added to their parent paths and their levels.
    A histogram finds the cut in linear time, and ties within its last bin go to the first comer.
    """
    best = np.inf
    for c in range(children):
        if costs[c] < best:  # never NaN, which would put a bin out of range
            best = costs[c]
    chosen[0], near = forced, 1
    for c in range(children):
        chosen[near] = c
        near += (costs[c] - best < _HORIZON) & (c != forced)
    if near <= width:
        return near, np.inf
    scale = (_BINS - 0.5) / _HORIZON
    for k in range(_BINS):
        bins[k] = 0
    for k in range(1, near):
        bins[np.intp((costs[chosen[k]] - best) * scale)] += 1
    cut, room = 0, width - 1
    while bins[cut] <= room:
        room -= bins[cut]
        cut += 1
    count = 1
    for k in range(1, near):
        place = np.intp((costs[chosen[k]] - best) * scale)
        kept = (place < cut) | ((place == cut) & (room > 0))
        room -= place == cut
        parent, level = divmod(np.uint32(chosen[k]), np.uint32(len(by_level)))
        by_path[parent] += _MASS[place] * (1 - kept)
        by_level[level] += _MASS[place] * (1 - kept)
        chosen[count] = chosen[k]
        count += kept
    return count, best


@helper
def _marginalise(
    tree: tuple[Array, Array, Array, Array, Array],
    cost: Array,
    alive: int,
    rows: Array,
    size: int,
    trust: float,
    marginals: Array,
    missed: Array,
    mass: Array,
    spare: Array,
) -> None:
    """Carry the mass of every path, finished or pruned, up the tree to the levels it chose."""
    history, sizes, least, by_path, by_level = tree
    n, count = by_level.shape
    best = np.inf
    for path in range(alive):
        best = lesser(best, cost[path])
    total, lowest = 0.0, best
    for path in range(alive):
        mass[path] = np.exp(best - cost[path])
        total += mass[path]
    for first in range(0, n, size):
        lowest = lesser(lowest, least[first])
    pruned = 0.0
    for first in range(0, n, size):
        missed[rows[first] // size] = pruned
        least[first] = np.exp(lowest - least[first])  # from here on, the unit of this depth's mass
        for a in range(count):
            pruned += least[first] * by_level[first, a]
    share = trust * pruned / (pruned + total * np.exp(lowest - best))
    scale = share / pruned if pruned > 0 else 0.0
    for path in range(alive):
        mass[path] *= (1 - share) / total

    for first in range(n - size, -1, -size):
        v, unit = rows[first] // size, least[first] * scale
        parents = sizes[first - size] if first else 1
        missed[v] *= scale
        for a in range(count):
            marginals[v, a] = by_level[first, a] * unit
        for path in range(parents):
            spare[path] = by_path[first, path] * unit
        for path in range(sizes[first]):
            parent, level = divmod(np.uint32(history[first, path]), np.uint32(count))
            marginals[v, level] += mass[path]
            spare[parent] += mass[path]
        for path in range(parents):
            mass[path] = spare[path]


def scratch(n: int, count: int, width: int) -> tuple[tuple[Array, ...], ...]:
    """Room for `search`, with `count` levels to a variable."""
    blocks = -(-n // WIDTH)
    as_lanes = tuple(zeros(*shape, blocks) for shape in ((n,), (), (n,), (2, width)))
    as_numbers = tuple(each.reshape(*each.shape[:-2], -1) for each in as_lanes)

    def empty(dtype: type, *shapes: int | tuple[int, int]) -> tuple[Array, ...]:
        return tuple(np.empty(shape, dtype) for shape in shapes)

    integers = empty(np.int64, (n, width), n, n, _BINS, width * count + 1)
    by_depth = empty(float, n, (n, width), (n, count), n)
    by_child = empty(float, (2, count), count, width, width, width * count)
    return as_lanes, as_numbers, integers, by_depth, by_child


@kernel
def search(
    equations: tuple[Array, ...],
    sites: Array,
    log_scales: Array,
    incumbent: Array,
    width: int,
    trust: Array,
    hard: Array,
    marginals: Array,
    missed: Array,
    room: tuple[tuple[Array, ...], ...],
) -> None:
    """Write each variable's `marginals`, and the probability `missed` by pruning above it.

    The path `incumbent`, a level for each variable, is never pruned. `log_scales` scale each site
    to the mass of the prior it stands in for, so that paths pruned at any depth can be weighed
    against those that reach the end; `trust` scales the share that they then get. The
    vectors marked `hard` get the better and slower order.
    """
    grams, channel, matched, gain, levels, log_prior = spans(equations)
    sites, log_scales, incumbent, trust = spans((sites, log_scales, incumbent, trust))
    hard, marginals, missed = spans((hard, marginals, missed))
    n = matched.shape[1]
    _, count, size = levels.shape
    R_lanes, row_lanes, column_lanes, target_lanes = lane_spans(room[0])
    # Each path's target is z − R x over the variables it has fixed, in one of two alternate halves.
    R, row, columns, targets = spans(room[1])
    history, sizes, rows, bins, chosen = spans(room[2])
    least, by_path, by_level, z = spans(room[3])
    takes, bias, cost, mass, costs = spans(room[4])
    work, tree = (R, row, R_lanes, row_lanes), (history, sizes, least, by_path, by_level)
    for b in range(len(matched)):
        for i in range(n):
            rows[i] = i
        fill(R, grams[channel[b]], gain[b], sites[b, 0], rows)
        if hard[b]:
            order(work, size, rows)
            fill(R, grams[channel[b]], gain[b], sites[b, 0], rows)
        for i in range(n):
            z[i] = matched[b, rows[i]] * gain[b] + sites[b, 1, rows[i]]
        triangularise(work, z, sites[b, 0], size, rows, not hard[b])

        for i in range(n):
            targets[0, 0, i] = z[i]
            for j in range(i):
                columns[j, i] = R[i, j]

        alive, cost[0], half = np.intp(1), 0.0, 0  # with a literal 1, helpers compile twice
        for first in range(0, n, size):
            v, last = rows[first] // size, first + size - 1
            offset = log_scales[b, v]
            for c in range(size):
                offset -= np.log(R[first + c, first + c])
            for a in range(count):  # fixing a variable swaps its site for its true prior
                bias[a] = offset - log_prior[b, v, a]
                for c in range(size):
                    i = rows[first + c]
                    level = levels[v, a, i & (size - 1)]  # i % size, for size is 1 or 2
                    bias[a] += (sites[b, 1, i] - sites[b, 0, i] * level / 2) * level
            for a in range(count):  # what each level takes from this variable's one or two rows
                lead = levels[v, a, rows[first] & (size - 1)]
                takes[0, a], takes[1, a] = R[first, first] * lead, 0.0
                if size == 2:
                    takes[1, a] = (
                        R[last, first] * lead + R[last, last] * levels[v, a, rows[last] & 1]
                    )
            for path in range(alive):
                upper = targets[half, path, first]
                lower = targets[half, path, last] if size == 2 else 0.0
                start, before = path * count, cost[path]
                for a in range(count):
                    miss = (upper - takes[0, a]) ** 2 + (lower - takes[1, a]) ** 2
                    costs[start + a] = before + bias[a] + miss / 2
            for path in range(alive):
                by_path[first, path] = 0
            for a in range(count):
                by_level[first, a] = 0
            alive, least[first] = _select(
                costs,
                alive * count,
                incumbent[b, v],
                width,
                chosen,
                bins,
                by_path[first],
                by_level[first],
            )
            sizes[first] = alive
            for path in range(alive):
                history[first, path] = chosen[path]
                parent, pick = divmod(np.uint32(chosen[path]), np.uint32(count))
                cost[path] = costs[chosen[path]]
                one = levels[v, pick, rows[first] & (size - 1)]
                two = levels[v, pick, rows[last] & 1] if size == 2 else 0.0
                for k in range(first // WIDTH, len(row_lanes)):
                    change = column_lanes[first, k] * one + column_lanes[last, k] * two
                    target_lanes[1 - half, path, k] = target_lanes[half, parent, k] - change
            half = 1 - half

        _marginalise(tree, cost, alive, rows, size, trust[b], marginals[b], missed[b], mass, costs)


@kernel
def merge(
    listed: Array, missed: Array, faint: Array, early: Array, rows: Array, probability: Array
) -> None:
    """Bring the results of `search` on some `rows` into EP's `probability`.

    EP, half early and half late, shares out the pruned mass, and speaks alone for `faint` variables
    and for levels that the tree never reached. Its odds hold the prior at full strength, where a
    fixed floor would make part of a strong prior pass for evidence.
    """
    listed, missed, faint, early, rows, probability = spans(
        (listed, missed, faint, early, rows, probability)
    )
    for b in range(len(rows)):
        row = rows[b]
        for v in range(listed.shape[1]):
            for a in range(listed.shape[2]):
                outside = (probability[row, v, a] + early[row, v, a]) / 2
                own = listed[b, v, a] if listed[b, v, a] > 0 else lesser(outside, _TAIL)
                probability[row, v, a] = outside if faint[b, v] else own + missed[b, v] * outside
