"""What can be read off a finished cascade, and when it counts as a collapse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import choice, number
from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.engine.ledger import Stop
from topocascade.graphs.components import largest_component


def surviving_fraction(cascade: Cascade) -> float:
    return float(cascade.survivors.sum() / cascade.ledger.sizes.sum())


def failed_beyond_attack(cascade: Cascade) -> float:
    """The number of nodes that the cascade itself has failed."""
    failed = cascade.ledger.sizes.sum() - cascade.survivors.sum()
    return max(float(failed - cascade.attacked), 0.0)  # the mean field's counts are rounded


def served(cascade: Cascade) -> float:
    return cascade.served


def largest_component_share(cascade: Cascade) -> float:
    """The share of all nodes that lie in their network's largest live component."""
    if cascade.collapsed or not isinstance(cascade, SimulatedCascade):
        return surviving_fraction(cascade)  # the mean field's networks are complete
    inside = sum(
        np.count_nonzero(largest_component(topology, cascade.alive(network)))
        for network, topology in enumerate(cascade.draw.topologies)
    )
    return float(inside / cascade.ledger.sizes.sum())


SHARES: dict[str, Callable[[Cascade], float]] = {
    "surviving_fraction": surviving_fraction,
    "served": served,
    "largest_component": largest_component_share,
}
"""The measures that run from 0 to 1, of which more is better."""

_ROUNDING = 1e-15


@dataclass(frozen=True)
class Collapse:
    """A cascade is a collapse if it leaves `measure` at `threshold` or below."""

    threshold: float = 0
    measure: str = "surviving_fraction"

    def __post_init__(self) -> None:
        choice("collapse", self.measure, SHARES)
        if number("threshold", self.threshold, 0, 1) == 1:
            raise ValueError("threshold is 1, so everything is a collapse. Give a smaller share.")

    def stop(self, n_nodes: float, keeps_all_load: bool) -> Stop:
        """When a cascade is sure to end so. What is served need not fall with the survivors."""
        share = 0 if self.measure == "served" else self.threshold
        return Stop(float(share * n_nodes * (1 + _ROUNDING)), keeps_all_load)

    def happened(self, cascade: Cascade) -> bool:
        """For a cascade that was run with `stop`."""
        if self.measure == "surviving_fraction":
            return cascade.collapsed
        return self.at(SHARES[self.measure](cascade))

    def at(self, share: float) -> bool:
        """Whether this much of the measure is a collapse."""
        return bool(share <= self.threshold * (1 + _ROUNDING))


TOTAL_COLLAPSE = Collapse()
