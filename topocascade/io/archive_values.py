"""How values are written as JSON and NumPy arrays, and read back with the types that they had.

None, booleans, whole numbers, finite floats, texts and lists are JSON's own. Every other value is a
JSON object whose key `type` says what it is. Arrays, tables and this package's objects are
*entries* of one list, to which a value refers by `{"type": "entry", "index": i}`. So what is shared
is stored once, and stays shared. An entry refers only to earlier ones.

`take_apart` turns one of this package's objects into a *tag*, the permanent name of its class, and
its options, and `put_together` makes it again. A user's function or object cannot be written, and
is read back as a `NotSaved`, which explains itself when it is used.

docs/saving.md lists the types. Their names and keys are part of the format, and never change.
"""

from __future__ import annotations

import datetime
import decimal
import fractions
import math
import uuid
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import error_subject, short_name
from topocascade._support.types import Array
from topocascade.graphs.convert import as_topology, is_instance
from topocascade.io.archive_objects import NotSaved, put_together, saved_classes, take_apart
from topocascade.model.distributions import FromScipy, family_of

_PLAIN = {type(None), bool, int, str}
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "set": set, "frozenset": frozenset}
# The kinds of NumPy arrays that need no pickle: numbers, times, and texts of a fixed width.
ARRAY_KINDS = "biufcmMSU"

# The types that are stored as one text: the class, how to write a value, and how to read it.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),  # inf and nan, which JSON lacks
    "complex": (complex, repr, complex),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "pandas_timestamp": (pd.Timestamp, str, pd.Timestamp),
    "pandas_timedelta": (pd.Timedelta, str, pd.Timedelta),
    "pandas_na": (type(pd.NA), str, lambda _: pd.NA),
    "pandas_nat": (type(pd.NaT), str, lambda _: pd.NaT),
}
# The types that are stored as their constructor's arguments, with the attributes that hold those.
_AS_ARGUMENTS: dict[str, tuple[type, tuple[str, ...]]] = {
    "range": (range, ("start", "stop", "step")),
    "fraction": (fractions.Fraction, ("numerator", "denominator")),
    "timedelta": (datetime.timedelta, ("days", "seconds", "microseconds")),
    "pandas_interval": (pd.Interval, ("left", "right", "closed")),
}
_TYPE_NAMES = {row[0]: name for name, row in (_AS_TEXT | _AS_ARGUMENTS).items()}
# SciPy's random variables of the newer kind that can be saved, with their parameters.
_RANDOM_VARIABLES = {"Normal": ("mu", "sigma"), "Uniform": ("a", "b"), "Binomial": ("n", "p")}


class Writer:
    """Turns values into JSON.

    Attributes:
        entries: The JSON of each array, table and object so far.
        arrays: The arrays that the entries name, by their files' names.
        omitted: In words, each function or foreign object that was met and could not be written.
    """

    def __init__(self) -> None:
        self.entries: list[Any] = []
        self.arrays: dict[str, Array] = {}
        self.omitted: list[str] = []
        # By id: the entry's index, what it omits, and the value, so that the id is not used again.
        self._written: dict[int, tuple[int, list[str], Any]] = {}

    def write(self, value: Any) -> Any:
        """Return the JSON of a value."""
        cls = type(value)
        if cls in _PLAIN or (cls is float and math.isfinite(value)):
            return value
        if cls is list:
            return self._items(value)
        if cls in _COLLECTIONS.values():
            return {"type": cls.__name__, "items": self._items(value)}
        if isinstance(value, dict | MappingProxyType):
            keys, values = self._items(value), self._items(value.values())
            return {"type": "dict", "keys": keys, "values": values}
        if (name := _TYPE_NAMES.get(cls)) in _AS_TEXT:
            return {"type": name, "text": _AS_TEXT[name][1](value)}
        if name in _AS_ARGUMENTS:
            arguments = [getattr(value, attribute) for attribute in _AS_ARGUMENTS[name][1]]
            return {"type": name, "arguments": self._items(arguments)}
        if isinstance(value, np.generic) and value.dtype.kind in ARRAY_KINDS:
            item = (value.astype(np.int64) if value.dtype.kind in "mM" else value).item()
            if not isinstance(item, np.generic):  # as a long double's is
                return {"type": "numpy", "dtype": value.dtype.str, "value": self.write(item)}
        return {"type": "entry", "index": self._index_of(value)}

    def _items(self, values: Any) -> list[Any]:
        items = list(values)
        return items if set(map(type, items)) <= _PLAIN else [*map(self.write, items)]

    def _index_of(self, value: Any) -> int:
        """Return the index of a value's entry, which is added if it is new."""
        if id(value) in self._written:
            self.omitted += self._written[id(value)][1]
        else:
            omitted_before = len(self.omitted)
            entry = self._entry(value)
            omitted = list(dict.fromkeys(self.omitted[omitted_before:]))
            self._written[id(value)] = len(self.entries), omitted, value
            self.entries.append(entry)
        return self._written[id(value)][0]

    def _entry(self, value: Any) -> dict[str, Any]:
        if type(value) is np.ndarray and value.dtype.kind in ARRAY_KINDS + "O":
            return self._array(value)
        if isinstance(value, pd.DataFrame):
            return {
                "type": "table",
                "columns": self._index(value.columns),
                "index": self._index(value.index),
                "values": [self._column(column) for _, column in value.items()],
                "attrs": self.write(value.attrs),
            }
        if isinstance(value, pd.Series):
            return {
                "type": "series",
                "name": self.write(value.name),
                "index": self._index(value.index),
                "values": self._column(value),
                "attrs": self.write(value.attrs),
            }
        if parts := take_apart(value):
            options = {name: self.write(option) for name, option in parts[1].items()}
            return {"type": "object", "tag": parts[0], "options": options}
        if FromScipy.accepts(value) and (entry := self._scipy(value)):
            return entry
        if is_instance(value, "shapely", "Geometry"):
            return {"type": "geometry", "wkb": value.wkb_hex}
        if is_instance(value, "networkx", "Graph") or is_instance(value, "igraph", "Graph"):
            return self._entry(as_topology(value))
        self.omitted.append(_in_words(value))
        return {"type": "not_saved", "description": self.omitted[-1]}

    def _array(self, array: Array) -> dict[str, Any]:
        shape = {"shape": list(array.shape), "read_only": not array.flags.writeable}
        if array.dtype == object:
            return {"type": "object_array", "items": self._items(array.ravel().tolist()), **shape}
        if array.size > 1 and not any(array.strides):  # one number for all nodes
            return {"type": "constant_array", "value": self.write(array.flat[0]), **shape}
        name = f"arrays/{len(self.arrays)}.npy"
        self.arrays[name] = array
        return {"type": "array", "file": name, **shape}

    def _column(self, column: pd.Series | pd.Index) -> Any:
        """Return the JSON of a column's values, in whichever of pandas' types they have."""
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return {
                "type": "categorical",
                "categories": self._index(dtype.categories),
                "ordered": bool(dtype.ordered),
                "codes": self.write(np.asarray(column.array.codes)),
            }
        if type(dtype).__module__.partition(".")[0] != "pandas":
            return self.write(column.to_numpy())
        items = column.to_numpy(dtype=object, na_value=None).tolist()
        return {"type": "pandas_array", "dtype": str(dtype), "items": self._items(items)}

    def _index(self, index: pd.Index) -> dict[str, Any]:
        if isinstance(index, pd.RangeIndex):
            levels = [self.write(range(index.start, index.stop, index.step))]
        else:
            levels = [self._column(index.get_level_values(i)) for i in range(index.nlevels)]
        kind = "multi_index" if isinstance(index, pd.MultiIndex) else "index"
        return {"type": kind, "names": self._items(index.names), "levels": levels}

    def _scipy(self, law: Any) -> dict[str, Any] | None:
        """Return the JSON of one of SciPy's named distributions, or None for any other."""
        from scipy import stats

        family = family_of(law)
        name = getattr(family, "name", None)
        if isinstance(name, str) and type(getattr(stats, name, None)) is type(family):
            if law is family:  # it was not frozen
                return {"type": "scipy", "name": name}
            arguments, keywords = law.args, law.kwds
        elif type(law) is getattr(stats, name := type(law).__name__, None):
            if name not in _RANDOM_VARIABLES:
                return None
            arguments, keywords = (), {key: getattr(law, key) for key in _RANDOM_VARIABLES[name]}
        else:
            return None
        parameters = {"arguments": self._items(arguments), "keywords": self.write(keywords)}
        return {"type": "scipy", "name": name, **parameters}


def _in_words(value: Any) -> str:
    """Return how a message names a value that cannot be saved."""
    if isinstance(value, NotSaved):
        return value.description
    if FromScipy.accepts(value):
        return f"a distribution of the class {type(family_of(value)).__name__}"
    if hasattr(value, "__qualname__"):
        return f"the {'class' if isinstance(value, type) else 'function'} {short_name(value)}"
    return f"an object of the class {type(value).__name__}"


class Reader:
    """Turns JSON back into values. It makes nothing but the types that `Writer` writes.

    A `LookupError` itself, not one of its subclasses, names something that this release does not
    know. Any other error means that the JSON is damaged.

    Args:
        entries: The JSON of the entries.
        read_array: A function that returns the array in the file with a given name.
        max_bytes: The most that a constant array may stand for.
    """

    def __init__(self, entries: list[Any], read_array: Callable[[str], Array], max_bytes: float):
        self._read_array, self._max_bytes = read_array, max_bytes
        self._classes = saved_classes()
        self._entries: list[Any] = []
        self._incomplete: set[int] = set()  # the entries that hold something that was not saved
        # While an entry is being read, its index is `len(self._entries)`.
        for entry in entries:
            self._entries.append(self._read_entry(entry))

    def read(self, json: Any) -> Any:
        """Return the value that some JSON stands for."""
        if isinstance(json, list):
            return self._items(json)
        if not isinstance(json, dict):
            return json
        kind = json["type"]
        if kind == "entry":
            if json["index"] in self._incomplete:  # then so is the entry that refers to it
                self._incomplete.add(len(self._entries))
            return self._entries[json["index"]]
        if kind in _COLLECTIONS:
            return _COLLECTIONS[kind](self._items(json["items"]))
        if kind == "dict":
            return dict(zip(self._items(json["keys"]), self._items(json["values"]), strict=True))
        if kind in _AS_TEXT:
            return _AS_TEXT[kind][2](json["text"])
        if kind in _AS_ARGUMENTS:
            arguments = self._items(json["arguments"])
            if kind == "fraction":  # from a text, it would compute any power of ten
                arguments = [int(argument) for argument in arguments]
            return _AS_ARGUMENTS[kind][0](*arguments)
        if kind == "numpy":
            dtype = np.dtype(json["dtype"])
            if dtype.kind not in ARRAY_KINDS:
                raise ValueError(f"a number has the type {dtype}")
            value = self.read(json["value"])
            return dtype.type(value) if dtype.kind in "SU" else np.array(value, dtype)[()]
        raise LookupError(f"a value of the type {kind!r}")

    def _items(self, items: list[Any]) -> list[Any]:
        if not isinstance(items, list):
            raise TypeError("a list is missing")
        return items if {list, dict}.isdisjoint(map(type, items)) else [*map(self.read, items)]

    def _read_entry(self, json: Mapping[str, Any]) -> Any:
        kind = json["type"]
        if kind in ("array", "object_array", "constant_array"):
            return self._array(json)
        if kind in ("table", "series"):
            return self._table(json)
        if kind == "object":
            return self._object(json["tag"], json["options"])
        if kind == "scipy":
            return self._scipy(json)
        if kind == "geometry":
            import shapely

            return shapely.from_wkb(json["wkb"])
        if kind == "not_saved":
            self._incomplete.add(len(self._entries))
            return NotSaved(str(json["description"]))
        raise LookupError(f"an entry of the type {kind!r}")

    def _object(self, tag: str, stored: Mapping[str, Any]) -> Any:
        options = {name: self.read(option) for name, option in stored.items()}
        try:
            with error_subject(f"in an object of the kind {tag!r}"):
                return put_together(tag, options, self._classes)
        except (ValueError, TypeError, AttributeError):
            # Its checks may need the code that is missing. The result around it still opens.
            if len(self._entries) in self._incomplete and tag != "result":
                return NotSaved(f"a {tag.replace('_', ' ')} with code of your own")
            raise

    def _array(self, json: Mapping[str, Any]) -> Array:
        shape = tuple(json["shape"])
        if json["type"] == "constant_array":
            value = np.array(self.read(json["value"]))
            if math.prod(map(int, shape)) * value.itemsize > self._max_bytes:
                raise MemoryError(f"an array of the shape {shape} exceeds max_bytes")
            return np.broadcast_to(value, shape)
        if json["type"] == "array":
            array = self._read_array(json["file"])
        else:
            items = self._items(json["items"])
            array = np.fromiter(items, dtype=object, count=len(items)).reshape(shape)
        if array.shape != shape:
            raise ValueError(f"an array has the shape {array.shape}, and not {shape}")
        array.flags.writeable = not json["read_only"]
        return array

    def _table(self, json: Mapping[str, Any]) -> pd.DataFrame | pd.Series:
        index = self._index(json["index"])
        if json["type"] == "series":
            table = self._column(json["values"]).rename(self.read(json["name"]))
        elif json["values"]:
            table = pd.DataFrame(dict(enumerate(map(self._column, json["values"]))))
            table.columns = self._index(json["columns"])
        else:
            table = pd.DataFrame(index=index, columns=self._index(json["columns"]))
        table.index = index
        table.attrs = self.read(json["attrs"])
        return table

    def _column(self, json: Mapping[str, Any]) -> pd.Series:
        if json["type"] == "categorical":
            dtype = pd.CategoricalDtype(self._index(json["categories"]), json["ordered"])
            return pd.Series(pd.Categorical.from_codes(self.read(json["codes"]), dtype=dtype))
        if json["type"] == "pandas_array":
            return pd.Series(self._items(json["items"]), dtype=json["dtype"])
        array = self.read(json)
        return pd.Series(array, dtype=array.dtype, copy=True)

    def _index(self, json: Mapping[str, Any]) -> pd.Index:
        names, levels = self._items(json["names"]), json["levels"]
        if json["type"] == "multi_index":
            return pd.MultiIndex.from_arrays([*map(self._column, levels)], names=names)
        if levels[0]["type"] == "range":
            return pd.RangeIndex.from_range(self.read(levels[0]), name=names[0])
        column = self._column(levels[0])
        return pd.Index(column, dtype=column.dtype, name=names[0], tupleize_cols=False)

    def _scipy(self, json: Mapping[str, Any]) -> Any:
        from scipy import stats

        name = json["name"]
        family = vars(stats).get(name)
        is_family = isinstance(family, stats.rv_continuous | stats.rv_discrete)
        if family is None or not (is_family or name in _RANDOM_VARIABLES):
            raise LookupError(f"the SciPy distribution {name!r}")
        if "arguments" not in json and is_family:
            return family
        return family(*self._items(json["arguments"]), **self.read(json["keywords"]))
