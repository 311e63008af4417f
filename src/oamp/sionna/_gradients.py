"""The blocks compute in NumPy, so no gradient passes through them."""

import warnings

import torch


def detached(block: str, *tensors: torch.Tensor | None) -> list[torch.Tensor | None]:
    """The tensors on the CPU without their gradients, and a warning if one is wanted."""
    if torch.is_grad_enabled() and any(each is not None and each.requires_grad for each in tensors):
        warnings.warn(
            f"oamp.sionna.{block} is not differentiable, so no gradient reaches its inputs; "
            "call it under torch.no_grad() if none is needed",
            stacklevel=3,
        )
    return [None if each is None else each.detach().cpu() for each in tensors]
