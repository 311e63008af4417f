"""Aliases for annotations."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.random import Generator, SeedSequence
from numpy.typing import NDArray

Array = NDArray[Any]
Numbers: TypeAlias = float | Array
Seed: TypeAlias = int | Sequence[int] | SeedSequence | Generator | None
