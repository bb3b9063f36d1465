"""The digest of format version 1, frozen, so that its checkpoints can be resumed.

It went by the names of classes and the order of their fields. Those are written out here as they
were, against today's tags. It also left out the variables that a function seemed to write to, and
so cannot tell all experiments apart: `Version1.left_out` names what it has not seen.
"""

import dis
import functools
import hashlib
import logging
import numbers
import os
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from topocascade._support.stored import TAGS, chosen_options, stored_options, tagged_base
from topocascade.graphs.convert import as_topology, is_instance
from topocascade.graphs.plain_reading import PLAIN_READINGS
from topocascade.graphs.topology import Topology
from topocascade.model.laws.scipy_laws import FromScipy
from topocascade.model.system import System
from topocascade.running.checkpoints.bytecode import instructions, reads_files
from topocascade.running.checkpoints.classes_v1 import BUILDERS, CLASSES, ours_in_subclass
from topocascade.running.checkpoints.surroundings import is_standard
from topocascade.running.checkpoints.users_objects import is_named_in_library

_MUTATORS = {"append", "extend", "add", "update", "pop", "clear", "setdefault", "insert"}
_HOLD_NOTHING = {"_abc_data", "lock", "RLock"}
_LOOKUPS = {"LOAD_METHOD", "LOAD_ATTR"}
_ITEM_WRITES = {"STORE_SUBSCR", "COPY"}  # log[key] = … and log[key] += …


class NotInVersion1(Exception):
    """The experiment holds a class or an option that came later."""


class Version1:
    """The digest of one experiment on `k` networks.

    Attributes:
        left_out: What the digest does not cover, although results may depend on it.
        met: The objects of ours, and of users' subclasses of them, that it went through.
    """

    def __init__(self, k: int) -> None:
        self._k = k
        self.left_out: dict[str, None] = {}
        self.met: list[Any] = []

    def digest(self, value: Any, within: tuple[int, ...] = ()) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is None or isinstance(value, str | numbers.Number | range | PurePath):
            return repr(value)
        if id(value) in within:
            return "cycle"
        if isinstance(value, bytes):
            return hashlib.sha256(value).hexdigest()
        within = (*within, id(value))
        if isinstance(value, set | frozenset):
            parts = sorted(self.digest(item, within) for item in value)
        else:
            parts = [self.digest(part, within) for part in self._parts(value)]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()

    def _parts(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, Mapping):
            return value.items()
        if isinstance(value, np.ndarray):
            numeric = value.dtype.kind in "biuf"
            return value.shape, value.astype("<f8").tobytes() if numeric else value.tolist()
        if isinstance(value, FromScipy) or FromScipy.accepts(value):
            law = value if isinstance(value, FromScipy) else FromScipy(value)
            return (law.sample(4096, rng=0),)
        if isinstance(value, System):
            return tuple(_known_options(value, System).values())
        if isinstance(value, Topology) and value in PLAIN_READINGS:
            value = PLAIN_READINGS[value]()
        if type(value) in TAGS:
            self.met.append(value)
            return _parts_of_ours(value)
        if is_instance(value, "networkx", "Graph") or is_instance(value, "igraph", "Graph"):
            return (as_topology(value),)
        if is_instance(value, "pandas", "DataFrame") or is_instance(value, "pandas", "Series"):
            return (value.to_csv().encode(),)
        return self._parts_of_user_code(value)

    def _parts_of_user_code(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            self._note_files(value.co_consts)
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, functools.partial):
            self._note_files([*value.args, *value.keywords.values()])
            return value.func, value.args, value.keywords
        if isinstance(value, staticmethod | classmethod | property):
            return (value.fget if isinstance(value, property) else value.__func__,)
        if isinstance(value, np.random.Generator):
            return (value.bit_generator.state,)
        if isinstance(value, types.ModuleType):
            if not is_standard(value.__name__):
                self.left_out[f"the module {value.__name__}"] = None
            return (value.__name__,)
        if isinstance(value, type | types.FunctionType) and _is_library(value.__module__ or ""):
            return (self._name_in_library(value),)
        if isinstance(value, types.FunctionType):
            return value.__code__, value.__defaults__, value.__kwdefaults__, self._captured(value)
        if isinstance(value, type):
            return value.__name__, value.__bases__, self._members(value)
        if isinstance(value, logging.Logger):
            return (value.name,)
        return self._parts_of_object(value)

    def _name_in_library(self, value: Any) -> str:
        if value in TAGS and TAGS[value].name in CLASSES:
            return CLASSES[TAGS[value].name].name
        is_known = is_standard(value.__module__ or "") and is_named_in_library(value)
        is_shape = (value.__module__ or "").startswith("shapely.")  # from a GeoDataFrame
        if not (is_known or is_shape) and value.__name__ not in _HOLD_NOTHING:
            self.left_out[f"the code of {value.__name__}"] = None
        return str(value.__name__)

    def _members(self, cls: type) -> dict[str, Any]:
        members = {n: m for n, m in vars(cls).items() if n == "__call__" or n[:2] != "__"}
        tags = [TAGS[base].name for base in cls.__mro__ if base in TAGS]
        if tags and tags[0] in CLASSES and not CLASSES[tags[0]].had_abstract_base:
            members = {n: m for n, m in members.items() if n not in ("_abc_impl", "_is_protocol")}
        codes = [m.__code__ for m in members.values() if isinstance(m, types.FunctionType)]
        steps = [step for code in codes for step in instructions(code)]
        return self._only_read(members, steps, {"STORE_ATTR"})

    def _parts_of_object(self, value: Any) -> Any:
        try:
            recipe = value.__reduce_ex__(4)
        except TypeError:
            if type(value).__name__ not in _HOLD_NOTHING:
                self.left_out[f"an object of type {type(value).__name__}"] = None
            return (type(value),)
        if isinstance(recipe, str):
            return type(value), recipe, getattr(value, "__wrapped__", None)
        parts = [list(part) if isinstance(part, Iterator) else part for part in recipe[1:]]
        self._note_files(getattr(value, "__dict__", {}).values())
        base = tagged_base(value)
        if base is not None:
            self.met.append(value)
            _known_options(value, base)
            parts[1] = ours_in_subclass(value, base, self._k) or None
        return type(value), parts

    def _captured(self, function: types.FunctionType) -> dict[str, Any]:
        code, known = function.__code__, function.__globals__
        steps = list(instructions(code))
        captured = {s.argval: known.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"}
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        captured |= {name: cell.cell_contents for name, cell in cells}
        for name, module in list(captured.items()):
            if isinstance(module, types.ModuleType) and not _is_library(module.__name__):
                self.left_out[f"the module {module.__name__}"] = None
                read = {s.argval: vars(module).get(s.argval) for s in steps if s.opname in _LOOKUPS}
                captured[name] = self._only_read(read, steps, {"STORE_ATTR"})
        for step in steps:
            if step.opname == "IMPORT_NAME" and not is_standard(step.argval):
                self.left_out[f"the module {step.argval}"] = None
            elif step.argval in ("environ", "getenv", "argv", "globals", "eval"):
                self.left_out[step.argval] = None
        if reads_files(function):
            self.left_out[f"the files that {function.__name__} reads"] = None
        if vars(function):
            self.left_out[f"the attributes of {function.__name__}"] = None
        return self._only_read(captured, steps, {"STORE_GLOBAL", "STORE_DEREF"})

    def _only_read(
        self, values: dict[str, Any], steps: list[dis.Instruction], stores: set[str]
    ) -> dict[str, Any]:
        written = {step.argval for step in steps if step.opname in stores}
        for step, following, third in zip(steps, steps[1:], steps[2:], strict=False):
            name = step.argval
            if isinstance(name, str) and isinstance(values.get(name), list | dict | set):
                calls = following.opname in _LOOKUPS and following.argval in _MUTATORS
                if calls or (following.opname.startswith("LOAD_") and third.opname in _ITEM_WRITES):
                    written.add(name)
        self.left_out |= dict.fromkeys(name for name in values if name in written)
        self._note_files(values.values())
        return {name: value for name, value in values.items() if name not in written}

    def _note_files(self, values: Any) -> None:
        for value in values:
            if isinstance(value, str | PurePath) and os.path.isfile(value):
                self.left_out[f"the file {value}"] = None


def _parts_of_ours(value: Any) -> Any:
    tag = TAGS[type(value)].name
    options = _known_options(value, type(value))
    if tag in BUILDERS:
        n_nodes = options.pop("n_nodes")
        return "Builder", {"model": tag, "n_nodes": n_nodes, "options": tuple(options.items())}
    old = CLASSES[tag]
    sampled_from = options.pop("sampled_from", None)
    given = {n: v for n, v in options.items() if not _is_default(v, old.defaults.get(n))}
    if sampled_from is not None:
        return (old.name, given), sampled_from if sampled_from.is_a_law else None
    return old.name, given


def _known_options(value: Any, cls: type) -> dict[str, Any]:
    """The options that version 1 knew, in its order."""
    old = CLASSES.get(TAGS[cls].name)
    if old is None or chosen_options(value, cls).keys() - {*old.fields, *old.ignored}:
        raise NotInVersion1
    options = stored_options(value, cls)
    return {name: options[name] for name in old.fields}


def _is_default(value: Any, default: Any) -> bool:
    return value is None or (isinstance(value, str | int | tuple) and value == default)


def _is_library(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    package = module.partition(".")[0]
    return package in sys.stdlib_module_names or package == "topocascade" or "site-packages" in path
