"""Descriptions of values: the same in every process, and different for different values.

Stored trials are keyed by these, so changing one changes the store's format. Plain data reads as
JSON. Anything else is ``{"<kind>": ...}``, which no plain data can be mistaken for.
"""

import copyreg
import dataclasses
import enum
import functools
import hashlib
import inspect
import json
import numbers
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FunctionType, MappingProxyType
from typing import Any

import numpy as np

from oamp.sweeps import code, declared

SPELT_OUT = 16
"""An array of up to this many entries is written as a list, and a larger one as a digest."""

# What Python keeps in a class for itself, or writes for a dataclass, differs between versions.
_GENERATED = {"__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__", "__replace__"}


def describe(value: object, name: str = "a value", *, exact: bool = False) -> str:
    """Equal numbers agree whatever their type, as do equal sequences, unless ``exact``."""
    return _Describer(exact=exact).text(value, name)


def describe_trial(trial: object) -> str:
    """A trial may be mended between two runs, so the helpers that it calls are left out."""
    return _Describer(trial=True).text(trial, "the trial function")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _dump(plain: Any) -> str:
    return json.dumps(plain, sort_keys=True)


def _short(plain: Any) -> str:
    return digest(_dump(plain).encode())


class _Describer:
    """Turns a value into JSON's types."""

    def __init__(self, *, exact: bool = False, trial: bool = False) -> None:
        self.exact, self.trial = exact, trial
        self._parents: list[int] = []
        self._seen: dict[int, tuple[Any, Any]] = {}  # holds each value, so that no id is reused

    def text(self, value: Any, name: str) -> str:
        try:
            return _dump(self(value))
        except Exception as error:
            raise TypeError(
                f"{name} cannot be told from other values ({error}); "
                "pass a name or a number for it, and make it inside the trial"
            ) from error

    def __call__(self, value: Any) -> Any:
        if id(value) in self._parents:
            return {"<cycle>": self._parents[::-1].index(id(value))}
        if id(value) not in self._seen:
            self._parents.append(id(value))
            try:
                plain = self._any(value)
            finally:
                self._parents.pop()
            if self.exact:
                plain = [type(value).__name__, getattr(getattr(value, "dtype", 0), "str", 0), plain]
            self._seen[id(value)] = value, plain
        return self._seen[id(value)][1]

    def _any(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, np.datetime64 | np.timedelta64 | np.void):
            return self._array(np.asarray(value))
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | str | int):
            return value
        if isinstance(value, float | np.floating | numbers.Rational):
            return self._real(value)
        if isinstance(value, complex | np.complexfloating):
            return {"<complex>": [self._real(value.real), self._real(value.imag)]}
        if isinstance(value, bytes | bytearray):
            return {"<bytes>": digest(bytes(value))}
        if isinstance(value, os.PathLike):
            return self(os.fspath(value))
        if kind in (list, tuple, range):
            return [self(part) for part in value]
        if kind in (dict, MappingProxyType):
            return self._mapping(value)
        if isinstance(value, set | frozenset):
            return {"<set>": sorted(_dump(self(part)) for part in value)}
        if isinstance(value, np.dtype):
            return {"<dtype>": str(value)}
        if isinstance(value, enum.Enum):
            return {f"<{kind.__qualname__}>": [value.name, self(value.value)]}
        if inspect.ismodule(value):
            return {"<module>": value.__name__}
        if inspect.isclass(value):
            return {"<class>": self._class(value)}
        if inspect.isfunction(value):
            return {"<function>": declared.own_name(value) or self._function(value)}
        if inspect.ismethod(value):
            ours = declared.is_ours(value) and not hasattr(value, "__wrapped__")
            return {"<method>": self([value.__self__, value.__name__ if ours else value.__func__])}
        if declared.is_ours(kind) and kind.__name__ in ("Mapped", "Chunked"):
            from oamp.operators import Dense

            return self(Dense(value.matrix))  # where a matrix lies does not make it another
        if declared.is_ours(kind):
            return {f"<oamp.{kind.__name__}>": self(declared.own_state(value))}
        if kind in (np.ndarray, np.memmap):
            return self._array(value)
        return {f"<{kind.__qualname__}>": _short(self([kind, _contents(value)]))}

    def _real(self, value: Any) -> Any:
        near = float(value)
        if near != value and value == value:  # a fraction, or extended precision
            return {"<ratio>": [int(part) for part in value.as_integer_ratio()]}
        return int(near) if near.is_integer() and not self.exact else near

    def _mapping(self, value: Mapping[Any, Any]) -> Any:
        if all(isinstance(key, str) and not key.startswith("<") for key in value):
            return {key: self(value[key]) for key in sorted(value)}
        return {"<dict>": sorted(_dump([self(key), self(part)]) for key, part in value.items())}

    def _array(self, array: np.ndarray) -> Any:
        dtype = array.dtype
        # Precision changes results, so only the types of Python's own numbers pass for a list.
        usual = dtype.kind in "biuUO" or dtype in (np.float64, np.complex128)
        if usual and 0 < array.size <= SPELT_OUT:
            return self(array.tolist())
        padded = dtype.char in "gG" or dtype.names  # with bytes that hold anything
        content = _short(self(array.tolist())) if padded or dtype.hasobject else None
        return {"<array>": [str(dtype), array.shape, content or digest(array.tobytes())]}

    def _function(self, function: FunctionType) -> list[str]:
        used, enclosed = code.outside(function)
        home = function.__globals__.get("__name__", "")
        if self.trial:
            used = {name: part for name, part in used.items() if _is_data(part)}
        elif _is_installed(home):
            used = {"": declared.import_path(function, home) or home}
        outputs = set() if self.exact else code.written(function)
        inputs = {}
        for name, part in sorted((used | enclosed).items()):
            if name in outputs or (self.trial and isinstance(part, Iterator)):
                continue
            # Two closures differ by nothing else, while a global is one thing for all who name it.
            vital = name in enclosed and not self.trial
            inputs[name] = self(part) if vital else self._if_possible(part)
        defaults = self([function.__defaults__, function.__kwdefaults__])
        return [function.__qualname__, _short([code.text(function), defaults, inputs])]

    def _class(self, kind: type) -> Any:
        if declared.is_ours(kind):
            return f"oamp.{kind.__name__}"
        if _is_installed(kind.__module__) and (path := declared.import_path(kind, kind.__module__)):
            return path
        generated = _GENERATED | ({"__init__"} if dataclasses.is_dataclass(kind) else set())
        members = {}
        for name, member in sorted(vars(kind).items()):
            if isinstance(member, property | functools.cached_property):
                member = member.fget if isinstance(member, property) else member.func
            elif isinstance(member, classmethod | staticmethod):
                member = member.__func__
            if not name.startswith("__") or (inspect.isfunction(member) and name not in generated):
                members[name] = self._if_possible(member)
        return [kind.__qualname__, _short([self(kind.__bases__), members])]

    def _if_possible(self, value: Any) -> Any:
        try:
            return self(value)
        except Exception:  # such as a lock, a connection or an open file
            return {"<some>": type(value).__name__}


def _contents(value: Any) -> Any:
    """What another library's object, or a user's, is made from."""
    kind = type(value)
    packages = {str(base.__module__).partition(".")[0] for base in kind.__mro__}
    if isinstance(value, np.ma.MaskedArray):
        return [np.asarray(value), np.ma.getmaskarray(value)]
    if isinstance(value, np.ndarray):
        return [np.asarray(value), getattr(value, "__dict__", None)]
    if "scipy" in packages and hasattr(value, "tocoo"):  # SciPy sorts entries as it sees fit
        entries = value.tocoo(copy=True)
        entries.sum_duplicates()
        return [value.shape, str(value.dtype), entries.data, np.array(entries.coords, np.int64)]
    if "pandas" in packages and hasattr(value, "columns"):
        return [value.columns, value.index, [column.array for _, column in value.items()]]
    if "pandas" in packages and hasattr(value, "to_numpy") and hasattr(value, "dtype"):
        labels = [getattr(value, name, None) for name in ("name", "names", "index")]
        return [labels, value.dtype, np.asarray(value)]
    if hasattr(value, "__dlpack__") and hasattr(value, "tolist"):  # its pickle holds addresses
        traits = [str(getattr(value, name, "")) for name in ("dtype", "device", "requires_grad")]
        return [traits, _numbers(value)]
    if "numba" in packages and hasattr(value, "__wrapped__"):
        return value.__wrapped__
    if value is np.random.mtrand._rand:  # every frozen distribution of SciPy holds it
        return "global"
    if "pylops" in packages and hasattr(value, "dims"):  # it may keep these once asked for them
        return [value.shape, value.dims, value.dimsd, _as_pickled(value)]
    return _as_pickled(value)


def _numbers(tensor: Any) -> np.ndarray:
    try:
        return tensor.__array__()  # DLPack would drop a negation that PyTorch has put off
    except Exception:  # on a GPU, with a gradient, or of a type that NumPy lacks
        return np.array(tensor.tolist())


def _as_pickled(value: Any) -> Any:
    """The recipe that pickle would keep. It reaches what is not in ``__dict__``, or it raises."""
    kind = type(value)
    reducer: Any = copyreg.dispatch_table.get(kind)
    recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(recipe, str):  # a compiled or wrapped function, which goes by its name
        for module in filter(None, [getattr(value, "__module__", ""), "numpy", "scipy.special"]):
            if _is_installed(module) and (path := declared.import_path(value, module)):
                return path
        if isinstance(value, np.ufunc):
            raise TypeError(f"the function behind {value!r} is hidden")
        return [recipe, getattr(value, "__wrapped__", None)]
    maker, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    if isinstance(state, dict):
        state = declared.without_caches(kind, state) or None
    maker = None if getattr(maker, "__module__", None) == "copyreg" else maker
    return [maker, arguments, state, list(items or ()), list(pairs or ())]


def _is_data(value: Any) -> bool:
    return (
        not inspect.isclass(value)
        and not inspect.ismodule(value)
        and (
            isinstance(value, numbers.Number | str | tuple)
            or dataclasses.is_dataclass(value)
            or declared.is_ours(type(value))
            or hasattr(value, "shape")
        )
    )


def _is_installed(module: str) -> bool:
    """Whether a module came with Python or from a package, rather than being the user's own."""
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return module != "__main__" and (
        module in sys.builtin_module_names
        or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
        or file.is_relative_to(sysconfig.get_path("stdlib"))
    )
