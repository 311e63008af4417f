"""``oamp reproduce``: the paper's figures."""

import re
import time
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from oamp.cli.report import JsonFlag, report

# Named for the last release that changed what a figure's trial computes.
_TRIALS = "trials-0.1.0"


def command(
    figures: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FIGURE]...", help="Numbers from 1 to 7; all by default."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for pictures, tables and trials.")
    ] = Path("figures"),
    quick: Annotated[
        bool, typer.Option("--quick", help="Smaller matrices and fewer trials.")
    ] = False,
    trials: Annotated[
        int | None, typer.Option(min=1, help="Trials at each point, in place of the paper's count.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds every trial.")] = 0,
    workers: Annotated[int, typer.Option(help="Local processes; -1 is one for each core.")] = -1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Reproduce the figures of the OAMP paper as PNG and CSV.

    Trials are kept as they finish, so the same command resumes a run that was interrupted.
    """
    numbers = list(dict.fromkeys(map(_number, figures))) if figures else list(range(1, 8))

    from oamp.cli.outputs import check_outputs
    from oamp.cli.progress import progress
    from oamp.experiments.paper.trials import Run

    if output.exists() and not output.is_dir():
        raise NotADirectoryError(f"{output} is a file; --output takes a folder")
    output.mkdir(parents=True, exist_ok=True)
    stems = {number: output / f"fig{number}{'-quick' * quick}" for number in numbers}
    check_outputs(
        figures=[stem.with_suffix(".png") for stem in stems.values()],
        others=[stem.with_suffix(".csv") for stem in stems.values()],
    )
    summaries: dict[str, Any] = {}
    for number, stem in stems.items():
        start = time.perf_counter()
        store = output / _TRIALS / f"{stem.name}-seed{seed}.sqlite"
        options = {"seed": seed, "workers": workers, "scheduler": scheduler, "store": store}
        with progress(f"Fig. {number}") as advance:
            run = Run(quick, trials, options | {"progress": advance})
            chart = import_module(f"oamp.experiments.paper.fig{number}").make(run)
        files = {"picture": stem.with_suffix(".png"), "table": stem.with_suffix(".csv")}
        chart.draw(files["picture"])
        chart.write_table(files["table"])
        summary = {**files, "seconds": time.perf_counter() - start, **chart.findings}
        summaries[f"fig{number}"] = summary
        if not as_json:
            typer.echo(chart.title)
            report(summary)
            typer.echo()
    if as_json:
        report(summaries, as_json=True)


def _number(word: str) -> int:
    if not (match := re.fullmatch(r"(?:fig(?:ure)?\.?\s*)?([1-7])", word.strip().lower())):
        raise ValueError(f"the paper has figures 1 to 7, and no figure {word!r}")
    return int(match[1])
