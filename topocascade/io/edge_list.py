"""Edge lists: tables with a row for each edge.

    source,target,weight          1 2 0.5
    Bank,Monument,1.5             2 3 1.0

Two columns hold the edge's nodes, and are called its ends. One may name its layer, and all others
become edge attributes. Without a header, the first column of numbers after the ends is the weight.
The graph is undirected unless a comment or Gephi's column `Type` says otherwise.

The table arrives already split into columns (a `Table`, see `tables.py`). Most of this module
decides which columns are the ends. The functions named `doubt_` look for signs of a misreading, and
warn or refuse. The user silences them by confirming the format with `format="edgelist"`.

A `Table` knows its columns by position, and `table.used` lists all but those with neither a name
nor content. A `Column` is a pair `(codes, distinct)`, in which row i holds `distinct[codes[i]]`.
`file.layered` says that the caller expects several networks (layers) in the file.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `option` spells an option for a message, as the user would type
it.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from topocascade._support.checks import counted, listing
from topocascade._support.types import Array
from topocascade.graphs.columns import (
    EDGE_NAME_COLUMNS,
    MOST_COLUMNS,
    are_layers_of,
    find_ends,
    likelier_ends,
    normalised_name,
    split_edge_name,
    starts_with_layer,
)
from topocascade.graphs.frames import marking_column
from topocascade.io import cells
from topocascade.io.adjacency import doubt_edges, refuse_matrix
from topocascade.io.cells import INDEX, LAYER_NAMES, find
from topocascade.io.format import Format, Parsed, attribute_columns, from_columns
from topocascade.io.options import TABLE_OPTIONS
from topocascade.io.source import Source
from topocascade.io.table_text import SAMPLE_ROWS, SPACES, graph_text
from topocascade.io.tables import Column, Table, split_table
from topocascade.model.links import COLUMNS as LINK_COLUMNS

# The comments by which KONECT (`% asym`) and SNAP (`# Directed graph`) declare a directed graph.
_SAYS_DIRECTED = re.compile(r"(?i)[#%]\s*(asym\b|directed (multi)?graph\b)")


def parse_edge_list(file: Source) -> Parsed:
    """Return the graph of an edge list.

    The columns of the ends and the layer are found first. The ends give the nodes and edges, and
    the other columns give the attributes. `expected` lists names that mark a row as the header.
    """
    chosen = [file.options.get(name) for name in ("source", "target", "layer")]
    expected = [*chosen, "shared name", "interaction"]  # these two show Cytoscape's header
    table = with_ends_from_names(split_table(graph_text(file), edges=True, expected=expected))
    ends, layer, guessed = find_roles(table)
    for position in ends:
        table.require_filled(position)
    is_confirmed = file.options.get("format") is not None
    # The label of each distinct cell of the two end columns, which their `codes` index.
    first, second = table.distinct_ids(ends)
    if not is_confirmed:
        doubt_split(table, ends, [first, second])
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
            # A `traceable` column's stray words remember their lines, for a later error.
            parsed.edge_attributes[name] = table.values(
                position, traceable=normalised_name(name) == "weight"
            )
        _read_direction(table, parsed)

    if not is_confirmed:
        doubt_spellings(table, ends, parsed.labels)
        if guessed and table.layout.header is None:
            doubt_edges(table, ends)
    if _is_bipartite(table):
        _separate_sides(table, parsed)
    return parsed


def _unnamed_attributes(table: Table, positions: list[int]) -> dict[str, Array]:
    """Return the edge attributes in these columns of a table that has no header.

    A single column that starts with `{` holds networkx's dicts of attributes. Otherwise the first
    column is the weight, unless it is text, and the rest are named by position. Text that only some
    rows have, in a table separated by spaces, suggests names with spaces, and is an error.
    """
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
    """Return the attributes in a column of dicts such as `{'weight': np.float64(2.0)}`."""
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
    """Take each edge's direction from a column `Type`, as Gephi writes it.

    A column such as `oneway` is not acted on, since the file may or may not list both directions of
    the other edges. It gives a warning.
    """
    position = find(table.names, ["type"])
    if position is not None:
        codes, texts = table.columns[position]
        kinds = [normalised_name(text) for text in texts]
        if set(kinds) <= {"directed", "undirected", "mutual", ""}:
            parsed.set_directions((np.array(kinds) == "directed")[codes])
    file = table.source
    is_undecided = not parsed.directed and file.options.get("directed") is None
    if is_undecided and (marked := marking_column(parsed.edge_attributes)):
        file.warn(
            f"its column {marked!r} marks edges as one-way, but all were taken to run both ways. "
            f"Pass {file.option('directed', False)} to confirm, or {file.option('directed', True)} "
            "if each two-way edge is listed once for each way."
        )


def _is_bipartite(table: Table) -> bool:
    """Return whether the first line is KONECT's mark of a bipartite graph, `% bip`."""
    return bool(re.match(r"%\s*bip\b", table.layout.comments.get(1, "")))


def _separate_sides(table: Table, parsed: Parsed) -> None:
    """Give the two sides their own labels, since KONECT numbers each side from 1."""
    # The right side gets a second copy of the labels, and the copies with no edge are dropped.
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


# --------------------------------------------------------------------------------------------------
# Which columns hold the ends and the layer
# --------------------------------------------------------------------------------------------------


class Roles(NamedTuple):
    """The positions of the columns that hold the two ends and the layer.

    `guessed` says that neither a column's name nor the user chose the ends.
    """

    ends: list[int]
    layer: int | None
    guessed: bool


def find_roles(table: Table) -> Roles:
    """Return the columns of the ends and the layer: the user's, those named so, or a guess."""
    file = table.source
    source, target = file.options.get("source"), file.options.get("target")
    if (source is None) != (target is None):
        both = f"{file.option('source')} and {file.option('target')}"
        raise ValueError(f"{both} go together. Give both.")
    layer = _named_layer(table)

    if source is not None and target is not None:
        ends = [table.position(source, "source"), table.position(target, "target")]
        if ends[0] == ends[1] or layer in ends:
            three = f"{file.option('source')}, {file.option('target')} and {file.option('layer')}"
            raise file.error(f"{three} must be different columns.")
        roles = Roles(ends, layer, guessed=False)
    elif (named := find_ends(table.names)) and layer not in named:
        roles = Roles(list(named), layer, guessed=False)
    else:
        roles = _guess_roles(table, layer)
    if file.layered and roles.layer is not None:
        _refuse_edges_between_layers(table, roles.layer, roles.ends)
    return roles


def _named_layer(table: Table) -> int | None:
    layer = table.source.options.get("layer")
    if layer is not None:
        return table.position(layer, "layer")
    return find(table.names, LAYER_NAMES) if table.layout.header else None


def _guess_roles(table: Table, layer: int | None) -> Roles:
    """Guess the ends of a table whose header, if it has one, does not name them.

    They are the first two columns other than the layer and the row numbers, unless the cells say
    otherwise. With three or four columns and no header, the first may be a layer, as in the
    multiplex format `layer node node weight`. And two other columns may be likelier ends, because
    they share more of their ids. `graphs/columns.py` has both tests.

    Under a header the guess is announced by name. Without one, likelier ends are an error, so that
    the user chooses.
    """
    file = table.source
    is_confirmed = file.options.get("format") is not None
    if not is_confirmed and not file.layered:
        refuse_matrix(table)
    unassigned = [position for position in table.used if position != layer]
    if len(unassigned) > 2:  # INDEX is also the name given to an unnamed column of row numbers
        unassigned = [position for position in unassigned if table.names[position] != INDEX]
    if len(unassigned) < 2:
        raise file.error(
            f"an edge list needs two columns, and this has only {listing(table.names)}. If its "
            f"cells run together, name the separator with {file.option('separator')}."
        )
    has_header = table.layout.header is not None
    if not has_header:
        _refuse_layer_for_each_end(table)
    if len(unassigned) == 2 and (not has_header or len(table.used) == 2 + (layer is not None)):
        return Roles(unassigned, layer, guessed=True)

    candidates = table.candidates(unassigned[:MOST_COLUMNS])
    if not has_header and layer is None and len(unassigned) <= 4:
        if file.layered:
            return _guess_roles(table, layer=unassigned[0])
        if starts_with_layer(*candidates[:3]):
            file.warn(
                "its columns look like layer, node, node, so they were read that way. "
                f"read_layers keeps the layers apart. Pass {table.as_options(unassigned[1:3])} "
                f"to confirm, or {table.as_options(unassigned[:2])} to overrule."
            )
            return Roles(unassigned[1:3], unassigned[0], guessed=True)
    likelier = likelier_ends(candidates, has_header=has_header) if len(unassigned) > 2 else None
    ends = [unassigned[index] for index in likelier or (0, 1)]
    if has_header:
        names = [table.names[position] for position in ends]
        advice = (
            f"Name the two end columns with {file.option('source')} and {file.option('target')}."
        )
        if find(names, ["weight"]) is not None:
            raise file.error(f"it has the columns {listing(table.names)}. {advice}")
        file.warn(f"took {names[0]!r} and {names[1]!r} as the edges' ends. {advice}")
    elif likelier:
        raise file.error(
            f"its ends seem to be the columns {ends[0]} and {ends[1]}, counted from 0, and "
            f"not the first two. Pass {table.as_options(ends)} if so, or "
            f"{table.as_options(unassigned[:2])} if not. If each row lists a node and its "
            f"neighbours, pass {file.option('format', 'adjlist')}."
        )
    return Roles(ends, layer, guessed=True)


def _refuse_layer_for_each_end(table: Table) -> None:
    """Refuse a headerless `node layer node layer` or `layer node layer node`, weighted or not.

    Read as a plain edge list, it would join each node to the number of its layer.
    """
    if len(table.used) not in (4, 5):
        return
    even, odd = table.used[0:4:2], table.used[1:4:2]
    for ends, layers, form in ((even, odd, "node, layer"), (odd, even, "layer, node")):
        if are_layers_of(table.candidates(layers), table.candidates(ends)):
            file = table.source
            raise file.error(
                f"its columns look like {form}, {form}, with a layer for each end. Pass "
                f"{table.as_options(ends)} to read all layers as one graph, and "
                f"{file.option('layer', layers[0])} as well to keep them apart with read_layers. "
                f"If it is a plain edge list, pass {table.as_options(table.used[:2])}."
            )


def _refuse_edges_between_layers(table: Table, layer: int, ends: list[int]) -> None:
    """Refuse rows whose two ends are in different layers, since those are links, not edges.

    An edge lies within one network, and a link couples two. This applies where each end has its own
    layer column. The sign is a pair of names such as `source_layer` and `target_layer`, or, without
    a header, a second column of layers two places from the first.
    """
    if table.layout.header is not None:
        # Rewrite `source_layer` as `source_node`, so that the search for two ends finds the pair.
        as_ends = [
            normalised_name(n).replace("layer", "node") if "layer" in normalised_name(n) else ""
            for n in table.names
        ]
        pair = find_ends(as_ends)
    else:
        pairs = [(layer, other) for other in (layer - 2, layer + 2) if other in table.used]
        pairs = [pair for pair in pairs if pair[1] not in ends and len(table.used) in (4, 5)]
        pair = next(
            (p for p in pairs if are_layers_of(table.candidates(p), table.candidates(ends))),
            None,
        )
    if pair is None or layer not in pair:
        return
    crosses = table.labels(pair[0]) != table.labels(pair[1])
    if crosses.any():
        raise table.source.error(
            f"it has the form node, layer, node, layer, and {counted(int(crosses.sum()), 'row')}, "
            "from this one on, would join two layers. Such a row is a link, not an edge. Move "
            f"those rows to a table with the columns {listing(LINK_COLUMNS)}, and give that to "
            "System as links=read_table(path).",
            table.lines[crosses.argmax()],
        )


# --------------------------------------------------------------------------------------------------
# Signs that the ids are not those that the author meant
# --------------------------------------------------------------------------------------------------


# What is left in the ids when the rows are split at the wrong place: a separator at either end, the
# start of a dict, or half a pair of brackets.
_DEBRIS = re.compile(r".*[,;:|]|[,;|].*|\{'.*|[(\[][^)\]]*|[^(\[]*[)\]]")
_SEVERAL_IDS = re.compile(r"[0-9.]+([ ,;]+[0-9.]+)+")
_SAMPLE_IDS = 1_000


def doubt_split(table: Table, ends: list[int], ids_of_ends: list[Array]) -> None:
    """Refuse a table that seems to have been split at the wrong separator.

    The sign is that most ids of one end look like debris, or are several numbers (`2;3`) while the
    other end is one integer. An id `{}` is networkx's empty dict of attributes.
    """
    file = table.source
    advice = (
        f"Name the separator with {file.option('separator')}, or correct the rows. If the ids are "
        f"meant so, pass {file.option('format', 'edgelist')}."
    )
    is_integer = [table.columns[position].is_integer for position in ends]
    for position, distinct in zip(ends, ids_of_ends, strict=True):
        ids = list(map(str, distinct[:_SAMPLE_IDS]))
        suspect = [text for text in ids if _DEBRIS.fullmatch(text)]
        if any(is_integer):
            suspect += [text for text in ids if _SEVERAL_IDS.fullmatch(text)]
        if 2 * len(suspect) > len(ids) or "{}" in ids:
            example = "{}" if "{}" in ids else suspect[0]
            row = int(table.columns[position].holds(example).argmax())
            problem = f"{example!r} does not look like one whole id."
            raise table.error(f"{problem} {advice}", position, row)


def doubt_spellings(table: Table, ends: list[int], labels: Sequence[Hashable]) -> None:
    """Warn of nodes that differ only in letter case, spaces or a separator at the end."""
    # Short ids such as a and A, or Co and CO, differ on purpose.
    twins = [pair for pair in cells.near_twins(labels) if max(map(len, map(str, pair))) > 2]
    if not twins:
        return
    first, second = twins[0]
    rows = np.logical_or.reduce([ids == second for ids in table.ids(ends)])
    others = f", as are {counted(len(twins) - 1, 'more such pair')}" if len(twins) > 1 else ""
    table.source.warn(
        f"{first!r} and {second!r} are two nodes{others}. If they are one, spell them alike. If "
        f"not, {table.source.option('format', 'edgelist')} confirms it.",
        table.lines[rows.argmax()],
    )


# --------------------------------------------------------------------------------------------------
# Cytoscape's table of edges, which has both ends in one name
# --------------------------------------------------------------------------------------------------


def with_ends_from_names(table: Table) -> Table:
    """Add the columns `source` and `target` to a table of edges named `A (interacts with) B`.

    The sign is that most names have this form, in the column `name` or else the first. A column
    `interaction` confirms the reading. Without one it must be likely, and gives a warning. Any
    other table is returned as it is.
    """
    file = table.source
    if find_ends(table.names) or file.options.get("source") is not None:
        return table
    position = find(table.names, EDGE_NAME_COLUMNS)
    if position is None:
        position = table.used[0]
    codes, distinct = table.columns[position]
    # The first names settle it for nearly every table, which spares a long one from being split.
    if not any(split_edge_name(str(name)) for name in distinct[:SAMPLE_ROWS]):
        return table
    names = list(map(str, distinct.tolist()))
    kinds = _interactions(table)
    # A name with several brackets can be split into two ends in several ways.
    readings = [split_edge_name(name, kinds) for name in names]
    if 2 * sum(map(bool, readings)) <= len(names):
        return table
    is_confirmed = bool(kinds)
    if not is_confirmed and not _are_likely_ends(table, position, readings):
        return table

    choose = f"name the end columns with {file.option('source')} and {file.option('target')}"
    for code, possible_ends in enumerate(readings):
        if len(possible_ends) != 1:
            problem = (
                f"could join {possible_ends[0]} or {possible_ends[1]}"
                if possible_ends
                else "does not name two ends"
            )
            raise table.error(
                f"the edges are named like 'A (interacts with) B', but {names[code]!r} {problem}. "
                f"Correct it, or {choose}.",
                position,
                int((codes == code).argmax()),
            )
    pairs = [possible_ends[0] for possible_ends in readings]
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
    kept = [
        column for column in range(len(table.names)) if table.layout.header or column != position
    ]
    return replace(
        table,
        names=[*(table.names[column] for column in kept), "source", "target"],
        columns=[*(table.columns[column] for column in kept), *ends],
    )


def _interactions(table: Table) -> set[str]:
    """Return the kinds of edge that the table lists in a column of their own, if it has one."""
    position = find(table.names, ["interaction", "shared interaction"])
    if position is None:
        return set()
    return set(map(str, table.columns[position].distinct.tolist())) - {""}


def _are_likely_ends(table: Table, position: int, readings: list[list[tuple[str, str]]]) -> bool:
    """Return whether the names hold ends, unlike `Line 4 (north) feeder` beside two nodes.

    They do if some edge starts where another ends, or if the table has no two other columns and
    only numbers beside the names.
    """
    sources, targets = zip(
        *(possible_ends[0] for possible_ends in readings if possible_ends), strict=True
    )
    if not set(sources).isdisjoint(targets):
        return True
    others = [table.columns[other] for other in table.used if other != position]
    return len(others) < 2 and all(cells.looks_numeric(column.cell(0)) for column in others)
