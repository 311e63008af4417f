"""Find the subcommands, run one, and turn whatever goes wrong into one line."""

import logging
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated

import typer

import oamp
from oamp.cli import commands


def main(args: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    words = list(sys.argv[1:] if args is None else args) or ["--help"]
    if args is None:  # as a program; a caller in Python has its own logging
        _announce_compilation()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        # Whatever the caller's filters, a run that did not converge must reach its outputs.
        warnings.simplefilter("default", UserWarning)
        try:
            code = _build(words[0])(words, prog_name="oamp", standalone_mode=False)
        except KeyboardInterrupt:
            return 130
        except Exception as error:
            if os.environ.get("OAMP_TRACEBACK"):
                raise
            _say("error", _explain(error))
            return getattr(error, "exit_code", 1)
    return code if isinstance(code, int) else 0


def _build(first_word: str) -> Callable[..., object]:
    """The application, with only the named subcommand loaded if there is one."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,  # Rich's help formatter doubles the start-up time
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    names = [found.name for found in pkgutil.iter_modules(commands.__path__)]
    for name in [first_word] if first_word in names else names:
        if not name.startswith("_"):
            app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    return typer.main.get_command(app).main


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"oamp {oamp.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Recover x from y = Ax + n by Orthogonal AMP, and predict the error."""


def _explain(error: Exception) -> str:
    if hasattr(error, "format_message"):  # a usage error, whose class moves between Typer versions
        context = getattr(error, "ctx", None)
        path = context.command_path if context else "oamp"
        return f"{error.format_message()} (see '{path} --help')"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return str(error) or "out of memory"
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error} (OAMP_TRACEBACK=1 shows where)"


class _CompilationNotice(logging.Handler):
    """Explains the wait for the first kernel that has to be compiled."""

    def emit(self, record: logging.LogRecord) -> None:
        _say("note", "compiling for this machine, which takes some seconds; later runs reuse it")
        self.setLevel(logging.CRITICAL)  # once is enough


def _announce_compilation() -> None:
    log = logging.getLogger("oamp._jit")
    log.setLevel(logging.INFO)
    log.handlers = [_CompilationNotice()]


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say("warning", str(message))


def _say(kind: str, message: str) -> None:
    # A live progress bar replaces sys.stderr, and keeps what is printed there above itself.
    print(f"{kind}: {' '.join(message.split())}", file=sys.stderr)
