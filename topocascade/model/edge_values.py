"""Per-edge values, which have the forms that per-node values have."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from topocascade._support.checks import listing, suggest
from topocascade._support.types import Array
from topocascade.graphs.edges import edge_ends, edge_labels, find_edges
from topocascade.graphs.rankings import EDGE_CENTRALITIES, edge_scores
from topocascade.graphs.topology import Topology, as_column, edge_columns
from topocascade.model.laws.distributions import Distribution
from topocascade.model.values import Values, evaluate


def resolve(argument: str, values: Values, topology: Topology) -> Array:
    """One number for each row of `topology.edges()`."""
    n = topology.n_edges
    if callable(values):
        return resolve(argument, evaluate(argument, values, topology), topology)
    if isinstance(values, Distribution):
        raise TypeError(f"{argument} is {values!r}. Give a number for each edge.")
    if isinstance(values, float):
        return np.broadcast_to(values, n)
    if isinstance(values, str):
        column = _named(argument, values, topology) if n else np.zeros(0)
        argument = f"{argument} (attribute {values!r})"
    elif isinstance(values, dict):
        column = _by_ends(argument, values, topology)
    else:
        column = values
        if len(column) != n:
            raise ValueError(
                f"{argument} has {len(column)} values for {n} edges. Give one for each row of "
                "topology.edges(), an edge attribute, or a dict by pair of labels."
            )
    if column.dtype.kind not in "biuf":
        for position, value in enumerate(column):
            if not isinstance(value, numbers.Number):
                edge, found = edge_labels(topology, position), repr(value)
                found = "missing" if value is None else found
                raise ValueError(f"{argument} of edge {edge!r} is {found}. Give it a number.")
    return column.astype(float, copy=False)


def _named(argument: str, name: str, topology: Topology) -> Array:
    attributes = edge_columns(topology, edge_ends(topology))
    if name in attributes:
        return as_column(attributes[name])
    if name in EDGE_CENTRALITIES:
        return edge_scores(topology, name)
    alike = [known for known in attributes if known.casefold() == name.casefold()]
    if len(alike) == 1:  # a file's header may be in any letter case
        return as_column(attributes[alike[0]])
    hint = suggest(name, [*attributes, *EDGE_CENTRALITIES])
    raise ValueError(f"{argument}={name!r} is not an edge attribute. {hint}")


def _by_ends(argument: str, values: Mapping[Any, Any], topology: Topology) -> Array:
    pairs = [key for key in values if isinstance(key, tuple) and len(key) == 2]
    given = dict(zip(find_edges(topology, pairs).tolist(), pairs, strict=True))
    missing = [position for position in range(topology.n_edges) if position not in given]
    if missing:
        raise ValueError(
            f"{argument} has no value for {len(missing)} of {topology.n_edges} edges: "
            f"{listing([edge_labels(topology, position) for position in missing[:6]], 5)}. "
            f"Add them; its keys are {listing(values, 5)}."
        )
    return as_column(values[given[position]] for position in range(topology.n_edges))
