"""What a `type` can name. To add one, add its line: the call's arguments become its keys.

Where an argument names a file, the entry is a `Buildable`. Graphs are listed in graphs.py, and
experiments in experiments/__init__.py.
"""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

from pydantic import PlainValidator, ValidationInfo

import topocascade as tc
from topocascade._support.checks import number
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.io.cells import as_label
from topocascade.model import values
from topocascade.scenario.validation import Buildable, Inputs, built, of_type, table_file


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
    if _names_a_table(given):
        return table_file(given, info)
    if not isinstance(given, dict):
        return given
    if "type" in given:
        return of_type(AMOUNTS, given, info)
    return {name: _amounts_by_network(own, info) for name, own in given.items()}


def _names_a_table(given: Any) -> bool:
    """Tell a table's file from an attribute's name by its ending, and `path` from a network."""
    if isinstance(given, dict):
        return isinstance(given.get("path"), str) and "." in given["path"]
    return isinstance(given, str) and given.lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))


def built_amounts(amounts: Any, inputs: Inputs) -> Any:
    """Return `AmountsByNetwork` with each file that it names read as a table."""
    if isinstance(amounts, dict):
        return {key: built_amounts(value, inputs) for key, value in amounts.items()}
    return built(amounts, inputs)


AmountsByNetwork: TypeAlias = Annotated[Any, PlainValidator(_amounts_by_network)]


class HazardKeys(Buildable):
    probability: AmountsByNetwork
    on: Any = None
    of: Any = None
    step: Any = None

    def build(self, inputs: Inputs) -> tc.Hazard:
        probability = built_amounts(self.probability, inputs)
        return tc.Hazard(probability, **self.given(but=["probability"]))


def _parts(given: Any, info: ValidationInfo) -> Any:
    return list(map(_part, given)) if isinstance(given, list) else table_file(given, info)


def _part(given: Any) -> Any:
    """A network's name stays text, even where it looks like a number."""
    if isinstance(given, list) and given:
        return given[0], *map(as_label, given[1:])
    return as_label(given)


Parts: TypeAlias = Annotated[Any, PlainValidator(_parts)]


class DamageKeys(Buildable):
    parts: Parts
    case: Any = None
    probability: Any = None
    on: Any = None
    step: Any = None

    def build(self, inputs: Inputs) -> tc.Damage:
        arguments = self.given() | {"parts": built(self.parts, inputs)}
        return inputs.once(tc.Damage, **arguments)


def _trips(given: Any, info: ValidationInfo) -> Any:
    if not isinstance(given, list):
        return table_file(given, info)
    for row in given:
        if not (isinstance(row, list) and len(row) == 3):
            raise ValueError(f"the trip {row!r} is malformed. Give [origin, destination, demand].")
    return [(as_label(origin), as_label(end), amount) for origin, end, amount in given]


class Routing(Buildable):
    weight: Any = None
    demand: Annotated[Any, PlainValidator(_trips)] = None
    link_length: Any = None

    def build(self, inputs: Inputs) -> tc.ShortestPaths:
        arguments = self.given() | {"demand": built(self.demand, inputs)}
        return inputs.once(tc.ShortestPaths, **arguments)


@stored("power_of")
@dataclass(frozen=True)
class PowerOf:
    """scale · value ** exponent for each node: the usual function of a graph, without code."""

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
LINK_RULES: dict[str, Any] = {
    "matched": tc.matched,
    "nearby": tc.nearby,
}
AMOUNTS: dict[str, Any] = {
    "uniform": tc.uniform,
    "exponential": tc.exponential,
    "power": PowerOf,
}
