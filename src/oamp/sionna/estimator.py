"""`oamp.mimo.estimate_channel` with the arguments and outputs of Sionna's channel estimators."""

from __future__ import annotations

from typing import Literal

import torch
from sionna.phy.nr import PUSCHTransmitter
from sionna.phy.ofdm import BaseChannelEstimator, ResourceGrid

from oamp.mimo.estimation import estimate_channel
from oamp.sionna._gradients import detached


class ChannelEstimator(BaseChannelEstimator):
    """A channel estimator that needs no covariances, called as ``h_hat, err_var = block(y, no)``.

    It serves as the ``channel_estimator`` of a ``PUSCHReceiver``, or in place of
    ``LSChannelEstimator`` in any OFDM link. It is **not differentiable**, and works on the CPU.

    Parameters
    ----------
    resource_grid
        A ``ResourceGrid`` with pilots for every stream, or a ``PUSCHTransmitter``.
    precision, device
        As in any Sionna block.
    """

    def __init__(
        self,
        resource_grid: ResourceGrid | PUSCHTransmitter,
        *,
        precision: Literal["single", "double"] | None = None,
        device: str | None = None,
    ) -> None:
        grid = getattr(resource_grid, "resource_grid", resource_grid)
        if not isinstance(grid, ResourceGrid):
            raise TypeError(
                f"expected a ResourceGrid or a PUSCHTransmitter, not {type(resource_grid).__name__}"
            )
        if not grid.num_pilot_symbols:
            raise ValueError("the resource grid has no pilots: give it a pilot_pattern")
        super().__init__(grid, precision=precision, device=device)
        self._pattern, self._grid_shape = grid.pilot_pattern, (grid.num_ofdm_symbols, grid.fft_size)
        self._subcarriers = torch.as_tensor(grid.effective_subcarrier_ind, device="cpu")

    def call(self, y: torch.Tensor, no: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """y is (batch, receivers, antennas, symbols, FFT size), and `no` has its first axes.

        Both results are (batch, receivers, antennas, transmitters, streams, symbols, effective
        subcarriers).
        """
        if y.ndim != 5 or y.shape[-2:] != self._grid_shape:
            raise ValueError(
                f"y must have shape (batch, receivers, antennas, {self._grid_shape[0]}, "
                f"{self._grid_shape[1]}) to match the resource grid, not {tuple(y.shape)}"
            )
        no = torch.as_tensor(no)
        no = no.reshape(*no.shape, *[1] * (3 - no.ndim))
        given = detached("ChannelEstimator", y, no, self._pattern.mask, self._pattern.pilots)
        h, var = _estimate(*given, self._subcarriers)
        return h.to(self.device, self.cdtype), var.to(self.device, self.dtype)


# As an operator of PyTorch's, it can be part of a graph that `torch.compile` makes.
@torch.library.custom_op("oamp::estimate_channel", mutates_args=())
def _estimate(
    y: torch.Tensor,
    no: torch.Tensor,
    mask: torch.Tensor,
    pilots: torch.Tensor,
    subcarriers: torch.Tensor,
) -> tuple[torch.Tensor, torch.Tensor]:
    # Guard carriers are cut off, but a nulled centre stays, to keep the spacing even.
    band, places = y[..., subcarriers[0] : subcarriers[-1] + 1], subcarriers - subcarriers[0]
    grid = pilots.new_zeros(*mask.shape[:-1], band.shape[-1])
    grid[..., places] = pilots.new_zeros(mask.shape).masked_scatter(mask.bool(), pilots)
    found = estimate_channel(band, grid.flatten(0, 1), no)
    h, var = (
        torch.from_numpy(each.take(places.numpy(), axis=-1)).unflatten(3, mask.shape[:2])
        for each in (found.h, found.var)
    )
    return h, var


@_estimate.register_fake
def _shapes(
    y: torch.Tensor, no: torch.Tensor, mask: torch.Tensor, *_: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    shape = *y.shape[:3], *mask.shape
    return y.new_empty(shape), y.real.new_empty(shape)
