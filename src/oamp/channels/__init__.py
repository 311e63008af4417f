"""How y arises from z = Ax, when it is not by adding Gaussian noise."""

from oamp.channels.base import Channel
from oamp.channels.clipped import Clipped
from oamp.channels.magnitude import Magnitude
from oamp.channels.poisson import Poisson
from oamp.channels.quantised import Quantised
from oamp.channels.robust import Robust
from oamp.channels.sign import Sign

__all__ = ["Channel", "Clipped", "Magnitude", "Poisson", "Quantised", "Robust", "Sign"]
