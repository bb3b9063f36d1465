"""The share of all nodes that lie in their network's largest live component."""

import numpy as np

from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.graphs.components import largest_component
from topocascade.measures.counts import surviving_fraction
from topocascade.measures.measure import BuiltIn


def largest_component_share(cascade: Cascade) -> float:
    if cascade.collapsed or not isinstance(cascade, SimulatedCascade):
        return surviving_fraction(cascade)  # the mean field's networks are complete
    inside = sum(
        np.count_nonzero(largest_component(cascade.graph(network), cascade.alive(network)))
        for network in range(len(cascade.names))
    )
    return float(inside / cascade.ledger.sizes.sum())


LARGEST_COMPONENT = BuiltIn(
    largest_component_share, "largest_component", zero_in_collapse=True, at_most_survivors=True
)
