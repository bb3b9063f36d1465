"""The files that a scenario names: each is found beside it, and read once."""

import datetime
from abc import abstractmethod
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import pandas as pd
from pydantic import AfterValidator, PlainValidator, ValidationInfo

import topocascade as tc
from topocascade._support.checks import suggest
from topocascade.scenario.validation import TomlTable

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
