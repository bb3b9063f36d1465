"""The report of `topocascade inspect`, which shows what the readers make of a file.

The file is read as its reader would read it, except that warnings are collected and not issued.
Grids, road networks and transit feeds write their own reports (`Format.report`). This module writes
those of graphs and of plain tables. To "doubt" something is to warn that it may be misread.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `note` records a remark that only `topocascade inspect` shows. Its
`option` spells an option for a message, as the user would type it. Its `warn` adds the message to
both of its lists, `notes` and `doubts`, and issues no warning while it is `quiet`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.checks import counted, warn
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs.columns import find_ends, normalised_name
from topocascade.graphs.topology import Topology
from topocascade.io import formats
from topocascade.io.archive import is_archive, report_archive
from topocascade.io.cells import DISPLAY_NAMES, ID_NAMES, find
from topocascade.io.format import Format, Report, graph_facts
from topocascade.io.graph_files import (
    build_topology,
    is_file,
    join_nodes,
    node_table,
    open_graph,
    parse_graph,
)
from topocascade.io.layers import join_nodes_by_layer, layer_of_rows, name_layers, split_layers
from topocascade.io.options import Choice, FilePath, Spelling, as_argument
from topocascade.io.source import FileError, Source
from topocascade.io.tables import load_table

_GRAPH_OPTIONS = ("format", "source", "target", "layer", "directed", "variable")
_TNTP_AND_GTFS_OPTIONS = ("flow", "date", "start", "end")


def inspect_file(
    path: FilePath,
    *,
    nodes: FilePath | None = None,
    node_id: Choice = None,
    label: str | None = None,
    layer_names: FilePath | None = None,
    ids: Sequence[str] = (),
    spelling: Spelling = as_argument,
    **options: Any,
) -> Report:
    """Read a file of any format and report on it, with each warning that its reader would give.

    Args:
        path: The file.
        nodes: A file of node attributes, as in `read_graph`.
        node_id: Its column of ids, by name or by position from 0.
        label: A node attribute to use as the labels.
        layer_names: A file of the layers' ids and names, as in `read_layers`.
        ids: Columns of node ids, as in `read_table`. With any, the file is read as a plain table.
        spelling: Writes an option in a message, as `header=True` or as `--header`.
        **options: The readers' arguments in `_GRAPH_OPTIONS` and `_TNTP_AND_GTFS_OPTIONS`, and the
            options of `read_table` for a table's layout, such as `separator` and `encoding`.
    """
    if is_archive(path):
        return report_archive(path)
    reader_options = {
        name: options.pop(name, None) for name in (*_GRAPH_OPTIONS, *_TNTP_AND_GTFS_OPTIONS)
    }
    # Only the layout options remain in `options`. Despite its name, `open_graph` makes the `Source`
    # of any file, and reads nothing yet.
    file = open_graph(path, options, **reader_options)
    file.quiet = True
    file.spelling = spelling
    node_arguments = {
        "nodes": nodes,
        "node_id": node_id,
        "label": label,
        "layer_names": layer_names,
    }
    try:
        report = _report(file, node_arguments, ids)
    except FileError:
        for doubt in file.doubts:  # they may explain the error
            warn(doubt, ReadingWarning)
        raise
    notes = [note for note in file.notes if note not in file.doubts]
    return replace(report, notes=notes, warnings=file.doubts)


def _report(file: Source, node_arguments: dict[str, Any], ids: Sequence[str]) -> Report:
    """Return the report that suits the file. `ids` names a plain table's columns of node ids."""
    if ids:
        _refuse_arguments(file, node_arguments, "a plain table")
        file.refuse_options([*_GRAPH_OPTIONS, *_TNTP_AND_GTFS_OPTIONS], "a plain table")
        return _report_table(file, ids)
    # `for_report` also lets an extension such as .tntp select a format that `read_graph` does not
    # parse. Such a file is reported as its own reader would read it.
    file_format = formats.find_format(file, for_report=True)
    if file_format.report is not None:
        _refuse_arguments(file, node_arguments, formats.file_phrase(file_format))
        formats.require_options_apply(file, file_format)
        return file_format.report(file)
    given = [
        *node_arguments.values(),
        *map(file.options.get, (*_GRAPH_OPTIONS, *_TNTP_AND_GTFS_OPTIONS)),
    ]
    if file_format is formats.ANY_TABLE and set(given) == {None} and _describes_nodes(file):
        both = f"{file.option('source')} and {file.option('target')}"
        report = _report_table(file, ids)
        file.note(f"it was not read as edges. If it lists them, give {both}.")
        return report
    return _report_graph(file, file_format, **node_arguments)


def _refuse_arguments(file: Source, arguments: dict[str, Any], kind: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise file.error(f"{file.option(name)} does not apply to {kind}. Remove it.")


def _describes_nodes(file: Source) -> bool:
    """Return whether a table lists nodes: it has ids or names, but no source and target."""
    try:
        names = load_table(replace(file, notes=[], doubts=[])).names
    except FileError:
        return False  # the caller then tries it as an edge list, as `read_graph` would
    has_ids = find(names, ID_NAMES + DISPLAY_NAMES) is not None
    return has_ids and not find_ends(names)


def _report_table(file: Source, ids: Sequence[str]) -> Report:
    """Report a table's size and columns, and record a warning for each faulty column."""
    table = load_table(file, expected=ids)
    id_positions = [table.position(name, "ids") for name in ids]
    # `used` leaves out the columns with neither a name nor content. `values` raises an error for
    # unclear numbers, such as --- or an ambiguous 1,234. That message already names the file, so it
    # goes straight into `doubts`.
    for position in table.used:
        try:
            if position not in id_positions:
                _doubt_text(file, table.names[position], table.values(position))
        except FileError as error:
            file.doubts.append(str(error))
    names = [table.names[position] for position in table.used]
    return Report("table", {"rows": len(table.lines), "columns": names})


def _report_graph(
    file: Source,
    file_format: Format,
    nodes: FilePath | None,
    node_id: Choice,
    label: str | None,
    layer_names: FilePath | None,
) -> Report:
    """Report a graph as `read_graph` reads it, and its layers as `read_layers` reads them.

    The facts describe one graph of all edges. Counts for each layer are added if the user asked for
    layers, or if every edge names one. A layer is one network of a multilayer file, such as "bus".
    """
    # The user asks for layers with `layer` or `layer_names`. The parser of edge lists then expects
    # a layer column, even in a file with no header.
    file.layered = file.options.get("layer") is not None or layer_names is not None
    # Options such as `decimal` may be meant for these other files. `with_tables` keeps them from
    # being refused where the graph's own format has no use for them.
    with_tables = is_file(nodes) or is_file(layer_names)
    parsed = parse_graph(file, file_format, with_tables=with_tables)
    # `parsed.layer` names the edge attribute that holds the layer, or is None. Unasked, we split
    # only if every edge has a value in it, because OpenStreetMap gives a "layer" to bridges and
    # tunnels alone, and means their height by it.
    all_in_layers = parsed.layer and not pd.isna(parsed.edge_attributes[parsed.layer]).any()
    layers = split_layers(file, parsed) if all_in_layers or file.layered else {}
    table = node_table(file, nodes, node_id)
    # A node table with a layer column has a row for each node in each of its layers. `row_layers`
    # then holds each row's layer. Without that column it is None.
    row_layers = layer_of_rows(table, parsed) if table is not None and layers else None
    if table is not None and row_layers is not None:
        layers = join_nodes_by_layer(layers, table, row_layers)
        # The graph of all edges needs one row for each node, so it gets the first (`read_graph`
        # would refuse the repeated ids). Only those rows are checked for stray text below.
        table = table.take(np.flatnonzero(~pd.Series(table.ids).duplicated()))
    graph = build_topology(file, join_nodes(parsed, table), label)
    _doubt_attributes(file, graph)

    names = name_layers(file, layer_names, list(layers))
    parts = {names[name]: build_topology(file, part, None) for name, part in layers.items()}
    counts = {name: {"nodes": part.n_nodes, "edges": part.n_edges} for name, part in parts.items()}
    return Report(file_format.title, graph_facts(graph), counts)


def _doubt_attributes(file: Source, graph: Topology) -> None:
    """Warn of stray text in each attribute of the nodes and of the edges."""
    # `records` holds the edges as the file listed them, with their attributes. Every graph from
    # `build_topology` has it.
    assert graph.records is not None
    for name, values in (*graph.node_attributes.items(), *graph.records.attributes.items()):
        _doubt_text(file, name, values)


def _doubt_text(file: Source, name: str, values: Any) -> None:
    """Warn of a column that is at least half numbers, but has some text among them.

    The readers accept such a column, and it becomes an error only when it is used as numbers.
    """
    if values.dtype != object or normalised_name(name) in (*ID_NAMES, *DISPLAY_NAMES):
        return
    texts = [value for value in values if isinstance(value, str)]
    if texts and len(texts) <= sum(isinstance(value, int | float) for value in values):
        file.warn(
            f"{name!r} has {counted(len(texts), 'text')} among its numbers, such as {texts[0]!r}, "
            "so it cannot serve as a load or a capacity."
        )
