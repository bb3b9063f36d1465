"""Tables with a row for each node: the node, and then its neighbours."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from topocascade.graphs.headers import find_ends, key
from topocascade.io.format import Format
from topocascade.io.options import TABLE_OPTIONS
from topocascade.io.parsed import Parsed, in_node_order
from topocascade.io.source import Source
from topocascade.io.tables import cells, columns
from topocascade.io.tables.layout import report_titles
from topocascade.io.tables.text import Row, TableText, graph_text

_TRIAL_ROWS = 5_000
_NETWORKX_COMMENTS = re.compile(r"#.*\n# GMT .*\n# ")
_NODE_AND_COLON = re.compile(r"([^\s:]+):(?: ([^:]+))?")


def parse_adjacency_list(file: Source) -> Parsed:
    table = graph_text(file)
    rows = list(_lists(table))
    if not rows:
        raise file.error("it has a header and no rows.")
    table.report_comments(rows[0])
    if count := _rows_above(table):
        report_titles(table, count, rows[0], harmless=count == 1)
    for row in rows:
        if not row.cells[0]:
            raise file.error("this row needs a node before its neighbours. Fill it in.", row.line)
        if row.cells[-1].endswith("}"):
            raise file.error(
                "it is networkx's multi-line adjacency list. Load it with "
                "networkx.read_multiline_adjlist, and give Network the result.",
                row.line,
            )
    if file.options.get("format") is None and not _is_sure(table, rows):
        file.warn(
            "its rows differ in length, so each was read as a node and its neighbours. Pass "
            f"{file.option('format', 'adjlist')} to confirm, or "
            f"{file.option('format', 'edgelist')}."
        )

    lengths = np.array([len(row.cells) for row in rows])
    starts = np.cumsum(lengths) - lengths
    codes, texts = pd.factorize(cells.objects([cell for row in rows for cell in row.cells]))
    merged, labels = pd.factorize(cells.objects(cells.as_ids(texts.tolist())))
    nodes = merged[codes]
    sources = np.repeat(nodes[starts], lengths - 1)
    return in_node_order(labels, sources, np.delete(nodes, starts), np.arange(len(labels)))


def _lists(table: TableText) -> Iterator[Row]:
    """Each row as a node and its neighbours, with no header, colon, gap or closing comment."""
    has_colons = _has_colons(table)
    for line, row in itertools.islice(table.rows(), _rows_above(table), None):
        if has_colons and (match := _NODE_AND_COLON.fullmatch(row[0])):
            row = [match[1], match[2] or "", *row[1:]]
        if "#" in row[1:]:
            row = row[: row.index("#", 1)]
        yield Row(line, [row[0], *filter(None, row[1:])])


def _has_colons(table: TableText) -> bool:
    """As in `1: 2 3` or `1: 2, 3`."""
    return all(
        _NODE_AND_COLON.fullmatch(row.cells[0]) and ":" not in "".join(row.cells[1:])
        for row in table.sample
    )


def _rows_above(table: TableText) -> int:
    """The number of titles and headers: rows of words above numbers, or one that names the ids."""
    given = table.source.options.get("header")
    if given is not None:
        return int(given)
    first_cells = [row.cells[0] for row in table.sample]
    is_numbered = [cell.rstrip(":").isdigit() for cell in first_cells]
    count = int(key(first_cells[0]) in columns.ID_NAMES)
    if True in is_numbered[:-1] and all(is_numbered[is_numbered.index(True) :]):
        count = is_numbered.index(True)
    names = set(first_cells[:count])
    return count if all(names.isdisjoint(row.cells) for row in table.sample[count:]) else 0


def _is_adjacency_list(file: Source) -> bool:
    if file.options.get("source") is not None or file.options.get("layer") is not None:
        return False
    table = graph_text(file)
    if _is_marked(file):
        return True
    if any(find_ends(row.cells[:20]) for row in table.sample[: _rows_above(table) + 1]):
        return False
    neighbours: dict[str, set[str]] = {}
    rows = []
    # An edge list soon has a first end twice, or a row that no list of neighbours could be.
    for row in _lists(table):
        node, *others = row.cells
        if node in neighbours or len(set(others)) < len(others) or not _are_alike(row.cells):
            return False
        neighbours[node] = set(others)
        rows.append(row)
        if len(rows) == _TRIAL_ROWS and _is_plainly_edges(table, rows, neighbours):
            return False
    is_numbered = all(node.isdigit() for node in neighbours)
    return _is_sure(table, rows) or (is_numbered and _lengths(rows[1:]) > 2)


def _is_plainly_edges(table: TableText, rows: list[Row], neighbours: dict[str, set[str]]) -> bool:
    """This spares a long edge list, whose first ends all differ, from being read twice."""
    if _lengths(rows) > 1 or _has_colons(table):
        return False
    any_has_row = any(others & neighbours.keys() for others in neighbours.values())
    return len(rows[0].cells) == 2 or not any_has_row or not _agree(neighbours)


def _is_marked(file: Source) -> bool:
    suffixes = [suffix.lower() for suffix in Path(file.path).suffixes]
    return ".adjlist" in suffixes or _NETWORKX_COMMENTS.match(file.head) is not None


def _is_sure(table: TableText, rows: list[Row]) -> bool:
    """Whether these rows can be nothing but lists of neighbours."""
    if _is_marked(table.source) or _has_colons(table):
        return True
    neighbours = {row.cells[0]: set(row.cells[1:]) for row in rows}
    all_have_rows = all(others <= neighbours.keys() for others in neighbours.values())
    if len(rows) < 3 or not all_have_rows or all(len(row.cells) < 3 for row in rows):
        return False
    if any(len(row.cells) == 1 for row in rows[1:]) or _lengths(rows) > 2:
        return True
    has_loops = any(node in others for node, others in neighbours.items())
    may_be_triangle = len(rows) == 3 and _lengths(rows) == 1  # with weights
    return _agree(neighbours) and not has_loops and not may_be_triangle


def _agree(neighbours: dict[str, set[str]]) -> bool:
    """Whether each neighbour that has a row lists the node in return."""
    return all(
        node in neighbours[other]
        for node, others in neighbours.items()
        for other in others & neighbours.keys()
    )


def _are_alike(ids: list[str]) -> bool:
    """Numbers beside names, and fractions beside whole numbers, are weights."""
    if ids[0].isdigit():
        return all(map(str.isdigit, ids))
    return cells.looks_numeric(ids[0]) or not any(map(cells.looks_numeric, ids))


def _lengths(rows: list[Row]) -> int:
    return len({len(row.cells) for row in rows})


ADJACENCY_LIST = Format(
    name="adjlist",
    title="adjacency list",
    recognises=_is_adjacency_list,
    parse=parse_adjacency_list,
    options=[name for name in TABLE_OPTIONS if name not in ("decimal", "replace")],
)
