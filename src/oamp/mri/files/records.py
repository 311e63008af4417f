"""The readouts of an ISMRMRD file, decoded by the names of their fields.

Writers pad the fields differently, so the bytes of a readout's header cannot be taken as they lie.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from oamp._types import Array

# The format's flags. Flag n is bit n − 1.
NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSE = 19, 20, 21, 22
# Navigators, phase correction, feedback, dummy scans, surface coil correction, phase stabilisation.
OTHER_PURPOSES = (23, 24, 26, 27, 28, 29, 30, 31)
LINE, PARTITION = "kspace_encode_step_1", "kspace_encode_step_2"  # the counters of y and of z
_BATCH = 256  # readouts that are read at once


class Record(NamedTuple):
    """One readout, without the samples that it says to discard."""

    head: Any
    samples: Array
    """(coils, n)."""
    trajectory: Array
    """(n, dimensions), with x first. There may be no dimensions."""

    @property
    def echo(self) -> int:
        """The sample at the centre of k-space."""
        centre = int(self.head["center_sample"]) or int(self.head["number_of_samples"]) // 2
        return centre - int(self.head["discard_pre"])


class Records:
    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        batches = (dataset[start : start + _BATCH] for start in range(0, len(dataset), _BATCH))
        self.heads: Any = np.concatenate(
            [dataset[:0]["head"], *(b["head"].copy() for b in batches)]
        )

    def flagged(self, *flags: int) -> Array:
        """Which readouts have any of these flags."""
        return self.heads["flags"] & np.uint64(sum(1 << flag - 1 for flag in flags)) != 0

    def lengths(self) -> Array:
        heads = self.heads
        return heads["number_of_samples"].astype(int) - heads["discard_pre"] - heads["discard_post"]

    def read(self, chosen: Array, most: int | None = None) -> Iterator[Record]:
        """The readouts where ``chosen`` is true, or at ``most`` so many from all over them."""
        indices = np.flatnonzero(chosen)
        if most and len(indices) > most:
            indices = np.sort(np.random.default_rng(0).choice(indices, most, replace=False))
        for start in range(0, len(indices), _BATCH):
            yield from map(_decoded, self._dataset[indices[start : start + _BATCH]])


def _decoded(row: Any) -> Record:
    head = row["head"]
    length, coils, dimensions = (
        int(head[name])
        for name in ("number_of_samples", "active_channels", "trajectory_dimensions")
    )
    if (len(row["data"]), len(row["traj"])) != (2 * coils * length, dimensions * length):
        raise ValueError("it is damaged: a readout is not of the size that its header gives")
    kept = slice(int(head["discard_pre"]), length - int(head["discard_post"]))
    samples = row["data"].astype(np.float32).view(np.complex64).reshape(coils, length)
    return Record(head, samples[:, kept], row["traj"].reshape(length, dimensions)[kept])
