"""Cytoscape's table of edges, which has both ends in one name: `A (interacts with) B`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from topocascade.graphs.headers import EDGE_NAME_COLUMNS, find_ends, split_edge_name
from topocascade.io.tables import cells, columns
from topocascade.io.tables.splitting import Column
from topocascade.io.tables.table import Table
from topocascade.io.tables.text import SAMPLE_ROWS


def with_ends_from_names(table: Table) -> Table:
    """The table with the columns `source` and `target` added, if its edges are named in this way.

    Any other table is returned as it is.
    """
    file = table.source
    if find_ends(table.names) or file.options.get("source") is not None:
        return table
    position = columns.find(table.names, EDGE_NAME_COLUMNS)
    if position is None:
        position = table.used[0]
    codes, distinct = table.columns[position]
    # The first names settle it for nearly every table, which spares a long one from being split.
    if not any(split_edge_name(str(name)) for name in distinct[:SAMPLE_ROWS]):
        return table
    names = list(map(str, distinct.tolist()))
    kinds = _interactions(table)
    readings = [split_edge_name(name, kinds) for name in names]
    if 2 * sum(map(bool, readings)) <= len(names):
        return table
    is_confirmed = bool(kinds)
    if not is_confirmed and not _are_likely_ends(table, position, readings):
        return table

    choose = f"name the end columns with {file.option('source')} and {file.option('target')}"
    for code, found in enumerate(readings):
        if len(found) != 1:
            problem = f"could join {found[0]} or {found[1]}" if found else "does not name two ends"
            raise table.error(
                f"the edges are named like 'A (interacts with) B', but {names[code]!r} {problem}. "
                f"Correct it, or {choose}.",
                position,
                int((codes == code).argmax()),
            )
    pairs = [found[0] for found in readings]
    if not is_confirmed and file.options.get("format") is None:
        file.warn(
            f"{names[0]!r} was read as an edge from {pairs[0][0]!r} to {pairs[0][1]!r}, as "
            f"Cytoscape names them. Pass {file.option('format', 'edgelist')} to confirm, or "
            f"{choose}."
        )
    ends = []
    for labels in zip(*pairs, strict=True):
        label_codes, distinct_labels = pd.factorize(cells.objects(labels))
        ends.append(Column(np.asarray(label_codes[codes]), distinct_labels))
    # Under a header the names stay, as the edges' ids. Without one, a weight comes first.
    kept = [at for at in range(len(table.names)) if table.layout.header or at != position]
    return replace(
        table,
        names=[*(table.names[at] for at in kept), "source", "target"],
        columns=[*(table.columns[at] for at in kept), *ends],
    )


def _interactions(table: Table) -> set[str]:
    """The kinds of edge that the table lists in a column of their own, if it has one."""
    position = columns.find(table.names, ["interaction", "shared interaction"])
    if position is None:
        return set()
    return set(map(str, table.columns[position].distinct.tolist())) - {""}


def _are_likely_ends(table: Table, position: int, readings: list[list[tuple[str, str]]]) -> bool:
    """Whether the names hold ends, unlike `Line 4 (north) feeder` beside two columns of nodes.

    They do if some edge starts where another ends, or if the table has no two other columns and
    only numbers beside the names.
    """
    sources, targets = zip(*(found[0] for found in readings if found), strict=True)
    if not set(sources).isdisjoint(targets):
        return True
    others = [table.columns[other] for other in table.used if other != position]
    return len(others) < 2 and all(cells.looks_numeric(column.cell(0)) for column in others)
