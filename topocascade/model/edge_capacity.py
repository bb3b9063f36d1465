"""`Network(edge_capacity=...)`: from the forms in which users give it to a number for each edge.

An edge's *position* is its row in `topology.edges()`, where parallel edges count as one. The
*records* are the edges as the user gave them. A number, a distribution or an attribute gives each
record a capacity, and those of parallel records add up. An array or a dict has one for each pair of
neighbours. The flow that they limit is the work of `rules/supply.py`.

`values.Values` is any of those forms after parsing. `ValueRows(positions, values)` lists amounts
for edges, with perhaps several rows for one edge. `edges_of_records` gives the position of each
record's edge, or a negative number for a self-loop, which is no edge.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.types import Array, read_only
from topocascade.graphs.edges import edge_labels, edges_of_records
from topocascade.graphs.topology import Topology
from topocascade.model import values
from topocascade.model.distributions import Distribution

_ARGUMENT = "edge_capacity"


def parse_edge_capacity(given: Any, topology: object) -> values.Values:
    """Return the argument in one of the forms of `Values`, checked as far as the graph is known."""
    if isinstance(given, bool | type):
        raise TypeError(
            f"{_ARGUMENT} is {given!r}. Give a number, a distribution, the name of an edge "
            "attribute, a dict by pair of labels, an array, or a function of the graph."
        )
    parsed = values.parse(_ARGUMENT, given)
    if isinstance(parsed, float):
        values.check_amounts(_ARGUMENT, parsed, None)
    elif isinstance(topology, Topology) and not isinstance(parsed, Distribution):
        values.warn_if_order_is_in_doubt(_ARGUMENT, parsed, topology)
        if callable(parsed):
            parsed = values.evaluate(_ARGUMENT, parsed, topology)
        edge_capacities(parsed, topology)  # only for the errors that it raises
    return parsed


def sample_edge_capacity(given: values.Values, topology: Topology, seed: Seed) -> Any:
    """Return the capacities on a drawn graph, with nothing left to draw or to call.

    A number and an attribute's name stay as they are, since they also hold for edges added later.
    """
    if isinstance(given, Distribution):
        positions = _positions_of_records(topology)
        drawn = given.sample(len(positions), rng=seed.generator())
        return _checked_sums(values.ValueRows(positions, drawn), topology)
    if callable(given):
        given = values.evaluate(_ARGUMENT, given, topology)
    capacities = edge_capacities(given, topology)
    return given if isinstance(given, float | str) else capacities


def edge_capacities(given: values.Values, topology: Topology) -> Array:
    """Return the capacity of each row of `topology.edges()`, from any form but a distribution."""
    if isinstance(given, float):
        positions = _positions_of_records(topology)
        return _checked_sums(values.ValueRows(positions, np.full(len(positions), given)), topology)
    return _checked_sums(values.read_rows(_ARGUMENT, given, topology), topology)


def with_new_edges(
    given: values.Values, old: Topology, grown: Topology, attributes: Mapping[str, Array]
) -> values.Values:
    """Return the capacities for `grown`, which is the graph `old` with further records at the end.

    The new edges take theirs from their `attributes` if `given` names one of them. Otherwise they
    have the median of the old edges.
    """
    if isinstance(given, float):
        return given
    capacities, ends = edge_capacities(given, old), old.edges()
    positions = edges_of_records(grown)
    new_positions = positions[len(edges_of_records(old)) :]
    if isinstance(given, str) and given in attributes:
        added = attributes[given].astype(float)
    else:
        added = np.full(len(new_positions), np.median(capacities) if len(ends) else np.inf)
    # The old records come first in both graphs, which tells where each old edge now stands.
    before = edges_of_records(old)
    # `moved_to[p]` is the position in `grown` of the edge that had the position p in `old`.
    moved_to = np.zeros(len(ends), dtype=np.int64)
    moved_to[before[before >= 0]] = positions[: len(before)][before >= 0]
    rows = values.ValueRows(np.append(moved_to, new_positions), np.append(capacities, added))
    return _checked_sums(rows, grown)


def _positions_of_records(topology: Topology) -> Array:
    """Return the position of each record's edge, leaving out self-loops."""
    positions = edges_of_records(topology)
    return np.asarray(positions[positions >= 0])


def _checked_sums(rows: values.ValueRows, topology: Topology) -> Array:
    """Return the sum of each edge's rows, after refusing any that is negative or missing."""
    bad = np.flatnonzero(~(rows.values >= 0))
    if len(bad):
        edge, value = edge_labels(topology, rows.positions[bad[0]]), rows.values[bad[0]]
        raise ValueError(
            f"{_ARGUMENT} of edge {edge!r} is {'missing' if np.isnan(value) else f'{value:g}'}. "
            "Give a number of at least 0, or infinity for no limit."
        )
    return read_only(rows.merged(np.add, topology.n_edges))
