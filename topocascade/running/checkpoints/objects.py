"""What the objects of a user or a library are made of, for the digest."""

import functools
import inspect
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from topocascade._support.stored import attributes_of_ours, chosen_options, tagged_base
from topocascade.attacks.attack import Attack, exact_count
from topocascade.graphs.convert import is_instance
from topocascade.model.laws.scipy_laws import FromScipy
from topocascade.model.laws.scipy_tables import family_of, is_frozen_kind
from topocascade.running.checkpoints.users_code import is_library

IDENTITY = "checkpoint_identity"

Parts = tuple[Any, ...]

_DRAWS = 4096
_WRITTEN_IN_C = 1 << 8  # the flag of an immutable type


def our_options(value: Any) -> list[tuple[str, Any]]:
    base = tagged_base(value)
    options = {} if base is None else chosen_options(value, base)
    if base is Attack and exact_count(value) is not None:  # an argument that is no field
        options["count"] = exact_count(value)
    return sorted(options.items())


def states_identity(value: Any) -> bool:
    if isinstance(value, type | types.ModuleType | types.MethodType):
        return False
    if inspect.getattr_static(value, IDENTITY, None) is None:
        return False
    # A decorator may have copied it from the function that it wraps.
    wrapped = getattr(value, "__wrapped__", None)
    return getattr(value, IDENTITY) is not getattr(wrapped, IDENTITY, None)


def is_code(value: Any) -> bool:
    """Whether it has a behaviour that only a replay can vouch for."""
    cls = type(family_of(value) if FromScipy.accepts(value) else value)
    acts = callable(value) or cls in (types.SimpleNamespace, types.ModuleType)
    return (acts or not is_named_in_library(cls)) and not states_identity(value)


def piece(code: Any) -> int:
    """A scan's closures of one source, or its objects of one class, are one piece."""
    if isinstance(code, functools.partial):
        return piece(code.func)
    if is_library(type(code).__module__):
        return id(getattr(code, "__code__", code))
    return id(type(code))


def is_named_in_library(value: Any) -> bool:
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_library(module)):
        return False
    if getattr(sys.modules.get(module), name, None) is value:
        return True
    # A class that the user makes by `exec` or `make_dataclass` also claims a library's module.
    return isinstance(value, type) and ("." in name or bool(value.__flags__ & _WRITTEN_IN_C))


def without_special(members: Any) -> dict[str, Any]:
    kept = ("__call__", "__wrapped__")
    return {n: m for n, m in members.items() if n in kept or not n.startswith("__")}


def wrapper(value: Any) -> Parts | None:
    if isinstance(value, types.ModuleType):
        return "module", value.__name__
    if isinstance(value, types.MethodType):
        return "method", value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return "partial", value.func, value.args, value.keywords
    if is_library(type(value).__module__):
        for name in ("__wrapped__", "fget", "func", "py_func", "pyfunc"):
            if callable(inner := getattr(value, name, None)):
                return "wrapper", inner
    return None


def state(value: Any) -> Any:
    """What pickle would store, which also covers slots, deques and compiled types."""
    if (base := tagged_base(value)) is not None:
        slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
        own = sorted({*vars(value), *slots} - attributes_of_ours(base) - {"__weakref__"})
        return our_options(value), {name: getattr(value, name, None) for name in own}
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:  # a lock, a connection or a generator counts by its type
        return getattr(value, "pattern", None), getattr(value, "__name__", None)
    if isinstance(recipe, str):
        return recipe
    return [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]


def library_data(value: Any) -> Parts | None:
    """Those that pickle stores together with caches, or with the global generator."""
    if is_instance(value, "networkx", "Graph"):
        neighbours = [(node, list(around)) for node, around in value.adjacency()]
        edges = value.edges(data=True, keys=True) if value.is_multigraph() else value.edges.data()
        return "networkx", type(value), value.graph, [*value.nodes.data()], neighbours, [*edges]
    if is_instance(value, "pandas", "Series"):
        kind = [*value.cat.categories] if has_categories(value) else str(value.dtype)
        content = value.index.tolist(), kind, value.to_numpy()
        return "series", value.name, [*value.index.names], value.attrs, content
    if is_instance(value, "pandas", "DataFrame"):
        columns = [column for _, column in value.items()]
        return "table", value.index.tolist(), [*value.columns.names], value.attrs, columns
    return _law(value) if FromScipy.accepts(value) else None


def has_categories(value: Any) -> bool:
    return is_instance(value, "pandas", "Series") and str(value.dtype) == "category"


def _law(law: Any) -> Parts:
    from scipy import stats

    family = family_of(law)
    parameters = getattr(law, "args", ()), sorted(getattr(law, "kwds", {}).items())
    name = getattr(family, "name", None)
    if isinstance(name, str) and type(getattr(stats, name, None)) is type(family):
        return "law", name, parameters
    description: Any = str(law)
    if is_frozen_kind(law):
        public = ((n, v) for n, v in vars(family).items() if not n.startswith("_"))
        description = {n: v for n, v in public if isinstance(v, str | int | float | np.ndarray)}
    draws = None if getattr(law, "numargs", 0) else FromScipy(law).sample(_DRAWS, rng=0)
    return "law", type(family), description, parameters, draws
