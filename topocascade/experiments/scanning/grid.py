"""A scan's parameters, and the points that they span."""

import contextlib
import itertools
import numbers
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sized
from typing import Any

import numpy as np

from topocascade._support.checks import say_subject, short_name
from topocascade.running.runner import check_count

SIZE = "size"
"""The parameter that goes to the attack."""

Axis = dict[Hashable, Any]
"""A parameter's values, by what the table shows for each."""


def parse_parameters(parameters: Any) -> dict[str, Axis]:
    if not isinstance(parameters, Mapping):
        raise TypeError(
            f"parameters is {parameters!r}. Give a dict of lists, as in {{'tolerance': [0.5, 1]}}."
        )
    for name in parameters:
        if not isinstance(name, str):
            raise TypeError(f"A parameter is named {name!r}. Name it as build's argument is named.")
    return {name: _axis(name, values) for name, values in parameters.items()}


def _axis(name: str, values: Any) -> Axis:
    if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
        raise TypeError(
            f"The parameter {name!r} is {values!r}. Give a list of its values, or a dict of them "
            "by name."
        )
    if isinstance(values, Sized):
        check_count(len(values), f"The values of the parameter {name!r}")
    if isinstance(values, Mapping):
        named = [(_shown(label), value) for label, value in values.items()]
    else:
        plain = [value.item() if isinstance(value, np.generic) else value for value in values]
        named = [(_shown(value), value) for value in plain]
    axis: Axis = {}
    for label, value in named:
        if label in axis:
            raise ValueError(
                f"Two values of the parameter {name!r} are both {label!r} in the table. Remove "
                "one, or give a dict of them by name."
            )
        axis[label] = value
    if not axis:
        raise ValueError(f"The parameter {name!r} has no values. Give at least one.")
    return axis


def _shown(value: Any) -> Any:
    """A number or a text, since pandas loses None in a grouping, and a file loses an object."""
    if isinstance(value, str | numbers.Real):
        return value
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    return getattr(value, "__name__", None) or short_name(value)


def combinations(axes: Mapping[str, Axis]) -> Iterator[dict[str, Hashable]]:
    """Each point's labels. The last parameter changes fastest."""
    for labels in itertools.product(*axes.values()):
        yield dict(zip(axes, labels, strict=True))


def point_name(labels: Mapping[str, Hashable]) -> str:
    return ", ".join(f"{name}={label!r}" for name, label in labels.items()) or "its one point"


@contextlib.contextmanager
def naming(point: str) -> Iterator[None]:
    """Say in an error, of whatever type, at which point it came."""
    try:
        yield
    except Exception as error:
        say_subject(error, f"In the scan at {point}")
        raise
