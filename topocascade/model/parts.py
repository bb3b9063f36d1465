"""Parts, which are the nodes and edges of a system's networks, and how users name them.

Reading has two stages, because an attack is written before it meets a system. `read_parts` turns a
table or a list into `NamedParts`, which holds the names as they were given. `locate_parts` then
finds each in the networks, as a `Part`. Users' tables come with all kinds of headers, so much of
the code recognises columns, and refuses a name that could be read in two ways. `part_values.py`
builds on both stages to read a value for each part.

A node is named by its label. An edge is named by its two ends, or by an *id* from the file that it
came from. Such a file has a *record* for each edge, and parallel records make up one edge here. In
a *line graph* the nodes are the lines of another graph, so they too may be named by ends or ids. A
*screen* is the table that `contingencies` returns.

Throughout, `networks` maps the name of every network to its topology, `on` limits the reading to
some of them, and `of` limits it to `"nodes"` or `"edges"`. `argument` is what to call the input in
a message.

A *position* is an index within one network. `find_nodes` and `find_edges` return positions, with -1
for what is not there. *Flags* are True and False, or 1 and 0, that mark which labels are meant.
`normalised_name` ignores a header's letter case and separators, so the pattern `otherend` fits
`Other_End`.
"""

from __future__ import annotations

import dataclasses
import itertools
import numbers
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from topocascade._support.checks import (
    counted,
    error_subject,
    listing,
    one_or_many,
    suggest,
    warn,
)
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs.columns import find_ends, find_network, normalised_name
from topocascade.graphs.convert import is_instance
from topocascade.graphs.edges import edge_labels, find_edges, suggest_edge
from topocascade.graphs.line_graph import is_line_graph, line_ends
from topocascade.graphs.topology import Topology, find_nodes, locate_nodes

Networks = Mapping[str, Topology]

# Regular expressions for the headers of columns, as `normalised_name` spells them.
NETWORK_HEADER = "(network|net|layer|system|infrastructure|sector)(id|name)?"
_NODE_HEADER = "(node|vertex)(id|label)?"
_STATION_HEADER = "(station|stop|bus|airport|junction)(id|label|name|code)?"
_ANY_NODE_HEADER = f"(node|vertex)(id|label|name|code)?|{_STATION_HEADER}"
_EDGE_HEADER = "(edge|link|arc|line|pipe|branch|road|segment)(id|label|name|code)?"
_GENERIC_HEADER = "(part|asset|facility|component|element)(id|label|name|code)?|id|label|name"
PART_HEADER = f"{_ANY_NODE_HEADER}|{_EDGE_HEADER}|{_GENERIC_HEADER}"
_FLAG_HEADER = "(is)?(damaged?|broken|destroyed|attacked|hit|cut)"


class Part(NamedTuple):
    """A node or an edge, by its network's index and its position in that network.

    `of` is `"nodes"` or `"edges"`. An edge's position is its row in `topology.edges()`.
    """

    network: int
    of: str
    position: int


def part_key(part: Part, networks: Networks) -> tuple[Hashable, ...]:
    """Return the part as a user writes it: `(network, node)` or `(network, node, other_end)`."""
    name, topology = list(networks.items())[part.network]
    if part.of == "nodes":
        return name, topology.labels[part.position]
    return name, *edge_labels(topology, part.position)


@stored("named_parts", derived=("argument", "rows"))
@dataclass(frozen=True, eq=False, repr=False)
class NamedParts:
    """Parts as a user named them. Each tuple has one entry for each part.

    Attributes:
        networks: The network's name, or None where none was given.
        labels: A node's label, an edge's id, or the label of an edge's first end.
        other_ends: The label of an edge's other end, or None.
        column: The header above the labels, which tells nodes from edge ids. A list has none.
        values: Further columns of the table, by the names under which they were asked for.
        argument: What to call all this in a message.
        rows: The table's index for each part. A list has none.
    """

    networks: tuple[Hashable, ...]
    labels: tuple[Hashable, ...]
    other_ends: tuple[Hashable, ...]
    column: str | None = None
    values: Mapping[str, tuple[Any, ...]] = dataclasses.field(default_factory=dict)
    argument: str = "parts"
    rows: tuple[Hashable, ...] | None = None

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def has_only_edges(self) -> bool:
        """Whether every part is named by two ends, or stands in a column of edge ids."""
        return None not in self.other_ends or header_matches(self.column, _EDGE_HEADER)

    def key(self, index: int) -> tuple[Hashable, ...]:
        """Return one part as it was named, without what was left out."""
        name = self.networks[index], self.labels[index], self.other_ends[index]
        return tuple(cell for cell in name if cell is not None)

    def where(self, index: int) -> str:
        """Return the words by which a message points to one part."""
        if self.rows is None:
            return self.argument
        return f"Row {self.rows[index]!r} of {self.argument}"

    def take(self, indices: Sequence[int]) -> NamedParts:
        """Return the parts at these indices, in that order."""

        def taken(cells: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(cells[index] for index in indices)

        return dataclasses.replace(
            self,
            networks=taken(self.networks),
            labels=taken(self.labels),
            other_ends=taken(self.other_ends),
            values={name: taken(cells) for name, cells in self.values.items()},
            rows=None if self.rows is None else taken(self.rows),
        )

    def within(self, on: Sequence[str] | None) -> NamedParts:
        """Return the parts in the networks `on`, and those that name no network."""
        if on is None:
            return self
        kept = {name for name in set(self.networks) if name is None or find_network(name, on)}
        return self.take([index for index, name in enumerate(self.networks) if name in kept])

    def __repr__(self) -> str:
        if len(self) > 3:
            return f"<{counted(len(self), 'part')}>"
        keys = map(self.key, range(len(self)))
        return repr([key[0] if len(key) == 1 else key for key in keys])


# --------------------------------------------------------------------------------------------------
# Reading tables and lists
# --------------------------------------------------------------------------------------------------


def read_parts(
    argument: str, given: Any, *, of: str | None = None, columns: Sequence[str] = ()
) -> NamedParts:
    """Read a table of parts, a list of parts, or flags that mark some.

    A list holds `(network, node)`, `(network, node, other_end)` or bare labels. With `of`, it names
    no networks, and holds the labels of nodes, or the pairs or ids of edges. `columns` are further
    columns of a table to keep.
    """
    if isinstance(given, NamedParts):
        if missing := [name for name in columns if name not in given.values]:
            raise ValueError(f"{argument} was read without {missing[0]!r}. Give the table again.")
        return given
    if is_table(given):
        named = read_table_of_parts(argument, given, of, columns)
        _refuse_column_of_flags(argument, given, columns)
        return named
    if columns:
        raise TypeError(f"{columns[0]!r} should name a column, but {argument} is not a table.")
    if of is None and isinstance(given, str) and re.search(r"\.(csv|tsv|txt|xlsx)$", given):
        raise TypeError(f"{argument} is a file's name. Give read_table({given!r}).")
    if of is None and isinstance(given, Mapping) and all(map(_is_list, given.values())):
        given = [(name, label) for name, labels in given.items() for label in one_or_many(labels)]
    entries = listed(argument, given)
    if of is None and isinstance(given, tuple) and len(given) > 1 and not any(map(_is_list, given)):
        raise TypeError(
            f"{argument} is {given!r}, which could be one part or several labels. Write "
            f"[{given!r}] for the first, or {list(given)!r} for the second."
        )
    names = [_read_entry(argument, entry, of) for entry in entries]
    networks, labels, other_ends = zip(*names, strict=True) if names else ((), (), ())
    return NamedParts(networks, labels, other_ends, argument=argument)


def is_table(given: Any) -> bool:
    return is_instance(given, "pandas", "DataFrame")


def listed(argument: str, given: Any) -> tuple[Any, ...]:
    """Return the entries of a collection, or the keys that a dict or Series of flags marks."""
    if has_keys(given) and _holds_flags(argument, given):
        given = [key for key, flag in given.items() if flag]
    entries = one_or_many(given)
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        raise TypeError(
            f"{argument} holds True and False. Give the labels, such as numpy.flatnonzero(mask)."
        )
    return _hashable(entries)


def _holds_flags(argument: str, given: Any) -> bool:
    """Tell whether a dict or Series marks some of its keys with True or 1.

    Otherwise it stands for all of a dict's keys, or for the labels in a Series' cells. Where 0 and
    1 could be either flags or labels, it is refused.
    """
    is_dict = isinstance(given, Mapping)
    cells = list(given.values()) if is_dict else given.tolist()
    if not cells or not all(map(_is_flag, cells)):
        return False
    are_booleans = all(isinstance(cell, bool | np.bool_) for cell in cells)
    if is_dict:
        if are_booleans or all(cells):
            return True
        otherwise = f"the keys {listing(given, 4)}. Give list({argument}) for those"
    else:
        # A plain range of row numbers need not be the nodes' labels.
        has_labels = given.index.name is not None or given.index.dtype.kind not in "iu"
        if are_booleans:
            return has_labels
        if header_matches(given.name, PART_HEADER):
            return False
        # Cells that never repeat, such as [0, 1], are labels unless the header says otherwise.
        if len(set(cells)) == len(cells) and not header_matches(given.name, _FLAG_HEADER):
            return False
        if has_labels:
            return True
        otherwise = f"the labels {listing(sorted(set(cells)))}. Give a list for those"
    marked = [key for key, flag in given.items() if flag]
    raise ValueError(
        f"{argument} holds only 0 and 1. That could mark [{listing(marked, 4)}], or mean "
        f"{otherwise}, or else a list of the marked labels."
    )


def _refuse_column_of_flags(argument: str, table: Any, used: Sequence[str]) -> None:
    """Refuse a table of all parts that marks the damaged ones, as each row would count."""
    for name, column in table.items():
        # In a screen, `failed` is a count that may well be 0 or 1.
        marks = header_matches(name, _FLAG_HEADER) or (
            header_matches(name, "failed") and column.dtype == bool
        )
        if not marks or normalised_name(name) in map(normalised_name, used):
            continue
        cells = column.dropna().tolist()
        if all(map(_is_flag, cells)) and len(cells) > 0 and sum(cells) < len(table):
            raise ValueError(
                f"{argument} could mean all its {counted(len(table), 'row')}, or the "
                f"{int(sum(cells)):,} that its column {name!r} marks. Drop that column for the "
                f"first, or give table[table[{name!r}] == 1] for the second."
            )


def _read_entry(argument: str, entry: Any, of: str | None) -> tuple[Hashable, Hashable, Hashable]:
    """Return one entry of a list as `(network, label, other_end)`, with None for what it omits."""
    if of == "nodes" or not isinstance(entry, tuple):
        return None, entry, None
    if of == "edges":
        if len(entry) != 2:
            raise TypeError(
                f"The edge {entry!r} is not a pair. Give the labels of each edge's two ends, "
                "as in [(49, 69)]."
            )
        return None, entry[0], entry[1]
    if len(entry) not in (2, 3):
        raise TypeError(
            f"{argument} holds {entry!r}. Give (network, node) for a node, and "
            "(network, node, other_end) for an edge."
        )
    return entry[0], entry[1], as_cell(entry[2]) if len(entry) == 3 else None


class _Layout(NamedTuple):
    """The headers of the columns that name one part in each row, or None for those it lacks.

    A row whose `label` is empty is an edge, which is named by the two columns `ends`.
    """

    network: Hashable = None
    label: Hashable = None
    other_end: Hashable = None
    ends: tuple[Hashable, Hashable] | None = None


def read_table_of_parts(
    argument: str, table: Any, of: str | None, columns: Sequence[str]
) -> NamedParts:
    """Return the parts in a table's rows, with the cells of the further `columns`."""
    cells = columns_of(argument, table)
    kept = {name: _column_named(argument, cells, name) for name in columns}
    other_headers = [name for name in cells if name not in kept.values()]
    if not len(table):
        return NamedParts((), (), (), values=dict.fromkeys(columns, ()), argument=argument)
    first = _recognise_layout(argument, other_headers, table, of)
    layouts = [first, *_further_layouts(argument, other_headers, first)]
    # For each part, `names` gets (network, label, other_end) and `places` its row, from 0. `rows`
    # is the table's own index, which messages quote.
    names, places, rows = [], [], table.index.tolist()
    for layout, place in itertools.product(layouts, range(len(table))):
        network, label, other_end = (
            None if column is None else as_cell(cells[column][place]) for column in layout[:3]
        )
        empty_column = layout.label
        if label is None and layout.ends:
            label, other_end = (as_cell(cells[column][place]) for column in layout.ends)
            if other_end is None:
                empty_column = layout.ends[0] if label is None else layout.ends[1]
                label = None
            elif label is None:
                empty_column = layout.ends[0]
        if label is None and other_end is None and layout is not first:
            continue  # this row has no further part, as where single parts and pairs are mixed
        if label is None or (network is None and layout.network is not None):
            empty_column = empty_column if label is None else layout.network
            raise ValueError(
                f"Row {rows[place]!r} of {argument} has no {empty_column!r}. Fill it in or drop "
                "the row."
            )
        names.append((network, label, other_end))
        places.append(place)
    networks, labels, other_ends = zip(*names, strict=True)
    return NamedParts(
        networks,
        labels,
        other_ends,
        column=column_kind(first.label),
        values={
            name: tuple(cells[header][row_index] for row_index in places)
            for name, header in kept.items()
        },
        argument=argument,
        rows=tuple(rows[place] for place in places),
    )


def column_kind(name: Hashable) -> str | None:
    """Return a header as `NamedParts.column` keeps it, or None if it is a mere number.

    Every spelling of a column of nodes becomes `"node"`.
    """
    if not isinstance(name, str):
        return None
    return "node" if header_matches(name, _NODE_HEADER) else normalised_name(name)


def columns_of(argument: str, table: Any) -> dict[Hashable, list[Any]]:
    """Return the cells of each column, and of each level of the index that has a name."""
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{argument} has two columns {name!r}. Keep one.")
    cells = {name: column.tolist() for name, column in table.items()}
    for name in table.index.names:
        if name is not None and name not in cells:
            cells[name] = table.index.get_level_values(name).tolist()
    return cells


def _column_named(argument: str, names: Collection[Hashable], wanted: str) -> Hashable:
    """Return the header that is `wanted`, in any spelling, or refuse the table."""
    if wanted in names:
        return wanted
    found = find_column(argument, names, re.escape(normalised_name(wanted)))
    if found is None:
        raise ValueError(f"{argument} has no column {wanted!r}. {suggest(wanted, names)}")
    return found


def find_column(argument: str, names: Iterable[Hashable], *patterns: str) -> Hashable:
    """Return the header that fits the earliest pattern, or None. Two that fit it are an error."""
    for pattern in patterns:
        found = [name for name in names if header_matches(name, pattern)]
        if len(found) > 1:
            raise ValueError(
                f"{argument} could be read by its column {found[0]!r} or by {found[1]!r}. "
                "Drop or rename one of them."
            )
        if found:
            return found[0]
    return None


def _recognise_layout(argument: str, names: list[Hashable], table: Any, of: str | None) -> _Layout:
    """Recognise the columns that name the parts, trying the most explicit headers first.

    The order is: `node` with `other_end`; a column of nodes; two columns of ends, such as `from`
    and `to`; for edges, the only two columns; a column of stations or ids; and last the only
    column.
    """
    network = find_column(argument, names, "network", NETWORK_HEADER)
    names = [name for name in names if name != network]
    node = find_column(argument, names, "node", _NODE_HEADER)
    other_end = find_column(argument, names, "otherend")
    if node is not None and other_end is not None:
        return _Layout(network, node, other_end)
    found = find_ends([str(name) for name in names])
    ends = None if found is None else (names[found[0]], names[found[1]])
    if node is not None and of != "edges":
        return _Layout(network, node, ends=ends)
    if ends is not None:
        return _Layout(network, ends=ends)

    plain_columns = [name for name in names if name in table.columns]
    has_ids = sum(header_matches(name, _EDGE_HEADER) for name in plain_columns) == 1
    if of == "edges" and len(plain_columns) == 2 and not has_ids:
        return _Layout(network, ends=(plain_columns[0], plain_columns[1]))
    kinds = {"nodes": [_ANY_NODE_HEADER, _EDGE_HEADER], "edges": [_EDGE_HEADER]}
    patterns = kinds.get(of or "", [f"{_ANY_NODE_HEADER}|{_EDGE_HEADER}"])
    label = find_column(argument, names, *patterns, "id", _GENERIC_HEADER)
    if label is None and len(names) == 1 and other_end is None:
        label = names[0]
    if label is None:
        raise ValueError(
            f"{argument} has the columns {listing(table.columns)}, and none says that it names "
            "the parts. Call them 'network', 'node' and, for edges, 'other_end'; or call a "
            "column of edge ids 'edge'."
        )
    return _Layout(network, label, other_end)


def _further_layouts(argument: str, names: list[Hashable], first: _Layout) -> list[_Layout]:
    """Find the further parts in each row of a screen of pairs: `node_2`, `node_3` and so on."""
    layouts: list[_Layout] = []
    while column_kind(first.label) == "node":
        network, node, other_end = (
            find_column(argument, names, f"{word}{len(layouts) + 2}")
            for word in ("network", "node", "otherend")
        )
        if node is None:
            break
        layouts.append(_Layout(first.network if network is None else network, node, other_end))
    return layouts


def header_matches(name: object, pattern: str) -> bool:
    """Tell whether a header fits a pattern, whatever its letter case and separators."""
    return name is not None and re.fullmatch(pattern, normalised_name(name)) is not None


def as_cell(cell: Any) -> Hashable:
    """Return a cell as a label, or None if it is empty.

    pandas turns a column of integers into floats if it has gaps, so whole floats become integers.
    """
    # The usual kinds come first, since asking pandas is slow for a table of many rows.
    if isinstance(cell, int):
        return cell
    if isinstance(cell, str):
        return cell if cell.strip() else None
    if isinstance(cell, list):
        return _hashable(cell)

    import pandas as pd

    if pd.isna(cell) is True:
        return None
    label: Hashable = int(cell) if isinstance(cell, float) and cell.is_integer() else cell
    return label


def _hashable(given: Iterable[Any]) -> tuple[Any, ...]:
    """Return the items as a tuple, with lists turned back into the tuples that labels are."""
    return tuple(_hashable(item) if isinstance(item, list) else item for item in given)


def has_keys(given: Any) -> bool:
    """Tell whether this is a dict or a Series."""
    return isinstance(given, Mapping) or is_instance(given, "pandas", "Series")


def _is_list(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def _is_flag(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | np.bool_) and cell in (0, 1)


# --------------------------------------------------------------------------------------------------
# Finding parts in networks
# --------------------------------------------------------------------------------------------------


class Match(NamedTuple):
    """One part that a name can mean. If the name is an edge's id, `record` is the one with it."""

    part: Part
    record: int | None = None


def locate_parts(
    named: NamedParts,
    networks: Networks,
    *,
    of: str | None = None,
    on: Sequence[str] | None = None,
    in_each: bool = False,
    groups: Iterable[Sequence[int]] | None = None,
    by_text: bool = True,
) -> list[Part]:
    """Find each of the named parts, in their order.

    A part without a network is an error where there are several, unless `in_each` says to take it
    in each that has it. An id of one among parallel edges needs the ids of the others too, within
    each of the `groups` of indices that strike together. By default all do. With `by_text`, the
    label "7" also finds the node 7, since a file does not keep the two apart.
    """
    finder, matches = SystemFinder(networks, of, on, by_text), []
    _warn_if_header_is_a_label(named, networks)
    exact = finder.exact_matches(named)
    for index in range(len(named)):
        if index in exact:
            matches.append(exact[index])
            continue
        with error_subject(named.where(index)):
            matches.append(finder.matches(named, index, in_each=in_each))
    for group in [range(len(named))] if groups is None else groups:
        # A name can have a match in several networks, so its index is repeated for each.
        indices = [index for index in group for _ in matches[index]]
        together = [match for index in group for match in matches[index]]
        if (lone := finder.incomplete_parallel_edge(together)) is not None:
            index = indices[lone]
            finder.refuse_incomplete_edge(
                named.where(index), named.labels[index], together[lone].part
            )
    return [match.part for found in matches for match in found]


def locate_positions(
    named: NamedParts, networks: Networks, of: str, on: Sequence[str] | None = None
) -> dict[int, Array]:
    """Return the distinct positions of nodes, or of edges, by the index of each network in `on`.

    It finds what `locate_parts` does with `in_each`. Labels that match exactly are looked up all
    at once, since an attack may list millions.
    """
    names = list(networks)
    indices = [names.index(name) for name in on or names]
    found = {index: np.full(len(named), -1) for index in indices}
    by_label = of == "nodes" and named.column in (None, "node") and not any_given(named.other_ends)
    by_ends = of == "edges" and None not in named.other_ends
    if (by_label or by_ends) and not any_given(named.networks):
        pairs = list(zip(named.labels, named.other_ends, strict=True)) if by_ends else []
        for index in indices:
            topology = networks[names[index]]
            if by_label:
                found[index] = find_nodes(topology, named.labels)
            elif not (topology.is_complete or is_line_graph(topology)):
                found[index] = find_edges(topology, pairs)
    not_found = np.flatnonzero(
        np.all([in_network < 0 for in_network in found.values()], axis=0)
    ).tolist()
    positions = {index: in_network[in_network >= 0].tolist() for index, in_network in found.items()}
    if not_found:
        # Labels that were typed as a list have the type that the user meant, unlike a table's.
        from_table = named.rows is not None
        rest = named.take(not_found)
        for part in locate_parts(rest, networks, of=of, on=on, in_each=True, by_text=from_table):
            positions[part.network].append(part.position)
    return {
        index: np.unique(np.array(in_network, dtype=np.int64))
        for index, in_network in positions.items()
    }


def any_given(cells: Iterable[Hashable]) -> bool:
    return any(cell is not None for cell in cells)


def _warn_if_header_is_a_label(named: NamedParts, networks: Networks) -> None:
    """Warn of a list of labels whose first line was taken for its header."""
    if named.column is None or header_matches(named.column, PART_HEADER):
        return
    for topology in networks.values():
        for label in topology.labels:
            if normalised_name(label) == named.column:
                warn(
                    f"The header of {named.argument} looks like the node {label!r}, which is left "
                    "out. If the file has no header, read it with read_table(path, header=False). "
                    "Otherwise call the column 'node'.",
                    ReadingWarning,
                )
                return


class NetworkFinder:
    """Finds parts by name in one network. Each lookup table is built when it is first needed."""

    def __init__(self, index: int, name: str, topology: Topology, by_text: bool) -> None:
        self.index, self.name, self.topology = index, name, topology
        self._by_text = by_text
        self._ids_by_column: dict[str | None, dict[str, list[int]]] = {}

    def find(
        self, label: Hashable, other_end: Hashable, column: str | None, of: str | None, loose: bool
    ) -> list[Match]:
        """Return all that a name can mean in this network.

        `column` is the header that the label stood under. If `loose`, labels need only look alike
        as text, as 7 and "7" do.
        """
        if is_line_graph(self.topology):
            lines = [] if of == "edges" else self._lines(label, other_end, column, loose)
            return [Match(Part(self.index, "nodes", line)) for line in lines]
        if other_end is not None:
            return [] if of == "nodes" else self._edge(label, other_end, loose)
        matches = []
        says_edge = of == "edges" or (of is None and header_matches(column, _EDGE_HEADER))
        if not says_edge and (node := self._node(label, loose)) >= 0:
            matches.append(Match(Part(self.index, "nodes", node)))
        if of == "nodes" or column == "node":
            return matches
        # A mistyped node number must not pass for the number of an edge.
        # So without a header that says so, only text that is no number can be an edge's id.
        is_other_text = isinstance(label, str) and not label.isdigit() and not matches
        if says_edge or (loose and is_other_text) or column in self._attributes:
            for record in self._ids(column).get(_as_text(label), []):
                if (edge := int(self._edge_of_record[record])) >= 0:
                    matches.append(Match(Part(self.index, "edges", edge), record))
        return matches

    def n_parallel(self, position: int) -> int:
        """Return how many edges were given between the ends of the edge at this position."""
        return 1 if self.topology.records is None else int(self._records_per_edge[position])

    def _node(self, label: Hashable, loose: bool) -> int:
        """Return the position of the node with this label, or -1."""
        position = int(find_nodes(self.topology, [label])[0])
        if position < 0 and loose and self._by_text:
            return self._nodes_by_text.get(_as_text(label), -1)
        return position

    def _edge(self, label: Hashable, other_end: Hashable, loose: bool) -> list[Match]:
        """Return a list with the edge between these nodes, or an empty one."""
        ends = self._node(label, loose), self._node(other_end, loose)
        if min(ends) < 0 or self.topology.is_complete:
            return []
        labels = self.topology.labels
        position = int(find_edges(self.topology, [(labels[ends[0]], labels[ends[1]])])[0])
        return [Match(Part(self.index, "edges", position))] if position >= 0 else []

    def _lines(
        self, label: Hashable, other_end: Hashable, column: str | None, loose: bool
    ) -> list[int]:
        """Return the positions of a line graph's nodes with this label, these ends or this id."""
        if other_end is not None:
            return self._lines_by_ends.get((_as_text(label), _as_text(other_end)), [])
        if header_matches(column, _STATION_HEADER):
            return []  # bus 8 of a grid is not its line 8
        is_attribute = column != "node" and column in self._attributes
        if is_attribute and (lines := self._ids(column).get(_as_text(label))):
            return lines
        if (line := self._node(label, loose)) >= 0:
            return [line]
        if not loose:
            return []
        if not isinstance(label, tuple) or len(label) < 2:
            return self._ids(None).get(label, []) if isinstance(label, str) else []
        reversed_label = (label[1], label[0], *label[2:])
        if (
            not self.topology.extras.get("one_way")
            and (line := self._node(reversed_label, loose)) >= 0
        ):
            return [line]
        return self._lines(label[0], label[1], None, loose) if len(label) == 2 else []

    def _ids(self, column: str | None) -> dict[str, list[int]]:
        """Return the records by their id: the attribute `column`, or else any that can be one."""
        if column not in self._ids_by_column:
            if column in self._attributes:
                attributes = [self._attributes[column]]
            else:
                attributes = [
                    cells for name, cells in self._attributes.items() if _is_id(name, cells)
                ]
            records: dict[str, list[int]] = defaultdict(list)
            for attribute in attributes:
                for record, text in enumerate(map(_as_text, attribute.tolist())):
                    if record not in records[text]:
                        records[text].append(record)
            self._ids_by_column[column] = dict(records)
        return self._ids_by_column[column]

    @cached_property
    def _attributes(self) -> dict[str | None, Any]:
        """The attributes of the edges as they were given, which a line graph keeps on its nodes."""
        if is_line_graph(self.topology):
            attributes = self.topology.node_attributes
        else:
            attributes = {} if self.topology.records is None else self.topology.records.attributes
        return {normalised_name(name): column for name, column in attributes.items()}

    @cached_property
    def _nodes_by_text(self) -> dict[str, int]:
        return {_as_text(label): position for position, label in enumerate(self.topology.labels)}

    @cached_property
    def _lines_by_ends(self) -> dict[tuple[str, str], list[int]]:
        lines = defaultdict(list)
        for line, (tail, head) in enumerate(line_ends(self.topology).tolist()):
            lines[_as_text(tail), _as_text(head)].append(line)
            if tail != head and not self.topology.extras.get("one_way"):
                lines[_as_text(head), _as_text(tail)].append(line)
        return dict(lines)

    @cached_property
    def _edge_of_record(self) -> Array:
        """The position of the edge that each record belongs to, or -1 for a self-loop."""
        records, labels = self.topology.records, self.topology.labels
        assert records is not None
        ends = zip(records.sources.tolist(), records.targets.tolist(), strict=True)
        return find_edges(self.topology, [(labels[tail], labels[head]) for tail, head in ends])

    @cached_property
    def _records_per_edge(self) -> Array:
        return np.bincount(self._edge_of_record[self._edge_of_record >= 0])


def _is_id(name: str | None, attribute: Any) -> bool:
    """Tell whether an attribute names the edges: by its own name, or as text that never repeats."""
    if header_matches(name, f"{_EDGE_HEADER}|{_GENERIC_HEADER}|(f|osm|object)id"):
        return True
    if attribute.dtype.kind not in "OUT" or header_matches(name, "(source|target)(node)?"):
        return False
    cells = attribute.tolist()
    return all(isinstance(cell, str) for cell in cells) and len(set(cells)) == len(cells)


def _as_text(label: Hashable) -> str:
    """Return what a CSV file keeps of a label, in which 1, 1.0 and "1" look alike."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


class SystemFinder:
    """Finds parts in all the networks of a system, and explains what it cannot find.

    `finders` has a `NetworkFinder` for every network, by name. `chosen` has those of the networks
    `on`, in which a part without a network is looked for.
    """

    def __init__(
        self, networks: Networks, of: str | None, on: Sequence[str] | None, by_text: bool = True
    ) -> None:
        self.networks, self.of = networks, of
        self.finders = {
            name: NetworkFinder(i, name, networks[name], by_text) for i, name in enumerate(networks)
        }
        self.chosen = [self.network(name) for name in on or networks]

    def network(self, name: Hashable) -> NetworkFinder:
        """Return the finder of the network that a cell names."""
        found = find_network(name, list(self.networks))
        if found is None:
            raise ValueError(f"There is no network {name!r}. {suggest(name, self.networks)}")
        return self.finders[found]

    def matches(self, named: NamedParts, index: int, *, in_each: bool) -> list[Match]:
        """Return the one match of a part, or with `in_each` one in each network that has it."""
        network, label = named.networks[index], named.labels[index]
        other_end = named.other_ends[index]
        may_be_a_label = named.rows is None and not isinstance(network, str | None)
        if may_be_a_label and str(network) not in self.networks:
            raise ValueError(
                f"{named.key(index)!r} does not start with a network's name. Give (network, "
                "node) for a node, and (network, node, other_end) for an edge. The networks "
                f"are {listing(self.networks)}."
            )
        finders = self.chosen if network is None else [self.network(network)]
        if len(finders) > 1 and not in_each:
            names = listing([finder.name for finder in finders])
            raise ValueError(
                f"No network is named, and there are {names}. "
                "Add a column 'network', or give (network, node) for each node and "
                "(network, node, other_end) for each edge. NodeAttack and EdgeAttack take a "
                "label in each network that has it."
            )
        for loose in (False, True):
            found = [
                finder.find(label, other_end, named.column, self.of, loose) for finder in finders
            ]
            if any(found):
                name = label if other_end is None else (label, other_end)
                return [self.only(name, matches) for matches in found if matches]
        self._refuse(finders, label, other_end, named.column)

    def exact_matches(self, named: NamedParts) -> dict[int, list[Match]]:
        """Return what `matches` gives, by index, for the parts that can be looked up in bulk.

        Those are the nodes and edges that are named by their exact labels, in a network that is
        beyond doubt. Looking them up one at a time is slow for a table of many rows.
        """
        may_be_nodes = self.of != "edges" and named.column in (None, "node")
        only_network = self.chosen[0].name if len(self.chosen) == 1 else None
        indices_by_kind = defaultdict(list)
        for index, network in enumerate(named.networks):
            of = "nodes" if named.other_ends[index] is None else "edges"
            indices_by_kind[only_network if network is None else network, of].append(index)

        matches = {}
        for (network, of), indices in indices_by_kind.items():
            finder = self.finders.get(network) if isinstance(network, str) else None
            if finder is None or is_line_graph(finder.topology):
                continue
            if of == "nodes" and may_be_nodes:
                positions = find_nodes(finder.topology, [named.labels[i] for i in indices])
            elif of == "edges" and self.of != "nodes" and not finder.topology.is_complete:
                pairs = [(named.labels[i], named.other_ends[i]) for i in indices]
                positions = find_edges(finder.topology, pairs)
            else:
                continue
            for index, position in zip(indices, positions.tolist(), strict=True):
                if position >= 0:
                    matches[index] = [Match(Part(finder.index, of, position))]
        return matches

    def only(self, name: Hashable, matches: list[Match]) -> Match:
        """Return the only match of a name within a network, and refuse a name with several."""
        if len(matches) > 1:
            first, second = (self.in_words(match.part) for match in matches[:2])
            raise ValueError(
                f"{name!r} could be {first} or {second}. Name a node by its label in a column "
                "'node', and an edge by its ends in the columns 'node' and 'other_end'."
            )
        return matches[0]

    def in_words(self, part: Part) -> str:
        """Return the words by which a message names a part."""
        network, *labels = part_key(part, self.networks)
        if part.of == "nodes":
            return f"the node {labels[0]!r} of {network!r}"
        return f"the edge {tuple(labels)!r} of {network!r}"

    def n_parallel(self, part: Part) -> int:
        if part.of == "nodes":
            return 1
        return list(self.finders.values())[part.network].n_parallel(part.position)

    def incomplete_parallel_edge(self, matches: Sequence[Match]) -> int | None:
        """Return the index of a match that names only some of an edge's records, or None."""
        if all(match.record is None for match in matches):
            return None
        records = defaultdict(set)
        for match in matches:
            records[match.part].add(match.record)
        for index, (part, record) in enumerate(matches):
            named = records[part]
            if record is not None and None not in named and len(named) < self.n_parallel(part):
                return index
        return None

    def refuse_incomplete_edge(self, subject: str, name: Hashable, part: Part) -> NoReturn:
        raise ValueError(
            f"{subject}: {name!r} is one of {self.n_parallel(part)} parallel edges that make up "
            f"{self.in_words(part)}, and they are cut together. Name them all, or name the edge "
            "by its ends. For each to fail alone, build the network on line_graph(graph)."
        )

    def _refuse(
        self, finders: list[NetworkFinder], label: Hashable, other_end: Hashable, column: str | None
    ) -> NoReturn:
        """Raise the error for a part that was not found, with advice for the likeliest mistake."""
        ends = [label] if other_end is None else [label, other_end]
        likeliest = max(finders, key=lambda finder: (find_nodes(finder.topology, ends) >= 0).sum())
        topology, names = likeliest.topology, listing([finder.name for finder in finders])
        lacks = f"Network {names} has no"
        if len(finders) > 1:
            lacks = f"None of the networks {names} has any"
        if other_end is not None:
            pair = label, other_end
            if is_line_graph(topology) and self.of == "edges":
                raise ValueError(
                    f"The nodes of network {likeliest.name!r} are already lines. To take out the "
                    f"line {pair!r}, attack it as a node."
                )
            if is_line_graph(topology):
                lines = map(tuple, line_ends(topology).tolist())
                raise ValueError(f"{lacks} line between {pair!r}. {suggest(pair, lines)}")
            if self.of == "nodes":
                raise ValueError(f"{pair!r} is an edge. Give only nodes here, or use Damage.")
            if topology.is_complete:
                raise ValueError(f"{lacks} single edges, as it is {topology!r}. Give a graph.")
            raise ValueError(f"{lacks} edge {pair!r}. {suggest_edge(topology, pair)}")
        if is_line_graph(topology) and header_matches(column, _STATION_HEADER):
            raise ValueError(
                f"The nodes of network {likeliest.name!r} are lines, so it has no {column} "
                f"{label!r} to fail. Name the lines that end there, by their labels or their ends."
            )
        if self.of == "edges" and column == "node":
            raise ValueError(f"{label!r} is a node. Give only edges here, or use Damage.")
        if self.of == "edges" or header_matches(column, _EDGE_HEADER):
            ids = likeliest._ids(column)
            hint = suggest(label, ids) if ids else "Its edges have no ids, so give pairs of ends."
            raise ValueError(f"{lacks} edge with the id {label!r}. {hint}")
        if isinstance(label, tuple) and len(label) == 2 and label[0] in self.networks:
            raise ValueError(f"{lacks} node {label!r}. For (network, node), use Damage.")
        # With one network, `locate_nodes` raises the usual error for an unknown label.
        if len(finders) == 1:
            locate_nodes(topology, [label], likeliest.name)
        known = (known for finder in finders for known in finder.topology.labels)
        raise ValueError(
            f"None of the networks {names} has a node {label!r}. {suggest(label, known)}"
        )
