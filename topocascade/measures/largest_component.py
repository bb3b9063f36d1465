"""The share of all nodes that lie in their network's largest live component."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.schedule import Schedule
from topocascade.attacks.wave import Wave
from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.graphs.components import largest_component, largest_sizes
from topocascade.measures.counts import surviving_fraction
from topocascade.measures.measure import BuiltIn
from topocascade.model.draw import Draw


@runtime_checkable
class OnRandomGraphs(Protocol):
    """A cascade of percolation theory, which knows the shares that it expects."""

    def giant_component(self) -> float: ...

    def mutual_component(self) -> float: ...


def largest_component_share(cascade: Cascade) -> float:
    if cascade.collapsed:
        return 0.0
    if isinstance(cascade, SimulatedCascade):
        inside = sum(
            np.count_nonzero(largest_component(cascade.graph(network), cascade.alive(network)))
            for network in range(len(cascade.names))
        )
        return float(inside / cascade.ledger.sizes.sum())
    if isinstance(cascade, OnRandomGraphs):
        return cascade.giant_component()
    return surviving_fraction(cascade)  # the mean field's networks are complete


def largest_component_curve(draw: Draw, waves: Sequence[Wave], sizes: Array) -> Array:
    schedule, inside = Schedule(draw, waves, sizes), np.zeros(len(sizes), dtype=np.int64)
    for network, topology in enumerate(draw.topologies):
        survivors = schedule.survivors(network)
        if topology.is_complete:
            inside += survivors
        else:
            joined = largest_sizes(
                topology, schedule.nodes[network], schedule.edges[network], len(sizes)
            )
            inside += np.maximum(joined, survivors > 0)
    return np.asarray(inside / draw.sizes.sum())


LARGEST_COMPONENT = BuiltIn(
    largest_component_share,
    "largest_component",
    zero_in_collapse=True,
    at_most_survivors=True,
    in_mean_field=True,
    outcome="largest_component",
    curve=largest_component_curve,
    connectivity="largest",
)
