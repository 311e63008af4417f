"""The MIMO detector as a block for Sionna 2. It needs the ``sionna`` extra."""

try:
    from oamp.sionna.detector import Detector
except ModuleNotFoundError as error:
    if (error.name or "").partition(".")[0] not in ("torch", "sionna"):
        raise
    raise ImportError("oamp.sionna needs Sionna 2: pip install 'oamp[sionna]'") from error

__all__ = ["Detector"]
