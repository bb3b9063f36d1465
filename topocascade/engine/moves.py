"""What a strategy for single nodes sees, and what it must return."""

from dataclasses import dataclass
from typing import Any, Protocol

from topocascade._support.types import Array
from topocascade.engine.state import State


@dataclass(frozen=True, eq=False, slots=True)
class Moves:
    """Where a step's load may go: an entry for each pair of a failed node and a live receiver.

    All arrays are read-only, and one sender's pairs stand together. A node is given by its number:
    its row in a result's `nodes`, which counts through the networks in their order.

    Attributes:
        sender: The failed node.
        receiver: The live node.
        network: The receiver's network, as an index into `state.names`.
        sender_network: The sender's network.
        amount: The sender's whole load.
        load: The receiver's load, before any of this step's arrives.
        room: The receiver's capacity less that load. It is infinite if the capacity is.
    """

    sender: Array
    receiver: Array
    network: Array
    sender_network: Array
    amount: Array
    load: Array
    room: Array

    def __len__(self) -> int:
        return len(self.sender)


class RoutingStrategy(Protocol):
    """Any object with this method, and without `coupling`, is a strategy for single nodes."""

    def route(self, state: State, moves: Moves) -> Any:
        """Weigh the receivers. Each sender's load is divided in proportion to its weights.

        A sender with no receiver has no pair, and follows the fallback. In a step with no pair at
        all, the method is not called.

        Args:
            state: The totals of each network, as a matrix strategy sees them.
            moves: The pairs.

        Returns:
            A finite weight of at least 0 for each pair. A sender with load needs one above 0.
        """
