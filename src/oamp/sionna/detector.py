"""`oamp.mimo.detect` with the arguments, shapes and outputs of Sionna's MIMO detectors."""

from __future__ import annotations

from typing import Literal

import torch
from sionna.phy import Block
from sionna.phy.mapping import Constellation

from oamp._checks import count, one_of
from oamp.mimo.detector import choose, detect
from oamp.mimo.logits import symbol_logits
from oamp.sionna._gradients import detached


class Detector(Block):
    """A MIMO detector, called as ``detector(y, h, s)`` or ``detector(y, h, s, prior)``.

    It is **not differentiable**: its output has no gradient, and it warns if an input needs one.
    The work is done on the CPU, whatever the block's device.

    Parameters
    ----------
    output
        ``"bit"`` for LLRs (..., streams, bits), or ``"symbol"`` for the log-probabilities of the
        points (..., streams, points). A prior has the same form.
    constellation_type, num_bits_per_symbol, constellation
        ``"qam"`` or ``"pam"`` and its size, or a Sionna ``Constellation``.
    hard_out
        Return bits, or the indices of points (..., streams).
    extrinsic
        Take the prior out of the output, as ``MMSEPICDetector`` does and a turbo receiver needs.
        By default it stays in, as with ``MaximumLikelihoodDetector``.
    method, effort
        As in `oamp.mimo.detect`.
    num_streams, demapping_method
        Taken so that a call of Sionna's own detectors carries over. The first is checked against
        ``h``. ``"maxlog"`` would save nothing here, and gives the same as ``"app"``.
    precision, device
        As in any Sionna block.
    """

    def __init__(
        self,
        output: str,
        constellation_type: str | None = "qam",
        num_bits_per_symbol: int | None = None,
        constellation: Constellation | None = None,
        hard_out: bool = False,
        *,
        extrinsic: bool = False,
        method: str = "ep",
        effort: str = "normal",
        num_streams: int | None = None,
        demapping_method: str = "app",
        precision: Literal["single", "double"] | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        one_of(output, "output", ("bit", "symbol"))
        one_of(demapping_method, "demapping_method", ("app", "maxlog"))
        choose(method, effort)
        if constellation is None:
            one_of(constellation_type, "constellation_type", ("qam", "pam"))
            bits = count(num_bits_per_symbol, "num_bits_per_symbol")
            constellation = Constellation(
                str(constellation_type), bits, precision=precision, device=device
            )
        elif not isinstance(constellation, Constellation):
            raise TypeError(f"constellation must be Sionna's Constellation, not {constellation!r}")
        self.constellation = constellation
        self._output, self._hard_out, self._extrinsic = output, hard_out, extrinsic
        self._method, self._effort = method, effort
        self._streams = None if num_streams is None else count(num_streams, "num_streams")

    def call(
        self, y: torch.Tensor, h: torch.Tensor, s: torch.Tensor, prior: torch.Tensor | None = None
    ) -> torch.Tensor:
        """y is (..., antennas), h (..., antennas, streams), and s the noise's covariance."""
        if self._streams is not None and h.shape[-1:] != (self._streams,):
            raise ValueError(
                f"h of shape {tuple(h.shape)} must end in num_streams, {self._streams}"
            )
        if h.ndim >= 2 and s.shape[-2:] != h.shape[-2:-1] * 2:
            raise ValueError(
                f"s must be covariances (..., {h.shape[-2]}, {h.shape[-2]}), not {tuple(s.shape)}"
            )
        # As complex numbers, s cannot be taken for variances, nor the noise for real. The points
        # are read each time, for a custom constellation may be changed.
        given = detached(
            "Detector", h.to(self.cdtype), y, s.to(self.cdtype), self.constellation(), prior
        )
        soft = _detect(*given, self._output, self._method, self._effort, self._extrinsic)
        if not self._hard_out:
            return soft.to(self.device, self.dtype)
        if self._output == "bit":
            return (soft > 0).to(self.device, self.dtype)
        return soft.argmax(dim=-1).to(self.device, torch.int32)


# As an operator of PyTorch's, it can be part of a graph that `torch.compile` makes.
@torch.library.custom_op("oamp::detect", mutates_args=())
def _detect(
    h: torch.Tensor,
    y: torch.Tensor,
    s: torch.Tensor,
    points: torch.Tensor,
    prior: torch.Tensor | None,
    output: str,
    method: str,
    effort: str,
    extrinsic: bool,
) -> torch.Tensor:
    if output == "bit":
        found = detect(h, y, s, constellation=points, method=method, effort=effort, prior_llr=prior)
        soft = found.extrinsic if extrinsic else found.llr
    else:
        soft = symbol_logits(h, y, s, points, prior, method, effort, extrinsic)
    return torch.from_numpy(soft).to(h.real.dtype)


@_detect.register_fake
def _shape(
    h: torch.Tensor,
    y: torch.Tensor,
    s: torch.Tensor,
    points: torch.Tensor,
    prior: torch.Tensor | None,
    output: str,
    *_: str | bool,
) -> torch.Tensor:
    width = (len(points) - 1).bit_length() if output == "bit" else len(points)
    return h.real.new_empty(*torch.broadcast_shapes(h.shape[:-2], y.shape[:-1]), h.shape[-1], width)
