"""``oamp mri``."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

import oamp
from oamp.cli.outputs import check_outputs
from oamp.cli.progress import progress
from oamp.cli.reconstruction import MaxIter, NoiseVar, Tol, finish
from oamp.cli.report import JsonFlag


def command(
    kspace: Annotated[
        str,
        typer.Argument(
            help="Centred k-space of one slice, zero where not sampled: FILE[:VARIABLE]."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="Write the complex image (.npy, .mat, .cfl), or its magnitude (.png).",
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
    coil_axis: Annotated[
        int | None, typer.Option(help="The file's axis of coils. By default, the shortest.")
    ] = None,
    noise_var: NoiseVar = None,
    max_iter: MaxIter = 200,
    tol: Tol = None,
    as_json: JsonFlag = False,
) -> None:
    """Reconstruct an MRI slice from undersampled Cartesian k-space.

    It reads .npy, .npz, .mat, .h5 and BART's .cfl, with one coil or several. The exit code is 3 if
    the image was written but the run did not converge.
    """
    import numpy as np

    from oamp import io
    from oamp.imaging import display
    from oamp.mri.sampling import find_mask
    from oamp.operators.fourier import PLANE, ifft

    check_outputs(inputs=[kspace, mask, sensitivities, density], images=[output], figures=[plot])
    try:
        stored = _read(kspace, "kspace")
    except ValueError:  # of several variables, none has that name
        stored = _read(kspace, "data")
    is_bart = _is_bart(kspace)
    coils = _coil_axis(stored.shape, coil_axis, is_bart)
    data = _coils_first(stored, coils)

    def companion(source: str | None, name: str) -> Any:
        """Another array, with the axes that k-space has lost or moved treated alike."""
        if source is None:
            return None
        array = _read(source, name)
        shape = array.shape + (1,) * (stored.ndim - array.ndim)
        if len(shape if is_bart else array.shape) == stored.ndim and all(
            side in (1, full) for side, full in zip(shape, stored.shape, strict=True)
        ):
            return _coils_first(np.broadcast_to(array.reshape(shape), stored.shape), coils)
        return array.squeeze() if array.ndim > 2 else array

    sampled = find_mask(data, companion(mask, "mask"))
    start = time.perf_counter()
    with progress("reconstructing") as advance:
        result = oamp.mri.reconstruct(
            data,
            sampled,
            companion(sensitivities, "sensitivities"),
            density=companion(density, "density"),
            noise_var=noise_var,
            max_iter=max_iter,
            tol=tol,
            callback=advance,
        )
    seconds = time.perf_counter() - start

    if output:
        x = result.x
        if is_bart and _is_bart(str(output)):  # BART finds each axis by its position
            x = x.reshape([1 if axis == coils else n for axis, n in enumerate(stored.shape)])
        display.write(output, x)
    if plot:
        images = np.fft.fftshift(ifft(np.fft.ifftshift(data * sampled, PLANE)), PLANE)
        panels = {
            f"Mask, {sampled.mean():.0%} sampled": sampled,
            "Zero-filled": np.linalg.norm(images.astype(complex), axis=0) + 0j,
            "OAMP": result.x,
        }
        io.save_figure(display.side_by_side(panels), plot)
    facts = {"coils": len(data), "sampled": sampled.mean()}
    finish(result, facts, seconds, output, plot, as_json)


def _read(source: str, name: str) -> Any:
    from oamp import io

    return io.read_array(source, dense=True, prefer=name)


def _is_bart(source: str) -> bool:
    return source.lower().endswith((".cfl", ".hdr"))


def _coil_axis(shape: tuple[int, ...], given: int | None, is_bart: bool) -> int | None:
    """Which axis of a stored array runs over coils, if any does."""
    long = [axis for axis, side in enumerate(shape) if side > 1]
    axis: int | None
    if given is not None:
        if not -len(shape) <= given < len(shape):
            raise ValueError(f"--coil-axis {given} is not an axis of k-space, of shape {shape}")
        axis = given % len(shape)
    elif is_bart:
        axis = 3 if len(shape) > 3 else None
    else:
        axis = min(long, key=shape.__getitem__) if len(long) == 3 else None
    if len(set(long) - {axis}) != 2:
        hint = "; if one axis is coils, give --coil-axis" if len(long) == 3 else ""
        raise ValueError(f"k-space of shape {shape} is not one two-dimensional slice{hint}")
    return axis


def _coils_first(array: Any, coils: int | None) -> Any:
    import numpy as np

    array = array[None] if coils is None else np.moveaxis(array, coils, 0)
    return array.reshape(len(array), *(side for side in array.shape[1:] if side > 1))
