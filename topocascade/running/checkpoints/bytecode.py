"""What a user's function can reach: its globals, its imports, and files."""

import dis
import importlib
import itertools
import re
import sys
import types
from collections.abc import Iterator
from typing import Any

from topocascade.running.checkpoints.surroundings import is_installed, is_standard

_REACH_ANYTHING = {"globals", "eval", "exec", "__import__"}
_GLOBALS = ("LOAD_GLOBAL", "LOAD_NAME")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_READS_A_FILE = re.compile(
    r"open|urlopen|[Rr]ead(_\w+)?|readlines|Load|load(txt|mat|_npz)|genfromtxt|from_?file|mmread"
    r"|memmap|r?glob|listdir|iterdir"
)


class Opaque(Exception):
    """Something whose content cannot be known. The argument describes it."""


def instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of the code, and of the functions and classes within it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from instructions(constant)


def globals_read(function: types.FunctionType) -> dict[str, Any]:
    steps = [step for step in instructions(function.__code__) if step.opname != "EXTENDED_ARG"]
    read = {}
    for index, step in enumerate(steps):
        name = step.argval
        is_environment = step.opname in (*_GLOBALS, *_ATTRIBUTES) and name in ("environ", "getenv")
        if is_environment and not _asks_by_full_name(steps[index + 1 : index + 7]):
            raise Opaque(f"a variable of the environment that {function.__qualname__} chooses")
        if step.opname in _GLOBALS:
            if name in function.__globals__:
                read[name] = function.__globals__[name]
            elif name in _REACH_ANYTHING:
                raise Opaque(f"the call of {name}() in {function.__qualname__}")
        elif step.opname == "IMPORT_NAME":
            leading_dots = steps[index - 2].argval
            if leading_dots or not (is_standard(name) or is_installed(name)):
                raise Opaque(f"the import of {name or '.'} inside {function.__qualname__}")
            if not is_standard(name):
                read[f"import {name}"] = importlib.import_module(name.partition(".")[0])
        elif step.opname == "LOAD_ATTR" and name == "argv":
            read["sys.argv"] = sys.argv[1:]
    return read


def _asks_by_full_name(following: list[dis.Instruction]) -> bool:
    """Whether constants alone stand in the brackets that follow, as in `.get("STAY", "1")`."""
    for step in following:
        is_get = step.opname in _ATTRIBUTES and step.argval == "get"
        if not (is_get or step.opname in ("PUSH_NULL", "LOAD_CONST", "LOAD_SMALL_INT")):
            return step.opname in ("BINARY_SUBSCR", "PRECALL", "CALL") or step.argrepr == "[]"
    return False


def reads_files(function: types.FunctionType) -> bool:
    """Whether it uses a name by which files are commonly read. This only ever adds a doubt."""
    for before, step in itertools.pairwise(instructions(function.__code__)):
        if step.opname not in (*_GLOBALS, *_ATTRIBUTES, "IMPORT_FROM"):
            continue
        if step.opname in _GLOBALS and _is_users_own(step.argval, function):
            continue
        if _READS_A_FILE.fullmatch(step.argval):
            return True
        # `numpy.load` reads a file, and `network.load` does not.
        owner = function.__globals__.get(before.argval) if before.opname in _GLOBALS else None
        is_function = step.opname != "LOAD_ATTR" or isinstance(owner, types.ModuleType)
        if step.argval == "load" and is_function:
            return True
    return False


def _is_users_own(name: str, function: types.FunctionType) -> bool:
    """A plain variable, or a function beside this one, which is looked at in its turn."""
    if name not in function.__globals__:
        return False
    value = function.__globals__[name]
    return not callable(value) or getattr(value, "__globals__", None) is function.__globals__
