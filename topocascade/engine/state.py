"""What a strategy sees before each step of a cascade, and what it decides.

There are two sorts of strategy. A `Strategy` sees the `State`, which holds each network's totals,
and returns a coupling matrix, as in the paper. A `RoutingStrategy` also sees the `Moves`, the pairs
of a failed node and a live receiver, and weighs each pair. `policy.py` turns either answer into the
`Decision` that an engine carries out.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from topocascade._support.checks import choice
from topocascade._support.types import Array
from topocascade.model.profile import Profile, shifted
from topocascade.model.rule import LiveNetwork

# --------------------------------------------------------------------------------------------------
# Strategies that return a matrix
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False, slots=True)
class State:
    """The read-only state of a cascade, just before a step's load is sent out.

    Its arrays have one entry for each network, in the order of `names`.

    Attributes:
        step: The step that the matrix is for. The first is 1.
        names: The networks' names.
        alive: The number of live nodes.
        released: The load that is released in this step, less the system's `loss`.
        extra_load: The load that a live node would have taken so far, had it spread evenly.
    """

    step: int
    names: tuple[str, ...]
    alive: Array
    released: Array
    extra_load: Array
    _nodes: "Nodes" = field(repr=False)

    def _index(self, network: int | str) -> int:
        if isinstance(network, str):
            return self.names.index(choice("network", network, self.names))
        return range(len(self.names))[network]

    def assumed(self, network: int | str) -> Profile:
        """A network's initial distribution, shifted by `extra_load`: what the paper assumes.

        Args:
            network: Its name or its index.

        Returns:
            The distribution of free space and load.

        Raises:
            ValueError: If no network has that name.
        """
        network = self._index(network)
        return shifted(self._nodes.initial(network), float(self.extra_load[network]))

    def actual(self, network: int | str) -> Profile:
        """The real distribution among a network's live nodes. It costs a sort of them.

        Args:
            network: Its name or its index.

        Returns:
            The distribution of free space and load.

        Raises:
            ValueError: If the network is unknown, or has no live node.
            RuntimeError: If the cascade has moved on from this step.
        """
        network = self._index(network)
        if not self.alive[network]:
            raise ValueError(
                f"Network {self.names[network]!r} has no live node. Check state.alive."
            )
        return nodes_of(self).actual(network, np.inf)

    @property
    def rng(self) -> np.random.Generator:
        """Random numbers for this step, from a stream of the trial's seed that nothing else uses.

        They differ from trial to trial, and are the same on any number of workers.
        """
        return nodes_of(self).strategy_rng()

    def network(self, name: int | str) -> LiveNetwork:
        """A network's graph and single nodes, as a `Rule` sees them.

        Args:
            name: Its name or its index.

        Returns:
            A read-only view, which holds for this step.

        Raises:
            ValueError: If the network is unknown, or this is a state of the theory.
            RuntimeError: If the cascade has moved on from this step.
        """
        return nodes_of(self).live_network(self._index(name))

    def fork(self, strategy: Any) -> Any:
        """A copy of the cascade in which to try a step before taking it.

        The copy cannot foresee. It has none of the attack's later waves, and fresh random streams,
        which are the same for all forks of one state so that they can be compared.

        Args:
            strategy: The strategy under which the copy goes on.

        Returns:
            A `Cascade` that is about to take this step.

        Raises:
            ValueError: If this is a state of the theory, or one from `result.state_at` in a system
                with flows, dependencies or other rules.
            RuntimeError: If the cascade has moved on from this step.
        """
        return nodes_of(self).look_ahead(strategy)


class Strategy(Protocol):
    """Any object with this method is a strategy. A sweep gives each cascade a deep copy of it."""

    def coupling(self, state: State) -> Any:
        """The coupling for one step.

        Args:
            state: The cascade, just before the step's load is sent out.

        Returns:
            A k × k matrix: row i holds the shares of network i's released load, and sums to 1.
        """


class Exposure(NamedTuple):
    """The live nodes that could fail in this step, and the load that could reach each.

    The failed nodes come in groups, by their network and the networks that are open to them.
    """

    source: Array  # by group: its network
    access: Array  # by group and network: OPEN, JOINED or APART, as `ledger.py` defines them
    first: Array  # network j's nodes at risk are first[j] to first[j + 1]
    room: Array  # by node: the extra load above which it fails
    load: Array
    incoming: Array  # by group and node: what it gets if the group sends its network everything


class Nodes(Protocol):
    """The cascade behind a `State`, for questions that take work to answer. See `BaseCascade`."""

    step: int
    groups: Array

    def initial(self, network: int) -> Profile: ...

    def actual(self, network: int, reach: float) -> Profile: ...

    def exposure(self) -> Exposure: ...

    def strategy_rng(self) -> np.random.Generator: ...

    def live_network(self, network: int) -> LiveNetwork: ...

    def look_ahead(self, strategy: Any) -> Any: ...


def nodes_of(state: State) -> Nodes:
    """Return the cascade behind a state, which must not have moved on to a later step."""
    if state._nodes.step != state.step - 1:
        raise RuntimeError(
            f"The cascade has moved on from step {state.step}. Ask inside coupling(state), or "
            f"use result.state_at({state.step})."
        )
    return state._nodes


def groups_of(state: State) -> Array:
    """Return a label for each network. Load can move only among networks with the same label."""
    return state._nodes.groups


# --------------------------------------------------------------------------------------------------
# Strategies that route load to single nodes
# --------------------------------------------------------------------------------------------------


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
        amount: The sender's whole load, less the system's `loss`.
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


# --------------------------------------------------------------------------------------------------
# The decision for one step
# --------------------------------------------------------------------------------------------------

NO_SPLITS = np.zeros((0, 0))


class Routed(NamedTuple):
    """Load that goes from a failed node straight to one live node. An entry for each such pair."""

    sender: Array  # both nodes are given by their slots, the indices into the engine's arrays
    receiver: Array
    amount: Array


class Decision(NamedTuple):
    """How one step's load is divided among the networks, or among single nodes."""

    matrix: Array
    # If given, it overrules the matrix: a row of shares for each failed node, in their order.
    splits: Array = NO_SPLITS
    # If given, the splits hold only what is left over: the shares that have no receiver.
    routed: Routed | None = None
