"""Every released name is still exported, and takes the arguments that it took."""

import inspect
import pkgutil
from pathlib import Path

import pytest

LINES = Path(__file__).with_name("interface.txt").read_text().splitlines()
POSITIONAL = inspect.Parameter.POSITIONAL_OR_KEYWORD


@pytest.mark.parametrize("line", [line for line in LINES if not line.startswith("#")])
def test_a_released_name_takes_the_calls_it_took(line):
    path, _, arguments = line.partition("(")
    found = pkgutil.resolve_name(path.rpartition(".")[0])
    name = path.rpartition(".")[2]
    assert not inspect.ismodule(found) or name in found.__all__
    value = getattr(found, name)
    if not arguments:
        return
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: 0")).parameters.values()
    now = inspect.signature(value)
    now = now.replace(parameters=[p for p in now.parameters.values() if p.name != "self"])
    named = [p for p in released if p.kind is not p.VAR_KEYWORD]
    positional = [p.name for p in named if p.kind is POSITIONAL]
    assert list(now.bind_partial(*positional).arguments) == positional
    now.bind(**{p.name: None for p in named})
    now.bind(**{p.name: None for p in named if p.default is p.empty})
    for p in named:
        if p.default not in (p.empty, ...) and p.name in now.parameters:
            # None may take the place of a default that is now worked out from other arguments.
            assert now.parameters[p.name].default in (p.default, None), p.name
