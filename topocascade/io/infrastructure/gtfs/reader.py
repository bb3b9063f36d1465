"""A transit feed as a topology for each mode."""

import datetime
import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.io.format import Format
from topocascade.io.infrastructure.gtfs.feed import Feed, Rows, stop_times_among
from topocascade.io.infrastructure.gtfs.runs import count_runs
from topocascade.io.infrastructure.gtfs.stop_times import Hops, load_hops
from topocascade.io.infrastructure.gtfs.times import Calendar, Window
from topocascade.io.options import FilePath
from topocascade.io.report import Report
from topocascade.io.source import Source
from topocascade.io.tables.cells import as_label

# By route_type. From 100 on these are the extended types, in which a hundred is a family.
_MODES = {
    "tram": [0, *range(900, 1000)],
    "metro": [1, *range(400, 405), *range(500, 700)],
    "rail": [2, *range(100, 200), *range(300, 400)],
    "bus": [3, *range(700, 800)],
    "ferry": [4, *range(1000, 1100), *range(1200, 1300)],
    "cable tram": [5],
    "aerial lift": [6, *range(1300, 1400)],
    "funicular": [7, *range(1400, 1500)],
    "trolleybus": [11, *range(800, 900)],
    "monorail": [12, 405],
    "coach": [*range(200, 300)],
    "air": [*range(1100, 1200)],
    "taxi": [*range(1500, 1600)],
}
_MODE_OF_TYPE = {number: mode for mode, numbers in _MODES.items() for number in numbers}


class _Stops(NamedTuple):
    """Each has an entry for every row of stops.txt. `station` is the row that it is merged into."""

    ids: pd.Index
    labels: list[Hashable]
    station: Array
    names: Array
    coordinates: Array


def read_gtfs(
    path: FilePath,
    *,
    date: datetime.date | str | None = None,
    start: datetime.time | str | None = None,
    end: datetime.time | str | None = None,
    directed: bool = False,
    encoding: str | None = None,
) -> dict[str, Topology]:
    """Read a GTFS transit feed as a topology for each mode, such as `"metro"` and `"bus"`.

    A node is a stop, or the parent station of its platforms, and its label is its `stop_id`. An
    edge joins stops that follow each other on a trip. A feed holds no ridership.

    Modes go by `route_type`, basic or extended: `"tram"`, `"metro"`, `"rail"`, `"bus"`, `"ferry"`,
    `"cable tram"`, `"aerial lift"`, `"funicular"`, `"trolleybus"`, `"monorail"`, `"coach"`,
    `"air"`, `"taxi"`, or else `"route type 1700"` and so on.

    A trip in `frequencies.txt` counts once for each headway. Blank stop times are spread evenly
    between the times before and after. A ride before a trip's first time or after its last has no
    part in `minutes`, which is NaN if no ride has. Rows of on-demand services are skipped, with a
    warning. `transfers.txt`, `pathways.txt`, shapes and limits on boarding are not read.

    Args:
        path: The feed's zip archive or folder.
        date: Take the trips of this day, as in `"2031-03-04"`. By default each trip of the feed
            counts once, on whichever days it runs.
        start: Take the departures from this time on, as in `"07:00"`. They include those of the
            day before that run past midnight. With a `date`, it is the time on the agency's clock,
            also on the days when that changes.
        end: Take those before this time. It may be past `"24:00"`, or before `start` for a night.
        directed: Whether an edge runs only the way that vehicles go.
        encoding: That of the files, if it is not UTF-8.

    Returns:
        The topologies by mode. Nodes have the attributes `name`, `lon`, `lat` and `departures`,
        the number of vehicles that leave for another stop. Edges have `departures` too, and
        `minutes`, the mean time of the ride.

    Raises:
        ValueError: If the feed is incomplete or faulty, or nothing runs at the time given.
        FileNotFoundError: If there is no such file or folder.
    """
    if directed not in (True, False):
        raise TypeError(f"directed is {directed!r}. Give True or False.")
    window = Window.of(date, start, end)
    return _layers(Feed(Source(path, {"encoding": encoding})), window, bool(directed))


def _layers(feed: Feed, window: Window, directed: bool) -> dict[str, Topology]:
    stops = _load_stops(feed)
    trips = feed.filled_rows("trips.txt", ["trip_id", "route_id"], ["service_id"]).by_id("trip_id")
    mode_of_trip = _modes(feed, trips)
    hops = load_hops(feed, pd.Index(trips["trip_id"]), stops.ids)
    runs = count_runs(feed, trips, hops, window)
    hops = hops._replace(source=stops.station[hops.source], target=stops.station[hops.target])
    counts = (runs > 0) & (hops.source != hops.target)

    layers = {}
    for mode in dict.fromkeys([*_MODES, *mode_of_trip]):
        of_mode = mode_of_trip == mode
        if of_mode.any() and (own := counts & of_mode[hops.trip]).any():
            own_hops = Hops(*(column[own] for column in hops))
            layers[mode] = _topology(stops, own_hops, runs[own], directed)
    if not layers:
        raise feed.source.error("no trip runs between two different stations.")
    return layers


def _load_stops(feed: Feed) -> _Stops:
    optional = ["stop_name", "stop_lon", "stop_lat", "parent_station"]
    rows = feed.filled_rows("stops.txt", ["stop_id"], optional).by_id("stop_id")
    ids = pd.Index(rows["stop_id"])
    longitude = rows.degrees("stop_lon", 180)
    latitude = rows.degrees("stop_lat", 90)

    parent = ids.get_indexer(rows["parent_station"])
    unknown = rows["parent_station"][(parent < 0) & (rows["parent_station"] != "")]
    if len(unknown):
        rows.file.warn(
            f"it does not list the parent stations {listing(unknown.unique().tolist(), 5)}, so "
            "their platforms stay apart.",
            unknown.index[0],
        )
    parent = np.where(parent < 0, np.arange(len(ids)), parent).astype(np.int32)
    station = parent[parent]  # a boarding area belongs to a platform, and that to a station

    labels = [as_label(text) for text in ids]
    times_used = Counter(labels)
    # The ids 1 and 1.0 are two stops.
    labels = [
        label if times_used[label] == 1 or str(label) == text else text
        for label, text in zip(labels, ids, strict=True)
    ]
    names = rows["stop_name"].where(rows["stop_name"] != "", rows["stop_id"]).to_numpy(object)
    return _Stops(ids, labels, station, names, np.column_stack([longitude, latitude]))


def _modes(feed: Feed, trips: Rows) -> Array:
    """The name of each trip's mode."""
    routes = feed.filled_rows("routes.txt", ["route_id", "route_type"]).by_id("route_id")
    types = routes.whole_numbers("route_type").tolist()
    modes = np.array([_MODE_OF_TYPE.get(kind, f"route type {kind:g}") for kind in types], object)
    route = pd.Index(routes["route_id"]).get_indexer(trips["route_id"])
    trips.require(route >= 0, "route_id", "is not in routes.txt. Add it there.")
    return np.asarray(modes[route])


def _topology(stops: _Stops, hops: Hops, runs: Array, directed: bool) -> Topology:
    n_stops = len(stops.ids)
    first, second = hops.source, hops.target
    if not directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    edge, pairs = pd.factorize(first.astype(np.int64) * n_stops + second, sort=True)
    nodes, ends = np.unique(np.divmod(pairs, n_stops), return_inverse=True)
    sources, targets = ends.reshape(2, -1)

    timed_runs = np.bincount(edge, runs * ~np.isnan(hops.duration))
    all_seconds = np.bincount(edge, runs * np.nan_to_num(hops.duration))
    minutes = all_seconds / 60 / np.where(timed_runs > 0, timed_runs, np.nan)
    departures = np.bincount(hops.source, runs, minlength=n_stops)[nodes]
    coordinates = stops.coordinates[nodes]
    topology = Topology.from_edges(
        [stops.labels[node] for node in nodes],
        sources,
        targets,
        directed=directed,
        node_attributes={
            "name": stops.names[nodes],
            "lon": coordinates[:, 0],
            "lat": coordinates[:, 1],
            "departures": departures.astype(np.int64),
        },
        edge_attributes={
            "departures": np.bincount(edge, runs).astype(np.int64),
            "minutes": minutes,
        },
        coordinates=None if np.isnan(coordinates).all() else coordinates,
    )
    return replace(topology, extras={"geographic": True})


def _is_gtfs(source: Source) -> bool:
    """A feed, or its stop times alone, whose rows would pass for edges."""
    header = source.head.partition("\n")[0].lower()
    words = set(re.findall(r"\w+", header))
    return (
        bool(stop_times_among(source.members)) or {"trip_id", "stop_id", "stop_sequence"} <= words
    )


def _report(source: Source) -> Report:
    options = source.options
    window = Window.of(options.get("date"), options.get("start"), options.get("end"))
    feed = Feed(source)
    layers = _layers(feed, window, bool(options.get("directed")))
    counts = {
        mode: {
            "nodes": layer.n_nodes,
            "edges": layer.n_edges,
            "departures": int(layer.node_attributes["departures"].sum()),
        }
        for mode, layer in layers.items()
    }
    modes_at = Counter(label for layer in layers.values() for label in layer.labels)
    facts: dict[str, object] = {
        "dates": Calendar(feed).span() or "none",
        "trips taken": str(window) or "all",
        "nodes": len(modes_at),
        "nodes in several modes": sum(count > 1 for count in modes_at.values()),
    }
    return Report("GTFS", facts, counts, source.notes)


GTFS = Format(
    name="gtfs",
    title="GTFS",
    recognises=_is_gtfs,
    options=["encoding", "date", "start", "end", "directed"],
    reader="read_gtfs",
    report=_report,
)
