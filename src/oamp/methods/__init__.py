"""The iterations."""

from oamp.methods.amp import AMP
from oamp.methods.ep import EP
from oamp.methods.oamp import OAMP

Method = OAMP | AMP | EP

__all__ = ["AMP", "EP", "OAMP"]
