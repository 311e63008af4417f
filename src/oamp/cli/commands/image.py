"""``oamp image``."""

import math
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import oamp
from oamp.cli.channels import parse_channel
from oamp.cli.inputs import match_rows
from oamp.cli.outputs import check_outputs
from oamp.cli.progress import progress
from oamp.cli.reconstruction import EffortName, NoiseVar, Tol, finish, parse_shape
from oamp.cli.report import JsonFlag


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="A|PICTURE",
            help="The M x N matrix, FILE[:VARIABLE]; or, without Y, a picture to try it on.",
        ),
    ],
    measurements: Annotated[
        str | None, typer.Argument(metavar="[Y]", help="M measurements, or M x 3 for colour.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the image here (.png, .npy, .mat, .cfl)."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the back-projection beside the result.")
    ] = None,
    shape: Annotated[
        str | None,
        typer.Option(metavar="HxW[xC]", help="The image's size, row by row. Square by default."),
    ] = None,
    rows: Annotated[
        int | None, typer.Option(min=1, help="Use only this many first rows of A and y.")
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(help="The share of a picture's scrambled DCT to measure; 0.25 by default."),
    ] = None,
    real: Annotated[
        bool, typer.Option("--real", help="The image is real although A or y is complex.")
    ] = False,
    positive: Annotated[bool, typer.Option("--positive", help="No pixel is negative.")] = False,
    channel: Annotated[
        str | None,
        typer.Option(help="poisson:link=identity for photon counts, or clipped[:LOW,HIGH]."),
    ] = None,
    effort: EffortName = "normal",
    noise_var: NoiseVar = None,
    max_iter: Annotated[
        int | None, typer.Option(min=1, help="The most iterations in all; by default 200 a run.")
    ] = None,
    tol: Tol = None,
    as_json: JsonFlag = False,
) -> None:
    """Recover an image from y = Ax + n, or try that on a picture.

    Given only a picture, it measures part of the picture's scrambled DCT and recovers it. The exit
    code is 3 if the image was written but the run did not converge.
    """
    from oamp import _checks, io
    from oamp.imaging import display
    from oamp.operators import PartialDCT, as_operator

    check_outputs(inputs=[source, measurements], images=[output], figures=[plot])
    truth = None
    if measurements is None:
        if shape or rows:
            raise ValueError("--shape and --rows describe A and Y, but only one file was given")
        truth = _checks.numeric(io.read_array(source, dense=True), "the picture")
        if truth.ndim not in (2, 3):
            raise ValueError(f"a picture is (h, w) or (h, w, channels), not {truth.shape}")
        share = _checks.positive(0.25 if rate is None else rate, "--rate", 1)
        A: Any = PartialDCT(truth.size, math.ceil(share * truth.size), scramble=True)
        y, size = A @ truth.ravel(), truth.shape
    else:
        if rate is not None:
            raise ValueError("--rate is for a picture alone; with A and Y, use --rows")
        A, y = match_rows(
            io.read_array(source, prefer="A"),
            io.read_array(measurements, dense=True, prefer="y"),
            rows,
        )
        size = _size(shape, A.shape[1], y.size // len(y))

    start = time.perf_counter()
    with progress("reconstructing") as advance:
        result = oamp.imaging.reconstruct(
            A,
            y,
            shape=size,
            real=real,
            positive=positive,
            channel=parse_channel(channel),
            effort=cast(Any, effort),
            noise_var=noise_var,
            max_iter=max_iter,
            tol=tol,
            callback=advance,
        )
    seconds = time.perf_counter() - start

    if output:
        display.write(output, result.x)
    if plot:
        back = as_operator(A).adjoint(_checks.numeric(y, "y").T).T.reshape(size)
        panels = {"Original": truth, "Back-projection": back, "OAMP": result.x}
        io.save_figure(display.side_by_side(panels), plot)
    facts: dict[str, Any] = {"measurements": y.size}
    if result.noise:
        facts["noise"] = asdict(cast(Any, result.noise)) if as_json else result.noise
    if truth is not None:
        facts["psnr_db"] = display.psnr(result.x, truth)
    finish(result, facts, seconds, output, plot, as_json)


def _size(shape: str | None, columns: int, channels: int) -> tuple[int, ...]:
    if shape is None:
        side = math.isqrt(columns)
        if side * side != columns:
            raise ValueError(f"A has {columns} columns, which is not a square; give --shape HxW")
        size: tuple[int, ...] = (side, side)
    else:
        size = parse_shape(shape)
    return (*size, channels) if channels > 1 and len(size) == 2 else size
