"""What every way of applying Aᴴ(AAᴴ + shift)⁻¹ has in common."""

from oamp._types import Array
from oamp.linear.eigenvalues import Eigenvalues


class Resolvent:
    """Ridge regression on A, for any shift and any batch of right-hand sides."""

    spectrum: Eigenvalues
    least_shift: float = 0.0
    """Smaller shifts than this are not resolved."""

    def solve(self, z: Array, shift: Array) -> tuple[Array, Array]:
        """d = Aᴴ(AAᴴ + shift)⁻¹ z, of shape (K, N), and the (K, 1) misfits ‖z − A d‖²."""
        raise NotImplementedError

    def fresh(self) -> "Resolvent":
        """The resolvent for one run to use, which may remember that run's earlier solves."""
        return self

    def reaching(self, shift: Array) -> "Resolvent":
        """This resolvent, or a costlier one if that is needed for so small a shift."""
        return self
