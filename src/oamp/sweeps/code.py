"""What a Python function does and what it reads, whatever its comments, layout or neighbours."""

import ast
import contextlib
import dis
import inspect
import linecache
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

_JUMPS = {*dis.hasjrel, *dis.hasjabs, dis.EXTENDED_ARG}
_COLLECTORS = {"append", "appendleft", "extend", "add", "update", "setdefault", "put", "write"}


def text(function: FunctionType) -> str:
    """Its source, which outlasts an upgrade of Python, or else its bytecode."""
    code = function.__code__
    source = "".join(linecache.getlines(code.co_filename, function.__globals__))
    with contextlib.suppress(SyntaxError, ValueError):
        tree, compiled = _parse(source)
        # The file may have been edited since it was loaded.
        twins = [twin for twin in compiled if twin.co_firstlineno == code.co_firstlineno]
        if _operands(code) in map(_operands, twins) and (node := _definition(tree, code)):
            return ast.unparse(node)
    return repr([(part.co_code, _operands(part)) for part in _nested(code)])


def outside(function: FunctionType) -> tuple[dict[str, Any], dict[str, Any]]:
    """The global variables that it uses, and those of the functions that enclose it."""
    steps = _steps(function.__code__)
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    enclosed = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            enclosed[name] = cell.cell_contents
    known = function.__globals__
    return {name: known[name] for name in names & known.keys()}, enclosed


def written(function: FunctionType) -> set[str]:
    """The outside variables that it changes: counters, logs and caches rather than inputs."""

    def start(step: dis.Instruction) -> object:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    steps = _steps(function.__code__)
    changes = {
        start(step)
        for step in steps
        if step.opname in ("STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR")
        or (step.opname in ("LOAD_METHOD", "LOAD_ATTR") and step.argval in _COLLECTORS)
    }
    return {
        step.argval
        for step in steps
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF")
        or (step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and start(step) in changes)
    }


@lru_cache(maxsize=8)
def _parse(source: str) -> tuple[ast.AST, list[CodeType]]:
    tree = ast.parse(source)
    flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    return tree, list(_nested(compile(tree, "", "exec", flags, dont_inherit=True)))


def _definition(tree: ast.AST, code: CodeType) -> ast.AST | None:
    """Of several lambdas on a line, the innermost whose body holds all of the instructions."""
    spans = [
        ((line, column), (end_line, end_column))
        for line, end_line, column, end_column in code.co_positions()
        if end_column
    ]
    found: ast.AST | None = None
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            if (
                node.decorator_list[0] if node.decorator_list else node
            ).lineno == code.co_firstlineno:
                return node
        elif isinstance(node, ast.Lambda) and code.co_name == "<lambda>" and spans:
            body = node.body
            first, last = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
            if all(first <= start and end <= last for start, end in spans):
                found = node
    return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _nested(constant)


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for part in _nested(code) for step in dis.get_instructions(part)]


def _operands(code: CodeType) -> list[str]:
    """Its arguments, names, constants and operators, which do not depend on the code around it."""

    def show(value: Any) -> str:
        if isinstance(value, frozenset):
            return repr(sorted(map(repr, value)))
        return value.co_name if inspect.iscode(value) else repr(value)

    steps = [step for step in _steps(code) if step.arg is not None and step.opcode not in _JUMPS]
    return [*code.co_varnames, *(show(step.argval) for step in steps)]
