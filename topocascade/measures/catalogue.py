"""The built-in measures by name, and what a `measure=` argument means."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from topocascade._support.checks import choice
from topocascade.measures.counts import FAILED, SERVED, SURVIVING_FRACTION
from topocascade.measures.detour import DETOUR
from topocascade.measures.efficiency import EFFICIENCY
from topocascade.measures.largest_component import LARGEST_COMPONENT
from topocascade.measures.measure import UNNAMED, BuiltIn, Measure
from topocascade.measures.mutual_component import MUTUAL_COMPONENT

BUILT_IN: dict[str, BuiltIn] = {
    measure.name: measure
    for measure in (
        SURVIVING_FRACTION,
        SERVED,
        LARGEST_COMPONENT,
        FAILED,
        MUTUAL_COMPONENT,
        EFFICIENCY,
        DETOUR,
    )
}


def as_measure(given: Any, argument: str = "measure") -> Measure:
    """From a built-in name, a function or a `Measure`."""
    if isinstance(given, Measure):
        return given
    if callable(given):
        return Measure(given)
    if isinstance(given, list | tuple | dict):
        raise ValueError(
            f"{argument}={given!r} is a {type(given).__name__}, and only one measure is read "
            "here. Give one, such as 'served'."
        )
    return BUILT_IN[choice(argument, given, BUILT_IN)]


def named_measures(given: Any, other_names: Collection[str] = ()) -> dict[str, Any]:
    """One measure, a list or a dict of them, by the names of their columns.

    Each is a `Measure`, or one of `other_names`, which the caller knows how to read.
    """

    def parse(one: Any) -> Measure | str:
        if (
            isinstance(one, str)
            and choice("measure", one, [*BUILT_IN, *other_names]) in other_names
        ):
            return one
        return as_measure(one)

    if isinstance(given, Mapping):
        named = [(name, parse(one)) for name, one in given.items()]
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        named = [(one if isinstance(one, str) else one.name, one) for one in map(parse, listed)]
    measures: dict[str, Any] = {}
    for name, measure in named:
        if name == UNNAMED and name in measures:
            name = f"{UNNAMED}_{len(measures) + 1}"
        if measures.setdefault(name, measure) != measure:
            raise ValueError(f"Two measures are named {name!r}. Give a dict of them by name.")
    if not measures:
        raise ValueError("measure is empty. Give at least one, such as 'surviving_fraction'.")
    return measures
