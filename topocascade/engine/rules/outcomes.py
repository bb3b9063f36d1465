"""How a rule or a flow answers many small attacks at once, without a cascade for each."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from topocascade._support.types import Array
from topocascade.model.flow import DrawnFlow

FEWEST_IN_A_BATCH = 4
"""With fewer cases than this, preparing a batch takes longer than their cascades."""

COUNTED_MEASURES: tuple[str, ...] = ("surviving_fraction", "served", "failed")


class Outcomes(NamedTuple):
    """How each case ends, as `simulate` would find it. No shared load is lost in any.

    Attributes:
        known: Whether the shortcut could tell. The other cases need their cascades.
        survivors: The number of nodes that are alive.
        steps: As in a result.
        served: As in a result.
        peak_loading: After the first step.
        spreads: Whether a node fails that neither is attacked nor would fail with no attack.
        in_largest: The number of nodes in their network's largest component.
    """

    known: Array
    survivors: Array
    steps: Array
    served: Array
    peak_loading: Array
    spreads: Array
    in_largest: Array

    @classmethod
    def unknown(cls, n_cases: int) -> "Outcomes":
        return cls(*(np.zeros(n_cases, kind) for kind in (bool, int, int, float, float, bool, int)))

    def measure(self, name: str, n_nodes: float, attacked: int) -> Array:
        """A built-in measure that the shortcut lists. Each case attacks so many nodes."""
        return {
            "surviving_fraction": self.survivors / n_nodes,
            "served": self.served,
            "failed": n_nodes - self.survivors - attacked,
            "largest_component": self.in_largest / n_nodes,
        }[name]


class Shortcut(Protocol):
    """It holds under any strategy, and threads may share it."""

    measures: tuple[str, ...]  # the built-in ones that its outcomes give

    def outcomes(self, common: Array, last: Array) -> Outcomes:
        """Each case takes, at step 0, all that is numbered in `common` and one of `last`."""


@runtime_checkable
class OffersShortcut(Protocol):
    """The `memory` of an intact flow may offer one, for systems in which nothing else acts."""

    def shortcut(self, drawn: DrawnFlow, capacity: Array) -> Shortcut | None: ...
