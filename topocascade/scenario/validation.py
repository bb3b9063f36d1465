"""How a scenario's TOML tables are checked, and how their faults are worded."""

import inspect
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from topocascade._support.checks import choice, suggest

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
