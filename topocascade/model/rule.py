"""A cause of failure that users write themselves, and what it sees of a cascade.

A `Rule` is given to a network as `Network(rules=[...])`. Before each step of a cascade it is shown
a `LiveNetwork`, and marks the nodes that fail in that step. A strategy, which divides the load of
failed nodes among the networks, gets the same view from `State.network`.

An *edge* joins two nodes of one network. A *link* joins nodes of two networks, has no direction,
and is given by `System(links=)`.

The built-in rules of this kind are in `rules/spreading.py`, and `rules/network_rules.py` runs them
all inside a cascade.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from topocascade._support.checks import counted, suggest
from topocascade._support.jit import lean_kernel
from topocascade._support.seeds import Seed
from topocascade._support.types import Array, read_only
from topocascade.graphs.topology import Topology


class Rule(ABC):
    """A reason of your own for nodes to fail. Subclass it, and give it to `Network(rules=)`.

    A rule looks at the state at the start of a step, and the nodes that it marks fail in that step.
    They hand on their load like any other, and `result.causes` gives the rule's class as the cause.
    It is asked once in every step, and in step 1 even if the attack took nothing.

    One object serves many cascades, on several threads at once. So keep what changes during a
    cascade in `network.memory`, never on `self`, and take random numbers from `rng` alone.

    >>> import topocascade as tc
    >>> class Domino(tc.Rule):
    ...     def failing(self, network, rng):
    ...         return network.adjacency @ network.just_failed > 0
    >>> row = tc.Network(tc.lattice(4), rules=[Domino()])
    >>> tc.simulate(row, tc.NodeAttack([0])).causes.cause.tolist()
    ['attack', 'Domino', 'Domino', 'Domino']
    """

    @abstractmethod
    def failing(self, network: LiveNetwork, rng: np.random.Generator) -> Array:
        """Mark the nodes that fail in the step that is about to be taken.

        Args:
            network: The rule's network, as the step before left it.
            rng: A stream of the trial's seed, which no other rule or network shares.

        Returns:
            A boolean array in node order. Marks on nodes that have failed already are ignored.
        """

    def is_pending(self, network: LiveNetwork) -> bool:
        """Say whether to take another step, although nothing in the system has just failed.

        A rule that acts after a delay needs this. It must not modify `network.memory`, since it is
        not asked in every step. Staying pending for 100,000 steps in which no node fails is an
        error.

        Args:
            network: The rule's network, as `failing` would see it in that further step.

        Returns:
            True to go on. By default it is False.
        """
        return False

    # The built-in rules override the rest. Their *values* are parameters such as a threshold for
    # each node, which may be read from the graph or drawn from a distribution.

    @property
    def _has_random_values(self) -> bool:
        """Whether `_drawn_on` depends on its seed."""
        return False

    @property
    def _edge_attributes(self) -> tuple[str, ...]:
        """The edge attributes that it reads. A search that adds edges must fill these in."""
        return ()

    def _drawn_on(self, topology: Topology, seed: Seed) -> Rule:
        """Return the rule with its values checked against this graph, and drawn for its nodes.

        `Network` calls this whenever it is sampled, and also beforehand as a check.
        """
        return self


def parse_rules(given: Any) -> tuple[Rule, ...]:
    """Return `rules=` as a tuple. It may be None, one rule, or a list of rules."""
    if given is None:
        return ()
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Rule)
    rules = tuple(given) if is_list else (given,)
    for rule in rules:
        if isinstance(rule, type) and issubclass(rule, Rule):
            raise TypeError(f"rules has the class {rule.__name__}. Call it: {rule.__name__}(...).")
        if not isinstance(rule, Rule):
            raise TypeError(
                f"rules has {rule!r}. Give rules such as KCore(2), or objects of your own "
                "subclass of Rule."
            )
    return rules


class CascadeView(Protocol):
    """The part of a running cascade that a `LiveNetwork` reads. See `engine/loop.py`.

    `alive`, `just_failed` and `loads` return new arrays over one network's nodes. `service` covers
    the nodes of all networks, and may return an array that the engine keeps.

    Attributes:
        draw: The system with all its random parts drawn, which no cascade changes. Its `names`,
            `sizes` and `networks` go by network. `start[i]` is where network i begins in an array
            over all nodes. For i < j, `links[i, j]` holds two arrays: the positions of the links'
            ends in network i, and in network j.
        step: The last step that has been taken.
    """

    draw: Any  # a `Draw`, whose module imports this one
    step: int

    def graph(self, network: int) -> Topology: ...
    def alive(self, network: int) -> Array: ...
    def just_failed(self, network: int) -> Array: ...
    def loads(self, network: int) -> Array: ...
    def service(self) -> Array: ...


class LiveNetwork:
    """One network at the start of a step, as a rule or a strategy sees it.

    Its arrays are read-only and in node order. Each is computed when it is first read, so read it
    during the step: an array may be kept for later, but the `LiveNetwork` itself may not.

    Attributes:
        name: The network's name.
        step: The step that is about to be taken, from 1.
        memory: A dict in which a rule keeps what it likes. Each rule of each network has its own,
            which is empty at the start of a cascade. A strategy's does not outlast the view.
    """

    def __init__(
        self, cascade: CascadeView, index: int, memory: dict[Any, Any] | None = None
    ) -> None:
        # What changes from step to step is read through `_cascade`, which checks the step.
        self._running, self._index = cascade, index
        self.name: str = cascade.draw.names[index]
        self.step = cascade.step + 1
        self.memory = {} if memory is None else memory

    @property
    def _cascade(self) -> CascadeView:
        """The cascade, provided that it still stands where it did."""
        if self._running.step + 1 != self.step:
            raise ValueError(
                f"This view of network {self.name!r} was for step {self.step}, and the cascade has "
                "moved on. Keep the arrays that you need, such as network.load, in its place."
            )
        return self._running

    @cached_property
    def topology(self) -> Topology:
        """The graph with all its nodes, failed ones too, but without the edges that are cut."""
        return self._cascade.graph(self._index)

    @cached_property
    def alive(self) -> Array:
        """Whether each node is alive."""
        return read_only(self._cascade.alive(self._index))

    @cached_property
    def just_failed(self) -> Array:
        """Whether each node failed in the step before, by any cause."""
        return read_only(self._cascade.just_failed(self._index))

    @cached_property
    def load(self) -> Array:
        """Each node's load, or for a failed node its last. It is 0 in a network without loads."""
        return read_only(self._cascade.loads(self._index))

    @cached_property
    def capacity(self) -> Array:
        """Each node's capacity. It is infinite in a network without loads."""
        # A copy, since `np.add.at` and its like write even to a read-only array.
        return read_only(self._running.draw.networks[self._index].capacity.copy())

    @cached_property
    def service(self) -> Array:
        """The share of its demand that each node gets, from 0 to 1.

        A failed node has 0. A live one has 1, unless a limited `supply=` or a flow gives it less.
        """
        first, end = self._running.draw.start[self._index : self._index + 2]
        return read_only(self._cascade.service()[first:end].copy())

    @cached_property
    def adjacency(self) -> NeighbourSums:
        """An operator for which `adjacency @ mask` counts each node's marked neighbours.

        With numbers in place of a mask it gives their sum over the neighbours. A node's neighbours
        are those whose uncut edges lead to it, each counted once, whether they are alive or not.
        """
        return NeighbourSums(self.name, self.topology.n_nodes, partial(_over_edges, self.topology))

    def other(self, name: str) -> LiveNetwork:
        """Look at another network of the system.

        Args:
            name: Its name.

        Returns:
            That network at the start of the same step.

        Raises:
            ValueError: If the system has no such network.
        """
        return LiveNetwork(self._cascade, self._index_of(name), self.memory)

    def links(self, name: str) -> NeighbourSums:
        """Follow the links to another network.

        Args:
            name: The other network's name.

        Returns:
            An operator for which `links(name) @ mask` takes a mask over the other network's nodes,
            and counts for each node here its links to marked nodes, whether they are alive or not.

        Raises:
            ValueError: If the system has no such network, or it is this one.
        """
        draw, index, other = self._running.draw, self._index, self._index_of(name)
        if other == index:
            raise ValueError(f"Network {name!r} has no links to itself. Use adjacency for edges.")
        no_ends = np.zeros(0, dtype=np.int64)
        ends = draw.links.get((min(index, other), max(index, other)), (no_ends, no_ends))
        here, there = ends if index < other else ends[::-1]
        over_links = partial(_over_links, here, there, int(draw.sizes[index]))
        return NeighbourSums(name, int(draw.sizes[other]), over_links)

    def _index_of(self, name: str) -> int:
        names: tuple[str, ...] = self._running.draw.names
        if name not in names:
            raise ValueError(f"There is no network {name!r}. {suggest(name, names)}")
        return names.index(name)

    def __repr__(self) -> str:
        return f"<LiveNetwork {self.name!r} before step {self.step}>"


class NeighbourSums:
    """Acts as a matrix of zeros and ones under `@`, without being stored as one.

    So it serves a complete network of any size. On other graphs, only the edges of the marked nodes
    are visited. `add_up` computes the product from a checked array of `n_nodes` values.
    """

    def __init__(self, network: str, n_nodes: int, add_up: Callable[[Array], Array]) -> None:
        self._network, self._n_nodes, self._add_up = network, n_nodes, add_up

    def __matmul__(self, given: Any) -> Array:
        values = np.asarray(given)
        if values.shape != (self._n_nodes,) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"The array after @ has shape {values.shape} and type {values.dtype}. Give a mask "
                f"or a number for each of the {counted(self._n_nodes, 'node')} of network "
                f"{self._network!r}."
            )
        if values.dtype != bool:
            values = values.astype(float if values.dtype.kind == "f" else np.int64, copy=False)
        return self._add_up(values)


def _type_of_sums(values: Array) -> type:
    return float if values.dtype.kind == "f" else np.int64


def _over_edges(topology: Topology, values: Array) -> Array:
    """Return for each node the sum of the values of the nodes whose edges lead to it."""
    sums: Array = np.zeros(len(values), dtype=_type_of_sums(values))
    if topology.indptr is None or topology.indices is None:  # it is complete
        # Add the sum over the nodes before each node to the sum over those after it. The simpler
        # `values.sum() - values` would lose small values beside a large one by cancellation.
        sums[1:] += np.cumsum(values[:-1])
        sums[:-1] += np.cumsum(values[:0:-1])[::-1]
        return sums
    nodes = np.flatnonzero(values)
    amounts = values[nodes].astype(sums.dtype)
    _add_to_successors(topology.indptr, topology.indices, nodes, amounts, sums)
    return sums


@lean_kernel
def _add_to_successors(
    indptr: Array, indices: Array, nodes: Array, amounts: Array, sums: Array
) -> None:
    """Add the amount of each of these nodes to the sums of the nodes that its edges lead to."""
    for i in range(len(nodes)):
        amount = amounts[i]
        # Unsigned positions spare numba its test for negative indices.
        for entry in range(np.uint64(indptr[nodes[i]]), np.uint64(indptr[nodes[i] + 1])):
            sums[indices[entry]] += amount


def _over_links(here: Array, there: Array, n_here: int, values: Array) -> Array:
    """Return for each node here the sum of the values at the other ends of its links."""
    return np.bincount(here, values[there], n_here).astype(_type_of_sums(values))
