"""How a command ends: a summary or JSON on standard output, and an exit code."""

import json
import math
import os
from collections.abc import Mapping
from typing import Annotated, Any

import typer

NOT_CONVERGED = 3
"""The exit code of a run that wrote its outputs but did not converge."""

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")]

_LONGEST_LIST = 6


def report(fields: Mapping[str, Any], *, as_json: bool = False, converged: bool = True) -> None:
    """Print ``fields``, then exit with ``NOT_CONVERGED`` unless the run converged.

    The JSON is strict: NaN and infinity become null, and a complex number [real, imaginary].
    The summary has one line for each field that is not None, and a table for a list of dicts.
    """
    plain = _plain(fields, as_json)
    if as_json:
        typer.echo(json.dumps(plain, allow_nan=False))
    else:
        shown = {key.replace("_", " "): value for key, value in plain.items() if value is not None}
        width = max(map(len, shown), default=0)
        for key, value in shown.items():
            lines = _table(value) if _is_table(value) else [_brief(value)]
            typer.echo(f"{key:<{width}}  " + f"\n{'':{width + 2}}".join(lines))
    if not converged:
        raise typer.Exit(NOT_CONVERGED)


def _plain(value: Any, strict: bool) -> Any:
    """``value`` in Python's own types, or only JSON's if ``strict``."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, strict) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, strict) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag], strict) if strict else value
    if isinstance(value, float):
        return None if strict and not math.isfinite(value) else value
    if value is None or isinstance(value, int):
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _table(rows: list[dict[str, Any]]) -> list[str]:
    columns = [
        [key.replace("_", " "), *("" if row[key] is None else _brief(row[key]) for row in rows)]
        for key in rows[0]
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def _brief(value: Any) -> str:
    if isinstance(value, list):
        more = f", ... ({len(value)} in all)" if len(value) > _LONGEST_LIST else ""
        return ", ".join(map(_brief, value[:_LONGEST_LIST])) + more
    if isinstance(value, dict):
        return ", ".join(f"{key} {_brief(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float | complex) else str(value)
