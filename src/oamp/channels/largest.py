"""Which of several scores is the largest: the channel of a classifier."""

import numpy as np

from oamp._types import Array
from oamp.channels.base import Channel, Parameters
from oamp.channels.normal import above


class Largest(Channel):
    """The rows of a batch are classes, and y marks the one whose z beats each other's.

    Each such match is a probit of its own, with noise of unit variance. Unlike the exact
    multinomial probit this needs no quadrature, and it too can tell a class from those on both
    sides of it, as one class against the rest cannot.
    """

    def _update(
        self, y: Array, p: Array, var: Array, now: Parameters
    ) -> tuple[Array, Array, Parameters]:
        own_p, own_var = np.sum(y * p, axis=0), np.sum(y * var, axis=0)
        total = 1 + var + own_var
        shift, spread = above((p - own_p) / np.sqrt(total))
        pull, curvature = ~y * shift / np.sqrt(total), ~y * (1 - spread) / total
        # The winner hears from every match, and their messages multiply.
        rest = 1 - own_var * curvature
        own_var = 1 / (1 / own_var + np.sum(curvature / rest, axis=0))
        own_p = own_p + own_var * np.sum(pull / rest, axis=0)
        mean = np.where(y, own_p, p - var * pull)
        return mean, np.where(y, own_var, var * (1 - var * curvature)), now
