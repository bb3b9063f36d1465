"""The built-in measures of connectivity, which are read from the sizes of the live components.

- `largest_component` is the share of all nodes that lie in the largest connected component of their
  own network's survivors. In percolation theory this is the giant component.
- `second_component` is the same for the second largest. It peaks at the percolation threshold.
- `connected_pairs` is the share of the pairs of nodes within a network that a path still joins:
  Σ s (s − 1) over the components' sizes s, divided by Σ n (n − 1) over the networks' sizes n.
- `mutual_component` treats the networks as the layers of a multiplex. It is the share of the
  largest set of nodes that are alive, and connected among themselves, in every layer.

A node of the multiplex is called a label, whether its copies in the layers were matched by their
labels or by their dependencies. The mutual component is a share of the labels that occur in any
layer, although only those that occur in all layers can belong to it.

A cascade is simulated, or predicted by percolation theory, or predicted by the mean field of shared
load, in which each node is a neighbour of all others. It has `collapsed` if no node survives, or if
an experiment has stopped it because a collapse was certain. All these measures are then 0.

Each has a function `…_share` for one finished cascade, and a function `…_curve` for many attack
sizes at once, where no failure spreads. The latter takes a draw (one sample of the system), the
waves (the attacks on it) and the ascending sizes, from which a `Schedule` tells when each node and
edge is removed: it gives the index of the first size at which each is gone, or `len(sizes)` for
never. The graph algorithms themselves are in `graphs.components`. A function that is given the
index of a `network` measures that network alone.
"""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.resolving import Schedule, still_there
from topocascade.attacks.waves import Wave
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.graphs.components import (
    Multiplex,
    component_labels,
    largest_component,
    largest_sizes,
    mutual_component,
    mutual_sizes,
    second_sizes_and_pairs,
)
from topocascade.graphs.edges import edge_ends
from topocascade.graphs.line_graph import is_line_graph
from topocascade.measures.base import BuiltIn, HarmlessValue, networks_read
from topocascade.model.draw import Draw

# --------------------------------------------------------------------------------------------------
# The largest component
# --------------------------------------------------------------------------------------------------


@runtime_checkable
class OnRandomGraphs(Protocol):
    """A cascade that percolation theory predicts. It has no graph, and gives expected shares."""

    def giant_components(self) -> Array: ...

    def mutual_component(self) -> float: ...


def _predicted_giants(cascade: BaseCascade) -> Array:
    """Return the size of each network's giant component, as a theory predicts it."""
    if isinstance(cascade, OnRandomGraphs):
        return cascade.giant_components()
    return cascade.survivors  # the mean field's networks are complete


def largest_component_share(cascade: BaseCascade, network: int | None = None) -> float:
    """Return the share of the nodes that lie in their network's largest live component."""
    if cascade.collapsed:
        return 0.0
    networks = networks_read(cascade.names, network)
    if isinstance(cascade, SimulatedCascade):
        inside = sum(
            np.count_nonzero(largest_component(cascade.graph(i), cascade.alive(i)))
            for i in networks
        )
    else:
        inside = _predicted_giants(cascade)[networks].sum()
    return float(inside / cascade.ledger.sizes[networks].sum())


def largest_component_curve(
    draw: Draw, waves: Sequence[Wave], sizes: Array, network: int | None = None
) -> Array:
    """Return `largest_component_share` at each attack size."""
    schedule, networks = Schedule(draw, waves, sizes), networks_read(draw.names, network)
    inside = np.zeros(len(sizes))
    for i in networks:
        topology, survivors = draw.topologies[i], schedule.survivors(i)
        if topology.is_complete:
            inside += survivors
        else:
            joined = largest_sizes(topology, schedule.nodes[i], schedule.edges[i], len(sizes))
            # A lone survivor is a component of one.
            inside += np.maximum(joined, survivors > 0, out=joined)
    inside /= draw.sizes[networks].sum()  # these are the networks' node counts
    return inside


# The keywords tell experiments which faster ways of computing a measure are valid: see `BuiltIn`.
# `outcome` names it among the values that `contingencies` can get without a cascade, which do not
# include the mutual component. `connectivity` tells a search for attacks what to break apart.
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


# --------------------------------------------------------------------------------------------------
# The second largest component, and the connected pairs
# --------------------------------------------------------------------------------------------------


def _components_of(cascade: SimulatedCascade, network: int) -> Array:
    """Return for each node of a network a representative of its live component."""
    topology, alive = cascade.draw.topologies[network], cascade.alive(network)
    if topology.is_complete:
        return np.zeros(len(alive), dtype=np.int32)
    tail, head = edge_ends(topology).T.astype(np.uint32, order="C")
    live = alive[tail] & alive[head]
    if (uncut := cascade.cuts.standing(network)) is not None:
        live &= uncut
    return component_labels(len(alive), tail, head, live)


def _component_sizes(cascade: SimulatedCascade, network: int) -> Array:
    """Return the sizes of a network's live components, in no order and with zeros among them."""
    return np.bincount(_components_of(cascade, network)[cascade.alive(network)], minlength=2)


def _ordered_pairs(sizes: Array) -> float:
    """Return Σ s (s − 1). A theory may predict a size below 1, which has no pair."""
    return float(np.sum(sizes * np.maximum(sizes - 1.0, 0)))


def _all_pairs(network_sizes: Array) -> float:
    """Return the number of pairs within these networks, or 1 if there is none to divide by."""
    return max(_ordered_pairs(network_sizes), 1.0)


def second_component_share(cascade: BaseCascade, network: int | None = None) -> float:
    """Return the share of the nodes that lie in their network's second largest live component.

    The theories are for very large networks, in which that share vanishes.
    """
    if cascade.collapsed or not isinstance(cascade, SimulatedCascade):
        return 0.0
    networks = networks_read(cascade.names, network)
    inside = sum(np.partition(_component_sizes(cascade, i), -2)[-2] for i in networks)
    return float(inside / cascade.ledger.sizes[networks].sum())


def connected_pairs_share(cascade: BaseCascade, network: int | None = None) -> float:
    """Return the share of the pairs of nodes within a network that lie in one live component."""
    if cascade.collapsed:
        return 0.0
    networks = networks_read(cascade.names, network)
    if isinstance(cascade, SimulatedCascade):
        pairs = sum(_ordered_pairs(_component_sizes(cascade, i)) for i in networks)
    else:
        pairs = _ordered_pairs(_predicted_giants(cascade)[networks])
    return pairs / _all_pairs(cascade.ledger.sizes[networks])


def _pairs_if_nothing_splits(
    unattacked: SimulatedCascade, network: int | None = None
) -> HarmlessValue:
    """Return the connected pairs that are left if some nodes go, and no component falls apart."""
    draw, networks = unattacked.draw, networks_read(unattacked.names, network)
    # By the nodes' numbers, which count through all networks. Those not measured have no component.
    component = np.full(draw.start[-1], -1)
    for i in networks:
        found = draw.start[i] + _components_of(unattacked, i)
        component[draw.start[i] : draw.start[i + 1]] = np.where(unattacked.alive(i), found, -1)
    sizes = np.bincount(component[component >= 0])
    pairs, all_pairs = _ordered_pairs(sizes), _all_pairs(draw.sizes[networks])

    def without(nodes: Array) -> float:
        hit, taken = np.unique(component[nodes][component[nodes] >= 0], return_counts=True)
        lost = _ordered_pairs(sizes[hit]) - _ordered_pairs(sizes[hit] - taken)
        return (pairs - lost) / all_pairs

    return without


def _second_and_pairs(
    draw: Draw, waves: Sequence[Wave], sizes: Array, networks: list[int]
) -> tuple[Array, Array]:
    """Return the nodes in second largest components, and the connected pairs, at each size."""
    schedule = Schedule(draw, waves, sizes)
    inside, pairs = np.zeros(len(sizes)), np.zeros(len(sizes))
    for i in networks:
        topology, survivors = draw.topologies[i], schedule.survivors(i)
        if topology.is_complete:
            pairs += survivors * np.maximum(survivors - 1.0, 0)
        else:
            second, joined = second_sizes_and_pairs(
                topology, schedule.nodes[i], schedule.edges[i], survivors.copy()
            )
            inside += second
            pairs += joined
    return inside, pairs


def second_component_curve(
    draw: Draw, waves: Sequence[Wave], sizes: Array, network: int | None = None
) -> Array:
    """Return `second_component_share` at each attack size."""
    networks = networks_read(draw.names, network)
    inside, _ = _second_and_pairs(draw, waves, sizes, networks)
    return np.asarray(inside / draw.sizes[networks].sum())


def connected_pairs_curve(
    draw: Draw, waves: Sequence[Wave], sizes: Array, network: int | None = None
) -> Array:
    """Return `connected_pairs_share` at each attack size."""
    networks = networks_read(draw.names, network)
    _, pairs = _second_and_pairs(draw, waves, sizes, networks)
    return pairs / _all_pairs(draw.sizes[networks])


SECOND_COMPONENT = BuiltIn(
    second_component_share,
    "second_component",
    zero_in_collapse=True,
    at_most_survivors=True,
    curve=second_component_curve,
)
# It can exceed the surviving fraction, since a large network has more pairs for each node.
CONNECTED_PAIRS = BuiltIn(
    connected_pairs_share,
    "connected_pairs",
    zero_in_collapse=True,
    in_mean_field=True,
    curve=connected_pairs_curve,
    if_harmless=_pairs_if_nothing_splits,
    connectivity="pairs",
)


# --------------------------------------------------------------------------------------------------
# The mutual component
# --------------------------------------------------------------------------------------------------


def layers_of(draw: Draw) -> Multiplex:
    """Return the networks as a multiplex, which says which nodes are the same in all layers.

    Nodes are matched by their dependencies if those pair them all, and otherwise by label.
    """
    return draw.graph_memo.get("layers", lambda: _build_layers(draw))


def _build_layers(draw: Draw) -> Multiplex:
    for name, topology in zip(draw.names, draw.topologies, strict=True):
        if topology.is_complete:
            # A complete graph is stored by its size alone, with no list of edges.
            raise ValueError(
                f"mutual_component follows single edges, and network {name!r} is {topology!r}, "
                "which has none. Give it as a graph, or measure 'largest_component'."
            )
    if (partners := _partners(draw)) is not None:
        return Multiplex.paired(draw.topologies, partners, n_labels=partners.shape[1])
    # A line graph's labels name lines, so a match with another network's node would be chance.
    if len({is_line_graph(topology) for topology in draw.topologies}) > 1:
        raise ValueError(
            "mutual_component matches nodes by label, and only some of these networks have lines "
            "as their nodes. Measure 'largest_component' instead."
        )
    layers = Multiplex.of(draw.topologies)
    # `positions` has a column for each label that occurs in all layers.
    if not layers.positions.size:
        raise ValueError(
            "mutual_component matches nodes by label, and no label is in all these networks. "
            "Relabel the nodes, or measure 'largest_component'."
        )
    _check_labels_against_dependencies(draw)
    return layers


def _partners(draw: Draw) -> Array | None:
    """Return the indices of nodes that stand or fall together, as an array of networks × groups.

    The groups are the connected components of the dependencies, in the order of the first network's
    nodes. The answer is None unless all dependencies hold both ways, and each group has exactly one
    node in each network.
    """
    n, n_networks = int(draw.sizes[0]), len(draw.sizes)
    if not len(draw.dependencies) or (draw.sizes != n).any() or not _holds_both_ways(draw).all():
        return None
    dependent, supporter = draw.dependencies.T.astype(np.uint32, order="C")
    # Dependencies number the nodes through all networks. Each is taken as an edge of one graph.
    every_edge = np.ones(len(dependent), bool)
    group = component_labels(n * n_networks, dependent, supporter, every_edge)
    group = group.reshape(n_networks, n)
    # Sorted by group, every network must list the same n different groups.
    by_group = np.argsort(group, axis=1)
    groups = np.take_along_axis(group, by_group, axis=1)
    if (groups != groups[0]).any() or len(np.unique(groups[0])) < n:
        return None
    return np.asarray(by_group[:, np.argsort(by_group[0])])


def _holds_both_ways(draw: Draw) -> Array:
    """Return, for each dependency, whether the supporter also depends on the dependent node."""
    n_nodes, (dependent, supporter) = draw.start[-1], draw.dependencies.astype(np.int64).T
    # Each ordered pair is encoded as one integer, and looked up among the reversed pairs.
    return np.isin(dependent * n_nodes + supporter, supporter * n_nodes + dependent)


def _check_labels_against_dependencies(draw: Draw) -> None:
    """Refuse or warn where matching nodes by label would override the user's dependencies."""
    (networks, labels), (other_networks, other_labels) = map(draw.identify, draw.dependencies.T)
    crosses = (networks != other_networks) & (labels != other_labels)
    if not crosses.any():
        return
    partners = crosses & _holds_both_ways(draw)
    row = np.argmax(partners if partners.any() else crosses)
    node = f"node {labels.item(row)!r} of {networks[row]!r}"
    other = f"node {other_labels.item(row)!r} of {other_networks[row]!r}"
    # `Network(..., connected=True)` fails the nodes outside that network's largest component. With
    # the dependencies, the cascade itself then leaves only the mutually connected nodes alive.
    advice = (
        "For the mutual giant component under partial dependence, give each network "
        "connected=True, and measure 'surviving_fraction' or 'largest_component'."
    )
    if partners.any():
        raise ValueError(
            "mutual_component needs each node to have one counterpart in every network. Here the "
            f"dependencies do not pair all nodes one to one, and labels cannot stand in, since "
            f"{node} and {other} depend on each other. {advice}"
        )
    warn(
        f"mutual_component matches nodes by label, although {node} depends on {other}. {advice}",
        ModelWarning,
    )


def mutual_component_share(cascade: BaseCascade) -> float:
    """Return the size of the largest mutually connected component, as a share of all labels."""
    if isinstance(cascade, SimulatedCascade):
        layers = layers_of(cascade.draw)
        if cascade.collapsed:
            return 0.0
        # A label is alive only if its node is alive in every layer.
        alive = layers.least_by_label([cascade.alive(i) for i in range(len(cascade.names))])
        uncut = None
        if cascade.cuts.edges:
            masks = [np.ones(topology.n_edges, bool) for topology in cascade.draw.topologies]
            for network, edges in cascade.cuts.edges.items():
                masks[network][edges] = False
            uncut = layers.by_edge(masks)
        return float(np.count_nonzero(mutual_component(layers, alive, uncut)) / layers.n_labels)
    if isinstance(cascade, OnRandomGraphs):
        return 0.0 if cascade.collapsed else cascade.mutual_component()
    raise ValueError(
        "mutual_component needs edges, and the mean field of shared load has none. Simulate it "
        "instead, with simulate or method='simulation'."
    )


def mutual_component_curve(draw: Draw, waves: Sequence[Wave], sizes: Array) -> Array:
    """Return `mutual_component_share` at each attack size."""
    layers, schedule = layers_of(draw), Schedule(draw, waves, sizes)
    # A label goes as soon as its node goes in any layer.
    gone_from = layers.least_by_label(schedule.nodes)
    cut_from = layers.by_edge(schedule.edges)
    joined = mutual_sizes(layers, gone_from, cut_from, len(sizes))
    # A lone surviving label is a component of one.
    return np.asarray(np.maximum(joined, still_there(gone_from, len(sizes)) > 0) / layers.n_labels)


MUTUAL_COMPONENT = BuiltIn(
    mutual_component_share,
    "mutual_component",
    zero_in_collapse=True,
    at_most_survivors=True,
    curve=mutual_component_curve,
    connectivity="mutual",
)
