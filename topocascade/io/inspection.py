"""A report of what the readers find in a file."""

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
from topocascade.io.cells import DISPLAY_NAMES, ID_NAMES, find
from topocascade.io.format import Format, Report, graph_facts
from topocascade.io.graph_files import build, is_file, joined, node_table, open_graph, parse_graph
from topocascade.io.layers import joined_by_layer, layer_of_rows, name_layers, split_layers
from topocascade.io.options import Choice, FilePath, Spelling, as_argument
from topocascade.io.source import FileError, Source
from topocascade.io.tables import load_table

_OF_EDGES = ("format", "source", "target", "layer", "directed", "variable")
_OF_OTHER_READERS = ("flow", "date", "start", "end")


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

    The arguments are those of the readers, and `spelling` is how advice writes them.
    """
    own = {name: options.pop(name, None) for name in (*_OF_EDGES, *_OF_OTHER_READERS)}
    file = open_graph(path, options, **own)
    file.quiet = True
    file.spelling = spelling
    of_graphs = {"nodes": nodes, "node_id": node_id, "label": label, "layer_names": layer_names}
    try:
        report = _report(file, of_graphs, ids)
    except FileError:
        for doubt in file.doubts:  # they may explain the error
            warn(doubt, ReadingWarning)
        raise
    notes = [note for note in file.notes if note not in file.doubts]
    return replace(report, notes=notes, warnings=file.doubts)


def _report(file: Source, of_graphs: dict[str, Any], ids: Sequence[str]) -> Report:
    if ids:
        _refuse(file, of_graphs, "a plain table")
        file.refuse_options([*_OF_EDGES, *_OF_OTHER_READERS], "a plain table")
        return _report_table(file, ids)
    found = formats.find_format(file, for_report=True)
    if found.report is not None:
        _refuse(file, of_graphs, formats.a_file_of(found))
        formats.require_options_apply(file, found)
        return found.report(file)
    given = [*of_graphs.values(), *map(file.options.get, (*_OF_EDGES, *_OF_OTHER_READERS))]
    if found is formats.ANY_TABLE and set(given) == {None} and _describes_nodes(file):
        both = f"{file.option('source')} and {file.option('target')}"
        report = _report_table(file, ids)
        file.note(f"it was not read as edges. If it lists them, give {both}.")
        return report
    return _report_graph(file, found, **of_graphs)


def _refuse(file: Source, arguments: dict[str, Any], kind: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise file.error(f"{file.option(name)} does not apply to {kind}. Remove it.")


def _describes_nodes(file: Source) -> bool:
    """Whether a table has a column of ids or names, and no two ends."""
    try:
        names = load_table(replace(file, notes=[], doubts=[])).names
    except FileError:
        return False  # read as edges, it loads or gets the error that read_graph would give
    has_ids = find(names, ID_NAMES + DISPLAY_NAMES) is not None
    return has_ids and not find_ends(names)


def _report_table(file: Source, ids: Sequence[str]) -> Report:
    table = load_table(file, expected=ids)
    labelled = [table.position(name, "ids") for name in ids]
    for position in table.used:
        try:
            if position not in labelled:
                _doubt_text(file, table.names[position], table.values(position))
        except FileError as error:
            file.doubts.append(str(error))
    names = [table.names[position] for position in table.used]
    return Report("table", {"rows": len(table.lines), "columns": names})


def _report_graph(
    file: Source,
    found: Format,
    nodes: FilePath | None,
    node_id: Choice,
    label: str | None,
    layer_names: FilePath | None,
) -> Report:
    file.layered = file.options.get("layer") is not None or layer_names is not None
    parsed = parse_graph(file, found, with_tables=is_file(nodes) or is_file(layer_names))
    # OpenStreetMap gives a "layer" to bridges and tunnels alone, and means their height by it.
    all_in_layers = parsed.layer and not pd.isna(parsed.edge_attributes[parsed.layer]).any()
    layers = split_layers(file, parsed) if all_in_layers or file.layered else {}
    table = node_table(file, nodes, node_id)
    own_rows = layer_of_rows(table, parsed) if table is not None and layers else None
    if table is not None and own_rows is not None:
        layers = joined_by_layer(layers, table, own_rows)
        table = table.take(np.flatnonzero(~pd.Series(table.ids).duplicated()))
    graph = build(file, joined(parsed, table), label)
    _doubt_attributes(file, graph)

    names = name_layers(file, layer_names, list(layers))
    parts = {names[name]: build(file, part, None) for name, part in layers.items()}
    counts = {name: {"nodes": part.n_nodes, "edges": part.n_edges} for name, part in parts.items()}
    return Report(found.title, graph_facts(graph), counts)


def _doubt_attributes(file: Source, graph: Topology) -> None:
    assert graph.records is not None
    for name, values in (*graph.node_attributes.items(), *graph.records.attributes.items()):
        _doubt_text(file, name, values)


def _doubt_text(file: Source, name: str, values: Any) -> None:
    """Text among numbers is an error only once the column is used as numbers, so say it now."""
    if values.dtype != object or normalised_name(name) in (*ID_NAMES, *DISPLAY_NAMES):
        return
    texts = [value for value in values if isinstance(value, str)]
    if texts and len(texts) <= sum(isinstance(value, int | float) for value in values):
        file.warn(
            f"{name!r} has {counted(len(texts), 'text')} among its numbers, such as {texts[0]!r}, "
            "so it cannot serve as a load or a capacity."
        )
