"""Receivers: channel estimates, and symbols, bits and LLRs from y = Hx + n; error rates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from oamp.mimo.constellation import Constellation
from oamp.mimo.detector import Detection, detect
from oamp.mimo.link import Link
from oamp.mimo.rates import ErrorRates, error_rates

if TYPE_CHECKING:
    from oamp.mimo.estimation import ChannelEstimate, estimate_channel
    from oamp.mimo.precoders import AFDM, OTFS

__all__ = [
    "AFDM",
    "OTFS",
    "ChannelEstimate",
    "Constellation",
    "Detection",
    "ErrorRates",
    "Link",
    "detect",
    "error_rates",
    "estimate_channel",
]

# These load on first use, because they need much of SciPy that `detect` does not.
_HOMES = {
    "AFDM": "precoders",
    "OTFS": "precoders",
    "ChannelEstimate": "estimation",
    "estimate_channel": "estimation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'oamp.mimo' has no attribute {name!r}")
    return getattr(import_module(f"oamp.mimo.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
