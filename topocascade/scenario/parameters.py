"""The values that an experiment runs through, and the places marked `"$name"` that take them."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field

from topocascade._support.checks import suggest
from topocascade.scenario.validation import TomlTable

_MARK = re.compile(r"\$(\w+)")


class Range(TomlTable):
    start: float
    stop: float
    count: int = Field(ge=2, le=100_000)

    def values(self) -> list[float]:
        spread: list[float] = np.linspace(self.start, self.stop, self.count).round(12).tolist()
        return spread


def _expand_range(given: Any) -> Any:
    return Range.model_validate(given).values() if isinstance(given, dict) else given


def _values(given: Any) -> Any:
    if isinstance(given, dict) and given.keys() & {"start", "stop"}:
        values = Range.model_validate(given).values()
        return [int(value) for value in values] if all(map(float.is_integer, values)) else values
    if isinstance(given, list) and any(isinstance(value, dict) for value in given):
        raise ValueError("a value that is a table needs a name, as in { ER = { … }, BA = { … } }.")
    if not isinstance(given, list | dict):
        raise ValueError(
            f"it is {given!r}. Give a list, {{ start, stop, count }}, or a table of values by name."
        )
    return given


Shares: TypeAlias = Annotated[Any, AfterValidator(_expand_range)]
ParameterValues: TypeAlias = Annotated[Any, AfterValidator(_values)]


def _marked(value: Any) -> str | None:
    """The name of the parameter that this value stands for."""
    mark = _MARK.fullmatch(value) if isinstance(value, str) else None
    return mark[1] if mark else None


def marks_in(value: Any) -> Iterator[str]:
    """The names of the parameters that a value uses, at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from marks_in(item)
    elif (name := _marked(value)) is not None:
        yield name


def filled_in(value: Any, point: Mapping[str, Any], within: tuple[str, ...] = ()) -> Any:
    """The value with a point's parameters in place of their marks. `"$$name"` is `"$name"`.

    >>> filled_in({"graph": "$model"}, {"model": {"n": "$n", "note": "$$n"}, "n": 9})
    {'graph': {'n': 9, 'note': '$n'}}
    """
    if isinstance(value, dict):
        return {key: filled_in(item, point, within) for key, item in value.items()}
    if isinstance(value, list):
        return [filled_in(item, point, within) for item in value]
    if isinstance(value, str) and value.startswith("$$"):
        return value[1:]
    name = _marked(value)
    if name is None:
        return value
    if name in within:
        raise ValueError(f'the parameter {name!r} has "${name}" in its own value. Remove it.')
    return filled_in(point[name], point, (*within, name))


def check_marks(tables: dict[str, Any], parameters: Mapping[str, Any]) -> None:
    """Each mark has its parameter, and each parameter changes something."""
    used = list(dict.fromkeys(marks_in(tables)))
    for name in used:  # which grows by the marks in the parameters' own values
        if name not in parameters:
            hint = suggest(name, parameters) if parameters else ""
            raise ValueError(
                f'"${name}" names no parameter. Add it to [experiment.parameters], or write '
                f'"$${name}" for that text itself. {hint}'.strip()
            )
        used += [inner for inner in marks_in(parameters[name]) if inner not in used]
    for name in parameters:
        if name not in used:
            raise ValueError(
                f'experiment.parameters.{name}: nothing uses it. Write "${name}" in place of '
                "the values that it stands for."
            )
