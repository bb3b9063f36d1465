"""Step-wise optimisation for each failed node on its own."""

from dataclasses import dataclass

from topocascade._support.checks import whole_number
from topocascade._support.frozen import set_fields
from topocascade._support.stored import stored
from topocascade.engine.decision import Decision
from topocascade.engine.policy import Traits, by_size
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.strategies.bounds import Bounded
from topocascade.strategies.local.turns import choose_splits


@stored("local_swo", derived=("_by_size",), renamed={"_labels": "labels"})
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LocalSWO(Bounded):
    """Each failed node chooses its own split between networks, from the state of its receivers.

    The failed nodes take turns, largest capacity first, and each counts the load that those
    before it have assigned. A node minimises the load that would fail, plus a price on the free
    space that it uses up, which rises as a receiver gets full. A result's `coupling` holds the
    mean of the nodes' rows, weighted by their load.

    A receiver with load L and free space S that would get y costs (L + y) if y > S, plus
    0.7 · L · (z + z²) with z = y / (S + 0.15 · mean load). Load for a doomed receiver, or for
    none, costs its own amount. Under `sharing="free_space"` that would make having no receiver the
    cheapest choice, so there load that the fallback would spread costs 100 times its amount. A
    complete network of more than 256 live nodes is priced once a step, as a whole.

    Args:
        stay: The least and the most that each node keeps in its own network.
        bounds: `(lower, upper)` for every entry of a node's row, each a number or a k × k matrix.
        passes: How often each node chooses. From the second pass on it knows all the others'
            choices, which helps most where there are hubs, and costs time.

    Raises:
        ValueError: If no row can meet `stay` and `bounds`, or `passes` is not from 1 to 100.
    """

    passes: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, passes=whole_number("passes", self.passes, 1, 100))

    def __traits__(self, names: tuple[str, ...]) -> Traits:
        self._check_against(names)
        steady = by_size(1) if len(names) == 1 else None
        return Traits(reads_nodes=True, decide=self._decide, stateless=True, steady=steady)

    def _decide(self, cascade: GraphCascade) -> Decision:
        return choose_splits(cascade, *self._limits(len(cascade.names)), self.passes)

    def _options(self) -> list[str]:
        return super()._options() + ([] if self.passes == 1 else [f"passes={self.passes}"])
