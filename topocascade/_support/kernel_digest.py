"""A digest of everything that decides a kernel's machine code, by which the cache names its files.

The machine code holds the kernel itself, all the kernels that it calls, and the values of the
global constants that they read. These are taken from the objects in memory, which are what numba
compiles, and never from the source files, which may have been edited since they were imported.
Paths, line numbers, comments and the text of docstrings play no part.

A *kernel* is a function that numba compiles, and an *intrinsic* is one that writes the compiler's
instructions itself. Plain functions are only named, so the digest would miss a change to one that
is compiled in by numba's `overload` or `register_jitable`. The package uses neither.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.extending import _Intrinsic, is_jitted

# What these contain is settled by their versions, so it need not be looked into.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
# The settings, made by NUMBA_* environment variables, that change the code which numba generates.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")

# Each kernel's description at the first digest that included it. The cache takes a digest before
# every compilation, so this is what the kernel was first compiled from.
_first_descriptions: dict[Any, str] = {}


def kernel_digest(
    kernel: Any, argument_types: Iterable[Any], processor: Any, compiler: Iterable[type]
) -> str | None:
    """Return 32 hexadecimal digits that identify the machine code of a kernel.

    It returns None if a constant has been changed while the process ran. numba does not compile
    a callee again after such a change, so there is no telling which value the code holds, and the
    caller must neither read nor write the cache.

    Args:
        kernel: The function as `numba.njit` returned it.
        argument_types: The numba types for which it is compiled.
        processor: numba's description of the operating system, the processor and its features.
        compiler: Our subclasses of numba's compiler classes, from `numba_internals`. Only the
            bytecode of their own plain methods counts. numba's version stands for the rest.
    """
    parts = [sys.version, numba.__version__, llvmlite.__version__, np.__version__, repr(processor)]
    parts += [repr(getattr(numba.config, name)) for name in _SETTINGS]
    parts += map(_describe_type, argument_types)
    for cls in compiler:
        methods = filter(inspect.isfunction, vars(cls).values())
        parts += [_describe_code(method.__code__, method.__doc__) for method in methods]

    kernels = [kernel]
    has_changed = False
    for current in kernels:  # a breadth-first search of the calls, in which the list grows
        callees: list[Any] = []
        description = _describe_kernel(current, callees)
        if _first_descriptions.setdefault(current, description) != description:
            has_changed = True
        parts.append(description)
        kernels += [callee for callee in dict.fromkeys(callees) if callee not in kernels]
    return None if has_changed else hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _describe_kernel(kernel: Any, callees: list[Any]) -> str:
    """Describe one kernel or intrinsic, and add those that it calls to `callees`."""
    function = kernel.__wrapped__
    inputs = [
        sorted(getattr(kernel, "targetoptions", {}).items()),  # an intrinsic has no options
        function.__defaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        list(_globals_read_by(function)),
    ]
    code = _describe_code(function.__code__, function.__doc__)
    return f"{_full_name(function)} {code} {_describe_value(inputs, callees)}"


def _describe_code(code: CodeType, docstring: str | None = None) -> str:
    """Describe bytecode, with the constants and the names to which it refers by position."""
    constants = list(code.co_consts)
    if docstring is not None and constants[:1] == [docstring]:
        constants[0] = None  # as in a function that has no docstring
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    instructions = code.co_code.hex(), code.co_exceptiontable.hex()
    # The list of callees is thrown away, since a constant in bytecode is never a kernel.
    return f"{arguments} {names} {instructions} {_describe_value(constants, [])}"


def _globals_read_by(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the global values that a function names, also as attributes of modules.

    Globals and attributes share one list of names, so each name is tried in every scope, and
    `x.size` also yields an unrelated global `size`. That costs at most a needless compilation.
    """
    names = _names_in(function.__code__)
    scopes = [function.__globals__]
    for scope in scopes:  # the list grows as modules are met
        for name in names:
            if name not in scope:
                continue
            value = scope[name]
            yield name, value
            if isinstance(value, ModuleType) and value.__name__.split(".")[0] not in _LIBRARIES:
                is_new = all(vars(value) is not known for known in scopes)
                if is_new:
                    scopes.append(vars(value))


def _names_in(code: CodeType) -> list[str]:
    """Return the global names and attributes that code uses, also in its nested functions."""
    nested = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for inner in nested for name in _names_in(inner))]


def _describe_value(value: Any, callees: list[Any]) -> str:
    """Describe a value alike in every process. Kernels are only named, and added to `callees`."""
    if is_jitted(value) or isinstance(value, _Intrinsic):
        callees.append(value)
        return _full_name(value.__wrapped__)
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, type):
        return _describe_class(value)
    if isinstance(value, FunctionType):  # not compiled in, but called in numba's object mode
        return _full_name(value)
    if isinstance(value, np.ndarray | np.generic):  # whose repr rounds, and leaves out elements
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        items = ", ".join(_describe_value(item, callees) for item in value)
        return f"{_describe_class(type(value))}({items})"
    if isinstance(value, set | frozenset):  # whose order differs between processes
        return repr(sorted(_describe_value(item, callees) for item in value))
    # What is left is meant to be numbers, text, None and numba's types, whose repr is exact.
    return repr(value)


def _describe_class(cls: type) -> str:
    """Name a class, with the fields and defaults of a named tuple or the members of an enum."""
    contents = [getattr(cls, name, "") for name in ("_fields", "_field_defaults", "__members__")]
    return _full_name(cls) + "".join(map(str, contents))


def _describe_type(numba_type: Any) -> str:
    """Describe an argument's type. numba's own name for a named tuple leaves out its fields."""
    parts = [str(numba_type), *map(_describe_type, getattr(numba_type, "types", ()))]
    if hasattr(numba_type, "instance_class"):
        parts.append(_describe_class(numba_type.instance_class))
    return f"({' '.join(parts)})"


def _full_name(definition: Any) -> str:
    return f"{definition.__module__}.{definition.__qualname__}"
