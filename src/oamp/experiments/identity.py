"""Descriptions of settings that are the same in every process and on every machine.

Seeds and stored results are keyed by these, so changing one changes the store's format.
"""

import ast
import dataclasses
import functools
import hashlib
import inspect
import json
import numbers
import os
import textwrap
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any

import numpy as np


def describe(value: Any) -> str:
    """Canonical JSON for a value. Equal numbers agree whatever their type, as do sequences."""
    return json.dumps(_plain(value, ()), sort_keys=True)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _plain(value: Any, parents: tuple[int, ...]) -> Any:
    if id(value) in parents:
        return "cycle"

    def inner(part: Any) -> Any:
        return _plain(part, (*parents, id(value)))

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | str | int):
        return value
    if isinstance(value, numbers.Real):
        return int(float(value)) if float(value).is_integer() else float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray):
        if value.size <= 16 or value.dtype == object:
            return inner(value.tolist())
        return f"{value.dtype}{list(value.shape)} {digest(value.tobytes())}"
    if isinstance(value, Mapping):
        return {str(key): inner(part) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [inner(part) for part in value]
    if isinstance(value, set | frozenset):
        return sorted(describe(part) for part in value)
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__self__, value.__func__])
    if inspect.isfunction(value):
        return {value.__qualname__: inner(_function(value))}
    if inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value):
        return value.__name__
    if isinstance(value, complex | bytes | np.dtype | np.ufunc):
        return repr(value)
    return {type(value).__qualname__: inner(_state(value))}


def _state(value: Any) -> Any:
    """What an object was made from, without what it has cached since."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "__dict__"):
        return {
            name: part
            for name, part in vars(value).items()
            if not isinstance(getattr(type(value), name, None), functools.cached_property)
        }
    import joblib

    return joblib.hash(value)


def _function(function: Callable[..., Any]) -> dict[str, Any]:
    """A function's code, without comments or layout, and the constants it reads from outside."""
    code = function.__code__
    try:
        text = ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda within a longer statement
        text = _bytecode(code)
    outside = {name: function.__globals__.get(name) for name in _names(code)}
    outside |= inspect.getclosurevars(function).nonlocals
    return {
        "code": digest(text.encode()),
        "defaults": [function.__defaults__, function.__kwdefaults__],
        "constants": {name: value for name, value in outside.items() if _is_constant(value)},
    }


def _is_constant(value: Any) -> bool:
    return isinstance(value, numbers.Number | str | tuple | np.ndarray) or (
        dataclasses.is_dataclass(value) and not inspect.isclass(value)
    )


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if inspect.iscode(c)))


def _bytecode(code: CodeType) -> str:
    constants = [_bytecode(c) if inspect.iscode(c) else describe(c) for c in code.co_consts]
    return repr([code.co_code, code.co_names, constants])
