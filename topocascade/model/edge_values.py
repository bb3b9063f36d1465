"""Per-edge values, which have the forms that per-node values have.

Parallel edges count as one edge, but a file has a row for each of them. So values are first read
row by row, and the rows of one edge are then merged in a way that suits the quantity: scores add
up, probabilities of a cut multiply, and of durations the longest holds.
"""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import listing, suggest, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs.edges import edge_labels, edges_of_records, find_edges
from topocascade.graphs.rankings import EDGE_CENTRALITIES, edge_scores
from topocascade.graphs.topology import Topology, as_column
from topocascade.model.laws.distributions import Distribution
from topocascade.model.values import Values, evaluate


class ValueRows(NamedTuple):
    """Values, each with the position of its node or edge. Parallel edges share a position."""

    positions: Array
    values: Array

    def merged(self, merge: np.ufunc, count: int) -> Array:
        """Return one value for each of `count` positions, whatever the order of the rows."""
        result = np.full(count, np.nan)
        if np.bincount(self.positions, minlength=1).max() <= 1:
            result[self.positions] = self.values
            return result
        # Rounding depends on the order of a sum or a product, so the values are sorted first.
        order = np.lexsort((self.values, self.positions))
        positions, starts = np.unique(self.positions[order], return_index=True)
        result[positions] = merge.reduceat(self.values[order], starts)
        return result


def resolve_for_edges(argument: str, values: Values, topology: Topology) -> Array:
    """Return a score for each row of `topology.edges()`. Those of parallel edges add up."""
    return read_rows(argument, values, topology).merged(np.add, topology.n_edges)


def read_rows(argument: str, values: Values, topology: Topology) -> ValueRows:
    """Return at least one number for each edge, and several where parallel edges have their own."""
    if callable(values):
        return read_rows(argument, evaluate(argument, values, topology), topology)
    if isinstance(values, Distribution):
        raise TypeError(f"{argument} is {values!r}. Give a number for each edge.")
    n = topology.n_edges
    if isinstance(values, float):
        return ValueRows(np.arange(n), np.full(n, values))
    if isinstance(values, str):
        rows = (
            _named_edge_values(argument, values, topology)
            if n
            else ValueRows(np.arange(0), np.zeros(0))
        )
        argument = f"{argument} (attribute {values!r})"
    elif isinstance(values, dict):
        rows = _by_ends(argument, values, topology)
    elif len(values) == n:
        rows = ValueRows(np.arange(n), values)
    else:
        raise ValueError(
            f"{argument} has {len(values)} values for {n} edges. Give one for each row of "
            "topology.edges(), an edge attribute, or a dict by pair of labels."
        )
    if rows.values.dtype.kind not in "biuf":
        for position, value in zip(rows.positions, rows.values, strict=True):
            if not isinstance(value, numbers.Number):
                edge = edge_labels(topology, position)
                found = "missing" if value is None else repr(value)
                raise ValueError(f"{argument} of edge {edge!r} is {found}. Give it a number.")
    return ValueRows(rows.positions, rows.values.astype(float, copy=False))


def warn_if_order_is_in_doubt(argument: str, values: object, graph: object) -> None:
    """Warn of an array that would give some edge another value if it followed the graph's rows."""
    if not (isinstance(values, np.ndarray) and isinstance(graph, Topology)):
        return
    if graph.records is None or len(values) != graph.n_edges:
        return
    # An array that was made from the rows has no self-loops or repeats, if its length is right.
    positions = edges_of_records(graph)
    edge_of_row = np.array(list(dict.fromkeys(positions[positions >= 0].tolist())), dtype=int)
    differing = np.flatnonzero(values != values[edge_of_row])
    if len(differing):
        row = int(differing[0])
        warn(
            f"{argument} is an array, so it follows topology.edges(), and that is not the order "
            f"in which the edges were given: its value at index {row} goes to the edge "
            f"{edge_labels(graph, row)!r}, and not to {edge_labels(graph, edge_of_row[row])!r}. "
            "For the order of a file's rows, give the name of the column. If the array does "
            "follow topology.edges(), give it as a function: lambda graph: array.",
            ReadingWarning,
        )


def _named_edge_values(argument: str, name: str, topology: Topology) -> ValueRows:
    attributes = {} if topology.records is None else topology.records.attributes
    if name not in attributes:
        if name in EDGE_CENTRALITIES:
            return ValueRows(np.arange(topology.n_edges), edge_scores(topology, name))
        alike = [known for known in attributes if known.casefold() == name.casefold()]
        if len(alike) != 1:  # a file's header may be in any letter case
            hint = suggest(name, [*attributes, *EDGE_CENTRALITIES])
            raise ValueError(f"{argument}={name!r} is not an edge attribute. {hint}")
        name = alike[0]
    positions = edges_of_records(topology)
    return ValueRows(positions[positions >= 0], attributes[name][positions >= 0])


def _by_ends(argument: str, values: Mapping[Any, Any], topology: Topology) -> ValueRows:
    pairs = [key for key in values if isinstance(key, tuple) and len(key) == 2]
    positions = find_edges(topology, pairs)
    missing = np.setdiff1d(np.arange(topology.n_edges), positions).tolist()
    if missing:
        raise ValueError(
            f"{argument} has no value for {len(missing)} of {topology.n_edges} edges: "
            f"{listing([edge_labels(topology, position) for position in missing[:6]], 5)}. "
            f"Add them; its keys are {listing(values, 5)}."
        )
    of_records = edges_of_records(topology)
    n_parallel = np.bincount(of_records[of_records >= 0])
    first_name: dict[int, Any] = {}
    kept = []
    for index, (pair, position) in enumerate(zip(pairs, positions.tolist(), strict=True)):
        if position < 0:
            continue
        # (u, v) and (v, u) are two parallel edges if there are two, and else one edge named twice.
        first = first_name.setdefault(position, pair)
        if first is pair or n_parallel[position] == 2:
            kept.append(index)
        elif values[first] != values[pair]:
            raise ValueError(
                f"{argument} is {values[first]} for {first!r} and {values[pair]} for {pair!r}, "
                "which are the same edge, since the network is undirected. Keep one."
            )
    return ValueRows(positions[kept], as_column(values[pairs[index]] for index in kept))
