"""``oamp mri``."""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast, get_args

import typer

from oamp.cli.outputs import check_outputs
from oamp.cli.progress import progress
from oamp.cli.reconstruction import EffortName, MaxIter, NoiseVar, Tol, finish, parse_shape
from oamp.cli.report import JsonFlag

if TYPE_CHECKING:
    from oamp._types import Array
    from oamp.mri.files.study import Study
    from oamp.mri.result import Judged, ScanResult
    from oamp.mri.single import Settings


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
    save_sensitivities: Annotated[
        Path | None, typer.Option(help="Write the estimated coil maps (.npy, .mat, .cfl).")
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
    first_axis: Annotated[
        str | None,
        typer.Option(
            metavar="slices|time|readout",
            help="Take the slices as separate, as a time series, or as a 3-D scan's readout.",
        ),
    ] = None,
    effort: EffortName = "normal",
    noise_var: NoiseVar = None,
    max_iter: MaxIter = 200,
    tol: Tol = None,
    as_json: JsonFlag = False,
) -> None:
    """Reconstruct MRI slices, volumes or time series from undersampled k-space.

    It reads ISMRMRD, fastMRI, BART's .cfl, .npy, .npz, .mat and .h5, with one coil or several. The
    exit code is 3 if the images were written but a run did not converge.
    """
    import numpy as np

    from oamp import io
    from oamp._checks import one_of
    from oamp.imaging import display
    from oamp.io.write import PICTURE_SUFFIXES
    from oamp.mri.acquisition import FirstAxis
    from oamp.mri.files.arrays import Named
    from oamp.mri.files.nifti import is_nifti, write_nifti
    from oamp.mri.files.opening import open_study
    from oamp.mri.single import Settings

    given = {"mask": mask, "sensitivities": sensitivities, "density": density}
    companions = {key: name for key, name in (given | {"trajectory": trajectory}).items() if name}
    nifti = is_nifti(output)
    check_outputs(
        inputs=[kspace, *companions.values()],
        arrays=[save_sensitivities],
        images=[None if nifti else output],
        others=[output if nifti else None],
        figures=[plot],
    )
    settings = Settings(cast(Any, effort), None, max_iter, tol)
    size = parse_shape(shape) if shape else None
    one_of(first_axis or "slices", "--first-axis", get_args(FirstAxis))
    named = Named(coil_axis, slice_axis, cast(Any, first_axis))
    with open_study(kspace, companions, size, named) as study:
        sampled, zero_filled = _survey(study)
        if save_sensitivities and (sensitivities or len(zero_filled) == 1):
            raise ValueError("no maps are estimated for one coil or with --sensitivities")
        start = time.perf_counter()
        result = _reconstruct(study, settings, noise_var)
        seconds = time.perf_counter() - start

    x = study.crop(result.x)
    if output and nifti:
        write_nifti(output, x, study)
    elif output and output.suffix.lower() in PICTURE_SUFFIXES:
        display.write(output, display.montage(study.to_array(x)))
    elif output:
        io.write_array(output, (study.to_bart if _is_bart(output) else study.to_array)(x))
    if save_sensitivities:
        maps = cast(Any, result.sensitivities)
        io.write_array(
            save_sensitivities, study.maps_to_bart(maps) if _is_bart(save_sensitivities) else maps
        )
    if plot:
        scan = x.reshape(study.count, -1, *x.shape[-2:])[study.count // 2]
        panels = {
            f"Mask, {sampled.mean():.0%} sampled": sampled,
            "Zero-filled": study.crop(np.linalg.norm(zero_filled, axis=0)) + 0j,
            "OAMP": scan[len(scan) // 2],
        }
        io.save_figure(display.side_by_side(panels), plot)
    facts = {"coils": len(zero_filled), "sampled": sampled.mean()}
    if result.delay is not None:
        facts |= {"delay": result.delay, "eddy_phase": result.eddy_phase}
    if result.noise:
        facts["noise"] = result.noise
    finish(replace(result, x=study.to_array(x)), facts, seconds, output, plot, as_json)


def _is_bart(path: Path) -> bool:
    return path.suffix.lower() == ".cfl"


def _survey(study: "Study") -> tuple["Array", "Array"]:
    """The mask and the coils' zero-filled images, for the middle image of the middle scan."""
    from oamp.mri.prepare import survey
    from oamp.mri.volume import Volume

    scan = study.load(study.count // 2)
    if scan.first_axis == "readout":
        return survey(Volume(scan).slice(study.planes // 2))
    frames = scan.frames()
    return survey(frames[len(frames) // 2])


def _reconstruct(study: "Study", settings: "Settings", noise_var: float | None) -> "ScanResult":
    """Every scan of the study. The bar counts slices, or the iterations of a single one."""
    from oamp.mri.slices import each_slice
    from oamp.mri.solver import solve

    slices = study.count * study.planes
    with progress("reconstructing", slices if slices > 1 else None) as advance:
        shown = {"finished" if slices > 1 else "callback": cast(Any, advance)}

        def one(index: int) -> "Judged":
            scan = replace(study.load(index), noise_var=noise_var)
            return solve(scan, replace(settings, **shown))

        # A volume's own slices run at once, and several volumes might not fit in memory.
        at_once = study.planes == 1
        result, cause = each_slice(one, study.count, at_once=at_once) if study.count > 1 else one(0)
    result.status.warn(f" ({cause})" if cause else "")
    return result
