"""The digest by which a checkpoint knows its own experiment."""

import ast
import contextlib
import functools
import hashlib
import inspect
import linecache
import numbers
import os
import sys
import types
from collections.abc import Iterator
from dataclasses import is_dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from topocascade._support.stored import TAGS, attributes_of_ours, chosen_options, tagged_base
from topocascade.attacks.base import Attack, exact_count
from topocascade.graphs.convert import is_instance
from topocascade.model.distributions import FromScipy, family_of, is_frozen_kind

# --------------------------------------------------------------------------------------------------
# A user's function as text: its source, and the variables that it names.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# What the objects of a user or a library are made of, for the digest.
# --------------------------------------------------------------------------------------------------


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


# --------------------------------------------------------------------------------------------------
# The digest by which a checkpoint knows its own experiment.
#
# Stored checkpoints depend on it, so the same description must keep its digest in every release,
# and the words that go into it are part of the format. Objects of ours go by their tags (see
# `stored`). The user's go by `checkpoint_identity`, or else by their name, source and attributes.
# --------------------------------------------------------------------------------------------------


_EXTRAS_FOR_MAPS = ("polylines", "crs")  # of a topology; they change no result
_SHORT_LIST = 256  # a longer list of plain values is data, and is written out in one go
_PLAIN_TYPES = {str, int, float, bool, type(None)}
_METHODS = types.FunctionType, staticmethod, classmethod, property


class Fingerprint:
    """In our own options 1 is 1.0, and a list is a tuple. In a user's object they differ.

    Attributes:
        digest: A SHA-256 digest, in hexadecimal.
        code: Each piece of the user's code that states no identity, as a key.
        covers_all: Whether it met nothing but data, so that equal digests mean equal values.
        as_in_version_2: Whether format version 2 had the same digest for it.
    """

    def __init__(self, value: Any) -> None:
        self.code: set[int] = set()
        self.covers_all = self.as_in_version_2 = True
        self._variables: list[tuple[str, Any]] = []
        # By id. Each entry holds its object too, so that no id is used again.
        self._tagged: dict[int, tuple[str, set[int], Any]] = {}
        self._visited: dict[int, tuple[int, Any]] = {}
        self.digest = self._digest([value], in_users_object=False)

    def code_in(self, part: object) -> set[int]:
        """That of `code` which an object of ours holds, such as a task."""
        return self._tagged[id(part)][1] if id(part) in self._tagged else set()

    def variables(self) -> dict[str, str]:
        """A digest for each name of a variable that the user's code can read, as it is now.

        Where closures have one name for several values, their order counts.
        """
        walk, by_name, digests = Fingerprint(None), dict[str, list[str]](), {}
        walk._variables = list(self._variables)
        for name, value in walk._variables:  # which grows as further functions are met
            if id(value) not in digests:
                walk._visited = {}
                digests[id(value)] = walk._digest(value, in_users_object=True)
            by_name.setdefault(name, []).append(digests[id(value)])
        return {name: _hash(*own)[:16] for name, own in sorted(by_name.items())}

    def _digest(self, value: Any, in_users_object: bool) -> str:
        if isinstance(value, np.number | np.bool_ | np.str_) and not in_users_object:
            value = value.item()
        if type(value) in _PLAIN_TYPES or isinstance(value, PurePath):
            return self._plain(value, in_users_object)
        if type(value) in (bytes, bytearray):
            return _hash("bytes", hashlib.sha256(value).hexdigest())
        if type(value) in (range, complex) or (
            isinstance(value, numbers.Number) and not in_users_object
        ):
            return repr(value)
        if type(value) is np.ndarray:
            return self._array(value, in_users_object)
        if type(value) in TAGS:
            return self._ours(value)
        is_container = type(value) in (list, set, dict, types.MappingProxyType)
        if type(value) in (tuple, frozenset) or (is_container and not in_users_object):
            return self._container(value, in_users_object)
        if not in_users_object and is_code(value):
            self.code.add(piece(value))
        # What can change can also hold itself, so each is walked once.
        if id(value) in self._visited:
            return f"visit {self._visited[id(value)][0]}"
        self._visited[id(value)] = len(self._visited), value
        try:
            return self._container(value if is_container else self._parts(value), True)
        except RecursionError:
            self.covers_all = self.as_in_version_2 = False
            return "nested too deeply"

    def _plain(self, value: Any, in_users_object: bool) -> str:
        if in_users_object and isinstance(value, str | PurePath):
            if self.as_in_version_2 and _names_a_file_or_variable(str(value)):
                self.as_in_version_2 = False  # which took in its content
            return _hash(repr(value))
        if isinstance(value, float) and value.is_integer() and not in_users_object:
            return repr(int(value))
        return repr(value)

    def _array(self, array: np.ndarray[Any, Any], in_users_object: bool) -> str:
        kind = array.dtype.kind
        if kind not in "biuf":
            content = self._container(array.ravel().tolist(), in_users_object)
            return _hash("array", str(array.shape), str(array.dtype), content)
        # How many bits we keep a number in is no part of an experiment.
        widest = {"b": "?", "i": "<i8", "u": "<i8", "f": "<f8"}[kind]
        dtype = array.dtype.newbyteorder("<") if in_users_object else np.dtype(widest)
        content = hashlib.sha256(np.ascontiguousarray(array, dtype).data).hexdigest()
        return _hash("array", str(array.shape), dtype.str, content)

    def _container(self, items: Any, in_users_object: bool) -> str:
        if isinstance(items, dict | types.MappingProxyType):
            keys = self._container(tuple(items), in_users_object)
            return _hash("dict", keys, self._container(tuple(items.values()), in_users_object))
        if isinstance(items, set | frozenset):
            return _hash("set", *sorted(self._digest(item, in_users_object) for item in items))
        kind = type(items).__name__ if in_users_object else "sequence"
        if len(items) > _SHORT_LIST and set(map(type, items)) <= _PLAIN_TYPES:
            return _hash(kind, repr(list(items)))
        return _hash(kind, *(self._digest(item, in_users_object) for item in items))

    def options_of(self, value: Any) -> dict[str, Any]:
        """Return the options by which an object of ours counts."""
        return dict(our_options(value))

    def _ours(self, value: Any) -> str:
        if id(value) not in self._tagged:
            tag, options = TAGS[type(value)].name, self.options_of(value)
            if tag == "topology" and "extras" in options:
                options["extras"] = {
                    n: v for n, v in options["extras"].items() if n not in _EXTRAS_FOR_MAPS
                }
                if not options["extras"]:
                    del options["extras"]
            outside, self.code = self.code, set()
            try:
                content = self._digest(options, in_users_object=False)
                self._tagged[id(value)] = _hash("ours", tag, content), self.code, value
            finally:
                self.code = outside
        self.code |= self.code_in(value)
        return self._tagged[id(value)][0]

    def _parts(self, value: Any) -> Parts:
        if states_identity(value):
            self.covers_all = False
            identity = getattr(value, IDENTITY)
            # With its name, since two classes may well both state "1".
            name = (value if isinstance(value, types.FunctionType) else type(value)).__name__
            identity = identity() if callable(identity) else identity
            return "stated", name, identity, our_options(value)
        if isinstance(value, type) and value in TAGS:
            return "tag", TAGS[value].name
        if is_named_in_library(value):
            is_ours = value.__module__.startswith("topocascade.")  # our modules may move
            return "library", "topocascade" if is_ours else value.__module__, value.__qualname__
        if data := library_data(value):
            self.as_in_version_2 &= not has_categories(value)
            return data
        self.as_in_version_2 = False
        if not is_instance(value, "shapely", "Geometry"):
            self.covers_all = False
        if isinstance(value, types.FunctionType):
            self._variables += variables_of(value)
            held = value.__defaults__, value.__kwdefaults__, without_special(vars(value))
            return "function", value.__name__, source_of(value), held
        if isinstance(value, type):
            return self._class(value)
        return wrapper(value) or ("object", type(value), state(value))

    def _class(self, cls: type) -> Parts:
        """Its special methods count among the variables, since each Python adds its own."""
        plain, methods = without_special(vars(cls)), {}
        for name, member in sorted(vars(cls).items()):
            if name in plain and isinstance(member, _METHODS):
                if not is_library(getattr(member, "__module__", None) or ""):  # as an Enum's are
                    methods[name] = member
            elif (name in plain and not name.startswith("_abc")) or _is_written(member, cls):
                self._variables.append((f"{cls.__name__}.{name}", member))
        return "class", cls.__name__, cls.__bases__, methods


def _hash(*parts: str) -> str:
    text = "".join(f"{len(part)}:{part}" for part in parts)
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _is_written(method: Any, cls: type) -> bool:
    return inspect.isfunction(method) and (bool(source_of(method)) or not is_dataclass(cls))


def _names_a_file_or_variable(text: str) -> bool:
    with contextlib.suppress(ValueError):
        return os.path.isfile(os.path.expanduser(text)) or text in os.environ
    return False
