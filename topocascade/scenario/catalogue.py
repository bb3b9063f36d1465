"""What a `type` can name. To add one, add its line: the call's arguments become its keys.

Where an argument names a file, the entry is a `Buildable`. Graphs are listed in graphs.py, and
experiments in experiments/__init__.py.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from pydantic import PlainValidator, ValidationInfo

import topocascade as tc
from topocascade._support.checks import number
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.io.tables.cells import as_label
from topocascade.model import values
from topocascade.scenario.inputs import Buildable, Inputs, built, table_file


def _node_attack(nodes: Any, on: Any = None, step: int = 0) -> tc.NodeAttack:
    return tc.NodeAttack(as_label(nodes), on=on, step=step)


def _localized_attack(
    size: float | None = None, on: Any = None, step: int = 0, center: Any = None
) -> tc.LocalizedAttack:
    label = None if center is None else as_label(center)
    return tc.LocalizedAttack(size, on=on, step=step, center=label)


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
        return inputs.once(_shortest_paths, **arguments)


def _shortest_paths(demand: Any, **options: Any) -> tc.ShortestPaths:
    """A file whose first column repeats its header is a matrix, with a row for each origin."""
    if isinstance(demand, pd.DataFrame):
        origins = [as_label(place) for place in demand.iloc[:, 0]]
        destinations = [as_label(place) for place in demand.columns[1:]]
        if set(origins) == set(destinations):
            demand = pd.DataFrame(demand.iloc[:, 1:].to_numpy(), origins, destinations)
    return tc.ShortestPaths(demand=demand, **options)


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
