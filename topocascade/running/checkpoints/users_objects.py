"""What makes a user's function, class or object the one that it is.

Nothing is left out because it looks like a log or a counter. The first of a value's parts says what
kind of thing it is, and these words are part of the stored format.
"""

import contextlib
import functools
import inspect
import io
import logging
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from topocascade._support.stored import TAGS, attributes_of_ours, chosen_options, tagged_base
from topocascade.graphs.convert import is_instance
from topocascade.model.laws.scipy_laws import FromScipy
from topocascade.model.laws.scipy_tables import family_of, is_frozen_kind
from topocascade.running.checkpoints.bytecode import Opaque, globals_read
from topocascade.running.checkpoints.surroundings import is_library, is_standard, package_digest

Parts = tuple[Any, ...]

IDENTITY = "checkpoint_identity"
FUNCTION, CLASS, STATED = "function", "class", "stated"

_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_DRAWS = 4096
_WRITTEN_IN_C = 1 << 8  # the flag of an immutable type


def parts_of(value: Any) -> Parts:
    if stated := _stated_identity(value):
        return stated
    if isinstance(value, types.ModuleType):
        return _module(value)
    if isinstance(value, type) and value in TAGS:
        return "tag", TAGS[value].name
    if is_named_in_library(value):
        return _from_library(value.__module__, value.__qualname__, value)
    if isinstance(value, types.FunctionType):
        return _function(value)
    if isinstance(value, types.CodeType):
        return _code(value)
    if isinstance(value, type):
        return _class(value)
    return _well_known_object(value) or _any_object(value)


def _stated_identity(value: Any) -> Parts | None:
    """The name goes with it, since two classes may well both state "1"."""
    if isinstance(value, type | types.ModuleType | types.MethodType):
        return None
    if inspect.getattr_static(value, IDENTITY, None) is None:
        return None
    identity = getattr(value, IDENTITY)
    if identity is getattr(getattr(value, "__wrapped__", None), IDENTITY, None):
        return None  # a decorator has copied it from the function that it wraps
    name = value.__name__ if isinstance(value, types.FunctionType) else type(value).__name__
    # An attack's size and networks, say, are ours to tell apart.
    return STATED, name, identity() if callable(identity) else identity, _our_options(value)


def _our_options(value: Any) -> list[tuple[str, Any]]:
    base = tagged_base(value)
    return [] if base is None else sorted(chosen_options(value, base).items())


def is_named_in_library(value: Any) -> bool:
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_library(module)):
        return False
    if getattr(sys.modules.get(module), name, None) is value:
        return True
    # A class that the user makes by `exec` or `make_dataclass` also claims a library's module.
    return isinstance(value, type) and ("." in name or bool(value.__flags__ & _WRITTEN_IN_C))


def _from_library(module: str, name: str, value: Any) -> Parts:
    if module.partition(".")[0] == "topocascade":  # its modules may move
        return "library", "topocascade", name
    if is_standard(module):
        return "library", module, name
    settings = _settings(sys.modules.get(module)), _settings(value)
    return "package", module, name, package_digest(module), settings


def _settings(owner: Any) -> dict[str, Any]:
    """The public variables of a package's module or class that hold plain values."""

    def is_plain(value: Any) -> bool:
        if type(value) in (list, tuple, dict):
            return all(map(is_plain, value.values() if isinstance(value, dict) else value))
        return isinstance(value, str | int | float | np.ndarray)

    members = getattr(owner, "__dict__", {})
    return {name: v for name, v in members.items() if not name.startswith("_") and is_plain(v)}


def _module(module: types.ModuleType) -> Parts:
    if is_library(module.__name__):
        return _from_library(module.__name__, "", module)
    return "module", {name: v for name, v in sorted(vars(module).items()) if not _is_special(name)}


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _class(cls: type) -> Parts:
    members = {
        name: member
        for name, member in vars(cls).items()
        if isinstance(member, types.FunctionType) or not (_is_special(name) or name == "_abc_impl")
    }
    return CLASS, cls.__name__, cls.__bases__, members


def _code(code: types.CodeType) -> Parts:
    # Names go as bytes, so that none is taken for the name of a file.
    names = " ".join((*code.co_names, "|", *code.co_varnames)).encode()
    arguments = code.co_argcount, code.co_kwonlyargcount
    return "code", code.co_code, code.co_exceptiontable, code.co_consts, names, arguments


def _function(function: types.FunctionType) -> Parts:
    code, module = function.__code__, function.__globals__.get("__name__") or ""
    enclosed = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            enclosed.append(cell.cell_contents)
    held = function.__defaults__, function.__kwdefaults__, enclosed, vars(function)
    if is_library(module):  # a method, or what a decorator made
        return *_from_library(module, code.co_qualname, None), held
    return FUNCTION, code, held, globals_read(function)


def _well_known_object(value: Any) -> Parts | None:
    """Those that pickle cannot store, or stores together with caches."""
    if isinstance(value, types.MethodType):
        return "method", value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return type(value).__name__, value.__func__
    if isinstance(value, property):
        return "property", value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return "property", value.func
    if isinstance(value, logging.Logger | logging.Handler) or type(value) in _LOCKS:
        return ("no influence",)
    if isinstance(value, io.IOBase) and not value.closed and not value.readable():
        return ("no influence",)
    if is_instance(value, "numba.core.dispatcher", "Dispatcher"):
        return "compiled", value.py_func
    if is_instance(value, "networkx", "Graph"):
        neighbours = [(node, list(around)) for node, around in value.adjacency()]
        edges = value.edges(data=True, keys=True) if value.is_multigraph() else value.edges.data()
        return "networkx", type(value), value.graph, [*value.nodes.data()], neighbours, [*edges]
    if is_instance(value, "pandas", "Series"):
        content = value.index.tolist(), str(value.dtype), value.to_numpy()
        return "series", value.name, [*value.index.names], value.attrs, content
    if is_instance(value, "pandas", "DataFrame"):
        columns = [column for _, column in value.items()]
        return "table", value.index.tolist(), [*value.columns.names], value.attrs, columns
    return _law(value) if FromScipy.accepts(value) else None


def _law(law: Any) -> Parts:
    """SciPy's laws hold the global generator, whose state is no part of them."""
    from scipy import stats

    family = family_of(law)
    parameters = getattr(law, "args", ()), sorted(getattr(law, "kwds", {}).items())
    name = getattr(family, "name", None)
    if isinstance(name, str) and type(getattr(stats, name, None)) is type(family):
        return "law", name, parameters
    description = _settings(family) if is_frozen_kind(law) else str(law)
    draws = None if getattr(law, "numargs", 0) else FromScipy(law).sample(_DRAWS, rng=0)
    return "law", type(family), description, parameters, draws


def _any_object(value: Any) -> Parts:
    """What pickle would store, which also covers slots, deques and compiled types."""
    cls = type(value)
    if cls.__module__.partition(".")[0] == "topocascade":
        raise Opaque(f"topocascade's {cls.__name__}")
    if (base := tagged_base(value)) is not None:
        ours = attributes_of_ours(base)
        slots = [name for kind in cls.__mro__ for name in vars(kind).get("__slots__", ())]
        own = {name: getattr(value, name, None) for name in (*vars(value), *slots)}
        return "object", cls, _our_options(value), {n: v for n, v in own.items() if n not in ours}
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        raise Opaque(f"an object of type {cls.__name__}") from None
    if isinstance(recipe, str):  # known by its name, as a function under `functools.cache` is
        return "object", cls, recipe, getattr(value, "__wrapped__", None)
    return "object", cls, [list(part) if isinstance(part, Iterator) else part for part in recipe]
