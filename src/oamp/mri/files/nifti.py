"""Magnitude images as NIfTI."""

import gzip
from pathlib import Path

from oamp._types import Array
from oamp.io import atomic_path
from oamp.io.source import optional
from oamp.mri.files.study import Study


def is_nifti(path: Path | None) -> bool:
    """Whether the name is NIfTI's. It then raises now if that cannot be written."""
    named = path is not None and path.name.lower().endswith((".nii", ".nii.gz"))
    return named and bool(optional("nibabel", "mri"))


def write_nifti(path: Path, x: Array, study: Study) -> None:
    """Write |x| with the axes of space first, and then any of time."""
    volume = study.to_nifti(abs(x))
    image = optional("nibabel", "mri").Nifti1Image(volume, None)
    code = "scanner" if study.placed else "unknown"  # then only the voxel's size counts
    image.header.set_sform(study.affine, code)
    image.header.set_qform(study.affine, code)
    image.header.set_xyzt_units("mm")
    content = image.to_bytes()
    with atomic_path(path) as temporary:
        temporary.write_bytes(gzip.compress(content) if path.suffix.lower() == ".gz" else content)
