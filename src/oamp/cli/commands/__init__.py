"""One module for each subcommand, found by its name.

A module defines ``command(...)`` with Typer annotations and raises on bad input. It imports
NumPy and the solvers inside that function, so that ``oamp --help`` stays quick.
"""
