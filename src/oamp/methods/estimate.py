"""What the driver sees of each iteration."""

from dataclasses import dataclass, replace
from typing import Self

from oamp._types import Array
from oamp._vectors import row_mean
from oamp.message import Fit, Posterior


@dataclass(slots=True, eq=False)
class Estimate:
    """The denoiser's input r, with error variance tau, and the x that came of it."""

    r: Array
    tau: Array
    x: Array
    var: Array
    mse: Array
    slope: Array
    noise_var: Array
    risk: Array
    by_row = ("r", "tau", "x", "var", "mse", "slope", "noise_var", "risk")

    @classmethod
    def of(cls, fit: Fit, post: Posterior) -> Self:
        x = post.mean if fit.x is None else fit.x
        return cls(
            fit.r.mean, fit.r.var, x, post.var, post.mse, post.slope, fit.noise_var, fit.risk
        )

    def divided(self, scales: Array | None) -> Self:
        """An estimate of scales · x as one of x. None stands for ones."""
        if scales is None:
            return self
        scale = (1 / scales).astype(self.var.dtype)
        var = self.var * scale * scale
        r, tau, x = self.r * scale, self.tau / scales**2, self.x * scale
        return replace(self, r=r, tau=tau, x=x, var=var, mse=row_mean(var))

    def rows(self) -> list[Self]:
        """Every row, as views of this batch."""
        if len(self.x) == 1:
            return [self]
        parts = (getattr(self, name)[:, None] for name in self.by_row)
        return [type(self)(*row) for row in zip(*parts, strict=True)]

    def row(self, k: int) -> Self:
        """One row, copied out of a batch so that the rest can be freed."""
        return (
            self
            if len(self.x) == 1
            else type(self)(*(_row(getattr(self, name), k) for name in self.by_row))
        )


def _row(batch: Array, k: int) -> Array:
    return batch[k : k + 1].copy() if batch.ndim > 1 else batch
