"""Collapsed Gibbs moves, which change the support while the large entries are integrated out.

One entry at a time cannot pass an effect between nearly collinear columns, nor bring in a pair
that only works together. So within a window of W columns the k entries in wide slabs, its
*members*, are treated jointly (Liu, "The collapsed Gibbs sampler in Bayesian computations", 1994):
columns enter, leave and swap places, and the members' values are then drawn together.

The regression on the members is kept in a *tableau* (Goodnight, "A tutorial on the SWEEP
operator", 1979), with a row for each member and a last row for y:

================  ============================  ===============================================
                  at a member's column          at any other column
================  ============================  ===============================================
``tableau[i]``    minus the covariance over σ²  member i's coefficient in that column's ridge fit
``tableau[-1]``   the posterior mean            the column's product with the residual
``diagonal``      minus the variance over σ²    the energy that its ridge fit leaves
================  ============================  ===============================================

Under x ≥ 0 the values cannot be integrated out. Each move is then proposed as above, shifts the
other members as it shifts their mean, and is rejected if one of them would turn negative. That is
a Metropolis–Hastings step, and exact.
"""

import math

import numpy as np

from oamp._types import Array
from oamp.methods.sampling.compiled import helper, lean_kernel
from oamp.methods.sampling.conditional import Model, normal, redraw, uniform
from oamp.methods.sampling.single_site import assign, subtract

MEMBERS = 96  # the most in a window, at a cost that grows as their square
WIDE_SLAB = 12.0  # adds this many noise variances to y, so that its entry barely moves by itself
_SWAPS = 12  # members that are offered another column, in each window
_PIVOT_VIF = 1e4  # a member's variance inflation beyond which pivoting it out loses too many digits
_NEVER = 16.0  # a choice this far below staying put, in log probability, is never made
_IMPLAUSIBLE = 1e6  # a rise in the misfit, in noise variances, that only rounding can cause


def move_window(
    state: tuple[Array, ...], start: int, stop: int, model: Model, positive: bool | None
) -> float:
    """Move the members among columns ``start`` to ``stop``. Returns the change in ‖y − Ax‖².

    ``state`` is what `sweep_gram` takes first: the band, first, energies, z, x and labels.
    """
    band, first, energies, z, x, labels = state
    own = slice(start, stop)
    new_labels, values, members = labels[own].copy(), x[own].copy(), np.empty(MEMBERS, np.int64)
    tableau = np.empty((MEMBERS + 2, stop - start), x.dtype)
    tableau[-2] = z[own]
    window = energies[own], new_labels, values, tableau, members
    k = _change_support(band, first, start, *window, np.empty(stop - start), model, positive)
    _draw_values(*window, k, model, positive)
    reached = z[first[start] : first[stop - 1] + band.shape[1]]
    before = reached.copy(), x[own].copy()
    change: float = _store(band, first, z, x, start, values)
    if not change < _IMPLAUSIBLE * model[2]:
        reached[:], x[own] = before  # dependent columns in next to no noise cancelled every digit
        return 0.0
    labels[own] = new_labels
    return change


@helper
def _product(band: Array, first: Array, j: int, column: int) -> complex:
    """An entry of the Gram matrix, which is zero outside its band."""
    place = np.uint64(column - first[j])  # if negative, it wraps round to beyond the band
    return band[j, place] if place < band.shape[1] else 0.0


@helper
def _pivot(tableau: Array, diagonal: Array, k: int, i: int, j: int, pivot: float) -> None:
    """Integrate out column j, whose row is i of k, or undo that if ``pivot`` is negative."""
    row, inverse = tableau[i], 1 / pivot
    for other in range(-1, k):
        factor = tableau[other, j]
        if other != i and factor != 0:
            subtract(tableau[other], factor * inverse, row)
            tableau[other, j] = factor * abs(inverse)
    for column in range(len(row)):
        diagonal[column] -= (row[column] * row[column].conjugate()).real * inverse
        row[column] *= abs(inverse)
    row[j] = diagonal[j] = -inverse


@helper
def _shift(
    tableau: Array, members: Array, k: int, values: Array, i: int, j: int, value: float
) -> bool:
    """Give column j this value, in place of member i unless that is −1. The others make up for it.

    Returns False, and changes nothing, if an entry would be negative.
    """
    own = members[i] if i >= 0 else j
    entering, step = value if i < 0 or j != own else 0.0, 0.0
    if i >= 0:
        step = ((value if j == own else value * tableau[i, j]) - values[own]) / tableau[i, own]
    if not value >= 0:
        return False
    for commit in range(2):
        for other in range(k):
            new = values[members[other]] + step * tableau[other, own] - entering * tableau[other, j]
            if commit:
                values[members[other]] = new
            elif other != i and not new >= 0:
                return False
    values[j] = value
    return True


@helper
def _choose_column(
    row: Array,
    pulls: Array,
    diagonal: Array,
    energies: Array,
    labels: Array,
    own: int,
    model: Model,
) -> tuple[int, complex]:
    """Draw a column and a value for the member at ``own``, whose ``row`` of the tableau is given.

    It may go to any column that is zero, and on which its slab is wide.
    """
    widths, _, noise, imaginary, state, _ = model
    penalty, precision = noise / widths[labels[own]], -1 / diagonal[own]
    pull, scale = pulls[own] * precision, (1 + imaginary.imag) / (2 * noise)
    top = stay = (pull * pulls[own].conjugate()).real * scale
    chosen, mean, var, total = own, pulls[own], 0.0, 1.0
    for j in range(len(row)):
        t, q = (
            pulls[j] + row[j] * pull,
            diagonal[j] + (row[j] * row[j].conjugate()).real * precision,
        )
        score, q = (t * t.conjugate()).real * scale, penalty + q * (q > 0)
        if (score > (stay - _NEVER) * q) & (labels[j] == 0) & (energies[j] >= WIDE_SLAB * penalty):
            score /= q
            if score > top:
                total, top = total * math.exp(top - score), score
            occam = precision / q
            weight = math.exp(score - top) * (occam if imaginary.imag else math.sqrt(occam))
            total += weight
            if uniform(state) * total < weight:
                chosen, mean, var = j, t * (1 / q), noise / q
    return chosen, mean + math.sqrt(var) * normal(state, imaginary)


@lean_kernel
def _change_support(
    band: Array,
    first: Array,
    start: int,
    energies: Array,
    labels: Array,
    values: Array,
    tableau: Array,
    members: Array,
    diagonal: Array,
    model: Model,
    positive: bool | None,
) -> int:
    """Find the members, build their tableau and move them. Returns how many there now are.

    ``tableau[-2]`` comes in as the columns' products with y − Ax.
    """
    widths, _, noise, _, state, _ = model
    n, pulls, products, found = len(values), tableau[-1], tableau[-2], 0
    for j in range(n):
        if widths[labels[j]] * energies[j] >= WIDE_SLAB * noise:  # of too many, a uniform sample
            place = found if found < MEMBERS else math.floor(uniform(state) * (found + 1))
            if place < MEMBERS:
                members[place] = j
            found += 1
    k = found if found < MEMBERS else MEMBERS
    for i in range(k):
        value = values[members[i]]
        for j in range(n):
            products[j] += value * _product(band, first, start + members[i], start + j)

    # Each column in turn may enter, leave or change its slab, and then come the swaps. If some
    # members had to be left out, only swaps keep the posterior unchanged.
    rows = -1  # of the tableau that are current, if any is
    for step in range(0 if found <= MEMBERS else n, n + _SWAPS + 1):
        if rows < 0:
            for j in range(n):
                pulls[j], diagonal[j] = products[j], energies[j]
            rows = 0
        while rows < k:
            j, row = members[rows], tableau[rows]
            for column in range(n):
                row[column] = _product(band, first, start + j, start + column)
            for i in range(rows):
                factor = _product(band, first, start + j, start + members[i])
                if factor != 0:
                    subtract(row, factor, tableau[i])
            for i in range(rows):
                row[members[i]] = tableau[i, j].conjugate()
            pivot = diagonal[j] * (diagonal[j] > 0) + noise / widths[labels[j]]
            _pivot(tableau, diagonal, rows, rows, j, pivot)
            rows += 1

        i = -1  # the member that moves, if any; it or a newcomer gets column j, a label and a value
        if step < n:
            j, narrowest = step, WIDE_SLAB * noise / energies[step]
            old, t, q = labels[j], pulls[j], diagonal[j]
            if widths[old] < narrowest if old else k == MEMBERS:
                continue
            if old:
                t, q, i = t * (-1 / q), -1 / q - noise / widths[old], 0
                while members[i] != j:
                    i += 1
            label, value = redraw(t, q * (q > 0), old, narrowest, model, positive, tableau[-1, :0])
            if label == old:
                continue
        elif step - n < 2 * k and step - n < _SWAPS:
            i = math.floor(uniform(state) * k)
            label = labels[members[i]]
            j, value = _choose_column(
                tableau[i], pulls, diagonal, energies, labels, members[i], model
            )
            if j == members[i]:
                continue
        else:
            break
        if positive is not None and not _shift(tableau, members, k, values, i, j, value):
            continue
        if i >= 0:
            own, k = members[i], k - 1
            if -diagonal[own] * energies[own] > _PIVOT_VIF:
                rows = -1
            else:
                _pivot(tableau, diagonal, rows, i, own, diagonal[own])
                diagonal[own] -= noise / widths[labels[own]]
                rows = k
                for column in range(n):
                    tableau[i, column] = tableau[k, column]
            members[i], labels[own], values[own] = members[k], 0, 0.0
        if label:
            members[k], labels[j], values[j] = j, label, value
            k += 1
    return k


@lean_kernel
def _draw_values(
    energies: Array,
    labels: Array,
    values: Array,
    tableau: Array,
    members: Array,
    k: int,
    model: Model,
    positive: bool | None,
) -> None:
    """Draw each member's value, given those drawn before it."""
    widths, _, noise, imaginary, state, _ = model
    pulls = tableau[-1]
    for i in range(k - 1, -1, -1):
        j, row = members[i], tableau[i]
        var = 1 / (energies[j] + noise / widths[labels[j]])
        var = -row[j].real if -row[j].real > var else var  # despite rounding
        value = pulls[j] + math.sqrt(var * noise) * normal(state, imaginary)
        if positive is None or _shift(tableau, members, i + 1, values, i, j, value):
            values[j] = value
        pulls[j] -= values[j]
        for other in range(-1, i):
            factor = tableau[other, j] * (1 / var)
            for earlier in range(i):
                tableau[other, members[earlier]] += factor * row[members[earlier]]


@lean_kernel
def _store(band: Array, first: Array, z: Array, x: Array, start: int, values: Array) -> float:
    change = 0.0
    for j in range(len(values)):
        if values[j] != x[start + j]:
            change += assign(band, first, z, x, start + j, values[j])
    return change
