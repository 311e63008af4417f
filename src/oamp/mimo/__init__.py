"""Receivers: channel estimates, and symbols, bits and LLRs from y = Hx + n; error rates."""

from oamp.mimo.constellation import Constellation
from oamp.mimo.detector import Detection, detect
from oamp.mimo.estimation import ChannelEstimate, estimate_channel
from oamp.mimo.link import Link
from oamp.mimo.precoders import AFDM, OTFS
from oamp.mimo.rates import ErrorRates, error_rates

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
