"""Reading a value for each part, such as a probability of failure or the duration of a repair.

A *part* is a node or an edge of one network, and `parts.py` finds one by its name. Users give the
values as a dict, a Series or a table. A table says in its headers what its rows name. The keys of a
dict do not: `("power", 7)` may be node 7 of the network `"power"`, a node with that pair for its
label, or the edge between two nodes. So `read_values` lists every *reading* of each key, chooses
one where the other keys settle it, and refuses the key otherwise.

As in `parts.py`, `networks` maps every network's name to its topology, `on` lists those in which
to look for a part that is named without its network, `of` allows only `"nodes"` or only `"edges"`,
and `argument` names the input in messages.

`search` is a `SystemFinder`, which looks up names in the chosen networks. An edge's *parallel
records* are the several edges that the data lists between the same two nodes. The package treats
them as one edge. In a *line graph*, each node stands for an edge of another graph, such as a power
line, and can be named by the pair of that edge's ends.

A `Match` is a part that a name can mean, with the record that was named if the name is an edge's
id. A *loose* lookup compares labels as text, so that "7" finds 7.
"""

from __future__ import annotations

import dataclasses
import numbers
import re
from collections import defaultdict
from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from topocascade._support.checks import (
    error_subject,
    listing,
)
from topocascade.graphs.columns import find_ends, normalised_name
from topocascade.graphs.convert import is_instance
from topocascade.graphs.line_graph import is_line_graph
from topocascade.model.parts import (
    NETWORK_HEADER,
    PART_HEADER,
    Match,
    NetworkFinder,
    Networks,
    Part,
    SystemFinder,
    as_cell,
    column_kind,
    columns_of,
    find_column,
    has_keys,
    header_matches,
    is_table,
    part_key,
    read_table_of_parts,
)


@dataclass(frozen=True)
class PartValues:
    """Values for parts. A part's own value comes before that of its network.

    Attributes:
        own: For each part that was named, a list that holds its value. Where an edge's parallel
            records each have a value, the list holds them all, for the caller to combine. They are
            sorted as text, only so that the order of the input does not matter.
        by_network: For a network's index, the value that was given for the whole network.
        unknown: The keys that name nothing.
        rows: By part, the row of a table from which each of its `own` values came.
    """

    own: dict[Part, list[Any]]
    by_network: dict[int, Any]
    unknown: list[Hashable]
    rows: dict[Part, list[Hashable]] = dataclasses.field(default_factory=dict)

    def in_row(self, part: Part, index: int) -> str:
        """Return the words by which a message points to one of a part's values, if it has a row."""
        row = self.rows[part][index] if part in self.rows else None
        return "" if row is None else f" in row {row!r}"


def is_by_part(given: Any) -> bool:
    """Tell whether this is a dict, a Series or a table, which are what `read_values` reads."""
    return has_keys(given) or is_table(given)


class _Reading(NamedTuple):
    """One way to read a key.

    Attributes:
        form: `"network"` for a network's name, `"bare"` for a part without its network, and
            `"full"` for a part with it.
        network: The network's index, for the first form.
        matches: The parts, for the other two. A bare key may name one in several networks.
    """

    form: str
    network: int | None
    matches: list[Match]


class _Entry(NamedTuple):
    """A value for one part, with the key or label that named the part, and its row in a table."""

    match: Match
    value: Any
    name: Hashable
    row: Hashable = None


def read_values(
    argument: str,
    given: Any,
    networks: Networks,
    *,
    of: str | None = None,
    on: Sequence[str] | None = None,
    among: Container[Part] | None = None,
) -> PartValues:
    """Read a value for each part from a dict, a Series or a table.

    A key is a network's name, a label, a pair of labels, an edge's id, `(network, node)` or
    `(network, node, other_end)`. One without a network holds in each network that has the part,
    except where another key names the same part with its network: `{7: 1, ("power", 7): 2}` gives
    node 7 the value 2 in "power", and 1 elsewhere. Under a network's name there may again be a
    dict, a Series or a table. A table's values are in the column named like `argument`, or else in
    its only further column of numbers.

    `among` holds the parts whose values the caller will use, such as those to be repaired. It
    serves only to settle a key that has several readings (see `_choose_reading`).
    """
    return _read_values(argument, given, SystemFinder(networks, of, on), among, is_nested=False)


def _read_values(
    argument: str,
    given: Any,
    search: SystemFinder,
    among: Container[Part] | None,
    *,
    is_nested: bool,
) -> PartValues:
    """Do the work of `read_values`. `is_nested` says that `given` stood under a network's name."""
    if is_instance(given, "pandas", "Series") and _names_its_levels(given.index):
        return _values_of_table(argument, given.to_frame(argument), search, in_each=True)
    if is_table(given):
        return _values_of_table(argument, given, search, in_each=False)

    # The name of a Series' index can say what its keys are. `header` is "node" for any spelling of
    # that, any other name in normalised form (such as an attribute with edge ids), or None.
    header = None if isinstance(given, Mapping) else column_kind(given.index.name)
    items = list(given.items())
    readings = [_readings(argument, key, value, header, search) for key, value in items]
    # Under a network's name, a key cannot name a network again.
    if is_nested:
        readings = [[way for way in found if way.form != "network"] for found in readings]
    unambiguous_forms = {
        key_readings[0].form for key_readings in readings if len(key_readings) == 1
    }
    entries: dict[str, list[_Entry]] = {"bare": [], "full": []}
    nested: dict[Part, list[Any]] = {}
    rows: dict[Part, list[Hashable]] = {}
    by_network: dict[int, Any] = {}
    unknown: list[Hashable] = []
    for (key, value), key_readings in zip(items, readings, strict=True):
        if not key_readings:
            unknown.append(key)
            continue
        reading = (
            key_readings[0]
            if len(key_readings) == 1
            else _choose_reading(argument, key, key_readings, unambiguous_forms, among, search)
        )
        # The key names parts, or a network with values for its parts, or a network with one value.
        if reading.network is None:
            entries[reading.form] += [_Entry(match, value, key) for match in reading.matches]
        elif is_by_part(value):
            within = SystemFinder(search.networks, search.of, [key])
            with error_subject(f"Network {key!r}"):
                inner = _read_values(argument, value, within, among, is_nested=True)
            nested.update(inner.own)
            rows.update(inner.rows)
            unknown += [(key, label) for label in inner.unknown]
        # Only a Series can repeat a network's name. That is refused unless the value is one object.
        elif by_network.setdefault(reading.network, value) is not value:
            raise ValueError(f"{argument} has several values for network {key!r}. Keep one.")
    bare, full = (_collect_by_part(argument, entries[form], search) for form in ("bare", "full"))
    # A key that names its network comes before a nested one, and that before a bare label.
    rows = {part: part_rows for part, part_rows in rows.items() if part not in full.own}
    return PartValues(bare.own | nested | full.own, by_network, unknown, rows)


def _names_its_levels(index: Any) -> bool:
    """Tell whether the names of a Series' index levels say what each holds, as `(to, from)` do.

    Such a Series is read like a table, by those names and not by the order of the levels.
    """
    names = [str(name) for name in index.names]
    if len(names) < 2 or None in index.names:
        return False
    has_known_name = any(header_matches(name, f"{NETWORK_HEADER}|otherend") for name in names)
    return has_known_name or (len(names) == 2 and find_ends(names) is not None)


def _values_of_table(
    argument: str, table: Any, search: SystemFinder, *, in_each: bool
) -> PartValues:
    """Read a table of parts with a column of values, or a table of networks with one.

    `in_each` is for a part without a network, where there are several. If true, its value holds in
    each network that has it, as for the keys of any Series. If false, it is refused, since a table
    should then have a column of networks.
    """
    column = _column_of_values(argument, table)
    others = [name for name in columns_of(argument, table) if name != column]
    if len(others) == 1 and header_matches(others[0], NETWORK_HEADER):
        # Every key is a network's name, so there is no part for `on` or `among` to help find.
        series = table.reset_index().set_index(others[0])[column]
        return read_values(argument, series, search.networks, of=search.of)
    named = read_table_of_parts(
        argument, table.rename(columns={column: "value"}), search.of, ["value"]
    )
    entries = []
    for index, value in enumerate(named.values["value"]):
        assert named.rows is not None
        with error_subject(named.where(index)):
            matches = search.matches(named, index, in_each=in_each)
        entries += [
            _Entry(match, value, named.labels[index], named.rows[index]) for match in matches
        ]
    return _collect_by_part(argument, entries, search)


def _column_of_values(argument: str, table: Any) -> Hashable:
    """Return the header of the column named like `argument`, or of the only numeric one."""
    names = list(columns_of(argument, table))
    if (found := find_column(argument, names, re.escape(normalised_name(argument)))) is not None:
        return found
    naming = f"({NETWORK_HEADER}|{PART_HEADER}|otherend)[0-9]?"
    ends = [names[index] for index in find_ends([str(name) for name in names]) or ()]
    numeric: list[Hashable] = [
        name
        for name, column in table.items()
        if column.dtype.kind in "biuf" and name not in ends and not header_matches(name, naming)
    ]
    if len(numeric) != 1:
        has = f"numbers in the columns {listing(numeric)}" if numeric else "no column of numbers"
        raise ValueError(f"The table for {argument} has {has}. Call the right one {argument!r}.")
    return numeric[0]


def _readings(
    argument: str, key: Hashable, value: Any, header: str | None, search: SystemFinder
) -> list[_Reading]:
    """Return every way in which a key names something.

    It may be a network's name, a label, a pair of ends, or a network followed by a label or by two
    ends. Loose matches are tried only if there is no other reading. `header` is what the name of a
    Series' index says about the keys, as `_read_values` describes.
    """
    readings = []
    if isinstance(key, str) and key in search.finders and header != "node":
        readings.append(_Reading("network", search.finders[key].index, []))
        # A node may have the same name as a network. That reading is not tried if the header says
        # that the keys are networks, or if the value is no number, as with a nested dict.
        if not isinstance(value, numbers.Number) or (
            header and header_matches(header, NETWORK_HEADER)
        ):
            return readings
    # What the key may name: the form, the networks to look in, a label, and any other end.
    names: list[tuple[str, list[NetworkFinder], Hashable, Hashable]] = [
        ("bare", search.chosen, key, None)
    ]
    if isinstance(key, tuple) and len(key) == 2:
        names.append(("bare", search.chosen, key[0], key[1]))
    if isinstance(key, tuple) and len(key) in (2, 3) and key[0] in search.finders:
        # In a Series that lists both nodes and edges, a node's third level is NaN or blank.
        # `as_cell` turns that into None.
        other_end = as_cell(key[2]) if len(key) == 3 else None
        names.append(("full", [search.finders[key[0]]], key[1], other_end))
    # Labels are matched loosely only if nothing matches exactly.
    for loose in (False, True):
        for form, finders, label, other_end in names:
            if readings and other_end is not None and form == "bare":
                # In a line graph, the label (a, b) and the ends a and b find the same node, which
                # must not count as two readings. So ends are tried there only if nothing was found.
                finders = [finder for finder in finders if not is_line_graph(finder.topology)]
            # For each network, a list of matches. `only` returns a list's one match, and refuses a
            # name that means several parts within one network, which no other key could settle.
            found = [finder.find(label, other_end, header, search.of, loose) for finder in finders]
            if any(found):
                with error_subject(argument):
                    matches = [search.only(key, in_network) for in_network in found if in_network]
                readings.append(_Reading(form, None, matches))
        if readings:
            break
    return readings


def _choose_reading(
    argument: str,
    key: Hashable,
    readings: list[_Reading],
    unambiguous_forms: set[str],
    among: Container[Part] | None,
    search: SystemFinder,
) -> _Reading:
    """Choose among the readings of a key, or refuse the key as ambiguous.

    The reading wins whose form is like those of the keys that have only one. Failing that, the one
    wins whose value would be used: it names a whole network, or a part in `among`. If no reading
    would be used, the choice is of no consequence, and the first is taken.
    """
    # Keys that name their networks go together, and so do keys that name none.
    # `are_bare` is {True}, {False}, both or empty, and only the first two can settle anything.
    are_bare = {form == "bare" for form in unambiguous_forms}
    alike = [candidate for candidate in readings if (candidate.form == "bare") in are_bare]
    if len(alike) == 1:
        return alike[0]
    if among is not None:
        relevant = [
            candidate
            for candidate in readings
            if candidate.form == "network"
            or any(match.part in among for match in candidate.matches)
        ]
        if len(relevant) <= 1:
            return (relevant or readings)[0]
    words, spellings = [], []
    for reading in readings[:2]:
        if reading.form == "network":
            words.append(f"the network {key!r}")
        else:
            part = reading.matches[0].part
            words.append(search.in_words(part))
            spellings.append(f"{part_key(part, search.networks)!r} for {words[-1]}")
    advice = f"Write {spellings[-1]}"
    if readings[0].form == "network":
        advice += ". For the network, give its value alone, or give the network another name"
    else:
        advice += ", or give a table with the columns 'network', 'node' and 'other_end'"
    raise ValueError(f"The key {key!r} of {argument} could be {words[0]} or {words[1]}. {advice}.")


def _collect_by_part(argument: str, entries: list[_Entry], search: SystemFinder) -> PartValues:
    """Return the values by part, in a form that does not depend on the order of the entries.

    An edge may have a value for each of its parallel records. Otherwise a part that is named
    several times must have the same value each time. The entries count as one for each record if
    there are exactly as many as records. An edge is *incomplete*, and refused, if it is named only
    by ids and those leave out some of its records.
    """
    if (lone := search.incomplete_parallel_edge([entry.match for entry in entries])) is not None:
        search.refuse_incomplete_edge(argument, entries[lone].name, entries[lone].match.part)
    by_part = defaultdict(list)
    for entry in entries:
        by_part[entry.match.part].append(entry)
    gathered = PartValues({}, {}, [])
    for part, part_entries in by_part.items():
        first = part_entries[0]
        if len(part_entries) > 1 and len(part_entries) == search.n_parallel(part):
            kept = sorted(part_entries, key=lambda entry: repr(entry.value))
        else:
            kept = [first]
            for entry in part_entries[1:]:
                if entry.value != first.value:
                    rows = "" if entry.row is None else f", in rows {first.row!r} and {entry.row!r}"
                    raise ValueError(
                        f"{argument} has several values for {search.in_words(part)}: "
                        f"{first.value} and {entry.value}{rows}. Keep one."
                    )
        gathered.own[part] = [entry.value for entry in kept]
        gathered.rows[part] = [entry.row for entry in kept]
    return gathered
