"""The sampler's compiled moves. `chains.py` holds the model that they serve.

Entry j of x is in class ``labels[j]``, of prior variance ``widths[labels[j]]``; class 0 is zero.
z is Aᵀ(y − Ax). ``sums[j]`` gathers its conditional mean, mean square and chance of being
large, in that order.
"""

import numpy as np
from numpy.random import Generator

from oamp._jit import inlined, kernel
from oamp._types import Array
from oamp.methods.sampling.draws import LARGE

_JOINT = 96  # the most entries integrated out at once, at a cost that grows as their square
_STIFF = 12.0  # an entry that adds this many noise variances to y barely moves by itself
_LIFTS = 12  # entries offered a new column at a time
_DEPENDENT = 1e4  # a member's variance inflation beyond which removing it loses too many digits
_NEGLIGIBLE = 16.0  # a choice this far below the best, in log probability, is never made


@inlined
def _bound(t: float, q: float, shares: Array, widths: Array, noise: float) -> float:
    """At least the chance of not being zero, given the likelihood exp((2tx − qx²) / 2σ²).

    Most entries are zero and stay so, which this shows for the price of one exponential.
    """
    top = 0.5 * t * t / (noise * (q + noise / widths[-1]))
    return min((1 / shares[0] - 1) * np.exp(min(top, 700.0)), 1.0)


@kernel
def _classify(
    t: float,
    q: float,
    least: float,
    shares: Array,
    widths: Array,
    noise: float,
    uniform: float,
    chances: Array,
) -> int:
    """Draw zero or a class no narrower than ``least``, and fill in the chance of each."""
    half, total = 0.5 * t * t / noise, 0.0
    top = half / (q + noise / widths[-1])
    for k in range(len(widths)):
        chances[k] = 0.0
        if k == 0 or widths[k] >= least:
            kept = 1 / (noise + q * widths[k])
            chances[k] = shares[k] * np.sqrt(kept) * np.exp(half * widths[k] * kept - top)
            total += chances[k]
    label = 0
    for k in range(1, len(widths)):
        chances[k] /= total
        if 0 <= uniform < chances[k]:
            label = k
        uniform -= chances[k]
    return label


@kernel
def _tally(
    t: float, q: float, widths: Array, noise: float, chances: Array, seen: float, sums: Array
) -> None:
    """Add an entry's conditional moments, which were worked out with probability ``seen``."""
    for k in range(1, len(widths)):
        gain, weight = widths[k] / (noise + q * widths[k]), chances[k] / seen
        sums[0] += weight * gain * t
        sums[1] += weight * gain * (gain * t * t + noise)
        sums[2] += weight * (q * widths[k] >= LARGE * noise)


@inlined
def _value(t: float, q: float, width: float, noise: float, rng: Generator) -> float:
    gain = width / (noise + q * width)
    return gain * t + np.sqrt(gain * noise) * rng.standard_normal() if width > 0 else 0.0


@kernel
def sweep_stored(
    entries: Array,
    rows: Array | None,
    bounds: Array,
    loadings: Array,
    factors: Array,
    energies: Array,
    skip: Array,
    row_weights: Array,
    residual: Array,
    along: Array,
    x: Array,
    labels: Array,
    sums: Array,
    widths: Array,
    shares: Array,
    noise: float,
    rng: Generator,
) -> None:
    """Redraw each entry in turn, from the stored columns of an `Adjusted` operator.

    ``residual`` is weighted but not projected, and ``along`` is its part in the basis.
    """
    chances = np.empty(len(widths))
    for j in range(len(x)):
        if skip[j]:
            continue
        column, dot = entries[bounds[j] : bounds[j + 1]], 0.0
        for i in range(len(column)):
            dot += column[i] * residual[i if rows is None else rows[bounds[j] + i]]
        for i in range(len(along)):
            dot -= loadings[j, i] * along[i]
        t, q = dot * factors[j] + energies[j] * x[j], energies[j]
        seen, uniform = 1.0 if labels[j] else _bound(t, q, shares, widths, noise), rng.random()
        if uniform >= seen:
            continue
        labels[j] = _classify(t, q, 0.0, shares, widths, noise, uniform, chances)
        _tally(t, q, widths, noise, chances, seen, sums[j])
        new = _value(t, q, widths[labels[j]], noise, rng)
        step, x[j] = (new - x[j]) * factors[j], new
        if step:
            for i in range(len(column)):
                row = i if rows is None else rows[bounds[j] + i]
                residual[row] -= step * row_weights[row] * column[i]
            for i in range(len(along)):
                along[i] -= step * loadings[j, i]


@kernel
def _subtract(out: Array, factor: float, row: Array) -> None:
    for j in range(len(out)):
        out[j] -= factor * row[j]


@kernel
def _assign(gram: Array, z: Array, x: Array, j: int, new: float) -> float:
    """Set an entry and keep z current. Returns the change in the residual's energy."""
    step, x[j] = new - x[j], new
    if not step:
        return 0.0
    change = step * (step * gram[j, j] - 2 * z[j])
    _subtract(z, step, gram[j])
    return change


@kernel
def sweep_gram(
    gram: Array,
    energies: Array,
    z: Array,
    x: Array,
    labels: Array,
    sums: Array,
    widths: Array,
    shares: Array,
    noise: float,
    rng: Generator,
) -> float:
    """Redraw each entry in turn, from AᵀA. Returns the change in the residual's energy."""
    chances, change = np.empty(len(widths)), 0.0
    for j in range(len(x)):
        t, q = z[j] + energies[j] * x[j], energies[j]
        seen, uniform = 1.0 if labels[j] else _bound(t, q, shares, widths, noise), rng.random()
        if uniform < seen:
            labels[j] = _classify(t, q, 0.0, shares, widths, noise, uniform, chances)
            _tally(t, q, widths, noise, chances, seen, sums[j])
            change += _assign(gram, z, x, j, _value(t, q, widths[labels[j]], noise, rng))
    return change


# With k members integrated out, ``cov`` is their covariance over σ² and ``mean`` their mean.
# ``fits[i, j]`` is member i's coefficient in the regression of column j on the members. What
# that regression leaves of the column has energy q[j], and t[j] is its product with y.
Joint = tuple[Array, Array, Array, Array, Array, Array]


@kernel
def _enter(joint: Joint, k: int, gram: Array, j: int, penalty: float) -> None:
    """Make column j member k, with σ² over its prior variance as ``penalty``."""
    members, fits, cov, mean, t, q = joint
    row, pivot = fits[k], 1 / (max(q[j], 0.0) + penalty)
    for i in range(len(row)):
        row[i] = gram[j, i]
    for i in range(k):
        _subtract(row, gram[j, members[i]], fits[i])
    members[k], mean[k] = j, t[j] * pivot
    for i in range(len(row)):
        t[i] -= row[i] * mean[k]
        q[i] -= row[i] * row[i] * pivot
        row[i] *= pivot
    for i in range(_JOINT):
        cov[k, i] = -fits[i, j] * pivot if i < k else pivot * (i == k)
    for i in range(k):
        fit = fits[i, j]
        mean[i] -= fit * mean[k]
        _subtract(cov[i], fit, cov[k])
        cov[i, k] = cov[k, i]
        _subtract(fits[i], fit, row)


@kernel
def _build(joint: Joint, k: int, gram: Array, z: Array, penalties: Array) -> None:
    """Integrate out the first k members, from scratch."""
    members, _, _, _, t, q = joint
    for j in range(len(t)):
        t[j], q[j] = z[j], gram[j, j]
    for i in range(k):
        _enter(joint, i, gram, members[i], penalties[members[i]])


@kernel
def _leave(joint: Joint, k: int, i: int, gram: Array, z: Array, penalties: Array) -> None:
    """Fix member i of k at zero. The last member takes its place."""
    members, fits, cov, mean, t, q = joint
    if cov[i, i] * gram[members[i], members[i]] > _DEPENDENT:
        members[i] = members[k - 1]
        _build(joint, k - 1, gram, z, penalties)
        return
    row, pivot, last = fits[i], 1 / cov[i, i], k - 1
    for j in range(len(row)):
        t[j] += row[j] * mean[i] * pivot
        q[j] += row[j] * row[j] * pivot
    for other in range(k):
        if other != i:
            share = cov[other, i] * pivot
            mean[other] -= share * mean[i]
            _subtract(cov[other], share, cov[i])
            _subtract(fits[other], share, row)
    members[i], mean[i] = members[last], mean[last]
    for j in range(len(row)):
        row[j] = fits[last, j]
    for other in range(k):
        cov[i, other] = cov[last, other]
    for other in range(k):
        cov[other, i], cov[other, last] = cov[other, last], 0.0


@kernel
def _lift(
    joint: Joint, i: int, labels: Array, least: Array, width: float, noise: float, uniform: float
) -> int:
    """Draw a column for member i, among its own and the free ones where it would be stiff."""
    members, fits, cov, mean, t, q = joint
    weights, spreads = np.empty(len(t)), np.empty(len(t))
    row, pivot, penalty, own = fits[i], 1 / cov[i, i], noise / width, members[i]
    for j in range(len(t)):
        spreads[j] = 1 / (max(q[j] + row[j] * row[j] * pivot, 0.0) + penalty)
        score = (t[j] + row[j] * mean[i] * pivot) ** 2 * spreads[j] * (0.5 / noise)
        weights[j] = score if (labels[j] == 0) & (width >= least[j]) else -1e300
    weights[own], spreads[own] = mean[i] ** 2 * pivot * (0.5 / noise), cov[i, i]
    top, total = weights[own], 0.0
    for j in range(len(t)):
        top = max(top, weights[j])
    for j in range(len(t)):
        below = top - weights[j]
        weights[j] = np.exp(-below) * np.sqrt(spreads[j]) if below < _NEGLIGIBLE else 0.0
        total += weights[j]
    left = uniform * total
    for j in range(len(t)):
        left -= weights[j]
        if left < 0:
            return j
    return own


@kernel
def move_stiff(
    gram: Array,
    energies: Array,
    z: Array,
    x: Array,
    labels: Array,
    widths: Array,
    shares: Array,
    noise: float,
    rng: Generator,
) -> float:
    """Move the stiff entries with their values integrated out, then redraw them together.

    One entry at a time cannot pass an effect between near-twin columns, nor open a pair that
    only works together. Returns the change in the residual's energy.
    """
    n, seen, change = len(x), 0, 0.0
    members, least, penalties = np.empty(_JOINT, np.int64), np.empty(n), np.empty(n)
    for j in range(n):
        least[j], penalties[j] = _STIFF * noise / energies[j], noise / widths[labels[j]]
        if widths[labels[j]] >= least[j]:  # of too many, keep a uniform sample
            place, seen = seen if seen < _JOINT else int(rng.random() * (seen + 1)), seen + 1
            if place < _JOINT:
                members[place] = j
    k = min(seen, _JOINT)
    for i in range(k):
        change += _assign(gram, z, x, members[i], 0.0)
    fits, cov, mean = np.empty((_JOINT, n)), np.zeros((_JOINT, _JOINT)), np.zeros(_JOINT)
    t, q, chances = np.empty(n), np.empty(n), np.empty(len(widths))
    joint = members, fits, cov, mean, t, q
    _build(joint, k, gram, z, penalties)

    # Births, deaths and changes of class. With some entries left out they would be biased.
    for j in range(n if seen <= _JOINT else 0):
        old, i = labels[j], k - 1
        if (old and widths[old] < least[j]) or (not old and k == _JOINT):
            continue
        pull, energy, uniform = t[j], max(q[j], 0.0), rng.random()
        if not old and uniform >= _bound(pull, energy, shares, widths, noise):
            continue
        if old:
            while members[i] != j:
                i -= 1
            pull, energy = mean[i] / cov[i, i], max(1 / cov[i, i] - penalties[j], 0.0)
        labels[j] = new = _classify(pull, energy, least[j], shares, widths, noise, uniform, chances)
        if old and new != old:
            _leave(joint, k, i, gram, z, penalties)
            k -= 1
        if new and new != old:
            penalties[j] = noise / widths[new]
            _enter(joint, k, gram, j, penalties[j])
            k += 1

    for _ in range(min(2 * k, _LIFTS)):
        i = int(rng.random() * k)
        j, label = members[i], labels[members[i]]
        to = _lift(joint, i, labels, least, widths[label], noise, rng.random())
        if to != j:
            labels[j], labels[to], penalties[to] = 0, label, penalties[j]
            _leave(joint, k, i, gram, z, penalties)
            _enter(joint, k - 1, gram, to, penalties[to])

    for i in range(k - 1, -1, -1):  # each is drawn given those before it
        j = members[i]
        var = max(cov[i, i], 1 / (energies[j] + penalties[j]))  # despite rounding
        step = np.sqrt(var * noise) * rng.standard_normal()
        change += _assign(gram, z, x, j, mean[i] + step)
        _subtract(mean, -step / var, cov[i])
        for other in range(i):
            _subtract(cov[other], cov[i, other] / var, cov[i])
    return change
