"""Tables with a row for each node: the node, and then its neighbours."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from topocascade.graphs.headers import key
from topocascade.io.format import Format
from topocascade.io.options import TABLE_OPTIONS
from topocascade.io.parsed import Parsed, in_node_order
from topocascade.io.source import Source
from topocascade.io.tables import cells, columns
from topocascade.io.tables.layout import NODE_AND_COLON, graph_text, has_colons, report_titles
from topocascade.io.tables.text import Row, TableText


def parse_adjacency_list(file: Source) -> Parsed:
    table = graph_text(file)
    rows = list(lists_of(table))
    if not rows:
        raise file.error("it has a header and no rows.")
    table.report_comments(rows[0])
    if count := count_titles(table):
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

    lengths = np.array([len(row.cells) for row in rows])
    starts = np.cumsum(lengths) - lengths
    codes, texts = pd.factorize(cells.objects([cell for row in rows for cell in row.cells]))
    merged, labels = pd.factorize(cells.objects(cells.as_ids(texts.tolist())))
    nodes = merged[codes]
    sources = np.repeat(nodes[starts], lengths - 1)
    return in_node_order(labels, sources, np.delete(nodes, starts), np.arange(len(labels)))


def lists_of(table: TableText) -> Iterator[Row]:
    """Each row as a node and its neighbours, with no header, colon, gap or closing comment."""
    with_colons = has_colons(table.sample)
    for line, row in itertools.islice(table.rows(), count_titles(table), None):
        if with_colons and (match := NODE_AND_COLON.fullmatch(row[0])):
            row = [match[1], match[2] or "", *row[1:]]
        if "#" in row[1:]:
            row = row[: row.index("#", 1)]
        yield Row(line, [row[0], *filter(None, row[1:])])


def count_titles(table: TableText) -> int:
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


ADJACENCY_LIST = Format(
    name="adjlist",
    title="adjacency list",
    parse=parse_adjacency_list,
    options=[name for name in TABLE_OPTIONS if name not in ("decimal", "replace")],
)
