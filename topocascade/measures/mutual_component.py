"""The largest set of labels that are alive and connected in every network, as a share of all."""

from collections.abc import Sequence

import numpy as np

from topocascade._support.types import Array
from topocascade.attacks.schedule import Schedule, still_there
from topocascade.attacks.wave import Wave
from topocascade.engine.cascade import Cascade, SimulatedCascade
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.mutual import Multiplex, mutual_component, mutual_sizes
from topocascade.measures.largest_component import OnRandomGraphs
from topocascade.measures.measure import BuiltIn
from topocascade.model.draw import Draw


def layers_of(draw: Draw) -> Multiplex:
    """Where all nodes depend on each other one to one, partners count as one label."""
    return draw.graph_memo.get("layers", lambda: _build_layers(draw))


def _build_layers(draw: Draw) -> Multiplex:
    for name, topology in zip(draw.names, draw.topologies, strict=True):
        if topology.is_complete:
            raise ValueError(
                f"mutual_component follows single edges, and network {name!r} is {topology!r}, "
                "which has none. Give it as a graph, or measure 'largest_component'."
            )
    if (partners := _partners(draw)) is not None:
        return Multiplex.paired(draw.topologies, partners, partners.shape[1])
    if len({is_line_graph(topology) for topology in draw.topologies}) > 1:
        raise ValueError(
            "mutual_component matches nodes by label, and only some of these networks have lines "
            "as their nodes. Measure 'largest_component' instead."
        )
    layers = Multiplex.of(draw.topologies)
    if not layers.positions.size:
        raise ValueError(
            "mutual_component matches nodes by label, and no label is in all these networks. "
            "Relabel the nodes, or measure 'largest_component'."
        )
    return layers


def _partners(draw: Draw) -> Array | None:
    """The positions of two networks' nodes, if each needs just the one that needs it."""
    n = int(draw.sizes[0])
    if draw.sizes.tolist() != [n, n] or len(draw.dependencies) != 2 * n:
        return None
    partner = np.full(2 * n, -1)
    partner[draw.dependencies[:, 0]] = draw.dependencies[:, 1]
    if partner[:n].min() < n or not np.array_equal(partner[partner[:n]], np.arange(n)):
        return None
    return np.array([np.arange(n), partner[:n] - n])


def mutual_component_share(cascade: Cascade) -> float:
    if isinstance(cascade, SimulatedCascade):
        layers = layers_of(cascade.draw)
        if cascade.collapsed:
            return 0.0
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
    layers, schedule = layers_of(draw), Schedule(draw, waves, sizes)
    labels = layers.least_by_label(schedule.nodes)
    cut = layers.by_edge(schedule.edges)
    joined = mutual_sizes(layers, labels, cut, len(sizes))
    return np.asarray(np.maximum(joined, still_there(labels, len(sizes)) > 0) / layers.n_labels)


MUTUAL_COMPONENT = BuiltIn(
    mutual_component_share,
    "mutual_component",
    zero_in_collapse=True,
    at_most_survivors=True,
    curve=mutual_component_curve,
    connectivity="mutual",
)
