"""Ways to apply A: matrices, other libraries' operators, and fast partial transforms."""

from oamp.operators.base import Operator
from oamp.operators.convert import as_operator, check_adjoint
from oamp.operators.matrix import Dense
from oamp.operators.transforms import PartialDCT, PartialDFT, PartialHadamard

__all__ = [
    "Dense",
    "Operator",
    "PartialDCT",
    "PartialDFT",
    "PartialHadamard",
    "as_operator",
    "check_adjoint",
]
