"""The origin-destination demand of `ShortestPaths`: reading it, and locating it in the networks.

`parse_demand` turns what a user gives, be it a list of trips, a dict or a matrix, into one table.
`find_points` numbers the *points* between which paths run: the nodes, or, where the nodes are lines
such as roads, the junctions at their ends. `locate_trips` joins the two into the arrays that the
searches read. A *place* is an origin or a destination, and may have a point in each of several
networks.

A *zone* is a place as a matrix names it. In a road network, it is also a junction at which paths
may start or end, but which they may not pass through.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import listing, suggest, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.graphs.columns import (
    Side,
    find_ends,
    find_link_sides,
    find_network,
    normalised_name,
)
from topocascade.graphs.frames import counts_from, is_number, shares_names, spelled_as
from topocascade.graphs.line_graph import is_line_graph, line_ends
from topocascade.graphs.paths import Trips
from topocascade.graphs.topology import Topology, find_nodes
from topocascade.model.flow import FlowGraph

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# The points between which paths run
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True, eq=False)
class Points:
    """All points in one numbering. The tuples have an entry for each network.

    Attributes:
        labelled: A topology whose nodes are the network's points.
        numbers: Their numbers. A junction at which two networks are linked has one in both.
        passable: For each number, whether a path may go through that point.
        line_ends: Each line's two junctions, as positions in `labelled`. Empty for other networks.
    """

    names: tuple[str, ...]
    labelled: tuple[Topology, ...]
    numbers: tuple[Array, ...]
    passable: Array
    line_ends: tuple[Array, ...] = ()

    @property
    def are_junctions(self) -> bool:
        return bool(self.line_ends)


def find_points(graph: FlowGraph) -> Points:
    """Return the points of a flow's networks, which must all consist of lines, or none of them."""
    of_lines = [is_line_graph(topology) for topology in graph.topologies]
    if all(of_lines):
        return _junctions(graph)
    if any(of_lines):
        raise ValueError(
            f"ShortestPaths cannot join network {graph.names[of_lines.index(True)]!r}, whose nodes "
            f"are lines, to {graph.names[of_lines.index(False)]!r}, whose nodes are not. Use "
            "line_graph on both or on neither."
        )
    numbers = np.split(np.arange(graph.start[-1]), graph.start[1:-1])
    return Points(graph.names, graph.topologies, tuple(numbers), np.ones(graph.start[-1], bool))


def _junctions(graph: FlowGraph) -> Points:
    """Return the junctions at the ends of the networks' lines. No path goes through a zone."""
    labelled = []
    by_network = []
    for topology in graph.topologies:
        position: dict[Hashable, int] = {}
        ends = [position.setdefault(end, len(position)) for end in line_ends(topology).flat]
        labelled.append(Topology(tuple(position)))
        by_network.append(np.reshape(ends, (-1, 2)))

    start = np.cumsum([0, *(junctions.n_nodes for junctions in labelled)])
    all_ends = np.concatenate(
        [ends + first for ends, first in zip(by_network, start, strict=False)]
    )
    numbers = np.split(_merged_at_links(graph, all_ends, start[-1]), start[1:-1])
    passable = np.ones(max(in_network.max() for in_network in numbers) + 1, dtype=bool)
    for topology, junctions, in_network in zip(graph.topologies, labelled, numbers, strict=True):
        zones = find_nodes(junctions, topology.extras.get("zones", ()))
        passable[in_network[zones[zones >= 0]]] = False
    return Points(graph.names, tuple(labelled), tuple(numbers), passable, tuple(by_network))


def _merged_at_links(graph: FlowGraph, ends: Array, n_junctions: int) -> Array:
    """Return a number for each junction, the same for those at which linked lines meet.

    Linked lines meet at the ends that have the same label. `ends` has each line's two junctions,
    numbered through all networks.
    """
    from scipy import sparse

    labels = np.concatenate([line_ends(topology) for topology in graph.topologies])
    one, other = np.asarray(graph.links, dtype=np.int64).reshape(-1, 2).T
    # By link, end of the one line and end of the other: whether those ends have the same label.
    meet = labels[one][:, :, np.newaxis] == labels[other][:, np.newaxis, :]
    apart = ~meet.any(axis=(1, 2))
    if apart.any():
        first = apart.argmax()
        raise ValueError(
            f"ShortestPaths: the lines {tuple(labels[one[first]].tolist())} and "
            f"{tuple(labels[other[first]].tolist())} are linked, but share no junction at which "
            "traffic could change. Link only lines that meet."
        )
    link, end_of_one, end_of_other = meet.nonzero()
    pairs = (ends[one[link], end_of_one], ends[other[link], end_of_other])
    same = sparse.coo_array((np.ones(len(link), bool), pairs), shape=(n_junctions, n_junctions))
    return np.asarray(sparse.csgraph.connected_components(same, directed=False)[1], np.int64)


# --------------------------------------------------------------------------------------------------
# Tables of trips
# --------------------------------------------------------------------------------------------------


_ENDS = ("origin", "destination")
_NETWORKS = ("origin_network", "destination_network")
_COLUMNS = (*_ENDS, "demand")
# Usual names of the column of amounts. The last is what pandas calls a stacked matrix's cells.
_AMOUNTS = re.compile(
    "(n|num|numberof|total|daily|od)?(trips|journeys|flows?|volume|count|riders|passengers|people|"
    "persons|commuters|vehicles)|weight|value|amount|size|0"
)


def parse_demand(given: Any) -> pd.DataFrame:
    """Return the trips as a new table with the columns `origin`, `destination` and `demand`.

    It also has `origin_network` and `destination_network` if they were given. Trips with no demand,
    or from a place to itself, are left out.
    """
    import pandas as pd

    table = _renamed(_as_table(given))
    for column in table.columns:
        if (gaps := table[column].isna()).any():
            raise ValueError(
                f"Row {gaps.idxmax()!r} of demand has no {column}. Fill it in or drop the row."
            )
    amounts = pd.to_numeric(table["demand"], errors="coerce").astype(float)
    if (bad := ~amounts.between(0, np.inf, inclusive="left").to_numpy()).any():
        origin, destination, amount = table[list(_COLUMNS)].astype(object).iloc[bad.argmax()]
        raise ValueError(
            f"The demand from {origin!r} to {destination!r} is {amount!r}. Give a finite number "
            "of at least 0."
        )
    travels = table["origin"].to_numpy(object) != table["destination"].to_numpy(object)
    if _NETWORKS[0] in table:
        travels |= (table[_NETWORKS[0]] != table[_NETWORKS[1]]).to_numpy()
    table = table.assign(demand=amounts)[travels & (amounts > 0).to_numpy()]
    if table.empty:
        raise ValueError("demand has no trip between two different places. Give at least one.")
    return table.reset_index(drop=True)


def _as_table(given: Any) -> pd.DataFrame:
    """Return any accepted form of demand as a table with a row for each trip."""
    import pandas as pd

    if isinstance(given, str | os.PathLike):
        raise TypeError(
            f"demand is {given!r}. For a file, give demand=read_table(path), or give a TNTP trips "
            "file to read_tntp as trips=."
        )
    if isinstance(given, pd.Series) and given.index.nlevels == len(_ENDS):
        given = given.reorder_levels(_ends_in_index(given) or (0, 1))
    if isinstance(given, np.ndarray) and given.ndim == 2 and len(given) == given.shape[1]:
        given = pd.DataFrame(given)
    if isinstance(given, pd.DataFrame):
        if _ends_in_index(given):  # as groupby leaves them
            return given.reset_index(allow_duplicates=True)
        trips = trips_of_matrix(given)
        return given if trips is None else trips
    try:
        if isinstance(given, Mapping | pd.Series):
            given = [(*_pair(pair), amount) for pair, amount in given.items()]
        rows = [(origin, destination, amount) for origin, destination, amount in given]
    except (TypeError, ValueError):
        raise TypeError(
            f"demand is a {type(given).__name__} that does not list trips. Give a table with the "
            f"columns {listing(_COLUMNS)}, or a dict such as {{('a', 'b'): 120}}."
        ) from None
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _ends_in_index(table: pd.DataFrame | pd.Series) -> tuple[int, int] | None:
    """Return which levels of the index are the origin and the destination, if their names tell."""
    return find_ends([str(name) for name in table.index.names])


def _pair(pair: Any) -> tuple[Hashable, ...]:
    if not isinstance(pair, tuple):  # two letters would unpack too
        raise TypeError
    return pair


def _renamed(table: pd.DataFrame) -> pd.DataFrame:
    """Return the trips' columns under our names, and warn if their roles were guessed.

    `find_link_sides` recognises the origin and the destination by their headers. Each is a `Side`,
    which holds the positions of its network's column, if any, and of its node's. Failing that, the
    first two of three columns are taken. The amounts are in the column named demand, or else in one
    with a usual name, or else in the only one left.
    """
    names = [str(column) for column in table.columns]
    keys = [normalised_name(name) for name in names]
    sides = named = find_link_sides(names)
    if sides is None and len(names) == len(_COLUMNS) and "demand" not in keys[:2]:
        sides = Side(None, 0), Side(None, 1)
    ends = [side.node for side in sides or ()]
    networks = [side.network for side in sides or () if side.network is not None]
    networks = [
        keys.index(normalised_name(name)) for name in _NETWORKS if normalised_name(name) in keys
    ] or networks
    others = [i for i in range(len(names)) if i not in (*ends, *networks)]
    known = [i for i in others if keys[i] == "demand"]
    known = known or [i for i in others if _AMOUNTS.fullmatch(keys[i])]
    amounts = known or others
    advice = (
        f"Name three of them {listing(_COLUMNS)}. If each row is one trip, give it a demand of 1."
    )
    if len(networks) == 1:
        advice = f"Trips between particular networks need both {listing(_NETWORKS)}."
    if not ends or len(amounts) != 1 or len(networks) == 1:
        raise ValueError(f"demand has the columns {listing(names)}. {advice}")
    chosen = table.iloc[:, [*ends, *amounts, *networks]]
    if len(table) and not (named and known):
        origin, destination, amount, *_ = next(chosen.itertuples(index=False))
        warn(
            f"demand has the columns {listing(names)}, which leave their roles open. Its first row "
            f"was read as: {amount} trip(s) from {origin} to {destination}. {advice}",
            ReadingWarning,
        )
    return chosen.set_axis([*_COLUMNS, *_NETWORKS][: chosen.shape[1]], axis="columns")


def same_demand(one: pd.DataFrame | None, other: pd.DataFrame | None) -> bool:
    """Return whether two parsed tables list the same trips, in any order."""
    if one is None or other is None or one is other:
        return one is other
    if one.shape != other.shape:
        return False
    return bool(one.equals(other)) or _rows(one) == _rows(other)


def _rows(table: pd.DataFrame) -> Counter[tuple[Any, ...]]:
    return Counter(table.itertuples(index=False, name=None))


def locate_trips(table: pd.DataFrame, points: Points) -> Trips:
    """Return a parsed table's trips, sorted by origin, with the points of each place.

    A place is a label, or a pair of a label and a network if the table names networks. `places` has
    the place of every row's origin, and then that of every row's destination. `members` has a row
    of point numbers for each place, padded with -1.
    """
    import pandas as pd

    label_codes, labels = pd.factorize(_stacked(table, _ENDS))
    # For each label and network, the point's number, or -1.
    point_of = np.full((len(labels), len(points.names)), -1)
    for index, (topology, numbers) in enumerate(zip(points.labelled, points.numbers, strict=True)):
        positions = find_nodes(topology, labels)
        point_of[:, index] = np.where(positions >= 0, numbers[positions], -1)

    if _NETWORKS[0] in table:
        networks = _network_numbers(_stacked(table, _NETWORKS), points.names)
        places, distinct = pd.factorize(label_codes * len(points.names) + networks)
        place_label, place_network = np.divmod(distinct, len(points.names))
        members = point_of[place_label, place_network][:, np.newaxis]
    else:
        places = label_codes
        place_label = np.arange(len(labels))
        members = np.sort(point_of, axis=1)
        members[:, 1:][members[:, 1:] == members[:, :-1]] = -1  # a junction that networks share

    n_members = (members >= 0).sum(axis=1)
    if not n_members.all():
        raise _unknown(labels[place_label[n_members == 0]].tolist(), points)
    origin, destination = np.split(places, 2)
    order = np.argsort(origin, kind="stable")
    return Trips(
        first_point=np.concatenate([[0], np.cumsum(n_members)]),
        points=members[members >= 0].astype(np.uint32),
        first_trip=np.searchsorted(origin[order], np.arange(len(members) + 1)),
        destination=destination[order].astype(np.int64),
        demand=table["demand"].to_numpy(float)[order],
    )


def _stacked(table: pd.DataFrame, columns: Iterable[str]) -> Array:
    """Return these columns one after another, in one array."""
    return np.concatenate([table[column].to_numpy(object) for column in columns])


def _network_numbers(given: Array, names: tuple[str, ...]) -> Array:
    """Return the index in `names` of each network that is named in `given`."""
    import pandas as pd

    codes, distinct = pd.factorize(given)
    numbers = []
    for name in distinct:
        if (network := find_network(name, names)) is None:
            raise ValueError(
                f"demand names the network {str(name)!r}, which does not have this flow. "
                f"{suggest(name, names)}"
            )
        numbers.append(names.index(network))
    return np.asarray(np.array(numbers)[codes])


def _unknown(labels: list[Hashable], points: Points) -> ValueError:
    """Return the error for places that are in none of the networks."""
    kind = "junction" if points.are_junctions else "node"
    known = (label for topology in points.labelled for label in topology.labels)
    hint = suggest(labels[0], known)
    if any(find_nodes(topology, labels[:1])[0] >= 0 for topology in points.labelled):
        hint = "The first is in another network than its row says."
    return ValueError(
        f"demand names {len(labels):,} place(s) with no {kind} in {listing(points.names)}: "
        f"{listing(labels, 5)}. {hint}"
    )


# --------------------------------------------------------------------------------------------------
# Origin-destination matrices
# --------------------------------------------------------------------------------------------------


_LIST_WIDTH = 3  # origin, destination and demand
_DESTINATION = re.compile(
    "(destination|dest|to|target)(s|zone|taz|node|station|id)*((orig|from|source).*)?"
)
# As planners, spreadsheets and pandas name sums, or leave them unnamed.
_SUMS = re.compile(r"(?i)total|\bsum\b|^all\b|[Σ∑]|production|attraction|^nan$|^unnamed")
_NO_TRIPS = ("-", "–", "—")


def trips_of_matrix(table: pd.DataFrame) -> pd.DataFrame | None:
    """Return a row for each filled cell of an origin-destination matrix, or None for other tables.

    Blank rows, totals, and a column with the zones' names are left out.
    """
    import pandas as pd

    matrix = _with_origins_as_index(table)
    if matrix is None or matrix.empty:
        return None
    if find_ends([str(matrix.index.name), str(matrix.columns.name)]) == (1, 0):
        matrix = matrix.T
    elif _DESTINATION.fullmatch(normalised_name(matrix.index.name)):
        # The header in the corner may name either axis.
        _warn_of_reading(matrix)
    matrix = matrix[matrix.index.notna() | matrix.notna().any(axis=1)]  # blank rows
    matrix = matrix.mask(matrix.isin(_NO_TRIPS))
    cells = matrix.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    sums_of_rows = _are_totals(matrix.columns, cells.T)
    sums_of_columns = _are_totals(matrix.index, cells)
    # The zones' names may stand beside their numbers.
    are_names = np.isnan(cells).all(axis=0) & (matrix.count() > 1).to_numpy()
    matrix = matrix.loc[~sums_of_columns, ~sums_of_rows & ~are_names]
    origins, destinations = matrix.index.tolist(), matrix.columns.tolist()
    if sums_of_columns.any():  # their name, or the lack of one, has changed the zones' type
        origins = [_as_number(name) for name in origins]
    if not all(isinstance(name, str) for name in origins):
        destinations = [name if name in origins else _as_number(name) for name in destinations]
    destinations = spelled_as(destinations, origins)

    rows, columns = np.nonzero(matrix.notna().to_numpy())
    return pd.DataFrame(
        {
            "origin": pd.Index(origins, tupleize_cols=False)[rows],
            "destination": pd.Index(destinations, tupleize_cols=False)[columns],
            "demand": matrix.to_numpy()[rows, columns],
        }
    )


def _with_origins_as_index(table: pd.DataFrame) -> pd.DataFrame | None:
    """Return the table as a matrix whose index holds the origins, or None if it is no matrix.

    The origins may be in the index already, or in the first column, where reading a file leaves
    them. The *corner* is the header of that column. The surest sign of a matrix is that rows and
    columns name the same zones; without it, a reading in doubt gives a warning.
    """
    import pandas as pd

    top, side = table.columns.tolist(), table.index.tolist()
    has_header = not counts_from(0, top)  # 0, 1, 2, ... are the names that pandas makes up
    if set(top) == set(side):
        if isinstance(table.columns, pd.RangeIndex) and len(table) == _LIST_WIDTH:
            raise ValueError(
                "demand could be three trips or a matrix of three places. Give it the columns "
                "'origin', 'destination', 'demand'; a matrix becomes such a table by "
                ".stack().reset_index()."
            )
        return table
    if find_ends([str(table.index.name), str(table.columns.name)]):  # a pivot table
        return table
    if (
        table.empty
        or len(top) < 2
        or (len(top) == _LIST_WIDTH and not has_header and table.index.name is None)
    ):
        return None

    if len(top) == _LIST_WIDTH and _holds_places(table.iloc[:, 1], table.iloc[:, 0]):
        return None  # a list, even if its columns are named like places

    # An index of whole numbers with no name may only count the rows.
    has_index = table.index.name is not None or table.index.dtype.kind != "i"
    in_column = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0]))
    has_corner = not is_number(top[0])
    # Are the origins in the first column? A number as its header may be a zone and no corner, so
    # then the zones must also come in the same order on both axes.
    if _shares_names(in_column) if has_corner else not has_index and _in_one_order(in_column):
        return in_column
    if (has_index or not has_corner) and _shares_names(table) and _names_its_rows(table):
        return table
    if find_ends([str(name) for name in top]) or not has_header:
        return None

    # No origin need be a destination, but then the names no longer show that it is a matrix.
    matrix = in_column if has_corner and not has_index else table
    are_numbered = all(map(is_number, matrix.columns)) and (has_corner or has_index)
    holds_numbers = all(dtype.kind in "iuf" for dtype in matrix.dtypes)
    if not (holds_numbers and matrix.index.is_unique and _names_its_rows(matrix)):
        return None
    if not are_numbered:
        if len(top) == _LIST_WIDTH or matrix.index.dtype.kind in "iuf":
            return None
        _warn_of_reading(matrix)
    return matrix


def _warn_of_reading(matrix: pd.DataFrame) -> None:
    warn(
        f"demand was read as a matrix with a row for each origin: {matrix.iloc[0, -1]} trip(s) "
        f"from {matrix.index[0]} to {matrix.columns[-1]}. To settle it, make the rows' names the "
        "index and name both axes, as by .rename_axis(index='origin', columns='destination'). If "
        "it lists trips, name three columns 'origin', 'destination', 'demand'.",
        ReadingWarning,
    )


def _shares_names(matrix: pd.DataFrame) -> bool:
    """Return whether the rows and the columns seem to name the same zones."""
    return shares_names(matrix.columns.tolist(), matrix.index.dropna().tolist())


def _holds_places(column: pd.Series, places: pd.Series) -> bool:
    """Return whether a column repeats names from `places`, and so holds no amounts."""
    shared = column[column.isin(places)].dropna()
    return any(not is_number(cell) and cell not in _NO_TRIPS for cell in shared.unique())


def _in_one_order(matrix: pd.DataFrame) -> bool:
    """Return whether both axes start with the same zones, so that a 0 before them is a corner."""
    pairs = list(zip(matrix.index, matrix.columns, strict=False))
    return len(pairs) >= _LIST_WIDTH and all(_as_number(a) == _as_number(b) for a, b in pairs)


def _names_its_rows(matrix: pd.DataFrame) -> bool:
    """Return whether the index holds zones. A count from 0 does only if the columns do too."""
    is_default = matrix.index.name is None and counts_from(0, matrix.index.tolist())
    return not is_default or counts_from(0, matrix.columns.tolist())


def _are_totals(names: pd.Index, rows: Array) -> Array:
    """Return a mask of the last or first row, if it is named as a total and sums the others.

    The sums may be off by 1% and one trip, since the cells may have been rounded.
    """
    is_total = np.zeros(len(rows), dtype=bool)
    for index in (-1, 0):
        row, given = rows[index], ~np.isnan(rows[index])
        if len(rows) > 1 and given.any() and _SUMS.search(str(names[index])) and not is_total.any():
            others = np.nansum(rows, axis=0) - row
            is_total[index] = np.allclose(others[given], row[given], rtol=0.01, atol=1)
    return is_total


def _as_number(name: Any) -> Any:
    """Return text such as '12' or '12.0' as an integer, and anything else unchanged."""
    is_whole = re.fullmatch(r"\s*(0|-?[1-9][0-9]{0,17})(\.0)?\s*", str(name))
    return int(is_whole[1]) if is_whole else name
