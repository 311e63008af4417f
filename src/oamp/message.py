"""What the parts of an iteration pass to one another, and what each part must do."""

from dataclasses import dataclass
from typing import Protocol

from oamp._types import Array
from oamp._vectors import combine


@dataclass(slots=True, eq=False)
class Message:
    """An estimate whose error is taken for Gaussian.

    Inside the solver, K problems are solved at once, one to a row. So ``mean`` is (K, N) for x and
    (K, M) for z = Ax, and ``var`` is (K, 1), or has the mean's shape if each entry has its own.
    """

    mean: Array
    var: Array
    by_row = ("mean", "var")


@dataclass(slots=True, eq=False)
class Coloured(Message):
    """The spectrum of an image, with a variance for each frequency."""

    noise_var: float
    """Of the measurements that it came from."""
    profile: Array | None
    """How precise each pixel is beside the others, if they differ."""


@dataclass(slots=True, eq=False)
class Posterior:
    """What a denoiser makes of a message: ``mean`` and ``var`` of its shape, the rest (K, 1)."""

    mean: Array
    var: Array
    slope: Array
    """The mean derivative of ``mean`` in the message's mean: the paper's divergence."""
    mse: Array
    """The mean of ``var`` over each row."""
    by_row = ("mean", "var", "slope", "mse")


@dataclass(slots=True, eq=False)
class Fit:
    """What a linear step makes of the messages about x and about z = Ax. Scalars are (K, 1)."""

    r: Message
    """The message to the prior, about x."""
    risk: Array
    """The squared error expected on a new measurement, by generalised cross-validation (GCV)."""
    noise_var: Array
    """The variance of the message about z, which the step may have learnt."""
    p: Message | None = None
    """The message to the channel, about z. Gaussian noise needs none: its answer is always y."""
    x: Array | None = None
    """The step's own estimate of x, where that is better than the denoiser's."""
    by_row = ("r", "risk", "noise_var", "p", "x")


class Site(Protocol):
    """A prior or a channel within one run: a factor of the posterior, in EP's terms.

    It takes a (K, N) message about x or a (K, M) one about z, and may learn its parameters from it.
    """

    def __call__(self, given: Message) -> Posterior: ...


class Linear(Protocol):
    """The de-correlated step, (19a) of Ma and Ping (2017). s is (K, N) and z is (K, M)."""

    def __call__(self, s: Message, z: Message) -> Fit: ...


class MessageUpdate(Protocol):
    """Their (19b): the message that replaces ``old``, of its shape, divergence-free and damped."""

    def __call__(self, old: Message, given: Message, post: Posterior) -> Message: ...


def extrinsic(
    given: Array,
    estimate: Array,
    slope: Array,
    *,
    c: Array | float | None = None,
    old: Array | None = None,
    share: Array | float = 1.0,
) -> Array:
    """What is new in an estimate made from ``given``: C (estimate − slope · given).

    Its error is orthogonal to that of ``given``. C defaults to 1 / (1 − slope), the best for a
    posterior mean (Lemma 1 of the paper). To damp, take ``share`` of it and the rest of ``old``.
    """
    c = share / (1 - slope) if c is None else share * c
    terms = (c, estimate), (-c * slope, given)
    return combine(*terms) if old is None else combine(*terms, (1 - share, old))


def extrinsic_var(given_var: Array, slope: Array) -> Array:
    """The error variance of `extrinsic` for a posterior mean."""
    return given_var * slope / (1 - slope)
