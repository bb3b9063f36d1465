"""How a scenario's tables and the files that it names are read and checked."""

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
# How a scenario's TOML tables are checked, and how their faults are worded.
# --------------------------------------------------------------------------------------------------


_TOP_LEVEL_KEYS = ("version", "seed", "links", "dependencies", "fallback", "sharing")
_SLIPS = {
    "^```": "Remove the Markdown fences.",
    "[“”‘’]": "Use straight quotes.",
    "[\xa0\u2000-\u200b\u202f\ufeff]": "It holds a special space; type the line again.",
    r'"[^"]*\\': "Write paths with / in place of \\.",
    r"=\s*(True|False)": "Write true and false in lower case.",
    r"=\s*[\d.]+,\d": "Write numbers with a decimal point and no thousands marks.",
    r"=\s*[A-Za-z]": "Put text in quotes.",
}
# By pydantic's name for the fault.
_WANTED = {
    "dict_type": "a table",
    "list_type": "a list",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
}


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
        fix = next((fix for slip, fix in _SLIPS.items() if re.search(slip, line)), "")
        shown = f" in {line[:80]!r}" if line else ""
        raise ValueError(f"it is not valid TOML. {error}{shown}. {fix}".strip()) from None


def check_keys(given: Any, known: Collection[str], required: Collection[str] = ()) -> None:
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

    def given(self, *, of: "type[TomlTable] | None" = None, but: Collection[str] = ()) -> Any:
        """The keys that the file sets, as arguments. The library keeps its own defaults."""
        keys = [key for key in (of or type(self)).model_fields if key not in but]
        return {key: getattr(self, key) for key in keys if key in self.model_fields_set}


TableType = TypeVar("TableType", bound=TomlTable)


def by_type(
    types: Mapping[str, Callable[..., Any]],
    otherwise: Callable[[Any, ValidationInfo], Any] | None = None,
) -> PlainValidator:
    """Checks a value with `of_type`. `otherwise` takes a value that is not a table."""

    def validate(given: Any, info: ValidationInfo) -> Any:
        if otherwise is not None and not isinstance(given, dict):
            return otherwise(given, info)
        return of_type(types, given, info)

    return PlainValidator(validate)


def of_type(types: Mapping[str, Callable[..., Any]], given: Any, info: ValidationInfo) -> Any:
    """A table whose `type` picks a `TomlTable`, or a library call whose arguments are its keys."""
    if not isinstance(given, dict) or "type" not in given:
        raise ValueError(f'give a table with type = "…", which is one of {", ".join(types)}.')
    make = types[choice("type", given["type"], types)]
    arguments = {key: value for key, value in given.items() if key != "type"}
    if isinstance(make, type) and issubclass(make, TomlTable):
        return make.model_validate(arguments, context=info.context)
    parameters = inspect.signature(make).parameters
    required = [name for name, known in parameters.items() if known.default is known.empty]
    check_keys(arguments, parameters, required)
    try:
        return make(**arguments)
    except (TypeError, MemoryError) as error:  # pydantic places a ValueError only
        raise ValueError(str(error)) from None


def validated(kind: type[TableType], given: Any, context: Any = None) -> TableType:
    """The table as that class, or else a `ValueError` that names the key at fault."""
    try:
        return kind.model_validate(given, context=context)
    except ValidationError as error:
        raise ValueError(first_fault(error)) from None


def first_fault(error: ValidationError) -> str:
    """The fault as one line, after its key. Items of a list count from 1."""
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
# The files that a scenario names: each is found beside it, and read once.
# --------------------------------------------------------------------------------------------------


Content = TypeVar("Content")


class Inputs:
    """Remembers the files, by the names that the scenario gives them, and what they hold."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.files: dict[str, Path] = {}
        self._calls: dict[Hashable, tuple[Any, dict[str, Any]]] = {}

    def find(self, name: str, *, may_be_folder: bool = False) -> Path:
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

    def once(self, read: Callable[..., Content], **arguments: Any) -> Content:
        """`read(**arguments)`, which the points of a scan share where their arguments agree."""
        key = read, *((name, _identity(value)) for name, value in arguments.items())
        if key not in self._calls:
            # The arguments are kept, so that no other object can get the id of one.
            self._calls[key] = read(**arguments), arguments
        content: Content = self._calls[key][0]
        return content


def _identity(argument: Any) -> Hashable:
    """A TOML value's repr tells all of it. That of another object, such as a table, need not."""
    is_plain = isinstance(argument, str | int | float | list | dict | datetime.date | datetime.time)
    return repr(argument) if is_plain else id(argument)


class Buildable(TomlTable):
    """A table that stands for an object. It is built once all keys are known to be right."""

    @abstractmethod
    def build(self, inputs: Inputs) -> Any: ...


def built(value: Any, inputs: Inputs) -> Any:
    return value.build(inputs) if isinstance(value, Buildable) else value


def find_file(name: str, info: ValidationInfo, /, *, may_be_folder: bool = False) -> str:
    assert isinstance(info.context, Inputs)
    return str(info.context.find(name, may_be_folder=may_be_folder))


File: TypeAlias = Annotated[str, AfterValidator(lambda name, info: find_file(name, info))]
FileOrFolder: TypeAlias = Annotated[
    str, AfterValidator(lambda name, info: find_file(name, info, may_be_folder=True))
]


class FileOptions(TomlTable):
    """A file with the options of `read_table`, which checks them."""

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
    def build(self, inputs: Inputs, ids: object = None) -> pd.DataFrame:
        return inputs.once(tc.read_table, ids=[ids] if isinstance(ids, str) else [], **self.given())


def table_file(given: Any, info: ValidationInfo) -> TableFile:
    """From a path, or from a table with a path and options."""
    keys = given if isinstance(given, dict) else {"path": given}
    return TableFile.model_validate(keys, context=info.context)


def _side_table(given: Any, info: ValidationInfo) -> str | TableFile:
    return find_file(given, info) if isinstance(given, str) else table_file(given, info)


SideTable: TypeAlias = Annotated[Any, PlainValidator(_side_table)]
"""A reader's second file. A bare path stays one, so that the first file's options hold for it."""
