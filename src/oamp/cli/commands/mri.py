"""``oamp mri``."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from oamp.cli.outputs import check_outputs
from oamp.cli.progress import progress
from oamp.cli.reconstruction import EffortName, MaxIter, NoiseVar, Tol, finish, parse_shape
from oamp.cli.report import JsonFlag

if TYPE_CHECKING:
    from oamp.mri.files.study import Study
    from oamp.mri.single import Settings
    from oamp.mri.slices import Judged
    from oamp.result import Result


def command(
    kspace: Annotated[
        str,
        typer.Argument(
            help="Raw data, or centred k-space that is zero where not sampled: FILE[:VARIABLE]."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Write the complex image (.npy, .mat, .cfl), or its magnitude (.nii, .png).",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the zero-filled image beside the result.")
    ] = None,
    mask: Annotated[
        str | None, typer.Option(help="1 where sampled. By default, where k-space is not zero.")
    ] = None,
    sensitivities: Annotated[
        str | None, typer.Option(help="Coil maps, shaped like k-space. Estimated by default.")
    ] = None,
    density: Annotated[
        str | None, typer.Option(help="Sampling probabilities. Estimated by default.")
    ] = None,
    trajectory: Annotated[
        str | None,
        typer.Option(help="Positions off the grid: (..., 2) in cycles per pixel, or BART's file."),
    ] = None,
    shape: Annotated[
        str | None, typer.Option(metavar="HxW", help="The image's size, for a trajectory.")
    ] = None,
    coil_axis: Annotated[
        int | None, typer.Option(help="The file's axis of coils, if its format does not say.")
    ] = None,
    slice_axis: Annotated[
        int | None, typer.Option(help="The file's axis of slices, if its format does not say.")
    ] = None,
    effort: EffortName = "normal",
    noise_var: NoiseVar = None,
    max_iter: MaxIter = 200,
    tol: Tol = None,
    as_json: JsonFlag = False,
) -> None:
    """Reconstruct MRI slices from undersampled k-space, on a grid or along a trajectory.

    It reads ISMRMRD, fastMRI, BART's .cfl, .npy, .npz, .mat and .h5, with one coil or several. The
    exit code is 3 if the images were written but a run did not converge.
    """
    from oamp import io
    from oamp.imaging import display
    from oamp.io.write import PICTURE_SUFFIXES
    from oamp.mri.files.nifti import is_nifti, write_nifti
    from oamp.mri.files.opening import open_study
    from oamp.mri.single import Settings

    given = {"mask": mask, "sensitivities": sensitivities, "density": density}
    companions = {key: name for key, name in (given | {"trajectory": trajectory}).items() if name}
    nifti = is_nifti(output)
    check_outputs(
        inputs=[kspace, *companions.values()],
        images=[None if nifti else output],
        others=[output if nifti else None],
        figures=[plot],
    )
    settings = Settings(cast(Any, effort), None, max_iter, tol)
    size = parse_shape(shape) if shape else None
    with open_study(kspace, companions, size, coil_axis, slice_axis) as study:
        start = time.perf_counter()
        result = _reconstruct(study, settings, noise_var)
        seconds, shown = time.perf_counter() - start, math.prod(study.stack) // 2
        coils, sampled, zero_filled = study.load(shown).survey()

    x = result.x
    if output and nifti:
        write_nifti(output, x, study)
    elif output and output.suffix.lower() in PICTURE_SUFFIXES:
        display.write(output, display.montage(x))
    elif output:
        io.write_array(output, study.to_bart(x) if output.suffix.lower() == ".cfl" else x)
    if plot:
        panels = {
            f"Mask, {sampled.mean():.0%} sampled": sampled,
            "Zero-filled": study.crop(zero_filled) + 0j,
            "OAMP": x.reshape(-1, *x.shape[-2:])[shown],
        }
        io.save_figure(display.side_by_side(panels), plot)
    finish(result, {"coils": coils, "sampled": sampled.mean()}, seconds, output, plot, as_json)


def _reconstruct(study: "Study", settings: "Settings", noise_var: float | None) -> "Result":
    """Every slice of the study. The bar counts slices, or the iterations of a single one."""
    from oamp.mri.single import reconstruct_slice
    from oamp.mri.slices import each_slice

    count = math.prod(study.stack)
    with progress("reconstructing", count if study.stack else None) as advance:

        def solve(index: int) -> "Judged":
            scan = study.load(index)
            scan = scan if noise_var is None else replace(scan, noise_var=noise_var)
            callback = None if study.stack else advance
            outcome = reconstruct_slice(scan, replace(settings, callback=callback))
            advance()
            return outcome

        result, cause = each_slice(solve, count) if study.stack else solve(0)
    result.status.warn(f" ({cause})" if cause else "")
    return study.arrange(result)
