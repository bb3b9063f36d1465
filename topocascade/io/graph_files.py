"""Graph files as topologies."""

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
            as a network's `load`, `free_space` or `capacity`.
        directed: Whether edges run one way. By default they do only if the file says so, or if it
            is a matrix that is not symmetric.
        source: An edge list's column of first ends, by name or by position from 0.
        target: Its column of second ends.
        node_id: The column of ids in `nodes`.
        label: A node attribute to use as the labels, in place of the ids.
        format: Overrules the guess: `"edgelist"`, `"matrix"`, `"adjlist"`, `"graphml"`, `"gexf"`,
            `"gml"`, `"json"`, `"geojson"`, `"pajek"`, `"mtx"` or `"mat"`. It also silences
            the doubts about a table's shape and the spelling of its ids.
        variable: The matrix to read from a MATLAB file that holds several, as `"A"` or
            `"Problem.A"`.
        **options: As for `read_table`. `encoding`, `decimal` and `replace` also hold for `nodes`.

    Returns:
        The graph, with the file's attributes and coordinates. Give it to `Network`.

    Raises:
        ValueError: The file is damaged, is in a format that is not read, or leaves its reading
            open. The message names the line and the option that settles it.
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
    return build(file, joined(parsed, table), label)


def open_graph(path: FilePath, options: Any, **arguments: Any) -> Source:
    """A graph file with the user's `**options`, and the reader's own arguments that describe it."""
    if arguments["directed"] not in (None, True, False):
        raise TypeError(f"directed is {arguments['directed']!r}. Give True, False or None.")
    return Source(path, checked(options) | cast(AllOptions, arguments))


def parse_graph(file: Source, found: Format, *, with_tables: bool = False) -> Parsed:
    """The graph in a file. `with_tables` says that the call reads other tables as well."""
    if found.parse is None:
        raise file.error(f"it is {formats.a_file_of(found)}. Read it with {found.reader}.")
    for_tables = SHARED_OPTIONS if with_tables else ()
    formats.require_options_apply(file, found, also=["directed", "layer", *for_tables])
    parsed = found.parse(file)
    if parsed.layer is not None:
        return parsed
    layer = file.options.get("layer")
    names = list(parsed.edge_attributes)
    at = find(names, LAYER_NAMES if layer is None else [layer])
    parsed.layer = None if at is None else names[at]
    return parsed


def build(file: Source, parsed: Parsed, label: str | None) -> Topology:
    if not parsed.labels:
        raise file.error("it holds no nodes.")
    given = file.options.get("directed")
    directed = parsed.directed if given is None else bool(given)
    sources, targets = parsed.sources, parsed.targets
    attributes = _with_weight(parsed.edge_attributes)
    if directed and parsed.two_way is not None:
        back = parsed.two_way & (sources != targets)
        sources = np.concatenate([parsed.sources, parsed.targets[back]])
        targets = np.concatenate([parsed.targets, parsed.sources[back]])
        attributes = {name: np.concatenate([own, own[back]]) for name, own in attributes.items()}
    unprefixed = {
        re.sub(r"(?i)^(node|stop|station)[_ ]?", "", name): values
        for name, values in parsed.node_attributes.items()
    }
    topology = Topology.from_edges(
        parsed.labels if label is None else _relabelled(file, parsed, label),
        sources,
        targets,
        directed=directed,
        node_attributes=parsed.node_attributes,
        edge_attributes=attributes,
        coordinates=find_coordinates(unprefixed),
    )
    return replace(topology, extras=parsed.extras) if parsed.extras else topology


def _with_weight(given: Mapping[str, Array]) -> dict[str, Array]:
    """The edges' attributes, with the weight under that name. GML and D3 call it a value."""
    attributes = dict(given)
    names = list(attributes)
    if (found := find(names, ["weight", "value"])) is not None:
        name = names[found]
        if name.casefold() == "weight":
            attributes["weight"] = attributes.pop(name)
        elif attributes[name].dtype != object:
            attributes["weight"] = attributes[name]
    return attributes


def is_file(given: object) -> bool:
    return given is not None and not isinstance(given, pd.DataFrame | Mapping)


def node_table(
    file: Source, nodes: FilePath | pd.DataFrame | None, node_id: Choice
) -> NodeTable | None:
    if nodes is None and node_id is not None:
        column, table = file.option("node_id"), file.option("nodes")
        raise ValueError(
            f"{column} names a column of {table}. Give that table, or remove {column}."
        )
    return None if nodes is None else load_nodes(file, nodes, node_id)


def joined(parsed: Parsed, table: NodeTable | None) -> Parsed:
    """The graph with the table's attributes, and with its nodes that no edge names."""
    if table is None:
        return parsed
    extra = table.absent_from(parsed.labels)
    labels = [*parsed.labels, *extra]
    own = {name: padded(values, len(extra)) for name, values in parsed.node_attributes.items()}
    if extra:
        table.source.warn(f"added {len(extra):,} node(s) that have no edge: {listing(extra, 5)}.")
    return replace(parsed, labels=labels, node_attributes=own | table.attributes_of(labels))


def _relabelled(file: Source, parsed: Parsed, label: str) -> Sequence[Hashable]:
    names = list(parsed.node_attributes)
    found = find(names, [label])
    if found is None:
        hint = suggest(label, names) if names else f"Add some with {file.option('nodes')}."
        raise file.error(f"{file.option('label', label)} is not a node attribute. {hint}")
    values = parsed.node_attributes[names[found]]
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
# Tables with a row for each node.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class NodeTable:
    """Attributes by id. `lines` are rows' lines in a file, or their positions in a DataFrame."""

    source: Source
    ids: Array
    attributes: dict[str, Array]
    lines: Array

    def take(self, rows: Array) -> NodeTable:
        attributes = {name: values[rows] for name, values in self.attributes.items()}
        return NodeTable(self.source, self.ids[rows], attributes, self.lines[rows])

    def absent_from(self, labels: Sequence[Hashable]) -> list[Hashable]:
        """The ids that are not among the labels."""
        known, ids = set(labels), self.by_label()
        if known.isdisjoint(ids):
            raise self.source.error(
                f"none of its ids ({listing(ids, 3)}) is a node of the graph "
                f"({listing(labels, 3)}). Name the column of ids with "
                f"{self.source.option('node_id')}."
            )
        return [label for label in ids if label not in known]

    def by_label(self) -> dict[Hashable, int]:
        """Each id's row."""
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
        """The columns in the order of `labels`, with gaps for nodes that have no row."""
        by_label = self.by_label()
        rows = np.array([by_label.get(label, -1) for label in labels])
        lacking = [labels[position] for position in np.flatnonzero(rows < 0).tolist()]
        if lacking:
            self.source.warn(f"it has no row for {len(lacking):,} node(s): {listing(lacking, 5)}.")
        gaps = 1 if lacking else 0  # the row that -1 points to
        return {name: padded(values, gaps)[rows] for name, values in self.attributes.items()}


def padded(values: Array, gaps: int) -> Array:
    """The column with that many missing values after it."""
    gap = np.nan if values.dtype.kind in "iuf" else None
    return np.concatenate([values, np.full(gaps, gap)]) if gaps else values


def load_nodes(
    file: Source, given: FilePath | pd.DataFrame, node_id: str | int | None, argument: str = "nodes"
) -> NodeTable:
    if isinstance(given, pd.DataFrame):
        return _from_frame(file.companion(f"the table in {argument}=", argument), given, node_id)
    source = file.companion(given, argument)
    table = load_table(source, expected=[node_id])
    if node_id is not None:
        at = table.position(node_id, "node_id")
    elif INDEX in table.names and table.layout.comment_above == table.names:
        # Netzschleuder's edges refer to this column, even where the nodes also have an `id`.
        at = table.names.index(INDEX)
    else:
        at = _id_column(table.names, table.used[0])
        # Row numbers can match the graph's ids by chance.
        report = source.warn if table.names[at] == INDEX else source.note
        advice = f"{source.option('node_id')} names the column."
        report(f"took the ids from the column {table.names[at]!r}. {advice}")
    table.require_filled(at)
    attributes = {
        name: table.labels(position)
        if normalised_name(name) in (*DISPLAY_NAMES, *LAYER_NAMES)
        else table.values(position, traceable=True)
        for position, name in enumerate(table.names)
        if position != at and position in table.used
    }
    return NodeTable(source, table.ids([at])[0], attributes, table.lines)


def _id_column(names: Sequence[str], first: int = 0) -> int:
    found = find(names, ID_NAMES)
    return first if found is None else found


def _from_frame(source: Source, frame: pd.DataFrame, node_id: str | int | None) -> NodeTable:
    named = find([str(name) for name in frame.columns], ID_NAMES) is not None
    if frame.index.name is not None or not (named or frame.index.dtype.kind == "i"):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name).strip() for name in frame.columns]
    if node_id is None:
        at: int | None = _id_column(names)
    else:
        at = node_id if isinstance(node_id, int) else find(names, [node_id])
    if at is None or not 0 <= at < len(names):
        raise source.error(f"node_id={node_id!r} is not a column. {suggest(node_id, names)}")
    if (gaps := frame.iloc[:, at].isna()).any():
        raise source.error(f"row {gaps.idxmax()} has no {names[at]!r}. Fill it in or drop the row.")
    ids = cells.objects(cells.as_ids(frame.iloc[:, at]))
    attributes = {name: frame.iloc[:, i].to_numpy() for i, name in enumerate(names) if i != at}
    return NodeTable(source, ids, attributes, np.arange(len(frame)))
