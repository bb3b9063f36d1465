"""A user's function as text: its source, and the variables that it names."""

import ast
import contextlib
import functools
import linecache
import os
import sys
import types
from collections.abc import Iterator
from typing import Any

# A new release of one of these makes no other experiment.
_LIBRARIES = {"topocascade", "numpy", "scipy", "pandas", "networkx", "igraph", "numba", "shapely"}
_STANDARD_LIBRARY = os.path.dirname(ast.__file__)

# From Python 3.13 on, the source of `python -c` and of the prompt can be had. Before, it cannot.
_NOT_KEPT = ("<string>", "<stdin>", "<python-input")


def is_library(module: str) -> bool:
    """Whether a module is Python's own, ours, or part of a library that we build on."""
    package = module.partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in _LIBRARIES
    path = getattr(sys.modules.get(package), "__file__", None)  # a user's file may have its name
    return path is None or path.startswith(_STANDARD_LIBRARY)


def source_of(function: types.FunctionType) -> str:
    """Without comments and layout, and the same in every Python. Empty if it was not kept."""
    return _outline(_definitions(function))


def variables_of(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    """Those that it encloses, and those of its own and other user's modules that it names."""
    code, definitions = function.__code__, _definitions(function)
    found = []
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            found.append((name, cell.cell_contents))
    if _is_in_library(function) or "-packages" in code.co_filename:
        yield from found
        return
    names = plain = {name for block in _blocks(code) for name in block.co_names}
    if definitions:  # `result.size` does not name a variable `size`
        nodes = (node for definition in definitions for node in ast.walk(definition))
        plain = names & {node.id for node in nodes if isinstance(node, ast.Name)}
    else:
        compiled = [(b.co_code, b.co_names, *filter(_is_data, b.co_consts)) for b in _blocks(code)]
        found.append((function.__name__, compiled))
    module = function.__globals__
    found += [(name, module[name]) for name in sorted(plain & module.keys())]
    for name, value in found:
        yield name, value
        if isinstance(value, types.ModuleType) and not is_library(value.__name__):
            yield from ((f"{name}.{n}", vars(value)[n]) for n in sorted(names & {*vars(value)}))


def _is_in_library(function: types.FunctionType) -> bool:
    return is_library(function.__globals__.get("__name__", ""))  # a decorator copies `__module__`


def _is_data(constant: object) -> bool:
    return not isinstance(constant, types.CodeType)


def _blocks(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if not _is_data(constant):
            yield from _blocks(constant)


def _definitions(function: types.FunctionType) -> list[ast.AST]:
    """`inspect` would give a lambda's whole line, with the `trials=` that may stand on it."""
    code = function.__code__
    if _is_in_library(function) or code.co_filename.startswith(_NOT_KEPT):
        return []
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    return _functions_in(text).get((code.co_name, code.co_firstlineno), [])


@functools.lru_cache(maxsize=16)
def _functions_in(text: str) -> dict[tuple[str, int], list[ast.AST]]:
    """By name and first line."""
    found: dict[tuple[str, int], list[ast.AST]] = {}
    with contextlib.suppress(SyntaxError):  # edited since it was imported
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Lambda):
                found.setdefault(("<lambda>", node.lineno), []).append(node)
            elif isinstance(node, ast.FunctionDef):
                first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
                found[node.name, first] = [node]
    return found


def _outline(node: Any) -> str:
    """Pythons differ in the empty fields and empty texts that their trees hold."""
    if isinstance(node, list):
        return ",".join(filter(None, map(_outline, node)))
    if isinstance(node, ast.Constant):
        return "" if node.value == "" else ascii(node.value)
    if isinstance(node, ast.AST):
        return f"{type(node).__name__}({_outline([field for _, field in ast.iter_fields(node)])})"
    return "" if node is None else str(node)
