"""The fingerprint of an experiment: a digest by which a checkpoint recognises it.

A `Fingerprint` walks through everything that describes an experiment, and hashes it with SHA-256
from the leaves upwards. Each kind of object counts in its own way:

- Numbers, texts, arrays and containers count by their content.
- An object of this package counts by its tag, which is a permanent name for its class, and by the
  options that differ from their defaults (see `_support.stored`).
- A function or class of Python or of a library that we build on counts by its name.
- A user's function, class or object counts by its attribute `checkpoint_identity` if it has one,
  and otherwise by its name, its source and its attributes. The variables that it reads get digests
  of their own, so that `resuming` can tell which of them have changed.

Stored checkpoints depend on the digest, so the same description must keep it in every release and
every version of Python. The words that go into it, such as "ours" and "law", are part of the file
format, and must never be changed.
"""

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
# The source of a user's function, and the variables that it reads
# --------------------------------------------------------------------------------------------------


# The code of these counts by its name alone, so that upgrading one leaves checkpoints valid.
_LIBRARIES = {"topocascade", "numpy", "scipy", "pandas", "networkx", "igraph", "numba", "shapely"}
_STANDARD_LIBRARY = os.path.dirname(ast.__file__)

# Only Python 3.13 and later keep the source of `python -c` and of the prompt. It is never used, so
# that all versions give the same digest.
_FILES_WITHOUT_SOURCE = ("<string>", "<stdin>", "<python-input")


def is_library(module: str) -> bool:
    """Return whether a module is Python's own, ours, or part of a library that we build on."""
    package = module.partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in _LIBRARIES
    path = getattr(sys.modules.get(package), "__file__", None)  # a user's file may have its name
    return path is None or path.startswith(_STANDARD_LIBRARY)


def source_of(function: types.FunctionType) -> str:
    """Return a function's source without comments and layout, or "" if it is not available."""
    return _syntax_as_text(_definitions(function))


def variables_of(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each outer variable that a function reads.

    These are the variables of its closure, the globals that it names, and the attributes that it
    names of a user's other modules. A function from an installed package yields its closure only.
    If the source is not available, the bytecode is yielded as one more variable.
    """
    code, definitions = function.__code__, _definitions(function)
    variables = []
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            variables.append((name, cell.cell_contents))
    if _is_in_library(function) or "-packages" in code.co_filename:
        yield from variables
        return
    names = global_names = {name for block in _code_objects(code) for name in block.co_names}
    if definitions:  # `result.size` does not name a variable `size`
        nodes = (node for definition in definitions for node in ast.walk(definition))
        global_names = names & {node.id for node in nodes if isinstance(node, ast.Name)}
    else:
        compiled = [
            (block.co_code, block.co_names, *filter(_is_data, block.co_consts))
            for block in _code_objects(code)
        ]
        variables.append((function.__name__, compiled))
    module = function.__globals__
    variables += [(name, module[name]) for name in sorted(global_names & module.keys())]
    for name, value in variables:
        yield name, value
        if isinstance(value, types.ModuleType) and not is_library(value.__name__):
            for attribute in sorted(names & vars(value).keys()):
                yield f"{name}.{attribute}", vars(value)[attribute]


def _is_in_library(function: types.FunctionType) -> bool:
    return is_library(function.__globals__.get("__name__", ""))  # a decorator copies `__module__`


def _is_data(constant: object) -> bool:
    return not isinstance(constant, types.CodeType)


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield a code object and all that are nested in it, as of inner functions and lambdas."""
    yield code
    for constant in code.co_consts:
        if not _is_data(constant):
            yield from _code_objects(constant)


def _definitions(function: types.FunctionType) -> list[ast.AST]:
    """Return the syntax tree of a user's function, or several if lambdas share its line.

    `inspect.getsource` would give a lambda's whole line, including an argument such as `trials=`
    that may stand on it, and that must be free to change.
    """
    code = function.__code__
    if _is_in_library(function) or code.co_filename.startswith(_FILES_WITHOUT_SOURCE):
        return []
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    return _functions_in(text).get((code.co_name, code.co_firstlineno), [])


@functools.lru_cache(maxsize=16)
def _functions_in(text: str) -> dict[tuple[str, int], list[ast.AST]]:
    """Return the syntax trees of all functions in a file's text, by name and first line."""
    functions: dict[tuple[str, int], list[ast.AST]] = {}
    with contextlib.suppress(SyntaxError):  # edited since it was imported
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Lambda):
                functions.setdefault(("<lambda>", node.lineno), []).append(node)
            elif isinstance(node, ast.FunctionDef):
                first = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
                functions[node.name, first] = [node]
    return functions


def _syntax_as_text(node: Any) -> str:
    """Write out a syntax tree without its empty fields and texts, in which Pythons differ."""
    if isinstance(node, list):
        return ",".join(filter(None, map(_syntax_as_text, node)))
    if isinstance(node, ast.Constant):
        return "" if node.value == "" else ascii(node.value)
    if isinstance(node, ast.AST):
        fields = [field for _, field in ast.iter_fields(node)]
        return f"{type(node).__name__}({_syntax_as_text(fields)})"
    return "" if node is None else str(node)


# --------------------------------------------------------------------------------------------------
# What the objects of a user or a library consist of
# --------------------------------------------------------------------------------------------------


IDENTITY = "checkpoint_identity"
"""The attribute by which a user states what identifies a function or an object."""

Parts = tuple[Any, ...]
"""What is hashed in place of an object: a word for its kind, and then what it consists of."""

_SAMPLES_OF_DISTRIBUTION = 4096  # a round number, which is part of the format
_WRITTEN_IN_C = 1 << 8  # CPython's flag Py_TPFLAGS_IMMUTABLETYPE


def our_options(value: Any) -> list[tuple[str, Any]]:
    """Return the options of one of our classes that an object has set, sorted by name."""
    base = tagged_base(value)
    options = {} if base is None else chosen_options(value, base)
    if base is Attack and exact_count(value) is not None:  # an argument that is no field
        options["count"] = exact_count(value)
    return sorted(options.items())


def states_identity(value: Any) -> bool:
    """Return whether a function or an object has a `checkpoint_identity` of its own."""
    if isinstance(value, type | types.ModuleType | types.MethodType):
        return False
    if inspect.getattr_static(value, IDENTITY, None) is None:
        return False
    # A decorator may have copied it from the function that it wraps.
    wrapped = getattr(value, "__wrapped__", None)
    return getattr(value, IDENTITY) is not getattr(wrapped, IDENTITY, None)


def is_code(value: Any) -> bool:
    """Return whether a value is a user's code, whose behaviour only running it again can confirm.

    That is any callable, namespace or object of a user's class, unless it states an identity.
    """
    cls = type(family_of(value) if FromScipy.accepts(value) else value)
    may_run_code = callable(value) or cls in (types.SimpleNamespace, types.ModuleType)
    return (may_run_code or not is_named_in_library(cls)) and not states_identity(value)


def definition_id(code: Any) -> int:
    """Return an id shared by all callables that come from the same `def` or class."""
    if isinstance(code, functools.partial):
        return definition_id(code.func)
    if is_library(type(code).__module__):
        return id(getattr(code, "__code__", code))
    return id(type(code))


def is_named_in_library(value: Any) -> bool:
    """Return whether a function or class is a library's own, so that its name identifies it."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_library(module)):
        return False
    if getattr(sys.modules.get(module), name, None) is value:
        return True
    # A class that the user makes by `exec` or `make_dataclass` also claims a library's module.
    return isinstance(value, type) and ("." in name or bool(value.__flags__ & _WRITTEN_IN_C))


def _without_special_names(members: Any) -> dict[str, Any]:
    """Drop the members with double underscores, except those that decide what a call does."""
    kept = ("__call__", "__wrapped__")
    return {n: m for n, m in members.items() if n in kept or not n.startswith("__")}


def _parts_of_wrapper(value: Any) -> Parts | None:
    """Return the parts of a module, bound method, partial or decorated function, or else None."""
    if isinstance(value, types.ModuleType):
        return "module", value.__name__
    if isinstance(value, types.MethodType):
        return "method", value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return "partial", value.func, value.args, value.keywords
    if is_library(type(value).__module__):
        # Where decorators, properties, cached properties, numba and np.vectorize keep the function.
        for name in ("__wrapped__", "fget", "func", "py_func", "pyfunc"):
            if callable(inner := getattr(value, name, None)):
                return "wrapper", inner
    return None


def _state_of(value: Any) -> Any:
    """Return an object's data as pickle would, which also covers slots, deques and compiled types.

    A user's subclass of one of our classes gives our options, and the attributes that it adds.
    """
    if (base := tagged_base(value)) is not None:
        slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
        added = sorted({*vars(value), *slots} - attributes_of_ours(base) - {"__weakref__"})
        return our_options(value), {name: getattr(value, name, None) for name in added}
    try:
        # Pickle's protocol 4 gives a name, or a constructor followed by its arguments and state.
        recipe = value.__reduce_ex__(4)
    except Exception:  # a lock, a connection or a generator counts by its type
        return getattr(value, "pattern", None), getattr(value, "__name__", None)
    if isinstance(recipe, str):
        return recipe
    return [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]


def _attrs_of(table: Any) -> dict[Any, Any]:
    """Return a table's `attrs` without the seed that its sweep drew, which differs in every run."""
    seed = table.attrs.get("seed")
    if isinstance(seed, dict) and list(seed) == ["rng"]:
        return {key: value for key, value in table.attrs.items() if key != "seed"}
    attrs: dict[Any, Any] = table.attrs
    return attrs


def _parts_of_library_data(value: Any) -> Parts | None:
    """Return the parts of a networkx graph, a pandas object or a SciPy distribution, or else None.

    Their pickled state will not do, since it includes caches or the global random generator.
    """
    if is_instance(value, "networkx", "Graph"):
        neighbours = [(node, list(around)) for node, around in value.adjacency()]
        edges = value.edges(data=True, keys=True) if value.is_multigraph() else value.edges.data()
        return "networkx", type(value), value.graph, [*value.nodes.data()], neighbours, [*edges]
    if is_instance(value, "pandas", "Series"):
        kind = [*value.cat.categories] if has_categories(value) else str(value.dtype)
        content = value.index.tolist(), kind, value.to_numpy()
        return "series", value.name, [*value.index.names], _attrs_of(value), content
    if is_instance(value, "pandas", "DataFrame"):
        columns = [column for _, column in value.items()]
        return "table", value.index.tolist(), [*value.columns.names], _attrs_of(value), columns
    return _parts_of_distribution(value) if FromScipy.accepts(value) else None


def has_categories(value: Any) -> bool:
    return is_instance(value, "pandas", "Series") and str(value.dtype) == "category"


def _parts_of_distribution(distribution: Any) -> Parts:
    """Return the parts of a SciPy distribution.

    One of SciPy's named families counts by its name and parameters. Any other counts by its class
    and attributes too, and by a seeded sample unless it takes shape parameters.
    """
    from scipy import stats

    family = family_of(distribution)
    parameters = (
        getattr(distribution, "args", ()),
        sorted(getattr(distribution, "kwds", {}).items()),
    )
    name = getattr(family, "name", None)
    if isinstance(name, str) and type(getattr(stats, name, None)) is type(family):
        return "law", name, parameters
    description: Any = str(distribution)
    if is_frozen_kind(distribution):
        public = ((n, v) for n, v in vars(family).items() if not n.startswith("_"))
        description = {n: v for n, v in public if isinstance(v, str | int | float | np.ndarray)}
    draws = (
        None
        if getattr(distribution, "numargs", 0)
        else FromScipy(distribution).sample(_SAMPLES_OF_DISTRIBUTION, rng=0)
    )
    return "law", type(family), description, parameters, draws


# --------------------------------------------------------------------------------------------------
# The digest
# --------------------------------------------------------------------------------------------------


_EXTRAS_FOR_MAPS = ("polylines", "crs")  # of a topology; they change no result
_SHORT_LIST = 256  # a longer list of plain values is data, and is written out in one go
_PLAIN_TYPES = {str, int, float, bool, type(None)}
_METHODS = types.FunctionType, staticmethod, classmethod, property


class Fingerprint:
    """The digest of a value, and what was learnt about the user's code on the way through it.

    The argument `in_users_object` of the methods says how strictly to compare. Among our own
    options, 1 equals 1.0 and a list equals a tuple. Inside a user's object they differ, since the
    user's code could tell them apart.

    Attributes:
        digest: A SHA-256 digest, in hexadecimal.
        code: The `definition_id` of each function or class of the user's that states no identity.
        covers_all: Whether the value holds nothing but data, so that equal digests mean equal
            values.
        as_in_version_2: Whether checkpoints of format version 2 had the same digest for the value.
    """

    def __init__(self, value: Any) -> None:
        self.code: set[int] = set()
        self.covers_all = self.as_in_version_2 = True
        self._variables: list[tuple[str, Any]] = []
        # Both go by the objects' ids. `_tagged` has the digest and the user's code of each object
        # of ours, and `_visited` numbers the other objects in the order in which they were met.
        # Each entry holds its object too, so that Python cannot give its id to another.
        self._tagged: dict[int, tuple[str, set[int], Any]] = {}
        self._visited: dict[int, tuple[int, Any]] = {}
        self.digest = self._digest([value], in_users_object=False)

    def code_in(self, part: object) -> set[int]:
        """Return the part of `code` that lies within one object of ours, such as a task."""
        return self._tagged[id(part)][1] if id(part) in self._tagged else set()

    def variables(self) -> dict[str, str]:
        """Return, by name, a digest of the present value of each variable that the user's code
        reads.

        Where closures have one name for several values, their order counts.
        """
        by_name: dict[str, list[str]] = {}
        digests: dict[int, str] = {}
        walk = Fingerprint(None)  # a separate walk, which leaves this fingerprint as it is
        walk._variables = list(self._variables)
        for name, value in walk._variables:  # which grows as further functions are met
            if id(value) not in digests:
                walk._visited = {}
                digests[id(value)] = walk._digest(value, in_users_object=True)
            by_name.setdefault(name, []).append(digests[id(value)])
        return {name: _hash(*of_name)[:16] for name, of_name in sorted(by_name.items())}

    def _digest(self, value: Any, in_users_object: bool) -> str:
        """Return a text that stands for any value: a hash, or the `repr` of a simple value."""
        if isinstance(value, np.number | np.bool_ | np.str_) and not in_users_object:
            value = value.item()
        if type(value) in _PLAIN_TYPES or isinstance(value, PurePath):
            return self._digest_of_plain_value(value, in_users_object)
        if type(value) in (bytes, bytearray):
            return _hash("bytes", hashlib.sha256(value).hexdigest())
        if type(value) in (range, complex) or (
            isinstance(value, numbers.Number) and not in_users_object
        ):
            return repr(value)
        if type(value) is np.ndarray:
            return self._digest_of_array(value, in_users_object)
        if type(value) in TAGS:
            return self._digest_of_tagged(value)
        is_container = type(value) in (list, set, dict, types.MappingProxyType)
        if type(value) in (tuple, frozenset) or (is_container and not in_users_object):
            return self._digest_of_container(value, in_users_object)
        if not in_users_object and is_code(value):
            self.code.add(definition_id(value))
        # A mutable object may contain itself, so a second visit only refers to the first.
        if id(value) in self._visited:
            return f"visit {self._visited[id(value)][0]}"
        self._visited[id(value)] = len(self._visited), value
        try:
            parts = value if is_container else self._parts_of(value)
            return self._digest_of_container(parts, in_users_object=True)
        except RecursionError:
            self.covers_all = self.as_in_version_2 = False
            return "nested too deeply"

    def _digest_of_plain_value(self, value: Any, in_users_object: bool) -> str:
        if in_users_object and isinstance(value, str | PurePath):
            if self.as_in_version_2 and _names_a_file_or_variable(str(value)):
                self.as_in_version_2 = False  # that version hashed the content, and not the name
            return _hash(repr(value))
        if isinstance(value, float) and value.is_integer() and not in_users_object:
            return repr(int(value))
        return repr(value)

    def _digest_of_array(self, array: np.ndarray[Any, Any], in_users_object: bool) -> str:
        kind = array.dtype.kind
        if kind not in "biuf":
            content = self._digest_of_container(array.ravel().tolist(), in_users_object)
            return _hash("array", str(array.shape), str(array.dtype), content)
        # How many bits we keep a number in is no part of an experiment.
        widest = {"b": "?", "i": "<i8", "u": "<i8", "f": "<f8"}[kind]
        dtype = array.dtype.newbyteorder("<") if in_users_object else np.dtype(widest)
        content = hashlib.sha256(np.ascontiguousarray(array, dtype).data).hexdigest()
        return _hash("array", str(array.shape), dtype.str, content)

    def _digest_of_container(self, items: Any, in_users_object: bool) -> str:
        if isinstance(items, dict | types.MappingProxyType):
            keys = self._digest_of_container(tuple(items), in_users_object)
            return _hash(
                "dict", keys, self._digest_of_container(tuple(items.values()), in_users_object)
            )
        if isinstance(items, set | frozenset):
            return _hash("set", *sorted(self._digest(item, in_users_object) for item in items))
        kind = type(items).__name__ if in_users_object else "sequence"
        if len(items) > _SHORT_LIST and set(map(type, items)) <= _PLAIN_TYPES:
            return _hash(kind, repr(list(items)))
        return _hash(kind, *(self._digest(item, in_users_object) for item in items))

    def options_of(self, value: Any) -> dict[str, Any]:
        """Return the options by which an object of ours counts."""
        return dict(our_options(value))

    def _digest_of_tagged(self, value: Any) -> str:
        """Return the digest of an object of ours, and note the user's code that lies within it."""
        if id(value) not in self._tagged:
            tag, options = TAGS[type(value)].name, self.options_of(value)
            if tag == "topology" and "extras" in options:
                options["extras"] = {
                    n: v for n, v in options["extras"].items() if n not in _EXTRAS_FOR_MAPS
                }
                if not options["extras"]:
                    del options["extras"]
            # Collect this object's code in an empty set, so that `code_in` can give it alone.
            code_outside, self.code = self.code, set()
            try:
                content = self._digest(options, in_users_object=False)
                self._tagged[id(value)] = _hash("ours", tag, content), self.code, value
            finally:
                self.code = code_outside
        self.code |= self.code_in(value)
        return self._tagged[id(value)][0]

    def _parts_of(self, value: Any) -> Parts:
        """Return what is hashed in place of a function, a class, or an object that is not ours."""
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
        if data := _parts_of_library_data(value):
            self.as_in_version_2 &= not has_categories(value)
            return data
        self.as_in_version_2 = False
        if not is_instance(value, "shapely", "Geometry"):
            self.covers_all = False
        if isinstance(value, types.FunctionType):
            self._variables += variables_of(value)
            held = value.__defaults__, value.__kwdefaults__, _without_special_names(vars(value))
            return "function", value.__name__, source_of(value), held
        if isinstance(value, type):
            return self._parts_of_class(value)
        return _parts_of_wrapper(value) or ("object", type(value), _state_of(value))

    def _parts_of_class(self, cls: type) -> Parts:
        """Return the name, bases and methods of a user's class.

        Its other attributes count among the variables. So do the special methods that the user
        wrote, which stay out of the digest because each version of Python adds some of its own.
        """
        plain, methods = _without_special_names(vars(cls)), {}
        for name, member in sorted(vars(cls).items()):
            if name in plain and isinstance(member, _METHODS):
                if not is_library(getattr(member, "__module__", None) or ""):  # as an Enum's are
                    methods[name] = member
            elif (name in plain and not name.startswith("_abc")) or _is_handwritten(member, cls):
                self._variables.append((f"{cls.__name__}.{name}", member))
        return "class", cls.__name__, cls.__bases__, methods


def _hash(*parts: str) -> str:
    """Hash some texts, each after its length, so that ("ab", "c") differs from ("a", "bc")."""
    text = "".join(f"{len(part)}:{part}" for part in parts)
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _is_handwritten(method: Any, cls: type) -> bool:
    """Return whether a member is a method that the user wrote, and `dataclass` did not make."""
    return inspect.isfunction(method) and (bool(source_of(method)) or not is_dataclass(cls))


def _names_a_file_or_variable(text: str) -> bool:
    with contextlib.suppress(ValueError):
        return os.path.isfile(os.path.expanduser(text)) or text in os.environ
    return False
