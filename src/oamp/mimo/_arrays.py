"""Arrays from what users pass, PyTorch tensors included."""

import sys

import numpy as np
from numpy.typing import ArrayLike

from oamp._types import Array


def from_tensor(value: ArrayLike, name: str) -> ArrayLike:
    """The values of a PyTorch tensor, without its gradient. Anything else is left alone."""
    torch = sys.modules.get("torch")  # whoever holds a tensor has imported it
    if torch is None or not isinstance(value, torch.Tensor):
        return value
    if value.device.type != "cpu":
        raise TypeError(f"{name} is on the device {value.device}; move it with .cpu()")
    tensor = value.detach().to_dense()
    # Copies are made of the distinct values only, so that an expanded channel is still shared.
    tensor = tensor[_once(tensor.stride())]
    if tensor.is_complex() and tensor.dtype != torch.complex128:
        tensor = tensor.to(torch.complex64)
    elif tensor.is_floating_point() and tensor.dtype not in (torch.float16, torch.float64):
        tensor = tensor.float()
    return np.broadcast_to(tensor.numpy(force=True), value.shape)


def as_numbers(value: ArrayLike, name: str) -> Array:
    """An array of numbers, not copied and not yet checked for NaN."""
    value = from_tensor(value, name)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; drop or fill them first")
    array = np.asarray(value)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    return array


def unexpanded(array: Array, core: int) -> Array:
    """A view with length 1 on the broadcast axes, but for the last `core` axes."""
    return array[_once(array.strides[: array.ndim - core])] if array.ndim else array


def broadcasts_to(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], target[::-1], strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def is_single(array: Array) -> bool:
    """Whether it is in single precision."""
    return array.dtype in (np.float32, np.complex64)


def _once(strides: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(None if stride else 1) for stride in strides)
