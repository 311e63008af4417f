"""The detector and the channel estimator as blocks for Sionna 2, with the ``sionna`` extra."""

try:
    from oamp.sionna.detector import Detector
    from oamp.sionna.estimator import ChannelEstimator
except ModuleNotFoundError as error:
    if (error.name or "").partition(".")[0] not in ("torch", "sionna"):
        raise
    raise ImportError("oamp.sionna needs Sionna 2: pip install 'oamp[sionna]'") from error

__all__ = ["ChannelEstimator", "Detector"]
