"""The digest by which a checkpoint knows its own experiment.

Stored checkpoints depend on it, so the same description must keep its digest in every release, and
the words that go into it are part of the format. Objects of ours go by their tags (see `stored`).
The user's go by `checkpoint_identity`, or else by their name, source and attributes.
"""

import contextlib
import hashlib
import inspect
import numbers
import os
import types
from dataclasses import is_dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from topocascade._support.stored import TAGS
from topocascade.graphs.convert import is_instance
from topocascade.running.checkpoints import objects
from topocascade.running.checkpoints.users_code import is_library, source_of, variables_of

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
        if not in_users_object and objects.is_code(value):
            self.code.add(objects.piece(value))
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
        return dict(objects.our_options(value))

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

    def _parts(self, value: Any) -> objects.Parts:
        if objects.states_identity(value):
            self.covers_all = False
            identity = getattr(value, objects.IDENTITY)
            # With its name, since two classes may well both state "1".
            name = (value if isinstance(value, types.FunctionType) else type(value)).__name__
            identity = identity() if callable(identity) else identity
            return "stated", name, identity, objects.our_options(value)
        if isinstance(value, type) and value in TAGS:
            return "tag", TAGS[value].name
        if objects.is_named_in_library(value):
            is_ours = value.__module__.startswith("topocascade.")  # our modules may move
            return "library", "topocascade" if is_ours else value.__module__, value.__qualname__
        if data := objects.library_data(value):
            self.as_in_version_2 &= not objects.has_categories(value)
            return data
        self.as_in_version_2 = False
        if not is_instance(value, "shapely", "Geometry"):
            self.covers_all = False
        if isinstance(value, types.FunctionType):
            self._variables += variables_of(value)
            held = value.__defaults__, value.__kwdefaults__, objects.without_special(vars(value))
            return "function", value.__name__, source_of(value), held
        if isinstance(value, type):
            return self._class(value)
        return objects.wrapper(value) or ("object", type(value), objects.state(value))

    def _class(self, cls: type) -> objects.Parts:
        """Its special methods count among the variables, since each Python adds its own."""
        plain, methods = objects.without_special(vars(cls)), {}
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
