"""The algorithms. Which of them to run, and whether to believe it, is decided in `oamp.auto`."""

from oamp.methods.amp import AMP
from oamp.methods.ep import EP
from oamp.methods.nnls import NNLS
from oamp.methods.oamp import OAMP
from oamp.methods.sbl import SBL

MessagePassing = OAMP | AMP | EP
Method = MessagePassing | SBL | NNLS

__all__ = ["AMP", "EP", "NNLS", "OAMP", "SBL"]
