"""The attacks, strategies, flows, rules, links and distributions that a scenario names by `type`.

The dicts at the end of this file map each `type` to what makes it. An entry is mostly a function or
class of the library, whose arguments then are the table's keys, so one line adds a new type. Two
things call for more:

- Node labels in TOML go through `as_label`, so that they equal those read from a file. Small
  functions here do that before they call the library.
- Where an argument names a file, the entry is a `Buildable`, which reads the file only after all
  keys have been checked (see `validation.py`).

Graphs are listed in `graphs.py`, and experiments in `file.py`.
"""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import PlainValidator, ValidationInfo

import topocascade as tc
from topocascade._support.checks import number
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.io.cells import as_label
from topocascade.model import values
from topocascade.scenario.validation import (
    Buildable,
    Inputs,
    build_value,
    parse_typed_table,
    table_file,
)


def _node_attack(nodes: Any, on: Any = None, step: int = 0) -> tc.NodeAttack:
    return tc.NodeAttack(as_label(nodes), on=on, step=step)


def _edge_attack(edges: Any, on: Any = None, step: int = 0) -> tc.EdgeAttack:
    return tc.EdgeAttack(as_label(edges), on=on, step=step)


def _localized_attack(
    size: float | None = None,
    count: int | None = None,
    on: Any = None,
    step: int = 0,
    center: Any = None,
) -> tc.LocalizedAttack:
    label = None if center is None else as_label(center)
    return tc.LocalizedAttack(size, count=count, on=on, step=step, center=label)


def _amounts_by_network(given: Any, info: ValidationInfo) -> Any:
    """Check per-node values: a table's file, a distribution, a plain value, or these by network."""
    if _names_a_table(given):
        return table_file(given, info)
    if not isinstance(given, dict):
        return given
    if "type" in given:
        return parse_typed_table(AMOUNTS, given, info)
    return {name: _amounts_by_network(amounts, info) for name, amounts in given.items()}


def _names_a_table(given: Any) -> bool:
    """Return whether a value names a table's file, and not a node attribute or a network.

    A file is known by its ending. In `{ path = ... }`, "path" could also be a network's name, so
    the value must look like a file's name.
    """
    if isinstance(given, dict):
        return isinstance(given.get("path"), str) and "." in given["path"]
    return isinstance(given, str) and given.lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))


def build_amounts(amounts: Any, inputs: Inputs) -> Any:
    """Return `AmountsByNetwork` with each file that it names read as a table."""
    if isinstance(amounts, dict):
        return {key: build_amounts(value, inputs) for key, value in amounts.items()}
    return build_value(amounts, inputs)


AmountsByNetwork: TypeAlias = Annotated[Any, PlainValidator(_amounts_by_network)]


class HazardKeys(Buildable):
    """The keys of a `Hazard`, whose probabilities may come from files."""

    probability: AmountsByNetwork
    on: Any = None
    of: Any = None
    step: Any = None

    def build(self, inputs: Inputs) -> tc.Hazard:
        probability = build_amounts(self.probability, inputs)
        return tc.Hazard(probability, **self.given(without=["probability"]))


def _parts(given: Any, info: ValidationInfo) -> Any:
    """Check a list of parts (nodes or edges), or the name of a file that holds a table of them."""
    return list(map(_part, given)) if isinstance(given, list) else table_file(given, info)


def _part(given: Any) -> Any:
    """Return a label, or `(network, node)` or `(network, node, other_end)`, from its TOML form.

    A network's name stays text, even where it looks like a number.
    """
    if isinstance(given, list) and given:
        return given[0], *map(as_label, given[1:])
    return as_label(given)


Parts: TypeAlias = Annotated[Any, PlainValidator(_parts)]


class DamageKeys(Buildable):
    """The keys of a `Damage`, whose parts may come from a file."""

    parts: Parts
    case: Any = None
    probability: Any = None
    on: Any = None
    step: Any = None

    def build(self, inputs: Inputs) -> tc.Damage:
        arguments = self.given() | {"parts": build_value(self.parts, inputs)}
        return inputs.read_once(tc.Damage, **arguments)


def _trips(given: Any, info: ValidationInfo) -> Any:
    """Check a demand for travel: a list of `[origin, destination, demand]`, or a table's file."""
    if not isinstance(given, list):
        return table_file(given, info)
    for row in given:
        if not (isinstance(row, list) and len(row) == 3):
            raise ValueError(f"the trip {row!r} is malformed. Give [origin, destination, demand].")
    return [(as_label(origin), as_label(end), amount) for origin, end, amount in given]


class Routing(Buildable):
    """The keys of the flow `ShortestPaths`, whose demand may come from a file."""

    weight: Any = None
    demand: Annotated[Any, PlainValidator(_trips)] = None
    link_length: Any = None

    def build(self, inputs: Inputs) -> tc.ShortestPaths:
        arguments = self.given() | {"demand": build_value(self.demand, inputs)}
        return inputs.read_once(tc.ShortestPaths, **arguments)


@stored("power_of")
@dataclass(frozen=True)
class PowerOf:
    """The per-node value `scale * x ** exponent`, where x is the quantity that `of` names.

    That is "degree", "betweenness" or a node attribute. In Python one would write a function of the
    graph, which a scenario cannot hold.
    """

    of: str
    exponent: float = 1
    scale: float = 1

    def __post_init__(self) -> None:
        if not isinstance(self.of, str):
            raise TypeError(f'of is {self.of!r}. Give "degree", "betweenness" or an attribute.')
        number("exponent", self.exponent)
        number("scale", self.scale)

    def __call__(self, topology: tc.Topology) -> Array:
        return self.scale * values.resolve("of", self.of, topology) ** self.exponent


def _amounts(given: Any, info: ValidationInfo) -> Any:
    """Check per-node values: a distribution's table, or a plain value, which is passed on."""
    return parse_typed_table(AMOUNTS, given, info) if isinstance(given, dict) else given


class ThresholdKeys(Buildable):
    """The keys of the rule `Threshold`, which are written as a load is."""

    share: Annotated[Any, PlainValidator(_amounts)] = None
    count: Annotated[Any, PlainValidator(_amounts)] = None

    def build(self, inputs: Inputs) -> tc.Threshold:
        return tc.Threshold(**self.given())


@stored("positive_part")
@dataclass(frozen=True)
class PositivePart:
    """The per-node value max(x, 0) of the attribute `of`: the supply in a signed column."""

    of: str

    def __post_init__(self) -> None:
        if not isinstance(self.of, str):
            raise TypeError(f"of is {self.of!r}. Give the name of a node attribute.")

    def __call__(self, topology: tc.Topology) -> Array:
        return np.asarray(np.maximum(values.resolve("of", self.of, topology), 0))


@stored("negative_part")
@dataclass(frozen=True)
class NegativePart(PositivePart):
    """The per-node value max(−x, 0) of the attribute `of`: the demand in a signed column."""

    def __call__(self, topology: tc.Topology) -> Array:
        return np.asarray(np.maximum(-values.resolve("of", self.of, topology), 0))


ATTACKS: dict[str, Any] = {
    "random": tc.RandomAttack,
    "targeted": tc.TargetedAttack,
    "localized": _localized_attack,
    "nodes": _node_attack,
    "edges": _edge_attack,
    "damage": DamageKeys,
    "hazard": HazardKeys,
}
STRATEGIES: dict[str, Any] = {
    "FCC": tc.FCC,
    "SBD": tc.SBD,
    "SWO": tc.SWO,
    "LocalSWO": tc.LocalSWO,
    "Balance": tc.Balance,
}
FLOWS: dict[str, Any] = {
    "DCFlow": tc.DCFlow,
    "ShortestPaths": Routing,
}
RULES: dict[str, Any] = {
    "Threshold": ThresholdKeys,
    "KCore": tc.KCore,
    "Contagion": tc.Contagion,
}
LINK_TYPES: dict[str, Any] = {
    "matched": tc.matched,
    "nearby": tc.nearby,
}
# Per-node values, such as loads and free space.
AMOUNTS: dict[str, Any] = {
    "uniform": tc.uniform,
    "exponential": tc.exponential,
    "power": PowerOf,
    "positive": PositivePart,
    "negative": NegativePart,
}
