"""``oamp fit``: regress or classify one column of a table on the others."""

import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from oamp.cli.outputs import check_outputs
from oamp.cli.progress import progress
from oamp.cli.report import JsonFlag, report


class Task(StrEnum):
    AUTO = "auto"
    REGRESSION = "regression"
    CLASSIFICATION = "classification"


class Effects(StrEnum):
    ANY = "any"
    FEW = "few"


def _columns(meaning: str) -> Any:
    return typer.Option(metavar="NAME,...", help=meaning)


def command(
    table: Annotated[
        str,
        typer.Argument(metavar="TABLE", help="A row for each sample: CSV, Excel, Parquet, JSON."),
    ],
    target: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE:NAME",
            help="The column to explain. A second file's rows are matched by sample name.",
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the effects here (.csv, .tsv).")
    ] = None,
    covariates: Annotated[
        list[str] | None, _columns("Columns of either file that are always in the model.")
    ] = None,
    drop: Annotated[list[str] | None, _columns("Columns to leave out.")] = None,
    categorical: Annotated[
        list[str] | None, _columns("Columns whose numbers stand for categories.")
    ] = None,
    task: Annotated[Task, typer.Option(help="By default, as the target suggests.")] = Task.AUTO,
    effects: Annotated[
        Effects, typer.Option(help="few expects only a handful, as fine-mapping does.")
    ] = Effects.ANY,
    positive: Annotated[bool, typer.Option("--positive", help="No effect is negative.")] = False,
    cv: Annotated[
        int | None, typer.Option(min=2, metavar="FOLDS", help="Also give a cross-validated score.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the effects and the fit here (.png, .pdf, .svg).")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find which columns of a table explain a target, and by how much.

    A target of numbers is regressed, and one of words or a few codes is classified. Columns of
    words become groups of dummies. The exit code is 3 if the fit did not converge.
    """
    from oamp import io
    from oamp.cli import fitting
    from oamp.cli.dataset import read_dataset
    from oamp.cli.effects import effects_of, strongest, write_effects

    check_outputs(inputs=[table, target], tables=[output], figures=[plot])
    data = read_dataset(table, target, _split(covariates), _split(drop), _split(categorical))
    asked = None if task is Task.AUTO else task is Task.CLASSIFICATION
    if (classify := fitting.is_classification(data, asked)) and positive:
        raise ValueError("--positive is for regression; leave it out, or add --task regression")

    start = time.perf_counter()
    with progress("fitting") as advance:
        options = {"effects": effects.value, "positive": positive}
        fit = fitting.fit(data, classify, options, cv, advance)
    seconds = time.perf_counter() - start

    rows = effects_of(fit, data)
    if output:
        write_effects(output, rows)
    if plot:
        from oamp.cli.fit_plot import draw

        io.save_figure(draw(rows, data, fit), plot)
    fields = {
        "status": fit.status,
        "task": Task.CLASSIFICATION if classify else Task.REGRESSION,
        "target": data.target,
        "classes": fit.predictor.classes_ if classify else None,
        "samples": len(data.y),
        "features": data.X.shape[1],
        "baselines": data.features.baselines or None,
        "intercept": fit.predictor.intercept_,
        "noise_var": None if classify else fit.predictor.noise_var_,
        **(fit.scores() if cv else {}),
        "seconds": seconds,
        "output": output if output or as_json else "none; -o FILE saves every effect",
        "plot": plot,
        "effects": rows if as_json else strongest(rows, data.X),
    }
    report(fields, as_json=as_json, converged=fit.status == "converged")


def _split(lists: list[str] | None) -> list[str]:
    return [name.strip() for names in lists or () for name in names.split(",") if name.strip()]
