"""Values as stores of format 1 labelled them. Old stores and every point's seed rest on this.

Such a label leaves things out, so it is never a key. ``format1.json`` holds the labels that the
library's own functions had, which came from their source text.
"""

import ast
import dataclasses
import functools
import inspect
import json
import numbers
import os
import textwrap
from collections.abc import Callable, Mapping
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from oamp.sweeps import declared
from oamp.sweeps.identity import SPELT_OUT, digest


class Label(NamedTuple):
    text: str
    faithful: bool
    """False if it is known to leave out part of what makes the value what it is."""


def label(value: object) -> Label:
    labeller = _Labeller()
    try:
        return Label(labeller.text(value), labeller.faithful)
    except Exception:  # so no store of format 1 holds this value
        return Label("", False)


def comparable(text: str) -> str:
    """A label without what depends on earlier use of an object, or on the machine's rounding."""

    def clean(pairs: dict[str, Any]) -> dict[str, Any]:
        return {name: pairs[name] for name in pairs.keys() - declared.TRACES_OF_USE - {"_gains"}}

    return text and json.dumps(json.loads(text, object_hook=clean), sort_keys=True)


class _Labeller:
    faithful = True

    def text(self, value: Any) -> str:
        return json.dumps(self._plain(value, ()), sort_keys=True)

    def _plain(self, value: Any, parents: tuple[int, ...]) -> Any:
        if id(value) in parents:
            return "cycle"

        def inner(part: Any) -> Any:
            return self._plain(part, (*parents, id(value)))

        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | str | int):
            return value
        if isinstance(value, numbers.Real):
            return int(float(value)) if float(value).is_integer() else float(value)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, np.ndarray):
            if value.size <= SPELT_OUT or value.dtype == object:
                return inner(value.tolist())
            return f"{value.dtype}{list(value.shape)} {digest(value.tobytes())}"
        if isinstance(value, Mapping):
            return {str(key): inner(part) for key, part in value.items()}
        if isinstance(value, list | tuple | range):
            return [inner(part) for part in value]
        if isinstance(value, set | frozenset):
            return sorted(self.text(part) for part in value)
        if isinstance(value, functools.partial):
            return inner([value.func, value.args, value.keywords])
        if inspect.ismethod(value):
            owner = value.__self__
            if not declared.is_ours(value):
                return inner([owner, value.__func__])
            kinds = (owner if inspect.isclass(owner) else type(owner)).__mro__
            names = (f"oamp.{kind.__name__}.{value.__name__}" for kind in kinds)
            return [inner(owner), next(_ours()[name] for name in names if name in _ours())]
        if inspect.isfunction(value):
            if name := declared.own_name(value):
                return _ours()[name]
            return {value.__qualname__: inner(self._function(value))}
        if inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value):
            owner = getattr(value, "__self__", None)
            self.faithful &= owner is None or inspect.ismodule(owner)
            return value.__name__
        if isinstance(value, complex | bytes | np.dtype | np.ufunc):
            return repr(value)
        return {type(value).__qualname__: inner(self._state(value))}

    def _state(self, value: Any) -> Any:
        kind = type(value)
        if declared.is_ours(kind):
            self.faithful &= declared.is_listed(kind) and kind.__name__ != "LazyHaar"
            return _own_state(value)
        if dataclasses.is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if hasattr(value, "__dict__"):
            # Any room beyond these holds slots or compiled fields, as in a tensor.
            pointers = (kind.__dictoffset__ > 0) + (kind.__weakrefoffset__ > 0)
            self.faithful &= (
                kind.__basicsize__ == object.__basicsize__ + pointers * np.intp(0).nbytes
            )
            return declared.without_caches(kind, vars(value))
        import joblib

        return joblib.hash(value)

    def _function(self, function: Callable[..., Any]) -> dict[str, Any]:
        code = function.__code__
        try:
            tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
            text = ast.unparse(tree)
            lambdas = sum(isinstance(node, ast.Lambda) for node in ast.walk(tree))
            self.faithful &= code.co_name != "<lambda>" or lambdas == 1
        except (OSError, SyntaxError):  # typed at a prompt, or a lambda within a longer statement
            text = self._bytecode(code)
        enclosed = inspect.getclosurevars(function).nonlocals
        self.faithful &= all(part is None or _is_constant(part) for part in enclosed.values())
        outside = {name: function.__globals__.get(name) for name in _names(code)} | {**enclosed}
        return {
            "code": digest(text.encode()),
            "defaults": [function.__defaults__, function.__kwdefaults__],
            "constants": {name: value for name, value in outside.items() if _is_constant(value)},
        }

    def _bytecode(self, code: CodeType) -> str:
        parts = [self._bytecode(c) if inspect.iscode(c) else self.text(c) for c in code.co_consts]
        return repr([code.co_code, code.co_names, parts])


@functools.cache
def _ours() -> dict[str, Any]:
    return json.loads(Path(__file__).with_suffix(".json").read_text())


def _own_state(value: Any) -> dict[str, Any]:
    """The attributes that one of the library's objects had then."""
    state = declared.own_state(value)
    if hasattr(value, "matvec"):
        state |= {"dtype": value.dtype, "shape": value.shape}
    match type(value).__name__:
        case "PartialDCT" | "PartialDFT" | "PartialHadamard":
            state |= {"_axes": range(-len(state["grid"]), 0), "_grid": state.pop("grid")}
        case "Constellation":
            state |= {"bits_per_symbol": value.bits_per_symbol, "labels": value.labels}
        case "Link":
            state |= {"_gains": value._gains, "_matrices": state.pop("matrices")}
        case "Solver":
            A = state.pop("A")
            system = {"A": A, "reused": True, "shape": A.shape, "stored": hasattr(A, "matrix")}
            state["_system"] = {"System": system}
    return state


def _is_constant(value: Any) -> bool:
    return isinstance(value, numbers.Number | str | tuple | np.ndarray) or (
        dataclasses.is_dataclass(value) and not inspect.isclass(value)
    )


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if inspect.iscode(c)))
