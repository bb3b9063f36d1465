"""Checking a scenario's TOML tables, and finding and reading the files that they name.

A scenario is read in two passes, so that a mistyped key is reported before any large file is read.
First pydantic checks each TOML table against a subclass of `TomlTable`, whose fields are the
table's keys. Then each table that is a `Buildable` builds the object that it stands for, such as a
graph from a file. Library objects that need no file, such as a distribution, are already made in
the first pass, by `parse_typed_table`.

Functions that take `(given, info)` are pydantic validators. `given` is the value as the file has
it, and `info.context` is the scenario's `Inputs`. They raise `ValueError`, to which pydantic adds
the place of the key. A message may thus begin with "it", since the key's name will stand before it.
"""

import datetime
import inspect
import re
import tomllib
from abc import abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

import topocascade as tc
from topocascade._support.checks import choice, suggest

# --------------------------------------------------------------------------------------------------
# TOML tables
# --------------------------------------------------------------------------------------------------


# In TOML, one of these that is written below a [table] becomes a key of that table.
_TOP_LEVEL_KEYS = (
    "version",
    "seed",
    "links",
    "dependencies",
    "needs",
    "min_service",
    "fallback",
    "sharing",
    "loss",
    "protected",
)
# Common mistakes in a line that is not valid TOML, as regular expressions, each with its remedy.
_COMMON_MISTAKES = {
    "^```": "Remove the Markdown fences.",
    "[“”‘’]": "Use straight quotes.",
    "[\xa0\u2000-\u200b\u202f\ufeff]": "It holds a special space; type the line again.",
    r'"[^"]*\\': "Write paths with / in place of \\.",
    r"=\s*(True|False)": "Write true and false in lower case.",
    r"=\s*[\d.]+,\d": "Write numbers with a decimal point and no thousands marks.",
    r"=\s*[A-Za-z]": "Put text in quotes.",
}
# What a value should have been, in a user's words, by pydantic's name for the error.
_WANTED = {
    "dict_type": "a table",
    "list_type": "a list",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
}


def parse_toml(text: str) -> dict[str, Any]:
    """Return the tables in a text, or raise a `ValueError` that quotes the line at fault."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
        fix = next((fix for slip, fix in _COMMON_MISTAKES.items() if re.search(slip, line)), "")
        shown = f" in {line[:80]!r}" if line else ""
        raise ValueError(f"it is not valid TOML. {error}{shown}. {fix}".strip()) from None


def check_keys(given: Any, known: Collection[str], required: Collection[str] = ()) -> None:
    """Raise a `ValueError` unless `given` is a table with all required keys and no unknown one."""
    if not isinstance(given, dict):
        raise ValueError(f"it is {given!r}. Give a table, as in {{ key = value }}.")
    for key in given:
        if key not in known:
            fix = suggest(key, known) if known else "Remove it."
            if key in _TOP_LEVEL_KEYS:
                fix = "Move it above the file's first [table]."
            raise ValueError(f"there is no key {key!r} here. {fix}")
    for key in required:
        if key not in given:
            raise ValueError(f"the key {key!r} is missing. Add it.")


class TomlTable(BaseModel):
    """A TOML table that takes no unknown key, and converts no value to another type."""

    model_config = ConfigDict(strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        required = [key for key, field in cls.model_fields.items() if field.is_required()]
        check_keys(given, cls.model_fields, required)
        return given

    def given(
        self, *, declared_by: "type[TomlTable] | None" = None, without: Collection[str] = ()
    ) -> Any:
        """Return a dict of the keys that the file sets, with their values as validated.

        It is meant for `function(**table.given())`, where unset keys keep the function's defaults.

        Args:
            declared_by: A base class, to get only the keys that it declares.
            without: Keys to leave out.
        """
        keys = [key for key in (declared_by or type(self)).model_fields if key not in without]
        return {key: getattr(self, key) for key in keys if key in self.model_fields_set}


TableType = TypeVar("TableType", bound=TomlTable)


def by_type(
    types: Mapping[str, Callable[..., Any]],
    otherwise: Callable[[Any, ValidationInfo], Any] | None = None,
) -> PlainValidator:
    """Return a validator that applies `parse_typed_table` to a TOML table.

    Any other value, such as a plain number, goes to the validator `otherwise` if there is one.
    """

    def validate(given: Any, info: ValidationInfo) -> Any:
        if otherwise is not None and not isinstance(given, dict):
            return otherwise(given, info)
        return parse_typed_table(types, given, info)

    return PlainValidator(validate)


def parse_typed_table(
    types: Mapping[str, Callable[..., Any]], given: Any, info: ValidationInfo
) -> Any:
    """Return what a table such as `{ type = "uniform", low = 1, high = 2 }` stands for.

    Its `type` picks an entry of `types`. If that is a `TomlTable`, the other keys are checked
    against its fields. Otherwise it is a function or class of the library, and is called with them
    as arguments.
    """
    if not isinstance(given, dict) or "type" not in given:
        raise ValueError(f'give a table with type = "…", which is one of {", ".join(types)}.')
    make = types[choice("type", given["type"], types)]
    arguments = {key: value for key, value in given.items() if key != "type"}
    if isinstance(make, type) and issubclass(make, TomlTable):
        return make.model_validate(arguments, context=info.context)
    parameters = inspect.signature(make).parameters
    required = [
        name for name, parameter in parameters.items() if parameter.default is parameter.empty
    ]
    check_keys(arguments, parameters, required)
    try:
        return make(**arguments)
    except (TypeError, MemoryError) as error:  # Only a ValueError gets the key's place added.
        raise ValueError(str(error)) from None


def validate_table(kind: type[TableType], given: Any, context: Any = None) -> TableType:
    """Return a table as an object of this class, or raise a `ValueError` that names the key."""
    try:
        return kind.model_validate(given, context=context)
    except ValidationError as error:
        raise ValueError(first_fault(error)) from None


def first_fault(error: ValidationError) -> str:
    """Return pydantic's first error as one line that starts with the key, as in `attacks[2].size:`.

    The items of a list are counted from 1.
    """
    fault = error.errors()[0]
    steps = [f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in fault["loc"]]
    key = "".join(steps).removeprefix(".")
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] == "list_type" and isinstance(fault["input"], dict):
        message = f"it is one table. Give a list of them, as in [[{key}]]."
    else:
        wanted = _WANTED.get(fault["type"], fault["msg"].removeprefix("Input should be "))
        message = f"it is {fault['input']!r}. Expected: {wanted}."
    return f"{key}: {message}" if key else message


# --------------------------------------------------------------------------------------------------
# The files that a scenario names
# --------------------------------------------------------------------------------------------------


Content = TypeVar("Content")


class Inputs:
    """The files that a scenario names, and what has been read from them.

    Attributes:
        folder: The scenario's folder, at which relative paths start.
        files: The path of each file, keyed by that path as it is typed in the scenario. A run
            records a digest of each.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: dict[str, Path] = {}
        # For each call of `read_once`: its result, and its arguments.
        self._calls: dict[Hashable, tuple[Any, dict[str, Any]]] = {}

    def find(self, name: str, *, may_be_folder: bool = False) -> Path:
        """Return the path of a file that the scenario names, and note it among the inputs.

        `may_be_folder` is for a public transport timetable (a GTFS feed), which has many files.
        """
        path = self.folder / Path(name).expanduser()
        if path.is_dir() and not may_be_folder:
            raise ValueError(f"{path} is a folder. Name a file; a transit feed goes under [gtfs].")
        if not (path.is_file() or path.is_dir()):
            nearby = [file.name for file in path.parent.glob("*") if file.is_file()]
            hint = suggest(path.name, nearby) if nearby else ""
            raise ValueError(
                f"there is no file {path}. Paths start at the scenario. {hint}".strip()
            )
        self.files[name] = path
        return path

    def read_once(self, read: Callable[..., Content], **arguments: Any) -> Content:
        """Return `read(**arguments)`, from memory if it was called with the same arguments before.

        A scan over a grid of parameters builds the networks anew for each combination of values,
        and would otherwise read each file as often. The result is shared, so do not change it.
        """
        key = read, *((name, _cache_key(value)) for name, value in arguments.items())
        if key not in self._calls:
            # The arguments are kept, so that no other object can get the id of one.
            self._calls[key] = read(**arguments), arguments
        content: Content = self._calls[key][0]
        return content


def _cache_key(argument: Any) -> Hashable:
    """Return a hashable key by which an argument is recognised when it is given again.

    The repr of a TOML value shows all of it. That of a DataFrame or a graph does not, so these are
    known by their id, as is anything else. Lists and dicts must hold TOML values only.
    """
    is_plain = isinstance(argument, str | int | float | list | dict | datetime.date | datetime.time)
    return repr(argument) if is_plain else id(argument)


class Buildable(TomlTable):
    """A table that stands for an object. It is built once all keys are known to be right."""

    @abstractmethod
    def build(self, inputs: Inputs) -> Any:
        """Return the object of the library that the table describes."""


def build_value(value: Any, inputs: Inputs) -> Any:
    """Return the object that a `Buildable` stands for. Any other value is returned as it is."""
    return value.build(inputs) if isinstance(value, Buildable) else value


def find_file(name: str, info: ValidationInfo, /, *, may_be_folder: bool = False) -> str:
    """Return the path of an input file, from within a validator."""
    assert isinstance(info.context, Inputs)
    return str(info.context.find(name, may_be_folder=may_be_folder))


File: TypeAlias = Annotated[str, AfterValidator(lambda name, info: find_file(name, info))]
FileOrFolder: TypeAlias = Annotated[
    str, AfterValidator(lambda name, info: find_file(name, info, may_be_folder=True))
]


class FileOptions(TomlTable):
    """A data file's path and how to parse it, which data tables and graph files have in common.

    The options are those of `topocascade.read_table`, which explains and checks them.
    """

    path: File
    encoding: Any = None
    decimal: Any = None
    replace: Any = None
    separator: Any = None
    header: Any = None
    skip_lines: Any = None
    comment: Any = None
    sheet: Any = None


class TableFile(FileOptions, Buildable):
    """A file that is read as a DataFrame."""

    def build(self, inputs: Inputs, ids: object = None) -> pd.DataFrame:
        """Return the file's data.

        `ids` is the scenario's choice of one column of node ids: a name, a position or None. A
        column given by name is parsed as a graph's node labels are, so that the two match. Any
        other value has no effect here.
        """
        return inputs.read_once(
            tc.read_table, ids=[ids] if isinstance(ids, str) else [], **self.given()
        )


def table_file(given: Any, info: ValidationInfo) -> TableFile:
    """Return the `TableFile` for a plain path, or for a TOML table with `path` and options."""
    keys = given if isinstance(given, dict) else {"path": given}
    return TableFile.model_validate(keys, context=info.context)


def _side_table(given: Any, info: ValidationInfo) -> str | TableFile:
    """Return a path for a plain path, and a `TableFile` for a TOML table with options."""
    return find_file(given, info) if isinstance(given, str) else table_file(given, info)


SideTable: TypeAlias = Annotated[Any, PlainValidator(_side_table)]
"""A file that accompanies a graph's file, such as the node attributes beside an edge list.

A plain path is handed on as a path, and the library reads it with the options of the graph's file.
A `{ path = ... }` table is read apart, with its own options only.
"""
