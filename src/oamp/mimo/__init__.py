"""MIMO detection: symbols, bits and LLRs from y = Hx + n, and error rates against SNR."""

from oamp.mimo.constellation import Constellation
from oamp.mimo.detector import Detection, detect
from oamp.mimo.link import Link
from oamp.mimo.rates import ErrorRates, error_rates

__all__ = ["Constellation", "Detection", "ErrorRates", "Link", "detect", "error_rates"]
