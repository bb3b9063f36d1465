"""Tables with a row for each edge."""

import ast
import re

import numpy as np

from topocascade._support.types import Array
from topocascade.graphs.geometry.one_way import marking_column
from topocascade.graphs.headers import key
from topocascade.io.attributes import attribute_columns
from topocascade.io.format import Format
from topocascade.io.options import TABLE_OPTIONS
from topocascade.io.parsed import Parsed, from_columns
from topocascade.io.source import Source
from topocascade.io.tables import columns, doubts, shape
from topocascade.io.tables.ends import find_roles
from topocascade.io.tables.layout import graph_text
from topocascade.io.tables.named_edges import with_ends_from_names
from topocascade.io.tables.table import Table, split_table
from topocascade.io.tables.text import SPACES

_SAYS_DIRECTED = re.compile(r"(?i)[#%]\s*(asym\b|directed (multi)?graph\b)")


def parse_edge_list(file: Source) -> Parsed:
    chosen = [file.options.get(name) for name in ("source", "target", "layer")]
    expected = [*chosen, "shared name", "interaction"]  # these two show Cytoscape's header
    table = with_ends_from_names(split_table(graph_text(file), edges=True, expected=expected))
    ends, layer, guessed = find_roles(table)
    for position in ends:
        table.require_filled(position)
    is_confirmed = file.options.get("format") is not None
    first, second = table.distinct_ids(ends)
    if not is_confirmed:
        doubts.doubt_split(table, ends, [first, second])
    parsed = from_columns(
        (table.columns[ends[0]].codes, first), (table.columns[ends[1]].codes, second)
    )
    parsed.directed = any(map(_SAYS_DIRECTED.match, table.layout.comments.values()))

    if layer is not None:
        if file.layered:
            table.require_filled(layer)
        parsed.layer = table.names[layer] if table.layout.header else "layer"
        parsed.edge_attributes[parsed.layer] = table.labels(layer)
    others = [position for position in table.used if position not in (*ends, layer)]
    if table.layout.header is None:
        parsed.edge_attributes |= _unnamed_attributes(table, others)
    else:
        for position in others:
            name = table.names[position]
            parsed.edge_attributes[name] = table.values(position, traceable=key(name) == "weight")
        _read_direction(table, parsed)

    if not is_confirmed:
        doubts.doubt_spellings(table, ends, parsed.labels)
        if guessed and table.layout.header is None:
            shape.doubt_edges(table, ends)
    if _is_bipartite(table):
        _separate_sides(table, parsed)
    return parsed


def _unnamed_attributes(table: Table, positions: list[int]) -> dict[str, Array]:
    """With no header, what follows the ends is a weight, or networkx's dict of attributes."""
    if len(positions) == 1 and table.columns[positions[0]].cell(0).startswith("{"):
        return _networkx_attributes(table, positions[0])
    attributes = {}
    for position in positions:
        is_first = position == positions[0]
        values = table.values(position, traceable=is_first)
        is_text = values.dtype == object and any(type(value) is str for value in values)
        empty = table.columns[position].is_empty
        if table.layout.separator == SPACES and values.dtype == object and empty.any():
            raise table.error(
                "this row has more words than others, so its ends are unclear. Put quotes around "
                "names that hold spaces, or separate the cells with commas. If each row lists a "
                f"node and its neighbours, pass {table.source.option('format', 'adjlist')}.",
                position,
                int(empty.argmin()),
            )
        attributes["weight" if is_first and not is_text else table.names[position]] = values
    return attributes


def _networkx_attributes(table: Table, position: int) -> dict[str, Array]:
    codes, texts = table.columns[position]
    rows = []
    for code, text in enumerate(texts):
        try:
            rows.append(dict(ast.literal_eval(re.sub(r"\bnp\.\w+(?=\()", "", text) or "{}")))
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            row = int((codes == code).argmax())
            raise table.error("this is not a dict of plain values.", position, row) from None
    return {name: values[codes] for name, values in attribute_columns(table.source, rows).items()}


def _read_direction(table: Table, parsed: Parsed) -> None:
    position = columns.find(table.names, ["type"])
    if position is not None:
        codes, texts = table.columns[position]
        kinds = [key(text) for text in texts]
        if set(kinds) <= {"directed", "undirected", "mutual", ""}:
            parsed.direct((np.array(kinds) == "directed")[codes])
    file = table.source
    is_open = not parsed.directed and file.options.get("directed") is None
    if is_open and (marked := marking_column(parsed.edge_attributes)):
        file.warn(
            f"its column {marked!r} marks edges as one-way, but all were taken to run both ways. "
            f"Pass {file.option('directed', False)} to confirm, or {file.option('directed', True)} "
            "if each two-way edge is listed once for each way."
        )


def _is_bipartite(table: Table) -> bool:
    return bool(re.match(r"%\s*bip\b", table.layout.comments.get(1, "")))


def _separate_sides(table: Table, parsed: Parsed) -> None:
    """KONECT numbers each side of a bipartite graph from 1, so equal ids are different nodes."""
    both = [f"{side} {label}" for side in ("left", "right") for label in parsed.labels]
    ends = [parsed.sources, parsed.targets + len(parsed.labels)]
    used, codes = np.unique(ends, return_inverse=True)
    parsed.sources, parsed.targets = codes.reshape(2, -1)
    parsed.labels = [both[position] for position in used]
    table.source.warn("it is bipartite, so its nodes are labelled 'left 1', 'right 1' and so on.")


EDGE_LIST = Format(
    name="edgelist",
    title="edge list",
    parse=parse_edge_list,
    options=[*TABLE_OPTIONS, "source", "target"],
)
