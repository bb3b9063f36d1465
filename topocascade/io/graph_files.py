"""`read_graph`, and the steps from a file to a `Topology` that `read_layers` shares.

- `open_graph` checks the options and makes the `Source`, which stands for the file.
- `parse_graph` has the file's format parse it into a `Parsed`: plain arrays of nodes and edges.
- `node_table` loads the optional table of node attributes, and `join_nodes` adds it by id.
- `build_topology` settles the direction, weights, labels and coordinates.

A node's id is what the file calls it, and its label is what the `Topology` calls it. They are the
same unless the user passes `label=`, so `Parsed.labels` still holds the ids. A layer is one of the
networks in a multilayer file; `read_graph` puts the edges of all layers into one graph.

A `Source` also words the messages about its file. `warn` issues a warning, `note` records a remark
that only `topocascade inspect` shows, and `option` spells an option's name as the user would type
it, in Python or on the command line. The values that the user gave are in its `options`.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from topocascade._support.checks import listing, suggest
from topocascade._support.types import Array
from topocascade.graphs.columns import find_coordinates, normalised_name
from topocascade.graphs.topology import Topology
from topocascade.io import cells, formats
from topocascade.io.cells import DISPLAY_NAMES, ID_NAMES, INDEX, LAYER_NAMES, as_label, find
from topocascade.io.format import Format, Parsed
from topocascade.io.options import SHARED_OPTIONS, AllOptions, Choice, FilePath, Options, checked
from topocascade.io.source import Source
from topocascade.io.tables import load_table


def read_graph(
    path: FilePath,
    *,
    nodes: FilePath | pd.DataFrame | None = None,
    directed: bool | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    node_id: str | int | None = None,
    label: str | None = None,
    format: str | None = None,
    variable: str | None = None,
    **options: Unpack[Options],
) -> Topology:
    """Read a graph from a file.

    It may be an edge list, an adjacency matrix or an adjacency list, as text or xlsx; or GraphML,
    GEXF, GML, node-link JSON, GeoJSON, Pajek, Matrix Market or a MATLAB matrix. A reading that is
    in doubt gives a warning, which names the option that settles it.

    Args:
        path: The file, which may be compressed. Its content tells the format.
        nodes: A table of node attributes, as a file or a DataFrame. Its columns can then be named
            as the `load`, `free_space` or `capacity` of a `Network`. A column replaces the graph
            file's node attribute of the same name, even for nodes that have no row.
        directed: Whether edges run one way. By default they do only if the file says so, or if it
            is a matrix that is not symmetric.
        source: An edge list's column of first ends, by name or by position from 0.
        target: Its column of second ends.
        node_id: The column of ids in `nodes`.
        label: A node attribute to use as the labels, in place of the ids.
        format: Overrules the guess: `"edgelist"`, `"matrix"`, `"adjlist"`, `"graphml"`, `"gexf"`,
            `"gml"`, `"json"`, `"geojson"`, `"pajek"`, `"mtx"` or `"mat"`. It also silences
            the warnings that a table may be of another kind, or that an id may be misspelt.
        variable: The matrix to read from a MATLAB file that holds several, as `"A"` or
            `"Problem.A"`.
        **options: How a table is laid out, such as its `header`; `read_table` describes them all.
            `encoding`, `decimal` and `replace` also hold for `nodes`.

    Returns:
        The graph, with the file's attributes and coordinates. Give it to `Network`. If the edges
        have no `weight`, a numeric attribute `value` serves as one.

    Raises:
        ValueError: The file is damaged, is in a format that is not read, or is ambiguous. The
            message names the option that settles it and, where it can, the line.
        TypeError: An option is not known, or is of the wrong type.
        OSError: A file cannot be opened.
    """
    file = open_graph(
        path,
        options,
        format=format,
        directed=directed,
        source=source,
        target=target,
        variable=variable,
    )
    table = node_table(file, nodes, node_id)
    parsed = parse_graph(file, formats.find_format(file), with_tables=is_file(nodes))
    return build_topology(file, join_nodes(parsed, table), label)


def open_graph(path: FilePath, options: Any, **arguments: Any) -> Source:
    """Return the `Source` of a graph file, with the table `options` and the reader's arguments."""
    if arguments["directed"] not in (None, True, False):
        raise TypeError(f"directed is {arguments['directed']!r}. Give True, False or None.")
    return Source(path, checked(options) | cast(AllOptions, arguments))


def parse_graph(file: Source, file_format: Format, *, with_tables: bool = False) -> Parsed:
    """Parse the file in the given format, and find the edge attribute that names the layer.

    `with_tables` says that the call reads other tables as well. Options such as `decimal` are then
    accepted for their sake, even if this format has no use for them.

    The result's `layer` is the attribute that the format marks as the layer, or else the one that
    the user named, or by default one with a name such as `layer`. It is None if there is no such
    attribute, which `read_layers` reports when it splits the graph.
    """
    if file_format.parse is None:
        raise file.error(
            f"it is {formats.file_phrase(file_format)}. Read it with {file_format.reader}."
        )
    for_tables = SHARED_OPTIONS if with_tables else ()
    formats.require_options_apply(file, file_format, also=["directed", "layer", *for_tables])
    parsed = file_format.parse(file)
    if parsed.layer is not None:
        return parsed
    layer = file.options.get("layer")
    names = list(parsed.edge_attributes)
    position = find(names, LAYER_NAMES if layer is None else [layer])
    parsed.layer = None if position is None else names[position]
    return parsed


def build_topology(file: Source, parsed: Parsed, label: str | None) -> Topology:
    """Return the topology of a parsed graph. `label` names a node attribute to use as labels.

    In a directed graph, each two-way edge becomes two arcs. Coordinates are taken from node
    attributes with names such as `x`, `lon` or `stop_lon`.
    """
    if not parsed.labels:
        raise file.error("it holds no nodes.")
    asked_directed = file.options.get("directed")
    directed = parsed.directed if asked_directed is None else bool(asked_directed)
    sources, targets = parsed.sources, parsed.targets
    attributes = _with_weight(parsed.edge_attributes)
    # `two_way` masks the edges that the file says run both ways. Where it is None, each edge of a
    # directed graph is one arc, from its first end to its second.
    if directed and parsed.two_way is not None:
        needs_reverse = parsed.two_way & (sources != targets)
        sources = np.concatenate([parsed.sources, parsed.targets[needs_reverse]])
        targets = np.concatenate([parsed.targets, parsed.sources[needs_reverse]])
        attributes = {
            name: np.concatenate([column, column[needs_reverse]])
            for name, column in attributes.items()
        }
    # Strip prefixes, so that `stop_lon` is recognised as `lon`.
    unprefixed = {
        re.sub(r"(?i)^(node|stop|station)[_ ]?", "", name): values
        for name, values in parsed.node_attributes.items()
    }
    topology = Topology.from_edges(
        parsed.labels if label is None else _labels_from_attribute(file, parsed, label),
        sources,
        targets,
        directed=directed,
        node_attributes=parsed.node_attributes,
        edge_attributes=attributes,
        coordinates=find_coordinates(unprefixed),
    )
    # The extras are further facts from the file, such as its coordinate reference system.
    return replace(topology, extras=parsed.extras) if parsed.extras else topology


def _with_weight(given: Mapping[str, Array]) -> dict[str, Array]:
    """Return the edges' attributes, with the weight named `weight`.

    A `weight` in another letter case is renamed. Failing that, `value` is the weight, as in GML and
    D3, unless it holds text. It is copied, so that it can still be asked for by its own name.
    """
    attributes = dict(given)
    names = list(attributes)
    if (position := find(names, ["weight", "value"])) is not None:
        name = names[position]
        if name.casefold() == "weight":
            attributes["weight"] = attributes.pop(name)
        elif attributes[name].dtype != object:
            attributes["weight"] = attributes[name]
    return attributes


def is_file(given: object) -> bool:
    """Return whether an argument names a file, and is not None or a table in memory."""
    return given is not None and not isinstance(given, pd.DataFrame | Mapping)


def node_table(
    file: Source, nodes: FilePath | pd.DataFrame | None, node_id: Choice
) -> NodeTable | None:
    """Return the table that the user gave as `nodes`, or None if there is none."""
    if nodes is None and node_id is not None:
        column, table = file.option("node_id"), file.option("nodes")
        raise ValueError(
            f"{column} names a column of {table}. Give that table, or remove {column}."
        )
    return None if nodes is None else load_nodes(file, nodes, node_id)


def join_nodes(parsed: Parsed, table: NodeTable | None) -> Parsed:
    """Return the graph with the table's attributes, and with the nodes that only the table has."""
    if table is None:
        return parsed
    isolated = table.absent_from(parsed.labels)
    labels = [*parsed.labels, *isolated]
    from_file = {
        name: pad_with_missing(values, len(isolated))
        for name, values in parsed.node_attributes.items()
    }
    if isolated:
        table.source.warn(
            f"added {len(isolated):,} node(s) that have no edge: {listing(isolated, 5)}."
        )
    return replace(parsed, labels=labels, node_attributes=from_file | table.attributes_of(labels))


def _labels_from_attribute(file: Source, parsed: Parsed, label: str) -> Sequence[Hashable]:
    """Return the values of the node attribute `label`, which must be complete and distinct."""
    names = list(parsed.node_attributes)
    position = find(names, [label])
    if position is None:
        hint = suggest(label, names) if names else f"Add some with {file.option('nodes')}."
        raise file.error(f"{file.option('label', label)} is not a node attribute. {hint}")
    values = parsed.node_attributes[names[position]]
    if (gaps := pd.isna(values)).any():
        node = parsed.labels[gaps.argmax()]
        raise file.error(
            f"node {node!r} has no {label!r}. Fill it in, or remove {file.option('label')}."
        )
    labels = [as_label(value) for value in values.tolist()]
    repeated, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise file.error(
            f"{count} nodes have the {label} {repeated!r}. Rename them, or remove "
            f"{file.option('label')} to keep them apart by id."
        )
    return labels


# --------------------------------------------------------------------------------------------------
# Tables of node attributes
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class NodeTable:
    """A table with a row for each node: its id, and a value in each array of `attributes`.

    `lines` holds each row's line in the file, or its position in a DataFrame, for messages.
    """

    source: Source
    ids: Array
    attributes: dict[str, Array]
    lines: Array

    def take(self, rows: Array) -> NodeTable:
        """Return the table of these rows, given as positions or as a mask."""
        attributes = {name: values[rows] for name, values in self.attributes.items()}
        return NodeTable(self.source, self.ids[rows], attributes, self.lines[rows])

    def absent_from(self, labels: Sequence[Hashable]) -> list[Hashable]:
        """Return the ids that are not among the labels. It is an error if no id is among them."""
        known, ids = set(labels), self.by_label()
        if known.isdisjoint(ids):
            raise self.source.error(
                f"none of its ids ({listing(ids, 3)}) is a node of the graph "
                f"({listing(labels, 3)}). Name the column of ids with "
                f"{self.source.option('node_id')}."
            )
        return [label for label in ids if label not in known]

    def by_label(self) -> dict[Hashable, int]:
        """Return the row of each id. A repeated id is an error."""
        rows: dict[Hashable, int] = {}
        for row, label in enumerate(self.ids.tolist()):
            if rows.setdefault(label, row) != row:
                raise self.source.error(
                    f"the id {label!r} is also on line {self.lines[rows[label]]}. Keep one row for "
                    f"each id, or name the column of ids with {self.source.option('node_id')}.",
                    self.lines[row],
                )
        return rows

    def attributes_of(self, labels: Sequence[Hashable]) -> dict[str, Array]:
        """Return the columns in the order of `labels`, with gaps for nodes that have no row."""
        by_label = self.by_label()
        rows = np.array([by_label.get(label, -1) for label in labels])
        lacking = [labels[position] for position in np.flatnonzero(rows < 0).tolist()]
        if lacking:
            self.source.warn(f"it has no row for {len(lacking):,} node(s): {listing(lacking, 5)}.")
        # A node without a row has the index -1, which picks the missing value appended here.
        gaps = 1 if lacking else 0
        return {
            name: pad_with_missing(values, gaps)[rows] for name, values in self.attributes.items()
        }


def pad_with_missing(values: Array, gaps: int) -> Array:
    """Return the column with `gaps` missing values appended: NaN among numbers, or else None."""
    gap = np.nan if values.dtype.kind in "iuf" else None
    return np.concatenate([values, np.full(gaps, gap)]) if gaps else values


def load_nodes(
    file: Source, given: FilePath | pd.DataFrame, node_id: str | int | None, argument: str = "nodes"
) -> NodeTable:
    """Load a table of nodes from a file or a DataFrame, which the user gave as `argument`.

    The ids are in the column `node_id`, or in one with a name such as `id`, or else in the first.
    Only the node files of the Netzschleuder repository differ: their column `index` comes before
    `id`. `file` is the graph's file, whose encoding and other shared options hold here too.
    """
    if isinstance(given, pd.DataFrame):
        # A DataFrame has no path, so this phrase takes the path's place in messages.
        description = f"the table in {argument}="
        return _from_frame(file.companion(description, argument), given, node_id)
    source = file.companion(given, argument)
    table = load_table(source, expected=[node_id])
    if node_id is not None:
        id_column = table.position(node_id, "node_id")
    elif INDEX in table.names and table.layout.comment_above == table.names:
        # Netzschleuder writes its header as a comment, "# index, name, ...", and its edges refer
        # to the column `index`, even where the nodes also have an `id`.
        id_column = table.names.index(INDEX)
    else:
        # `used` lists the positions of all columns but those with neither a name nor content.
        id_column = _id_column(table.names, fallback=table.used[0])
        # INDEX is "index", which is also the name given to an unnamed first column. It may hold
        # mere row numbers that match the graph's ids by chance, so it earns a warning.
        report = source.warn if table.names[id_column] == INDEX else source.note
        advice = f"{source.option('node_id')} names the column."
        report(f"took the ids from the column {table.names[id_column]!r}. {advice}")
    table.require_filled(id_column)
    # Names of nodes and layers are read by `labels`, which keeps "007" and "1.50" as text. Other
    # columns are read by `values`, as numbers where they can be; `traceable` lets a stray word
    # remember its line for a later error. `ids` is like `labels`, but may also read 2.0 as 2.
    attributes = {
        name: table.labels(position)
        if normalised_name(name) in (*DISPLAY_NAMES, *LAYER_NAMES)
        else table.values(position, traceable=True)
        for position, name in enumerate(table.names)
        if position != id_column and position in table.used
    }
    return NodeTable(source, table.ids([id_column])[0], attributes, table.lines)


def _id_column(names: Sequence[str], fallback: int = 0) -> int:
    """Return the position of the column with a name such as `id`, or else `fallback`."""
    position = find(names, ID_NAMES)
    return fallback if position is None else position


def _from_frame(source: Source, frame: pd.DataFrame, node_id: str | int | None) -> NodeTable:
    """Return a DataFrame as a table of nodes.

    A named index becomes the first column. An unnamed one is dropped if a column has a name such
    as `id`, or if it holds signed integers, which are taken for row numbers; otherwise it too
    becomes the first column. A `node_id` given as a position counts that new column.
    """
    has_id_column = find([str(name) for name in frame.columns], ID_NAMES) is not None
    if frame.index.name is not None or not (has_id_column or frame.index.dtype.kind == "i"):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name).strip() for name in frame.columns]
    if node_id is None:
        id_column: int | None = _id_column(names)
    else:
        id_column = node_id if isinstance(node_id, int) else find(names, [node_id])
    if id_column is None or not 0 <= id_column < len(names):
        raise source.error(f"node_id={node_id!r} is not a column. {suggest(node_id, names)}")
    if (gaps := frame.iloc[:, id_column].isna()).any():
        raise source.error(
            f"row {gaps.idxmax()} has no {names[id_column]!r}. Fill it in or drop the row."
        )
    ids = cells.objects(cells.as_ids(frame.iloc[:, id_column]))
    attributes = {
        name: frame.iloc[:, i].to_numpy() for i, name in enumerate(names) if i != id_column
    }
    return NodeTable(source, ids, attributes, np.arange(len(frame)))
