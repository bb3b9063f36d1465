"""A table of trips: as the user gives it, and as the kernels read it."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import listing, suggest, warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.flows.shortest_paths.points import Points
from topocascade.flows.shortest_paths.trip_matrix import trips_of_matrix
from topocascade.graphs.headers import Side, find_ends, find_link_sides, find_network, key
from topocascade.graphs.paths.arcs import Trips
from topocascade.graphs.topology import find_nodes

if TYPE_CHECKING:
    import pandas as pd

_ENDS = ("origin", "destination")
_NETWORKS = ("origin_network", "destination_network")
_COLUMNS = (*_ENDS, "demand")
# The last is what pandas calls the cells of a matrix that it has stacked.
_AMOUNTS = re.compile(
    "(n|num|numberof|total|daily|od)?(trips|journeys|flows?|volume|count|riders|passengers|people|"
    "persons|commuters|vehicles)|weight|value|amount|size|0"
)


def parse_demand(given: Any) -> pd.DataFrame:
    """A copy with our names for the columns, and only the trips that need a path."""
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
    return find_ends([str(name) for name in table.index.names])


def _pair(pair: Any) -> tuple[Hashable, ...]:
    if not isinstance(pair, tuple):  # two letters would unpack too
        raise TypeError
    return pair


def _renamed(table: pd.DataFrame) -> pd.DataFrame:
    names = [str(column) for column in table.columns]
    keys = [key(name) for name in names]
    sides = named = find_link_sides(names)
    if sides is None and len(names) == len(_COLUMNS) and "demand" not in keys[:2]:
        sides = Side(None, 0), Side(None, 1)
    ends = [side.node for side in sides or ()]
    networks = [side.network for side in sides or () if side.network is not None]
    networks = [keys.index(key(name)) for name in _NETWORKS if key(name) in keys] or networks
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
    """Whether two parsed tables list the same trips, in any order."""
    if one is None or other is None or one is other:
        return one is other
    if one.shape != other.shape:
        return False
    return bool(one.equals(other)) or _rows(one) == _rows(other)


def _rows(table: pd.DataFrame) -> Counter[tuple[Any, ...]]:
    return Counter(table.itertuples(index=False, name=None))


def locate_trips(table: pd.DataFrame, points: Points) -> Trips:
    """The trips of a parsed table, by origin."""
    import pandas as pd

    label_codes, labels = pd.factorize(_stacked(table, _ENDS))
    # For each label and network, the point's number, or -1.
    found = np.full((len(labels), len(points.names)), -1)
    for index, (topology, numbers) in enumerate(zip(points.labelled, points.numbers, strict=True)):
        positions = find_nodes(topology, labels)
        found[:, index] = np.where(positions >= 0, numbers[positions], -1)

    if _NETWORKS[0] in table:
        networks = _network_numbers(_stacked(table, _NETWORKS), points.names)
        places, distinct = pd.factorize(label_codes * len(points.names) + networks)
        place_label, place_network = np.divmod(distinct, len(points.names))
        members = found[place_label, place_network][:, np.newaxis]
    else:
        places = label_codes
        place_label = np.arange(len(labels))
        members = np.sort(found, axis=1)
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
    return np.concatenate([table[column].to_numpy(object) for column in columns])


def _network_numbers(given: Array, names: tuple[str, ...]) -> Array:
    import pandas as pd

    codes, distinct = pd.factorize(given)
    numbers = []
    for name in distinct:
        if (found := find_network(name, names)) is None:
            raise ValueError(
                f"demand names the network {str(name)!r}, which does not have this flow. "
                f"{suggest(name, names)}"
            )
        numbers.append(names.index(found))
    return np.asarray(np.array(numbers)[codes])


def _unknown(labels: list[Hashable], points: Points) -> ValueError:
    kind = "junction" if points.are_junctions else "node"
    known = (label for topology in points.labelled for label in topology.labels)
    hint = suggest(labels[0], known)
    if any(find_nodes(topology, labels[:1])[0] >= 0 for topology in points.labelled):
        hint = "The first is in another network than its row says."
    return ValueError(
        f"demand names {len(labels):,} place(s) with no {kind} in {listing(points.names)}: "
        f"{listing(labels, 5)}. {hint}"
    )
