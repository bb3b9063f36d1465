"""Finding the nodes that a user or a table names."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from topocascade._support.checks import suggest
from topocascade._support.types import Array
from topocascade.graphs.topology import find_nodes
from topocascade.plot.pictures.scene import Scene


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
