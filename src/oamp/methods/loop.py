"""The iteration that every method and application runs."""

from collections.abc import Generator
from typing import TypeAlias

from oamp._types import Array
from oamp._vectors import narrowed
from oamp.message import Fit, Linear, Message, MessageUpdate, Posterior, Site

Steps: TypeAlias = Generator[tuple[Fit, Posterior], Array | None, None]
"""Iterations. Sending row numbers drops all other rows from the batch."""


def iterate(
    linear: Linear,
    prior: Site,
    update_x: MessageUpdate,
    s: Message,
    z: Message,
    channel: Site | None = None,
    update_z: MessageUpdate | None = None,
) -> Steps:
    """Equation (19) of Ma and Ping (2017), from first messages s about x and z about Ax."""
    while True:
        fit = linear(s, z)  # r = s + W (z − A s)
        post = prior(fit.r)  # η̂(r)
        if (rows := (yield fit, post)) is not None:
            update_x, s, z, fit, post, *_ = narrowed(
                (update_x, s, z, fit, post, linear, prior), rows
            )
        s = update_x(s, fit.r, post)  # s = C (η̂(r) − mean(η̂'(r)) r)
        if channel and update_z and fit.p:
            z = update_z(z, fit.p, channel(fit.p))
