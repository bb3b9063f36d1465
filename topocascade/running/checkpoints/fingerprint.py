"""The digest of format version 2, by which a checkpoint knows its own experiment.

Stored checkpoints depend on it, so the same description must keep its digest in every release.
Objects of ours go by their tags (see `stored`). The user's go by `checkpoint_identity` if they
have one, and otherwise by all that they hold and all that their code can reach.
"""

import hashlib
import numbers
import types
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from topocascade._support.stored import TAGS, chosen_options
from topocascade.running.checkpoints import users_objects
from topocascade.running.checkpoints.bytecode import Opaque, reads_files
from topocascade.running.checkpoints.surroundings import file_content, variable_content

# A longer list of plain values is data, such as labels, and is written out in one go.
_SHORT_LIST = 256
_PLAIN_TYPES = {str, int, float, bool, type(None)}


@dataclass(frozen=True)
class Fingerprint:
    """A digest, and what a message should know about it.

    Attributes:
        digest: A SHA-256 digest, in hexadecimal.
        users_code: The names of the user's functions and classes that state no identity.
        has_users_objects: Whether there are any, with or without a stated identity.
        opaque: What the digest could not look into. With any, equal digests prove nothing.
        file_readers: The user's functions that seem to read files.
        files: The files that the user's code names in full, and that the digest covers.
    """

    digest: str
    users_code: tuple[str, ...]
    has_users_objects: bool
    opaque: tuple[str, ...]
    file_readers: tuple[str, ...] = ()
    files: tuple[str, ...] = ()


def fingerprint(value: Any) -> Fingerprint:
    walk = _Walk()
    try:
        digest = walk.digest([value], in_users_object=False)
    except RecursionError:
        return Fingerprint(_hash("nested"), (), True, ("an object that is nested too deeply",))
    has_users_objects = walk.met_identity or bool(walk.users_code)
    if walk.file_readers and not walk.files:
        walk.opaque[f"a file that {next(iter(walk.file_readers))} reads"] = None
    return Fingerprint(
        digest,
        users_code=tuple(walk.users_code),
        has_users_objects=has_users_objects,
        opaque=tuple(walk.opaque),
        file_readers=tuple(walk.file_readers),
        files=tuple(walk.files),
    )


def _hash(*parts: str) -> str:
    text = "".join(f"{len(part)}:{part}" for part in parts)
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


class _Walk:
    """In our own options 1 is 1.0, and a list is a tuple. In a user's object they differ."""

    def __init__(self) -> None:
        self.users_code: dict[str, None] = {}
        self.file_readers: dict[str, None] = {}
        self.files: dict[str, None] = {}
        self.met_identity = False
        self.opaque: dict[str, None] = {}
        # By id. Each entry holds its object too, so that no id is used again.
        self._tagged: dict[int, tuple[str, Any]] = {}
        self._visited: dict[int, tuple[int, Any]] = {}

    def digest(self, value: Any, in_users_object: bool) -> str:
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
        if type(value) in (tuple, frozenset):
            return self._container(value, in_users_object)
        is_container = type(value) in (list, set, dict, types.MappingProxyType)
        if is_container and not in_users_object:
            return self._container(value, in_users_object)
        # What can change can also hold itself, so each is walked once.
        if id(value) in self._visited:
            return f"visit {self._visited[id(value)][0]}"
        self._visited[id(value)] = len(self._visited), value
        return self._container(value, in_users_object) if is_container else self._users(value)

    def _plain(self, value: Any, in_users_object: bool) -> str:
        if in_users_object and isinstance(value, str | PurePath):
            if in_file := file_content(value):
                self.files[str(value)] = None
            return _hash(repr(value), *in_file, *variable_content(value))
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
            return _hash("set", *sorted(self.digest(item, in_users_object) for item in items))
        kind = type(items).__name__ if in_users_object else "sequence"
        if len(items) > _SHORT_LIST and set(map(type, items)) <= _PLAIN_TYPES:
            return _hash(kind, repr(list(items)))
        return _hash(kind, *(self.digest(item, in_users_object) for item in items))

    def _ours(self, value: Any) -> str:
        if id(value) not in self._tagged:
            options = dict(sorted(chosen_options(value, type(value)).items()))
            content = self.digest(options, in_users_object=False)
            self._tagged[id(value)] = _hash("ours", TAGS[type(value)].name, content), value
        return self._tagged[id(value)][0]

    def _users(self, value: Any) -> str:
        try:
            parts = users_objects.parts_of(value)
        except Opaque as what:
            self.opaque[str(what)] = None
            return "opaque"
        if parts[0] in (users_objects.FUNCTION, users_objects.CLASS):
            self.users_code[value.__qualname__] = None
        if parts[0] == users_objects.FUNCTION and reads_files(value):
            self.file_readers[value.__qualname__] = None
        self.met_identity |= parts[0] == users_objects.STATED
        return self._container(parts, in_users_object=True)
