"""`read_layers`, which reads a multilayer network from one file.

The file is any graph file in which each edge names its layer, such as this edge list:

    source,target,layer
    Bank,Monument,metro
    Bank,Aldgate,bus

It is parsed as one graph (a `Parsed`, see `format.py`), whose edges are then grouped by layer. Each
group becomes a `Topology` of the nodes that its edges touch.

A layer's id is what the file calls it, as text. Its name is the key in the result: the id, unless
the user gives `layer_names`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.io.cells import DISPLAY_NAMES, as_ids, as_label, find, near_twins, objects
from topocascade.io.format import Parsed
from topocascade.io.formats import find_format
from topocascade.io.graph_files import (
    NodeTable,
    build_topology,
    is_file,
    join_nodes,
    load_nodes,
    node_table,
    open_graph,
    parse_graph,
)
from topocascade.io.options import FilePath, Options
from topocascade.io.source import Source


def read_layers(
    path: FilePath,
    *,
    nodes: FilePath | pd.DataFrame | None = None,
    layer: str | int | None = None,
    layer_names: FilePath | pd.DataFrame | Mapping[Any, str] | None = None,
    directed: bool | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    node_id: str | int | None = None,
    label: str | None = None,
    format: str | None = None,
    **options: Unpack[Options],
) -> dict[str, Topology]:
    """Read a file whose edges each belong to a layer, as a topology for each layer's name.

    A layer holds the nodes that its edges touch, and any others that `nodes` lists for that layer.

    Args:
        path: A multiplex edge list (`layer node node weight`, with no header), a table with a
            layer column, or a graph file with such an edge attribute.
        nodes: A table of node attributes. If it has the layer column too, each row holds for that
            layer only, so that a station can have one load on the metro and another on the buses.
            The table and the edges must then have the same layers.
        layer: The column (by name, or by position from 0) or the edge attribute that holds each
            edge's layer. It is needed only if that is not named `layer`.
        layer_names: A dict from the layers' ids to names, or a table of the two.
        directed: Whether edges run one way. By default they do only if the file says so.
        source: An edge list's column of first ends, by name or by position from 0.
        target: Its column of second ends.
        node_id: The column of ids in `nodes`.
        label: A node attribute to use as the labels, in place of the ids.
        format: Overrules the guess, as in `read_graph`.
        **options: As for `read_table`. `encoding`, `decimal` and `replace` also hold for `nodes`
            and `layer_names`.

    Returns:
        A topology for each layer, by its name as text, in the order in which the layers appear.
        A node has the same label in all its layers, so that a `System` (a set of interdependent
        networks) can couple the layers by matching labels.

    Raises:
        ValueError: The file is damaged, is in a format that is not read, has no layers, or is
            ambiguous. The message names the option that settles it and, where it can, the line.
        TypeError: An option is not known, or is of the wrong type.
        OSError: A file cannot be opened.
    """
    file = open_graph(
        path, options, format=format, directed=directed, source=source, target=target, layer=layer
    )
    # This tells the parser of tables to expect a layer column, even in a file with no header.
    file.layered = True
    table = node_table(file, nodes, node_id)
    # Options such as `decimal` may be meant for these other files, and are then not refused.
    with_tables = is_file(nodes) or is_file(layer_names)
    parsed = parse_graph(file, find_format(file), with_tables=with_tables)
    row_layers = None if table is None else layer_of_rows(table, parsed)
    if table is not None and row_layers is None:
        # The table holds for all layers, so it is joined before the split. A node that only the
        # table has belongs to no layer.
        if unused := table.absent_from(parsed.labels):
            table.source.warn(f"left out {len(unused):,} node(s) in no layer: {listing(unused)}.")
        parsed.node_attributes |= table.attributes_of(parsed.labels)
    layers = split_layers(file, parsed)
    if table is not None and row_layers is not None:
        # Each row names its layer, so a node that has no edge there is added as an isolated one.
        layers = join_nodes_by_layer(layers, table, row_layers)
    names = name_layers(file, layer_names, list(layers))
    return {names[layer_id]: build_topology(file, part, label) for layer_id, part in layers.items()}


def split_layers(file: Source, parsed: Parsed) -> dict[str, Parsed]:
    """Return each layer's subgraph by the layer's id, in the order in which they appear."""
    if parsed.layer is None:
        names = list(parsed.edge_attributes)
        choices = f" The edges have {listing(names)}." if names else ""
        raise file.error(
            f"no layer column was found. Name it with {file.option('layer')}.{choices} "
            "read_graph reads one layer."
        )
    codes, names = pd.factorize(parsed.edge_attributes[parsed.layer])
    if (codes < 0).any():  # pandas gives a missing value the code -1
        edge = int(codes.argmin())
        ends = [parsed.labels[parsed.sources[edge]], parsed.labels[parsed.targets[edge]]]
        raise file.error(
            f"edge number {edge + 1}, from {ends[0]!r} to {ends[1]!r}, has no {parsed.layer!r}. "
            "Fill it in."
        )
    # Sort the edges by layer, keeping the file's order within each, and cut where a layer ends.
    edges_by_layer = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    parts = (_subgraph(parsed, edges) for edges in edges_by_layer)
    layers = dict(zip(map(_layer_id, names), parts, strict=True))
    for one, other in near_twins(list(layers)):
        file.warn(f"{one!r} and {other!r} are two layers. Is one a misspelling?")
    if n_isolated := len(parsed.labels) - len(np.union1d(parsed.sources, parsed.targets)):
        file.warn(f"left out {n_isolated:,} node(s) that have no edge, and so no layer.")
    return layers


def join_nodes_by_layer(
    layers: dict[str, Parsed], table: NodeTable, rows: Array
) -> dict[str, Parsed]:
    """Give each layer its own rows of the node table. `rows` holds each row's layer."""
    if unmatched := sorted(set(layers).symmetric_difference(rows)):
        raise table.source.error(
            f"only one of it and the edges has the layer {unmatched[0]!r}. Make them agree."
        )
    return {name: join_nodes(part, table.take(rows == name)) for name, part in layers.items()}


def _layer_id(layer: object) -> str:
    """Return a layer's id as text: the numbers 2 and 2.0 and the text " 2" all give "2"."""
    return str(as_label(layer))


def _subgraph(parsed: Parsed, edges: Array) -> Parsed:
    """Return the subgraph of the edges at these positions, without the attribute for the layer."""
    # `nodes` are positions in the whole graph, and `ends` are positions in `nodes`.
    nodes, ends = np.unique([parsed.sources[edges], parsed.targets[edges]], return_inverse=True)
    sources, targets = ends.reshape(2, -1)
    # `two_way` masks the edges that run both ways even if the graph is directed.
    two_way = None if parsed.two_way is None else parsed.two_way[edges]
    return Parsed(
        [parsed.labels[node] for node in nodes.tolist()],
        sources,
        targets,
        parsed.directed,
        two_way,
        {name: values[nodes] for name, values in parsed.node_attributes.items()},
        {name: v[edges] for name, v in parsed.edge_attributes.items() if name != parsed.layer},
        # Extras are further facts from the file. Those that are arrays have an entry for each edge.
        extras={k: v[edges] if isinstance(v, np.ndarray) else v for k, v in parsed.extras.items()},
    )


def layer_of_rows(table: NodeTable, parsed: Parsed) -> Array | None:
    """Return the layer of each row of the node table, or None if it has no layer column."""
    names = list(table.attributes)
    position = find(names, [parsed.layer])
    if position is None:
        return None
    return objects([_layer_id(layer) for layer in table.attributes[names[position]]])


def name_layers(
    file: Source, given: FilePath | pd.DataFrame | Mapping[Any, str] | None, layers: list[str]
) -> dict[str, str]:
    """Return the final name of each of the file's `layers`, by the user's `layer_names`.

    `given` is a mapping from ids to names, or a table of the two. With None, the ids are the names.
    """
    if given is None:
        return {layer: layer for layer in layers}
    if not isinstance(given, Mapping):
        # A table of layers has the form of a table of nodes: a column of ids (named like `id`, or
        # else the first), and the other columns as `attributes`. `by_label` gives each id's row.
        table = load_nodes(file, given, node_id=None, argument="layer_names")
        if not table.attributes:
            raise table.source.error("it needs two columns: each layer's id and its name.")
        name_column = find(list(table.attributes), DISPLAY_NAMES)
        texts = list(table.attributes.values())[name_column or 0]  # the first, failing a `name`
        given = {layer: texts[row] for layer, row in table.by_label().items()}
    by_id = {_layer_id(layer): str(name) for layer, name in given.items() if name is not None}
    # The graph's file may have the text "2.0" for the layer that `layer_names` calls 2. Each id is
    # therefore looked up as it is written, and then as a whole number.
    as_whole = dict(zip(layers, map(_layer_id, as_ids(layers)), strict=True))
    argument = file.option("layer_names")
    if unnamed := [
        layer for layer in layers if layer not in by_id and as_whole[layer] not in by_id
    ]:
        raise file.error(f"{argument} has no name for the layer(s) {listing(unnamed)}. Add them.")
    names = {layer: by_id[layer if layer in by_id else as_whole[layer]] for layer in layers}
    if len(set(names.values())) < len(layers):
        raise file.error(f"{argument} gives two layers the same name. Give each its own.")
    return names
