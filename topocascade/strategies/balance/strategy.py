"""Coupling and sharing chosen together."""

from dataclasses import dataclass

from topocascade._support.stored import stored
from topocascade.engine.decision import Decision
from topocascade.engine.policy import Traits
from topocascade.engine.sharing.graph_cascade import GraphCascade
from topocascade.strategies.balance.step import balance_step
from topocascade.strategies.bounds import Bounded


@stored("balance", derived=("_by_size", "_labels"))
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Balance(Bounded):
    """Each failed node divides its load among its single receivers, in all open networks.

    If a step's load can be placed so that no node fails, it is. If not, a few nodes are given up
    to take the excess: those with most room around them, into which they hand it on.

    It has more freedom than `SWO`, which chooses only between networks, and it must know the load
    and capacity of every receiver, and of their receivers. The system's `sharing` plays no part.
    A result's `coupling` holds the mean of the nodes' rows, weighted by their load.

    - A network in which a node has no receiver gets as little as the bounds allow, by the fallback.
      A node with no receiver at all uses SBD's shares. The plan counts that load.
    - A complete network of more than 32 live nodes is one receiver with their total room, which is
      then levelled over them. Its node of least capacity stands apart, and may be given up.
    - With more load than capacity nothing can be saved, so it only levels. Under `fallback="drop"`
      it first goes on for 200 steps, in which the excess may reach a node with no receiver.

    Args:
        stay: The least and the most of its load that each node keeps in its own network.
        bounds: `(lower, upper)` for every entry of a node's row, each a number or a k × k matrix.

    Raises:
        ValueError: If no row can meet `stay` and `bounds`.

    >>> import topocascade as tc
    >>> path = tc.System({"A": tc.Network(tc.lattice(3), load=10, capacity=[12, 10, 18])})
    >>> tc.simulate(path, tc.NodeAttack([1]), tc.Balance()).nodes.load.round(6).tolist()
    [12.0, 10.0, 18.0]
    """

    def __traits__(self, names: tuple[str, ...]) -> Traits:
        self._check_against(names)
        return Traits(reads_nodes=True, decide=self._decide, stateless=True)

    def _decide(self, cascade: GraphCascade) -> Decision:
        return balance_step(cascade, *self._limits(len(cascade.names)))
