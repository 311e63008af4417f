"""Collapsed Gibbs moves, which change the support while the large entries are integrated out.

One entry at a time cannot pass an effect between nearly collinear columns, nor bring in a pair
that only works together. So within a window of columns the entries in wide slabs, its *members*,
are treated jointly (Liu, "The collapsed Gibbs sampler in Bayesian computations", 1994): columns
enter, leave and swap places, and the members' values are then drawn together.

Under x ≥ 0 the values cannot be integrated out. Each move then shifts the other members as it
shifts their conditional mean, which has the same probability as the collapsed move, and is
rejected if one of them would turn negative: a Metropolis–Hastings step.
"""

import math

import numpy as np

from oamp._jit import kernel
from oamp._types import Array
from oamp.methods.sampling.conditional import Model, helper, normal, redraw, uniform
from oamp.methods.sampling.single_site import assign, subtract

MEMBERS = 96  # the most in a window, at a cost that grows as their square
WIDE_SLAB = 12.0  # adds this many noise variances to y, so that its entry barely moves by itself
_SWAPS = 12  # members that are offered another column, in each window
_MAX_VIF = 1e4  # a member's variance inflation beyond which removing it loses too many digits
_NEVER = 16.0  # a choice this far below the best, in log probability, is never made
_IMPLAUSIBLE = 1e6  # a rise in the misfit, in noise variances, that only rounding can cause

Joint = tuple[Array, Array, Array, Array, Array, Array]
"""members, mean, cov, fits, t and q, for k members in a window of W columns.

``members`` (k,) are places in the window, ``mean`` (k,) their posterior mean, and ``cov`` (k, k)
their covariance over σ². ``fits[i, j]`` is member i's coefficient in the ridge regression of
column j on the members. What that leaves of the column has energy ``q[j]``, and its product with
the residual is ``t[j]``. If complex, ``cov`` and ``fits`` hold the conjugates.
"""


def workspace(width: int, dtype: np.dtype) -> tuple[Array, ...]:
    """The arrays that `move_window` writes on, for windows of up to ``width`` columns."""
    return (
        np.zeros(MEMBERS, np.int64),
        np.zeros((MEMBERS + 2, MEMBERS), dtype),
        np.zeros((MEMBERS + 3, width), dtype),
        np.zeros((3, width)),
        np.zeros(width, np.int64),
    )


@helper
def _read_row(band: Array, first: Array, j: int, start: int, out: Array) -> None:
    """Row j of the Gram matrix, from column ``start`` on."""
    row, offset = band[j], start - first[j]
    for i in range(len(out)):
        out[i] = row[offset + i] if 0 <= offset + i < len(row) else 0.0


@helper
def _enter(joint: Joint, k: int, j: int, penalty: float) -> None:
    """Make column j member k, whose row of the Gram matrix is in ``fits[k]``.

    ``penalty`` is σ² over its prior variance.
    """
    members, mean, cov, fits, t, q = joint
    row, own, pivot = fits[k, : len(t)], cov[k, : k + 1], 1 / (penalty + (q[j] > 0) * q[j])
    for i in range(k):
        own[i] = row[members[i]]
    for i in range(k):
        if own[i] != 0:
            subtract(row, own[i], fits[i, : len(t)])
        own[i], cov[i, k] = -pivot * fits[i, j].conjugate(), 0.0
    value = t[j] * pivot
    members[k], mean[k], own[k] = j, value, pivot
    for i in range(len(t)):
        t[i] -= row[i] * value
        q[i] -= (row[i] * row[i].conjugate()).real * pivot
        row[i] *= pivot
    for i in range(k):
        fit = fits[i, j]
        mean[i] -= fit.conjugate() * value
        subtract(cov[i], fit, own)
        subtract(fits[i], fit, row)


@helper
def _leave(joint: Joint, k: int, i: int) -> None:
    """Fix member i of k at zero. The last member takes its place."""
    members, mean, cov, fits, t, q = joint
    row, pivot, last = fits[i, : len(t)], 1 / cov[i, i].real, k - 1
    value = mean[i] * pivot
    for j in range(len(t)):
        t[j] += row[j] * value
        q[j] += (row[j] * row[j].conjugate()).real * pivot
    for other in range(k):
        if other != i:
            share = cov[other, i] * pivot
            mean[other] -= share.conjugate() * mean[i]
            subtract(cov[other], share, cov[i, :k])
            subtract(fits[other], share, row)
    members[i], mean[i] = members[last], mean[last]
    for j in range(len(t)):
        row[j] = fits[last, j]
    for other in range(k):
        cov[i, other] = cov[last, other]
    for other in range(k):
        cov[other, i] = cov[other, last]


@helper
def _shift(joint: Joint, k: int, values: Array, i: int, j: int, value: float) -> bool:
    """Set column j to ``value`` in place of member i, if any, and let the others make up for it.

    Returns False, and changes nothing, if an entry would be negative.
    """
    members, _, cov, fits, _, _ = joint
    entering, pull = value if i < 0 or members[i] != j else 0.0, 0.0
    if i >= 0:
        pull = ((entering * fits[i, j] if entering else value) - values[members[i]]) / cov[i, i]
    for commit in range(2):
        for other in range(k):
            new = values[members[other]] + pull * cov[other, i] - entering * fits[other, j]
            if commit:
                values[members[other]] = new if other != i else 0.0
            elif other != i and not (new >= 0 and value >= 0):
                return False
        if value < 0:
            return False
    values[j] = value
    return True


@helper
def _choose_column(
    joint: Joint, i: int, weights: Array, penalty: float, model: Model
) -> tuple[int, complex]:
    """Draw a column and a value for member i. ``weights`` comes in as 1 where it may go, else 0."""
    members, mean, cov, fits, t, q = joint
    _, _, noise, imaginary, state, _ = model
    row, pivot, own = fits[i], 1 / cov[i, i].real, members[i]
    value, scale = mean[i] * pivot, (1 + imaginary.imag) / (2 * noise)
    top = stay = (value * mean[i].conjugate()).real * scale
    for j in range(len(t)):
        energy, pull = q[j] + (row[j] * row[j].conjugate()).real * pivot, t[j] + row[j] * value
        score = (pull * pull.conjugate()).real * scale / (penalty + (energy > 0) * energy)
        weights[j] = score if weights[j] else -1e300
    weights[own], total = stay, 0.0
    for j in range(len(t)):
        top = weights[j] if weights[j] > top else top
    chosen, var = own, 0.0
    for j in range(len(t)):
        if top - weights[j] < _NEVER:
            energy = q[j] + (row[j] * row[j].conjugate()).real * pivot
            spread = 1 / (pivot if j == own else penalty + (energy > 0) * energy)
            weight = math.exp(weights[j] - top) * (spread if imaginary.imag else math.sqrt(spread))
            total += weight
            if uniform(state) * total < weight:
                chosen, var = j, spread
    centre = (t[chosen] + row[chosen] * value) * var
    return chosen, centre + math.sqrt(var * noise) * normal(state, imaginary)


@kernel
def move_window(
    band: Array,
    first: Array,
    energies: Array,
    z: Array,
    x: Array,
    labels: Array,
    start: int,
    stop: int,
    work: tuple[Array, ...],
    model: Model,
    positive: bool | None,
) -> float:
    """Move the members among columns ``start`` to ``stop``. Returns the change in ‖y − Ax‖²."""
    widths, _, noise, imaginary, state, _ = model
    n, (members, square, wide, reals, new_labels) = stop - start, work
    cov, mean, unused = square[:MEMBERS], square[MEMBERS], square[MEMBERS + 1]
    fits, t, base, values = wide[:MEMBERS], wide[MEMBERS, :n], wide[MEMBERS + 1], wide[MEMBERS + 2]
    q, narrowest, weights, row = reals[0], reals[1], reals[2], fits[0, :n]
    joint, found = (members, mean, cov, fits, t, q), 0
    for j in range(n):
        base[j], values[j], new_labels[j] = z[start + j], x[start + j], labels[start + j]
        narrowest[j] = WIDE_SLAB * noise / energies[start + j]
        if widths[new_labels[j]] >= narrowest[j]:  # of too many, keep a uniform sample
            place = found if found < MEMBERS else int(uniform(state) * (found + 1))
            if place < MEMBERS:
                members[place] = j
            found += 1
    k = found if found < MEMBERS else MEMBERS
    for i in range(k):
        _read_row(band, first, start + members[i], start, row)
        subtract(base, -values[members[i]], row)

    # Each column in turn may enter, leave or change its slab, and then come the swaps. If some
    # members had to be left out, only swaps keep the posterior unchanged.
    built = -1
    for step in range(0 if found <= MEMBERS else n, n + _SWAPS + 1):
        if built < 0:
            for j in range(n):
                t[j], q[j] = base[j], energies[start + j]
            built = 0
        while built < k:
            j = members[built]
            _read_row(band, first, start + j, start, fits[built, :n])
            _enter(joint, built, j, noise / widths[new_labels[j]])
            built += 1
        i = -1
        if step < n:
            j, old = step, new_labels[step]
            if widths[old] < narrowest[j] if old else k == MEMBERS:
                continue
            pull, energy = t[j], q[j]
            if old:
                i = 0
                while members[i] != j:
                    i += 1
                pivot = 1 / cov[i, i].real
                pull, energy = mean[i] * pivot, pivot - noise / widths[old]
            energy *= energy > 0
            label, value = redraw(pull, energy, old, narrowest[j], model, positive, unused)
            if not (old or label):
                continue
        elif step - n < 2 * k and step < n + _SWAPS:
            i = int(uniform(state) * k)
            old = label = new_labels[members[i]]
            for j in range(n):
                weights[j] = (new_labels[j] == 0) & (widths[label] >= narrowest[j])
            j, value = _choose_column(joint, i, weights, noise / widths[label], model)
            if j == members[i]:
                continue
        else:
            break
        if positive is not None and not _shift(joint, k, values, i, j, value):
            continue
        if i >= 0:
            own = members[i]
            if own == j and label == old:
                continue
            new_labels[own], values[own], k = 0, 0.0, k - 1
            if cov[i, i].real * energies[start + own] > _MAX_VIF:
                members[i], built = members[k], -1
            else:
                _leave(joint, built, i)
                built = k
        if label:
            members[k], new_labels[j], values[j] = j, label, value
            k += 1

    # The members' values, each given those drawn before it.
    for i in range(k - 1, -1, -1):
        j = members[i]
        var = 1 / (energies[start + j] + noise / widths[new_labels[j]])
        var = cov[i, i].real if cov[i, i].real > var else var  # despite rounding
        value = mean[i] + math.sqrt(var * noise) * normal(state, imaginary)
        if positive is None or _shift(joint, i + 1, values, i, j, value):
            values[j] = value
        subtract(mean, (mean[i] - values[j]) * (1 / var), cov[i, :i])
        for other in range(i):
            subtract(cov[other], cov[other, i] * (1 / var), cov[i, :i])

    # Dependent columns in next to no noise can cancel every digit. Such a move is not made.
    change = penalties = 0.0
    for j in range(n):
        t[j] = z[start + j]
    for j in range(n):
        delta = values[j] - x[start + j]
        if delta != 0:
            change += (delta.conjugate() * (delta * energies[start + j] - 2 * t[j])).real
            penalties += (delta.conjugate() * (values[j] + x[start + j])).real / widths[-1]
            _read_row(band, first, start + j, start, row)
            subtract(t, delta, row)
    if not change / noise + penalties < _IMPLAUSIBLE:
        return 0.0
    for j in range(n):
        labels[start + j] = new_labels[j]
        if values[j] != x[start + j]:
            assign(band, first, z, x, start + j, values[j])
    return change
