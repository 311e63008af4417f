"""A progress bar on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar, on a terminal only, and give a function that advances it by one.

    The function serves as a solver's ``callback``, and then shows how much the estimate still
    changes. Called as ``advance(done, total)``, it sets the bar's position and length.
    """
    if not sys.stderr.isatty():
        yield lambda *_: None
        return

    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[note]}"),
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=total, note="")

        def advance(step: Any = None, length: int | None = None) -> None:
            if length is not None:
                bar.update(task, completed=step, total=length)
            elif getattr(step, "change", None) is not None:
                import numpy as np

                bar.update(task, advance=1, note=f"change {np.max(step.change):.1e}")
            else:
                bar.advance(task)

        yield advance
