"""What there is to draw of a result, a system or graphs, before any of it has a position.

`scene_of` turns whatever a user wants drawn into one form, the `Scene`, so that the rest of the
drawing code need not know where it came from. The functions at the end find the nodes and edges
that a user's option or table names.

A *layer* is one network. A *part* is a node, or an edge that has something to show, such as being
cut. A part's *number* counts through all layers: first the nodes, layer by layer, and then those
edges. Some nodes stand for power lines or roads; they are drawn as lines, and so are the edges
among the parts. A *link* joins nodes of two layers. In a table, a row names a node in the column
`node`, or an edge by its two ends, in `node` and `other_end`.
"""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import suggest
from topocascade._support.memo import Memo
from topocascade._support.types import Array
from topocascade.experiments.risk import Risk
from topocascade.graphs.builders import Builder
from topocascade.graphs.convert import as_topology
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import Topology, find_nodes
from topocascade.model.draw import draw_of
from topocascade.model.links import LinkedNodes, linked_nodes
from topocascade.model.network import Network
from topocascade.model.system import ONLY_NAME, System, is_bare
from topocascade.plot.positions import components
from topocascade.results.result import Result
from topocascade.results.simulation_result import SimulationResult
from topocascade.search.repair import Restoration

# The name of the layer when a single graph is drawn.
_UNNAMED = "network"
SERVICE = "service_share"  # the column of the nodes' service. Users' data may have a "service".
_UNSEEN_SHORTAGE = 0.005  # labels show whole per cents, so a smaller shortage would not show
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
        links: The links between layers, as rows of two node numbers.
        dependencies: A separate list of that form, for a node and one that it needs.
        columns: What is known of each part, such as `load`, `capacity` and `failed_at`. With a
            result, `load` is the node's last load, and otherwise its initial one.
        result: The cascade, if there was one.
        memo: A cache for the nodes' positions, which take long to compute.
        marked_edges: The two nodes of each edge that is a part.
    """

    names: tuple[str, ...]
    topologies: list[Topology]
    links: Array
    dependencies: Array = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    columns: Mapping[str, Array] = field(default_factory=dict)
    result: SimulationResult | None = None
    memo: Memo = field(default_factory=Memo)
    marked_edges: Array = field(default_factory=lambda: np.zeros((0, 2), dtype=int))

    @cached_property
    def start(self) -> Array:
        """The number of each layer's first node, and then the count of all nodes."""
        return _first_numbers(self.topologies)

    @property
    def n_nodes(self) -> int:
        return int(self.start[-1])

    @property
    def n_parts(self) -> int:
        return self.n_nodes + len(self.marked_edges)

    def numbers(self, layer: int) -> Array:
        """Return the numbers of a layer's nodes."""
        return np.arange(self.start[layer], self.start[layer + 1])

    def pad_to_parts(self, values: Array, fill: Any = np.nan) -> Array:
        """Return values for the first parts, such as the nodes, extended by `fill` to all parts."""
        return np.append(values, np.full(self.n_parts - len(values), fill))

    @cached_property
    def is_edge(self) -> Array:
        """For each part, whether it is an edge. A node that stands for a line is not."""
        return np.arange(self.n_parts) >= self.n_nodes

    @cached_property
    def layer_of(self) -> Array:
        """For each part, the index of its layer."""
        of_nodes = np.repeat(np.arange(len(self.names)), np.diff(self.start))
        return np.append(of_nodes, of_nodes[self.marked_edges[:, 0]])

    @cached_property
    def labels(self) -> list[Hashable]:
        """For each node, the label by which its own graph knows it."""
        return [label for topology in self.topologies for label in topology.labels]

    @cached_property
    def part_names(self) -> list[str]:
        """For each part, the name to show. An edge is named by its two ends."""
        names = [name for topology in self.topologies for name in display_names(topology)]
        for u, v in self.marked_edges.tolist():
            is_directed = self.topologies[self.layer_of[u]].directed
            names.append(f"{names[u]}{'→' if is_directed else '–'}{names[v]}")
        return names

    @cached_property
    def is_line(self) -> Array:
        """For each part, whether it is an edge, or stands for a line, a road or a pipe."""
        of_layers = np.array([has_lines(topology) for topology in self.topologies])
        return np.asarray(of_layers[self.layer_of] | self.is_edge)

    @cached_property
    def degree(self) -> Array:
        return self.pad_to_parts(np.concatenate([topology.degree for topology in self.topologies]))

    @cached_property
    def stations(self) -> Array:
        """For each part, the id of its station.

        Linked nodes with the same label are one *station*, as a stop of both bus and tram is. It
        gets one place and one name. Any other part is a station by itself.
        """
        links = self.links[~self.is_line[self.links].any(axis=1)]
        twins = [self.labels[u] == self.labels[v] for u, v in links.tolist()]
        return components(self.n_parts, links[np.array(twins, dtype=bool)])

    def edges(self, layer: int) -> Array:
        """Return a layer's edges to draw, as rows of two node numbers.

        A complete network has too many, and nodes that are lines show by themselves where they
        meet. The edges between a grid's buses are left to its branches, if those are drawn.
        """
        topology = self.topologies[layer]
        # A layer of a grid's buses or generators has "equipment", and shares its "grid" with the
        # layer of that grid's branches.
        is_drawn_as_lines = "equipment" in topology.extras and any(
            has_lines(other) and other.extras.get("grid") is topology.extras["grid"]
            for other in self.topologies
        )
        if topology.is_complete or has_lines(topology) or is_drawn_as_lines:
            return np.zeros((0, 2), dtype=int)
        return np.asarray(topology.edges() + self.start[layer])

    @cached_property
    def attacked(self) -> Array:
        """For each part, whether any wave of the attack took it."""
        if self.result is None:
            return np.zeros(self.n_parts, dtype=bool)
        # An edge fails only by being cut in the attack.
        attacked = self.is_edge & ~np.isnan(self.columns["failed_at"])
        attacked[parts_in_rows(self, self.result.causes.query("cause == 'attack'"))[1]] = True
        return np.asarray(attacked)

    @property
    def has_shortage(self) -> bool:
        """Whether a result or a risk has a node with less service than its failure explains.

        A node's *service* is the share of its demand that it gets. A `Risk` holds means over many
        attacks, so its column `failed` is a probability.
        """
        if SERVICE not in self.columns:
            return False
        if self.result is None:
            alive = 1 - self.columns["failed"]
        else:
            alive = np.isnan(self.columns["failed_at"]).astype(float)
        return bool((self.columns[SERVICE] < alive - _UNSEEN_SHORTAGE).any())

    def with_edges_of(self, table: Any) -> "Scene":
        """Return the scene with the edges that a table names added to its parts.

        If `table` is anything but a table with `node` and `other_end`, the scene is returned as it
        is.
        """
        if not isinstance(table, pd.DataFrame) or "other_end" not in table or "node" not in table:
            return self
        named = [_ends_in_rows(self, table, suffix)[1] for suffix in _suffixes(table)]
        ends = np.concatenate([self.marked_edges, *named])
        # Keep each edge once. A pair of equal ends stands for a node, which is a part already.
        edges = [edge for edge in dict.fromkeys(map(tuple, ends.tolist())) if edge[0] != edge[1]]
        scene = replace(self, marked_edges=np.array(edges, dtype=int).reshape(-1, 2))
        return replace(
            scene,
            columns={name: scene.pad_to_parts(values) for name, values in self.columns.items()},
        )

    def with_columns_of(self, table: pd.DataFrame) -> "Scene":
        """Return the scene with the numeric columns of a table whose rows name some parts.

        Edges that the table names become parts. A part that it does not name keeps its earlier
        value in such a column, or has NaN.
        """
        scene = self.with_edges_of(table)
        rows, numbers = parts_in_rows(scene, table)
        columns = dict(scene.columns)
        for name in table.select_dtypes("number").columns.difference(["node", "other_end"]):
            columns[name] = columns.get(name, scene.pad_to_parts(np.zeros(0))).copy()
            columns[name][numbers] = table[name].to_numpy(dtype=float)[rows]
        return replace(scene, columns=columns)


def has_lines(topology: Topology) -> bool:
    """Return whether a graph's nodes stand for lines, such as branches of a grid or streets.

    A line graph knows which of its lines meet, and `extras["segments"]` holds the coordinates of
    their ends. Either is enough.
    """
    return is_line_graph(topology) or "segments" in topology.extras


def scene_of_result(result: Any) -> Scene:
    """Return the scene of a simulated cascade, with the edges that were cut among its parts."""
    if not isinstance(result, SimulationResult):
        kind = "a result of theory" if isinstance(result, Result) else f"a {type(result).__name__}"
        raise TypeError(
            f"result is {kind}, which has no single nodes to draw. Give what simulate returns."
        )
    return _scene_of_system(result.system, result).with_columns_of(result.edges)


def scene_of(subject: Any) -> Scene:
    """Return the scene of anything that `network_map` draws.

    A `Plan` is not accepted, so callers pass its `system`.
    """
    if isinstance(subject, Risk):
        scene = _scene_of_system(subject.system, None)
        return scene.with_columns_of(subject.nodes.rename(columns={"service": SERVICE}))
    if isinstance(subject, Restoration):
        schedule = subject.schedule.assign(order=np.arange(len(subject.schedule)) + 1)
        return _scene_of_system(subject.system, None).with_columns_of(schedule)
    if isinstance(subject, Result):
        return scene_of_result(subject)
    if isinstance(subject, System):
        return _scene_of_system(subject, None)
    layers = subject if isinstance(subject, Mapping) else {_UNNAMED: subject}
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


def _scene_of_system(system: System, result: SimulationResult | None) -> Scene:
    """Return the scene of a system, with its loads, and with its failures if there is a result."""
    draw = draw_of(system)  # the system's concrete graphs, loads and links, as arrays
    _check_size(int(draw.start[-1]), _MOST_NODES, "nodes")
    links = _drawable_links(draw.topologies, draw.links)
    columns = {}
    if not all(map(is_bare, system.networks.values())):  # a bare network has no loads
        columns["load"] = np.concatenate([network.load for network in draw.networks])
        columns["capacity"] = np.concatenate([network.capacity for network in draw.networks])
    if result is not None:
        # `columns` is still empty if no network has loads.
        for name in ("load", "failed_at") if columns else ("failed_at",):
            columns[name] = result.nodes[name].to_numpy(dtype=float, na_value=np.nan)
        columns[SERVICE] = result.nodes["service"].to_numpy()
    return Scene(
        draw.names, draw.topologies, links, draw.dependencies, columns, result, draw.graph_memo
    )


def _drawable_links(graphs: list[Topology], links: LinkedNodes) -> Array:
    """Return the links as rows of two node numbers.

    Those between two complete networks are left out, since all their nodes receive load anyway.
    """
    start = _first_numbers(graphs)
    rows = [np.zeros((0, 2), dtype=int)]
    # Node `here[k]` of layer i is linked to node `there[k]` of layer j.
    for (i, j), (here, there) in links.items():
        if not (graphs[i].is_complete and graphs[j].is_complete):
            rows.append(np.column_stack([start[i] + here, start[j] + there]))
    edges = sum(graph.n_edges for graph in graphs if not (graph.is_complete or has_lines(graph)))
    _check_size(edges + sum(map(len, rows)), _MOST_LINES, "edges and links")
    return np.concatenate(rows)


def _first_numbers(topologies: list[Topology]) -> Array:
    """Return the number of each layer's first node, and then the count of all nodes."""
    return np.cumsum([0, *(topology.n_nodes for topology in topologies)])


def _check_size(count: int, most: int, things: str) -> None:
    if count > most:
        raise TooLargeToDraw(
            f"The system is too large to draw: it has {count:,} {things}, "
            f"and the limit is {most:,}."
        )


def numbers_of(scene: Scene, argument: str, nodes: Iterable[Hashable]) -> list[list[int]]:
    """Return the numbers of each node that is given by label, as `(network, label)`, or by name.

    Each gets a list, since a label or a name may occur in several layers.

    `argument` is the user's option that gave the nodes, which the error for an unknown one names.
    """
    known: dict[Hashable, list[int]] = {}
    layers = scene.layer_of[: scene.n_nodes]
    pairs = [(scene.names[i], label) for i, label in zip(layers, scene.labels, strict=True)]
    for keys in (scene.part_names, pairs, scene.labels):  # the later ones take precedence
        numbers_by_key: dict[Hashable, list[int]] = {}
        for number, key in enumerate(keys):
            numbers_by_key.setdefault(key, []).append(number)
        known |= numbers_by_key
    nodes = list(nodes)
    for node in nodes:
        if node not in known:
            raise ValueError(f"{argument} names {node!r}, which is no node. {suggest(node, known)}")
    return [known[node] for node in nodes]


def parts_in_rows(scene: Scene, table: pd.DataFrame) -> tuple[Array, Array]:
    """Return two arrays of equal length: rows of a table, and the parts that they name.

    A row occurs more than once if it names several parts.
    """
    edges = {(u, v): scene.n_nodes + i for i, (u, v) in enumerate(scene.marked_edges.tolist())}
    rows, numbers = [], []
    for suffix in _suffixes(table):
        rows_with_ends, ends = _ends_in_rows(scene, table, suffix)
        rows += rows_with_ends.tolist()
        numbers += [u if u == v else edges[u, v] for u, v in ends.tolist()]
    return np.array(rows, dtype=int), np.array(numbers, dtype=int)


def _suffixes(table: pd.DataFrame) -> list[str]:
    """Return the suffix of each column that names a node: "" for `node`, and "_2" for `node_2`."""
    return [name[4:] for name in map(str, table) if re.fullmatch(r"node(_\d+)?", name)]


def _ends_in_rows(scene: Scene, table: pd.DataFrame, suffix: str) -> tuple[Array, Array]:
    """Return rows of a table, and for each the two nodes of its edge, or its node twice.

    `suffix` picks the columns: "" for `network`, `node` and `other_end`, and "_2" for
    `network_2` and so on, where a row of `contingencies` names two parts that fail together.
    """
    table = table.reset_index(drop=True)
    networks, others = table.get(f"network{suffix}"), table.get(f"other_end{suffix}")
    rows, numbers = _nodes_in_rows(scene, networks, table[f"node{suffix}"])
    ends = np.column_stack([numbers, numbers])
    if others is not None:
        with_edge, other_ends = _nodes_in_rows(scene, networks, others.dropna())
        # Both look-ups list their rows in the same order, provided that an edge's two ends are
        # found in the same layers. A column of networks ensures that.
        ends[np.isin(rows, with_edge), 1] = other_ends
    is_undirected = ~np.array([t.directed for t in scene.topologies])[scene.layer_of[numbers]]
    # An undirected edge has its lower end first, so that both ways of naming it match.
    ends[is_undirected] = np.sort(ends[is_undirected], axis=1)
    return rows, ends


def _nodes_in_rows(
    scene: Scene, networks: pd.Series | None, nodes: pd.Series
) -> tuple[Array, Array]:
    """Return rows of a table and their nodes' numbers.

    Without networks, all layers are searched.
    """
    if networks is not None and scene.names == (_UNNAMED,):
        # Tables call a lone graph `ONLY_NAME`, while its layer is called `_UNNAMED`.
        networks = networks.map(str).replace(ONLY_NAME, _UNNAMED)
    found_rows, found_numbers = [], []
    for layer, (name, topology) in enumerate(zip(scene.names, scene.topologies, strict=True)):
        rows = (
            nodes.index if networks is None else nodes.index[networks[nodes.index].map(str) == name]
        )
        labels = nodes[rows].tolist()
        positions = find_nodes(topology, labels)  # negative for a label that is not found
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
            f"The table has a node {nodes[lost].tolist()[0]!r}{place}, and the map has none. "
            "Draw the system that the table was made from."
        )
    return all_rows, np.concatenate(found_numbers)


def linked_in_rows(scene: Scene, links: pd.DataFrame) -> Array:
    """Return the numbers of the two nodes in each row of a table of links."""
    links = links.reset_index(drop=True)
    pairs = np.zeros((len(links), 2), dtype=int)
    for side, end in enumerate(("source", "target")):
        rows, numbers = _nodes_in_rows(scene, links[f"{end}_network"], links[end])
        pairs[rows, side] = numbers
    return pairs
