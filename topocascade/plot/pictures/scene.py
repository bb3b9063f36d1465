"""What there is to draw of a result, a system or graphs, with all nodes in one numbering."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import suggest
from topocascade._support.memo import Memo
from topocascade._support.types import Array
from topocascade.graphs.builders import Builder
from topocascade.graphs.convert import as_topology
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import Topology, find_nodes
from topocascade.model.draw import draw_of
from topocascade.model.links import LinkedNodes, linked_nodes
from topocascade.model.network import Network
from topocascade.model.system import System
from topocascade.plot.pictures.layout import components
from topocascade.results.result import Result
from topocascade.results.simulation_result import SimulationResult

_MOST_NODES = 50_000
_MOST_LINES = 250_000


class TooLargeToDraw(ValueError):
    """A system has more nodes or edges than a picture can show.

    Attributes:
        reason: What it has too many of, as a sentence.
    """

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"{self.reason} Draw a smaller one, use plot.failures(result), or open the file from "
            "result.write_graphml(path) in Gephi."
        )


@dataclass(frozen=True, eq=False)
class Scene:
    """The layers to draw.

    Attributes:
        names: The layers' names.
        topologies: Their graphs.
        links: Rows of two node numbers.
        dependencies: The same, for a node and one that it needs.
        columns: What is known of each node: `load`, `capacity` and `failed_at`, or some of them.
        result: The cascade, if there was one.
        memo: Keeps the places, which take long to find.
    """

    names: tuple[str, ...]
    topologies: list[Topology]
    links: Array
    dependencies: Array = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    columns: Mapping[str, Array] = field(default_factory=dict)
    result: SimulationResult | None = None
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def start(self) -> Array:
        """The number of each layer's first node, and then the count of all nodes."""
        return _starts(self.topologies)

    @property
    def n_nodes(self) -> int:
        return int(self.start[-1])

    def numbers(self, layer: int) -> Array:
        return np.arange(self.start[layer], self.start[layer + 1])

    @cached_property
    def layer_of(self) -> Array:
        return np.repeat(np.arange(len(self.names)), np.diff(self.start))

    @cached_property
    def labels(self) -> list[Hashable]:
        return [label for topology in self.topologies for label in topology.labels]

    @cached_property
    def node_names(self) -> list[str]:
        return [name for topology in self.topologies for name in display_names(topology)]

    @cached_property
    def is_line(self) -> Array:
        """For each node, whether it stands for a line, a road or a pipe."""
        return np.array([has_lines(topology) for topology in self.topologies])[self.layer_of]

    @cached_property
    def degree(self) -> Array:
        return np.concatenate([topology.degree for topology in self.topologies])

    @cached_property
    def stations(self) -> Array:
        """A number for each node, which it shares with linked nodes that have its label."""
        links = self.links[~self.is_line[self.links].any(axis=1)]
        twins = [self.labels[u] == self.labels[v] for u, v in links.tolist()]
        return components(self.n_nodes, links[np.array(twins, dtype=bool)])

    def edges(self, layer: int) -> Array:
        """The edges to draw, as node numbers. Lines show by themselves where they meet."""
        topology = self.topologies[layer]
        if topology.is_complete or has_lines(topology):
            return np.zeros((0, 2), dtype=int)
        return np.asarray(topology.edges() + self.start[layer])

    @cached_property
    def attacked(self) -> Array:
        """For each node, whether any wave of the attack took it."""
        attacked = np.zeros(self.n_nodes, dtype=bool)
        if self.result is not None:
            number_of = {
                (self.names[layer], label): number
                for number, (layer, label) in enumerate(
                    zip(self.layer_of, self.labels, strict=True)
                )
            }
            struck = self.result.causes.query("cause == 'attack'")
            nodes = zip(struck["network"], struck["node"], strict=True)
            attacked[[number_of[node] for node in nodes]] = True
        return attacked


def has_lines(topology: Topology) -> bool:
    return is_line_graph(topology) or "segments" in topology.extras


def scene_of_result(result: Any) -> Scene:
    if not isinstance(result, SimulationResult):
        raise TypeError(
            f"result is a {type(result).__name__}, which has no single nodes to draw. Give what "
            "simulate returns."
        )
    return _of_system(result.system, result)


def scene_of(subject: Any) -> Scene:
    """The scene of a result, a system, a network, a graph, or a dict of networks or graphs."""
    if isinstance(subject, Result):
        return scene_of_result(subject)
    if isinstance(subject, System):
        return _of_system(subject, None)
    layers = subject if isinstance(subject, Mapping) else {"network": subject}
    if not layers:
        raise ValueError("There is nothing to draw. Give at least one graph, as in {'A': graph}.")
    topologies = {str(name): _topology_of(layer) for name, layer in layers.items()}
    graphs = list(topologies.values())
    _check_size(sum(graph.n_nodes for graph in graphs), _MOST_NODES, "nodes")
    links = _drawable_links(graphs, linked_nodes(topologies, None))
    return Scene(tuple(topologies), graphs, links)


def _topology_of(layer: Any) -> Topology:
    graph = layer.topology if isinstance(layer, Network) else layer
    if isinstance(graph, Builder):
        raise TypeError(f"{graph} is not drawn yet. Give its .sample(rng=...).")
    return as_topology(graph)


def _of_system(system: System, result: SimulationResult | None) -> Scene:
    draw = draw_of(system)
    _check_size(int(draw.start[-1]), _MOST_NODES, "nodes")
    links = _drawable_links(draw.topologies, draw.links)
    columns = {
        "load": np.concatenate([network.load for network in draw.networks]),
        "capacity": np.concatenate([network.capacity for network in draw.networks]),
    }
    if result is not None:
        for name in ("load", "failed_at"):
            columns[name] = result.nodes[name].to_numpy(dtype=float, na_value=np.nan)
    return Scene(
        draw.names, draw.topologies, links, draw.dependencies, columns, result, draw.graph_memo
    )


def _drawable_links(graphs: list[Topology], links: LinkedNodes) -> Array:
    """All links but those between two complete networks, which have no effect."""
    start = _starts(graphs)
    rows = [np.zeros((0, 2), dtype=int)]
    for (i, j), (here, there) in links.items():
        if not (graphs[i].is_complete and graphs[j].is_complete):
            rows.append(np.column_stack([start[i] + here, start[j] + there]))
    edges = sum(graph.n_edges for graph in graphs if not (graph.is_complete or has_lines(graph)))
    _check_size(edges + sum(map(len, rows)), _MOST_LINES, "edges and links")
    return np.concatenate(rows)


def _starts(topologies: list[Topology]) -> Array:
    return np.cumsum([0, *(topology.n_nodes for topology in topologies)])


def _check_size(count: int, most: int, things: str) -> None:
    if count > most:
        raise TooLargeToDraw(
            f"The system is too large to draw: it has {count:,} {things}, "
            f"and the limit is {most:,}."
        )


def numbers_of(scene: Scene, argument: str, nodes: Iterable[Hashable]) -> list[list[int]]:
    """The numbers of nodes that are given by label, as `(network, label)`, or by name."""
    known: dict[Hashable, list[int]] = {}
    pairs = [(scene.names[i], label) for i, label in zip(scene.layer_of, scene.labels, strict=True)]
    for keys in (scene.node_names, pairs, scene.labels):  # the later ones take precedence
        found: dict[Hashable, list[int]] = {}
        for number, key in enumerate(keys):
            found.setdefault(key, []).append(number)
        known |= found
    nodes = list(nodes)
    for node in nodes:
        if node not in known:
            raise ValueError(f"{argument} names {node!r}, which is no node. {suggest(node, known)}")
    return [known[node] for node in nodes]


def nodes_in_rows(
    scene: Scene, networks: pd.Series | None, nodes: pd.Series
) -> tuple[Array, Array]:
    """Rows of a table, and their nodes' numbers. Without networks, a label counts in all layers."""
    found_rows, found_numbers = [], []
    for layer, (name, topology) in enumerate(zip(scene.names, scene.topologies, strict=True)):
        rows = nodes.index if networks is None else nodes.index[networks.map(str) == name]
        labels = nodes[rows].tolist()
        positions = find_nodes(topology, labels)
        if (positions < 0).any():  # a CSV file keeps a label's text, but not its type
            by_text = {str(label): position for position, label in enumerate(topology.labels)}
            as_text = [by_text.get(str(label), -1) for label in labels]
            positions = np.where(positions < 0, as_text, positions)
        found_rows.append(rows[positions >= 0].to_numpy())
        found_numbers.append(scene.start[layer] + positions[positions >= 0])
    all_rows = np.concatenate(found_rows)
    if len(lost := nodes.index.difference(all_rows)):
        place = "" if networks is None else f" in network {networks[lost[0]]!r}"
        raise ValueError(
            f"The table has a node {nodes.tolist()[lost[0]]!r}{place}, and the map has none. "
            "Draw the system that the table was made from."
        )
    return all_rows, np.concatenate(found_numbers)


def linked_in_rows(scene: Scene, links: pd.DataFrame) -> Array:
    """The numbers of the two nodes in each row of a table of links."""
    links = links.reset_index(drop=True)
    pairs = np.zeros((len(links), 2), dtype=int)
    for side, end in enumerate(("source", "target")):
        rows, numbers = nodes_in_rows(scene, links[f"{end}_network"], links[end])
        pairs[rows, side] = numbers
    return pairs
