"""The ``oamp`` command. Importing it loads Typer and the standard library, nothing heavier."""

from oamp.cli.app import main

__all__ = ["main"]
