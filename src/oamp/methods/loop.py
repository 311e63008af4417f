"""The iteration that every method and application runs."""

from collections.abc import Iterator

from oamp.message import Fit, Linear, Message, Pace, Posterior, Site


def iterate(
    linear: Linear,
    prior: Site,
    pace_x: Pace,
    s: Message,
    z: Message,
    channel: Site | None = None,
    pace_z: Pace | None = None,
) -> Iterator[tuple[Fit, Posterior]]:
    """Equation (19) of Ma and Ping (2017), from first messages s about x and z about Ax."""
    while True:
        fit = linear(s, z)  # r = s + W (z − A s)
        post = prior(fit.r)  # η̂(r)
        yield fit, post
        s = pace_x(s, fit.r, post)  # s = C (η̂(r) − mean(η̂'(r)) r)
        if channel and pace_z and fit.p:
            z = pace_z(z, fit.p, channel(fit.p))
