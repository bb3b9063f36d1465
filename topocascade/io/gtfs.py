"""`read_gtfs`, which turns a transit timetable into a topology for each mode of transport.

A feed in the General Transit Feed Specification (GTFS) is a folder or zip archive of CSV files:

    stops.txt           each stop, with its place and its parent station
    routes.txt          each route, with its mode (`route_type`)
    trips.txt           each journey of a vehicle, with its route and its service
    stop_times.txt      each call of a trip at a stop, with its times and its place in the order
    calendar.txt        the weekdays on which each service runs
    calendar_dates.txt  dates that are added to a service or removed from it
    frequencies.txt     trips that are repeated at a fixed interval, the headway

We call the ride from one call to the trip's next a hop, and the date and times that the user asks
for the window. The reader lists all hops, counts how often each is run within the window, and adds
up the hops between each two stations into an edge. Times are in seconds since the trip's day began,
and go past 24 hours for a trip that runs after midnight.

A `Source` (see `source.py`) is the file with the user's `options`. Its `error` and `warn` put the
file's name before a message. Its `option` spells an option for a message, as the user would type
it.
"""

from __future__ import annotations

import contextlib
import datetime
import functools
import io
import math
import os
import re
import zipfile
import zoneinfo
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from topocascade._support.checks import counted, listing
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.io import cells
from topocascade.io.cells import MISSING, as_label, clean, find
from topocascade.io.format import Format, Report
from topocascade.io.options import AllOptions, FilePath
from topocascade.io.source import DAMAGE, FREE_BYTES, MAX_EXPANSION, Source, stated_encoding
from topocascade.io.tables import load_table

# --------------------------------------------------------------------------------------------------
# From a feed to topologies
# --------------------------------------------------------------------------------------------------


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
    """The stops, with an entry in each field for every row of stops.txt.

    `station` is the row of the station that the stop is merged into, which may be its own.
    `coordinates` is n × 2, of longitude and latitude.
    """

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
    window = Window.from_arguments(date, start, end)
    return _topologies_by_mode(Feed(Source(path, {"encoding": encoding})), window, bool(directed))


def _topologies_by_mode(feed: Feed, window: Window, directed: bool) -> dict[str, Topology]:
    """Return a topology for each mode that has a hop between two stations within the window."""
    stops = _load_stops(feed)
    trips = feed.filled_rows("trips.txt", ["trip_id", "route_id"], ["service_id"]).by_id("trip_id")
    mode_of_trip = _modes(feed, trips)
    hops = load_hops(feed, pd.Index(trips["trip_id"]), stops.ids)
    runs = count_runs(feed, trips, hops, window)
    # Merge platforms into their stations. A hop within one station is then no edge.
    hops = hops._replace(source=stops.station[hops.source], target=stops.station[hops.target])
    is_counted = (runs > 0) & (hops.source != hops.target)

    layers = {}
    for mode in dict.fromkeys([*_MODES, *mode_of_trip]):
        of_mode = mode_of_trip == mode
        if of_mode.any() and (selected := is_counted & of_mode[hops.trip]).any():
            mode_hops = Hops(*(column[selected] for column in hops))
            layers[mode] = _topology(stops, mode_hops, runs[selected], directed)
    if not layers:
        raise feed.source.error("no trip runs between two different stations.")
    return layers


def _load_stops(feed: Feed) -> _Stops:
    """Return the stops of `stops.txt`, each with the position of the station it belongs to."""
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
    # A stop with no known parent (-1) becomes its own parent.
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
    """Return the name of each trip's mode."""
    routes = feed.filled_rows("routes.txt", ["route_id", "route_type"]).by_id("route_id")
    types = routes.whole_numbers("route_type").tolist()
    modes = np.array([_MODE_OF_TYPE.get(kind, f"route type {kind:g}") for kind in types], object)
    route = pd.Index(routes["route_id"]).get_indexer(trips["route_id"])
    trips.require(route >= 0, "route_id", "is not in routes.txt. Add it there.")
    return np.asarray(modes[route])


def _topology(stops: _Stops, hops: Hops, runs: Array, directed: bool) -> Topology:
    """Merge the hops between each two stations into an edge. `runs` has each hop's vehicles.

    An edge's `minutes` is the mean duration of its hops, weighted by their runs.
    """
    n_stops = len(stops.ids)
    first, second = hops.source, hops.target
    if not directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    # Each pair of stations is encoded as one integer. `edge` is then the edge of each hop.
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
    """Return whether this is a feed, or its stop times alone, whose rows would pass for edges."""
    header = source.head.partition("\n")[0].lower()
    words = set(re.findall(r"\w+", header))
    return (
        bool(stop_times_among(source.members)) or {"trip_id", "stop_id", "stop_sequence"} <= words
    )


def _report(source: Source) -> Report:
    """Return what `topocascade inspect` shows of a feed: its dates, and counts for each mode."""
    options = source.options
    window = Window.from_arguments(options.get("date"), options.get("start"), options.get("end"))
    feed = Feed(source)
    layers = _topologies_by_mode(feed, window, bool(options.get("directed")))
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


# --------------------------------------------------------------------------------------------------
# The feed's files
# --------------------------------------------------------------------------------------------------


STOP_TIMES = "stop_times.txt"
# stop_times.txt is read in batches of this many rows, to bound the memory. This and the two limits
# below are round numbers.
_ROWS_AT_A_TIME = 500_000
_SAMPLE_BYTES = 4096
_LONGEST_HEADER = 10_000
# A line of nothing but these characters has no content.
_NO_CELL = ",; \t\n"


@dataclass(frozen=True)
class Rows:
    """Some rows of one file. `table` holds text, and its index is the line in the file."""

    file: Source
    table: pd.DataFrame

    def __getitem__(self, column: str) -> pd.Series:
        return self.table[column]

    def only(self, wanted: Array) -> Rows:
        """Return the rows that the boolean mask selects."""
        return Rows(self.file, self.table[wanted])

    def require(self, holds: Array, column: str, problem: str) -> None:
        """Refuse the first row where `holds` is False. `problem` follows the cell's text."""
        holds = np.asarray(holds)
        if not holds.all():
            row = int(holds.argmin())
            cell = self[column].iloc[row]
            raise self.file.error(f"{cell!r} {problem}", self.table.index[row], column)

    def whole_numbers(self, column: str) -> Array:
        # No mark but that of 3.0, since 1.200 could be read in two ways.
        self.require(self[column].str.fullmatch(r"[0-9]+(\.0)?"), column, "is not a whole number.")
        return np.asarray(self[column].to_numpy(float))

    def degrees(self, column: str, most: float) -> Array:
        """Return a column of angles within ±`most`, with NaN where the cell is empty."""
        text = self[column].str.replace(",", ".")
        numbers: Array = pd.to_numeric(text, errors="coerce").to_numpy(float)
        blank = text.isin(cells.MISSING).to_numpy()
        self.require((np.abs(numbers) <= most) | blank, column, f"is not within ±{most} degrees.")
        return numbers

    def by_id(self, column: str) -> Rows:
        """Return the rows, checked to have distinct ids. A row repeated whole counts once."""
        rows = self.only(~self.table.duplicated().to_numpy())
        rows.require(rows[column] != "", column, "cannot be an id. Fill it in.")
        rows.require(~rows[column].duplicated(), column, "is the id of an earlier row too.")
        return rows


@dataclass(frozen=True)
class Feed:
    """The folder or zip archive of a feed, from which its files are read by name."""

    source: Source

    @cached_property
    def _path(self) -> Path:
        return Path(self.source.path).expanduser()

    @cached_property
    def _members(self) -> dict[str, str]:
        """The path of each file by its name. An archive may hold the feed in a folder."""
        self._path.stat()  # a missing feed is a FileNotFoundError
        found = stop_times_among(self.source.members)
        if len(found) > 1:
            raise self.source.error(f"it holds several feeds: {listing(found)}. Unpack it first.")
        if found:
            folder = PurePosixPath(found[0]).parent
            inside = (PurePosixPath(member) for member in self.source.members)
            return {path.name.lower(): str(path) for path in inside if path.parent == folder}
        if self.source.members:
            held = listing(self.source.members)
            raise self.source.error(f"it is not a GTFS feed: it has no {STOP_TIMES}, only {held}.")
        raise self.source.error(
            "it is not a whole GTFS feed. Give the feed's zip archive, undamaged, or its folder."
        )

    def has(self, name: str) -> bool:
        return name in self._members

    def rows(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Rows:
        """Return these columns of a file. An absent file has no rows, an absent column no text."""
        file = self._file(name)
        wanted = [*required, *optional]
        if self.has(name):
            with self._open(name) as stream:
                file.data = stream.read()
        header, _, rest = (file.text if self.has(name) else "").lstrip(_NO_CELL).partition("\n")
        _require_short(file, header)
        if not rest.strip(_NO_CELL):
            return Rows(file, pd.DataFrame(columns=wanted, dtype=object))
        file.options["separator"] = _separator(header)
        table = load_table(file, expected=required)
        text = dict.fromkeys(wanted, np.full(len(table.lines), "", dtype=object))
        for column, position in _column_positions(file, table.names, required, optional).items():
            codes, distinct = table.columns[position]
            text[column] = cells.objects([str(cell) for cell in distinct.tolist()])[codes]
        return Rows(file, pd.DataFrame(text, index=table.lines, dtype=object))

    def filled_rows(self, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Rows:
        """Return `rows` of a file that every feed needs, and refuse a feed that lacks it."""
        rows = self.rows(name, required, optional)
        if rows.table.empty:
            problem = "is empty" if self.has(name) else "is missing"
            raise self.source.error(f"its {name} {problem}. Get a complete copy of the feed.")
        return rows

    def batches(
        self, name: str, required: Sequence[str], optional: Sequence[str]
    ) -> Iterator[Rows]:
        """Yield these columns in batches of rows, for a file that may be too large to hold."""
        file = self._file(name)
        with self._open(name) as stream:
            given = self.source.options.get("encoding")
            encoding = stated_encoding(stream.read(_SAMPLE_BYTES), given)
            stream.seek(0)
            # Only ids are read. One that is decoded wrongly is not found, which is an error.
            text = io.TextIOWrapper(stream, encoding or "utf-8", errors="replace")
            filled = ((n, line) for n, line in enumerate(text, start=1) if re.search(r"\w", line))
            header_line, header = next(filled, (1, ""))
            _require_short(file, header)
            text.seek(0)
            names = header.split(_separator(header))
            positions = _column_positions(file, names, required, optional)
            name_at = {position: column for column, position in positions.items()}
            try:
                for table in pd.read_csv(
                    text,
                    sep=_separator(header),
                    skiprows=header_line - 1,
                    header=0,
                    names=range(len(names)),
                    usecols=list(positions.values()),
                    index_col=False,
                    dtype=object,
                    na_filter=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    chunksize=_ROWS_AT_A_TIME,
                    low_memory=False,
                ):
                    table = table.rename(columns=name_at)
                    table.index += header_line + 1
                    yield Rows(file, table)
            except pd.errors.ParserError:
                raise file.error("a quote is never closed. Close it or remove it.") from None

    def _file(self, name: str) -> Source:
        """Return a `Source` for one of the files, which has a header and no comments."""
        options = AllOptions(encoding=self.source.options.get("encoding"), header=True, comment="")
        path = os.path.join(self.source.path, self._members.get(name, name))
        file = replace(self.source, path=path, options=options)
        file.members = []  # it is a single file, though its path may lead into an archive
        return file

    @contextlib.contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        """Open a file of the feed. Damage found in unpacking it becomes a clear error."""
        if self._path.is_dir():
            with (self._path / self._members[name]).open("rb") as stream:
                yield stream
            return
        try:
            with zipfile.ZipFile(self._path) as archive:
                member = archive.getinfo(self._members[name])
                self._require_plausible_size(member)
                with archive.open(member) as packed:
                    yield packed
        except DAMAGE as error:
            raise self._file(name).error(
                f"it cannot be unpacked ({error}). Get a fresh copy."
            ) from None

    def _require_plausible_size(self, member: zipfile.ZipInfo) -> None:
        limit = max(FREE_BYTES, MAX_EXPANSION * self._path.stat().st_size)
        if member.file_size > limit:
            raise self.source.error(
                f"its {member.filename} unpacks to more than {MAX_EXPANSION} times the "
                "archive's size. If you trust it, unpack it first."
            )


def stop_times_among(members: Sequence[str]) -> list[str]:
    return [name for name in members if PurePosixPath(name).name.lower() == STOP_TIMES]


def _require_short(file: Source, header: str) -> None:
    if len(header.rstrip(_NO_CELL)) > _LONGEST_HEADER:
        raise file.error(
            f"its header has {len(header):,} characters, and the limit is {_LONGEST_HEADER:,}. "
            "Put each row on a line of its own."
        )


def _separator(header: str) -> str:
    """Return the header's commonest separator, since a spreadsheet may not have saved commas."""
    return max(",;\t", key=header.count)


def _column_positions(
    file: Source, names: Sequence[str], required: Sequence[str], optional: Sequence[str]
) -> dict[str, int]:
    """Return the position of each wanted column that is there. The required ones must be."""
    found = {name: find(names, [name]) for name in (*required, *optional)}
    for name in required:
        if found[name] is None:
            header = listing([cell.strip() for cell in names])
            raise file.error(f"it needs a column {name}, and its first line has only {header}.")
    return {name: position for name, position in found.items() if position is not None}


# --------------------------------------------------------------------------------------------------
# Dates and times
# --------------------------------------------------------------------------------------------------


HOUR = 3600
DAY = 24 * HOUR
NOT_A_TIME = "is not a time. Write it as 07:30:00, or as 25:10:00 after midnight."

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d|60))?", re.ASCII)
_DATE = re.compile(r"\d{8}|\d{4}-\d\d-\d\d", re.ASCII)
# The values of `exception_type` in calendar_dates.txt.
_ADDED, _REMOVED = "1", "2"
_ANY_DATE = datetime.date(2000, 1, 1)


def seconds(text: str) -> float:
    """Return the seconds since the day began, or NaN if the text is not a time."""
    match = _TIME.fullmatch(text)
    if match is None:
        return math.nan
    return 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)


def _as_date(text: str) -> datetime.date | None:
    try:
        return datetime.date.fromisoformat(text) if _DATE.fullmatch(text) else None
    except ValueError:
        return None


@dataclass(frozen=True)
class Window:
    """The date, and the times on it in seconds, whose departures count. None sets no limit."""

    date: datetime.date | None
    start: float | None
    end: float | None

    @classmethod
    def from_arguments(cls, date: Any, start: Any, end: Any) -> Window:
        start = None if start is None else _parse_time_argument("start", start)
        end = None if end is None else _parse_time_argument("end", end)
        if end is not None:
            start = start or 0
            if end < start:  # as from 22:00 to 02:00
                end += DAY
            if end <= start:
                raise ValueError("No time lies between start and end. A whole day ends at '24:00'.")
        return cls(None if date is None else _parse_date_argument(date), start, end)

    def days(self, latest_time: float) -> range:
        """Return the days, as offsets from the date, whose trips may run in the window.

        Yesterday's trip at 25:10 runs today at 01:10, or an hour off if the clocks change.
        `latest_time` is the latest departure in the feed, which bounds how far back to look.
        """
        if self.start is None:
            return range(1)
        first = math.ceil((self.start - HOUR - latest_time) / DAY)
        return range(first, 1 if self.end is None else math.ceil((self.end + HOUR) / DAY))

    def in_times_of(self, day: int, zone: datetime.tzinfo) -> tuple[float, float]:
        """Return the window's start and end in the times of the trips of `day`, an offset.

        GTFS counts a day's times from its noon less 12 hours. That is midnight, except on the days
        when the clocks change.
        """
        assert self.start is not None
        midnight = datetime.datetime.combine(self.date or _ANY_DATE, datetime.time(), zone)

        def instant(on_the_clock: float) -> float:
            return (midnight + datetime.timedelta(seconds=on_the_clock)).timestamp()

        zero = instant(day * DAY + DAY / 2) - DAY / 2
        end = math.inf if self.end is None else instant(self.end) - zero
        return min(instant(self.start) - zero, end), end

    def __str__(self) -> str:
        parts = [] if self.date is None else [f"on {self.date:%A %Y-%m-%d}"]
        for word, time in (("from", self.start), ("to", self.end)):
            if time is not None:
                parts.append(f"{word} {time // 3600:02.0f}:{time % 3600 // 60:02.0f}")
        return " ".join(parts)


def _parse_date_argument(given: Any) -> datetime.date:
    if isinstance(given, datetime.datetime):
        return given.date()
    date = _as_date(str(given).strip())
    if date is None:
        raise ValueError(f"date is {given!r}. Give a datetime.date, or text such as '2031-03-04'.")
    return date


def _parse_time_argument(argument: str, given: Any) -> float:
    if isinstance(given, datetime.timedelta) and given >= datetime.timedelta(0):
        return given.total_seconds()
    text = f"{given:%H:%M:%S}" if isinstance(given, datetime.time) else str(given)
    time = seconds(text.strip())
    if math.isnan(time):
        raise ValueError(f"{argument} is {given!r}. Give a time such as '07:30' or '25:00'.")
    return time


@dataclass(frozen=True)
class Calendar:
    """On which days each service runs: week by week, and then with exceptions."""

    feed: Feed

    @cached_property
    def _weekly(self) -> pd.DataFrame:
        rows = self.feed.rows("calendar.txt", ["service_id", *_WEEKDAYS, "start_date", "end_date"])
        table = rows.table.assign(
            first=_day_numbers(rows, "start_date"), last=_day_numbers(rows, "end_date")
        )
        for weekday in _WEEKDAYS:
            flags = rows.whole_numbers(weekday)
            rows.require(flags <= 1, weekday, "is neither 0 nor 1.")
            table[weekday] = flags == 1
        return table

    @cached_property
    def _exceptions(self) -> pd.DataFrame:
        rows = self.feed.rows("calendar_dates.txt", ["service_id", "date", "exception_type"])
        known = rows["exception_type"].isin([_ADDED, _REMOVED])
        rows.require(known, "exception_type", "is neither 1 (added) nor 2 (removed).")
        return rows.table.assign(day=_day_numbers(rows, "date"))

    def time_zone(self) -> datetime.tzinfo:
        """Return the agencies' time zone, or else UTC, in which the clocks never change."""
        try:
            (name, *_) = self.feed.rows("agency.txt", ["agency_timezone"])["agency_timezone"]
            return zoneinfo.ZoneInfo(name)
        except (OSError, ValueError, zoneinfo.ZoneInfoNotFoundError):
            return datetime.UTC

    def span(self) -> str | None:
        """Return the first and the last date with any service as text, or None without dates."""
        added = self._exceptions[self._exceptions["exception_type"] == _ADDED]
        days = [*self._weekly["first"], *self._weekly["last"], *added["day"]]
        if not days:
            return None
        return f"{datetime.date.fromordinal(min(days))} to {datetime.date.fromordinal(max(days))}"

    def services(self) -> set[str]:
        return {*self._weekly["service_id"], *self._exceptions["service_id"]}

    def services_on(self, date: datetime.date) -> set[str]:
        day = date.toordinal()
        weekly = self._weekly
        in_force = (weekly["first"] <= day) & (day <= weekly["last"])
        services = set(weekly["service_id"][in_force & weekly[_WEEKDAYS[date.weekday()]]])
        today = self._exceptions[self._exceptions["day"] == day]
        added = set(today["service_id"][today["exception_type"] == _ADDED])
        removed = set(today["service_id"][today["exception_type"] == _REMOVED])
        return (services - removed) | added


def _day_numbers(rows: Rows, column: str) -> Array:
    """Return a column of dates as day numbers, those of `date.toordinal`."""
    codes, texts = pd.factorize(rows[column])
    dates = [_as_date(text) for text in texts]
    days = np.array([date.toordinal() if date else 0 for date in dates], dtype=np.int64)[codes]
    rows.require(days > 0, column, "is not a date. Write it as 20310304.")
    return np.asarray(days)


# --------------------------------------------------------------------------------------------------
# From stop times to hops
# --------------------------------------------------------------------------------------------------


# Stand-ins for the position of an id that is empty, or that its own file does not list.
_BLANK, _UNKNOWN = -2, -1
# Stands for a cell that cannot be read, since NaN already stands for an empty one.
_FAULTY = -math.inf
_PICK_UP_WINDOW = "start_pickup_drop_off_window"


class Hops(NamedTuple):
    """Each ride of a trip from one stop to its next, trip by trip and in order.

    Attributes:
        trip: A row of the trips.
        source: With `target`, a row of the stops.
        departure: In seconds. It is NaN in a trip that has no times.
        duration: In seconds. It is NaN before a trip's first time and after its last.
    """

    trip: Array
    source: Array
    target: Array
    departure: Array
    duration: Array


class _Calls(NamedTuple):
    """The rows of stop_times.txt as arrays. `trip` and `stop` are rows of their own files."""

    trip: Array
    stop: Array
    sequence: Array
    arrival: Array
    departure: Array


def load_hops(feed: Feed, trip_ids: pd.Index, stop_ids: pd.Index) -> Hops:
    """Return the hops of all trips, with blank times interpolated and faulty ones warned of."""
    calls = _sort_calls(_load_calls(feed, trip_ids, stop_ids))
    runs_backwards = _carry_past_midnight(calls)
    is_timed = _fill_blanks(calls)
    same_trip = calls.trip[:-1] == calls.trip[1:]
    trip = calls.trip[:-1][same_trip]

    repeated = same_trip & (calls.sequence[:-1] == calls.sequence[1:])
    if (repeated := repeated & (calls.stop[:-1] != calls.stop[1:])).any():
        feed.source.warn(
            f"trip {trip_ids[calls.trip[repeated.argmax()]]!r} has two stops with one "
            "stop_sequence. Such stops are taken in the order of their rows."
        )
    duration = np.where(
        is_timed[:-1] & is_timed[1:], calls.arrival[1:] - calls.departure[:-1], np.nan
    )
    duration = duration[same_trip]
    if len(runs_backwards := np.union1d(runs_backwards, trip[duration < 0])):
        feed.source.warn(
            f"time runs backwards in trip {trip_ids[runs_backwards[0]]!r}. A step back of over 12 "
            "hours is taken for midnight, after which 00:10 should be written 24:10. Any other "
            "ride takes 0 minutes."
        )
    source, target = calls.stop[:-1][same_trip], calls.stop[1:][same_trip]
    return Hops(trip, source, target, calls.departure[:-1][same_trip], duration.clip(min=0))


def _load_calls(feed: Feed, trip_ids: pd.Index, stop_ids: pd.Index) -> _Calls:
    """Read stop_times.txt, and skip the rows of unknown trips and of on-demand services."""
    time_of = functools.cache(_parse_time)
    parts = []
    on_demand = 0
    without_trip = 0
    required = ["trip_id", "stop_id", "stop_sequence"]
    for rows in feed.batches(
        STOP_TIMES, required, ["arrival_time", "departure_time", _PICK_UP_WINDOW]
    ):
        trip = _positions(rows["trip_id"], trip_ids)
        stop = _positions(rows["stop_id"], stop_ids)
        is_row = (trip != _BLANK) | (stop != _BLANK)
        without_trip += int(np.sum(is_row & (trip < 0)))
        rows, trip, stop = rows.only(trip >= 0), trip[trip >= 0], stop[trip >= 0]
        arrival = _convert_column(rows, "arrival_time", time_of, NOT_A_TIME)
        departure = _convert_column(rows, "departure_time", time_of, NOT_A_TIME)
        has_window = ~np.isnan(_convert_column(rows, _PICK_UP_WINDOW, time_of, NOT_A_TIME))
        usable = (stop != _BLANK) & ~(has_window & np.isnan(arrival) & np.isnan(departure))
        on_demand += int(np.sum(~usable))
        rows = rows.only(usable)
        rows.require(stop[usable] >= 0, "stop_id", "is not in stops.txt. Add it there.")
        sequence = _convert_column(rows, "stop_sequence", _parse_number, "is not a number.")
        # One time stands for both. Single precision holds every second of 190 days.
        times = (
            np.where(np.isnan(time), other, time)[usable].astype(np.float32)
            for time, other in ((arrival, departure), (departure, arrival))
        )
        parts.append(_Calls(trip[usable], stop[usable], sequence, *times))
    if without_trip:
        feed.source.warn(f"skipped {counted(without_trip, 'stop time')} with no trip in trips.txt.")
    if on_demand:
        feed.source.warn(
            f"skipped {counted(on_demand, 'stop time')} with no stop_id, or with a pick-up window "
            "in place of times, as on-demand services have them."
        )
    if not any(len(part.trip) for part in parts):
        raise feed.source.error(f"its {STOP_TIMES} lists no stop of any trip.")
    return _Calls(*map(np.concatenate, zip(*parts, strict=True)))


def _positions(column: pd.Series, ids: pd.Index) -> Array:
    """Return each cell's position among the `ids`, or else `_BLANK` or `_UNKNOWN`."""
    codes, distinct = pd.factorize(column.to_numpy())
    texts = pd.Index([clean(text) for text in distinct], dtype=object)
    positions = np.where(texts == "", _BLANK, ids.get_indexer(texts)).astype(np.int32)
    return np.asarray(positions[codes])


def _convert_column(
    rows: Rows, column: str, convert: Callable[[str], float], problem: str
) -> Array:
    """Return a column as floats, converting each distinct text once. An absent one is all NaN."""
    if column not in rows.table:
        return np.full(len(rows.table), np.nan)
    codes, distinct = pd.factorize(rows[column].to_numpy())
    values: Array = np.array([convert(text) for text in distinct], dtype=float)[codes]
    rows.require(values != _FAULTY, column, problem)
    return values


def _parse_time(text: str) -> float:
    text = clean(text)
    time = seconds(text)
    return _FAULTY if math.isnan(time) and text not in MISSING else time


def _parse_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return _FAULTY
    return number if math.isfinite(number) else _FAULTY


def _sort_calls(calls: _Calls) -> _Calls:
    order = np.lexsort((calls.sequence, calls.trip))
    return _Calls(*(column[order] for column in calls))


def _carry_past_midnight(calls: _Calls) -> Array:
    """Add a day to a trip's times from where they start again at 00:00, and return such trips.

    Some feeds write 00:10 where GTFS asks for 24:10. The sign is a step back of over 12 hours,
    either while the vehicle waits at a stop or on the way to it. `calls` is changed in place.
    """
    timed = np.flatnonzero(~np.isnan(calls.arrival))
    trip, arrival, departure = calls.trip[timed], calls.arrival[timed], calls.departure[timed]
    at_stop = departure < arrival - DAY / 2
    on_the_way = np.zeros_like(at_stop)
    on_the_way[1:] = (trip[1:] == trip[:-1]) & (arrival[1:] < departure[:-1] - DAY / 2)
    trips = trip[at_stop | on_the_way]

    affected = np.isin(trip, trips)
    # The midnights that the trip has passed when it leaves each call. One that passes during the
    # wait at a stop does not count for the arrival there.
    midnights = (
        pd.Series(at_stop[affected].astype(int) + on_the_way[affected])
        .groupby(trip[affected])
        .cumsum()
    )
    calls.arrival[timed[affected]] += DAY * (midnights.to_numpy() - at_stop[affected])
    calls.departure[timed[affected]] += DAY * midnights.to_numpy()
    return np.asarray(trips)


def _fill_blanks(calls: _Calls) -> Array:
    """Interpolate blank times in place, and return which calls now have a time.

    Calls with no time are spaced evenly between the timed calls before and after them.

    Before a trip's first time and after its last, a stop gets that time, and counts as untimed.
    """
    arrival, departure = calls.arrival, calls.departure
    is_timed: Array = ~np.isnan(arrival)
    if not is_timed.any():
        return is_timed

    blank = np.flatnonzero(~is_timed)
    timed = np.flatnonzero(is_timed)
    # `before` and `after` are the nearest timed calls around each blank one. They may belong to
    # another trip, and then give NaN.
    following = np.searchsorted(timed, blank)
    before = timed[np.maximum(following - 1, 0)]
    after = timed[np.minimum(following, len(timed) - 1)]
    trip = calls.trip[blank]
    last_departure = np.where(
        (calls.trip[before] == trip) & (before < blank), departure[before], np.nan
    )
    next_arrival = np.where((calls.trip[after] == trip) & (after > blank), arrival[after], np.nan)
    between = last_departure + (next_arrival - last_departure) * (blank - before) / np.maximum(
        after - before, 1
    )
    is_timed[blank] = ~np.isnan(between)
    arrival[blank] = departure[blank] = np.where(
        is_timed[blank], between, np.fmin(last_departure, next_arrival)
    )
    return is_timed


# --------------------------------------------------------------------------------------------------
# Counting the runs of each hop
# --------------------------------------------------------------------------------------------------


# Each hop of a repeated trip takes a row for each of its periods in frequencies.txt. To bound the
# memory, there may be this many such rows, or else this many periods for a hop on average. Both are
# round numbers.
_FREE_REPEATS = 5_000_000
_MOST_PERIODS = 50


def count_runs(feed: Feed, trips: Rows, hops: Hops, window: Window) -> Array:
    """Return for each hop the number of vehicles that set off on it within the window.

    An ordinary trip runs once on each day of its service, and one in frequencies.txt runs once for
    each headway. The days around the date are counted too, since trips run past midnight.
    """
    calendar = Calendar(feed)
    _check_window(feed, calendar, trips, hops, window)
    repeats = _repeats(feed, pd.Index(trips["trip_id"]), hops)
    runs_once = np.ones(len(hops.trip), dtype=bool)
    runs_once[repeats["hop"]] = False
    last_repeats = repeats["first"] + (repeats["count"] - 1) * repeats["headway"]
    latest = max(np.nanmax(times, initial=0) for times in (hops.departure, last_repeats.to_numpy()))

    by_the_clock = window.date is not None and window.start is not None
    zone = calendar.time_zone() if by_the_clock else datetime.UTC

    runs = np.zeros(len(hops.trip), dtype=np.int64)
    for day in window.days(latest):
        in_service = np.ones(len(trips.table), dtype=bool)
        if window.date is not None:
            services = calendar.services_on(window.date + datetime.timedelta(days=day))
            in_service = trips["service_id"].isin(services).to_numpy()
        # `today` counts each hop's runs by the trips of this day, as if all were in service.
        today = runs_once.astype(np.int64)
        counts = repeats["count"]
        if window.start is not None:
            start, end = window.in_times_of(day, zone)
            today *= (start <= hops.departure) & (hops.departure < end)
            counts = _runs_before(repeats, end) - _runs_before(repeats, start)
        np.add.at(today, repeats["hop"].to_numpy(), counts.to_numpy(np.int64))
        runs += today * in_service[hops.trip]

    if not runs.any():
        dates = f" The feed covers {calendar.span()}." if window.date else ""
        raise feed.source.error(f"no trip runs between two stops {window}".strip() + f".{dates}")
    return runs


def _check_window(feed: Feed, calendar: Calendar, trips: Rows, hops: Hops, window: Window) -> None:
    """Refuse a window that the feed lacks the dates or times for, and warn of a doubtful one."""
    source = feed.source
    if window.date is not None and calendar.span() is None:
        raise source.error(
            "it has no dates in calendar.txt or calendar_dates.txt. Remove "
            f"{source.option('date')} to take all its trips."
        )
    if window.date is not None and (undated := set(trips["service_id"]) - calendar.services()):
        source.warn(
            f"the services {listing(sorted(undated), 5)} are in no calendar, so their trips run on "
            "no date."
        )
    if window.start is None:
        return
    untimed = np.isnan(hops.departure)
    if untimed.any():
        trip = trips["trip_id"].iloc[hops.trip[untimed.argmax()]]
        raise source.error(
            f"trip {trip!r} has no times. Add them, or remove {source.option('start')} and "
            f"{source.option('end')}."
        )
    if window.date is None and (n_services := trips["service_id"].nunique()) > 1:
        source.warn(
            f"its {n_services:,} timetables, such as for weekdays and Sundays, are added up. Give "
            f"{source.option('date')} for the departures of one day."
        )


def _repeats(feed: Feed, trip_ids: pd.Index, hops: Hops) -> pd.DataFrame:
    """Return a row for each hop and each period of frequencies.txt that repeats its trip.

    The hop is run `count` times, every `headway` seconds from the time `first`.
    """
    rows = feed.rows("frequencies.txt", ["trip_id", "start_time", "end_time", "headway_secs"])
    start = _times(rows, "start_time")
    end = _times(rows, "end_time")
    rows.require(start <= end, "end_time", "is before the start. After midnight, write 25:00:00.")
    headway = rows.whole_numbers("headway_secs")
    rows.require(headway >= 1, "headway_secs", "is not a positive number of seconds.")
    trip = trip_ids.get_indexer(rows["trip_id"])
    rows.require(trip >= 0, "trip_id", "is not in trips.txt. Add it there, or delete this row.")
    count = np.maximum(np.ceil((end - start) / headway), 1)
    periods = pd.DataFrame({"trip": trip, "start": start, "headway": headway, "count": count})
    periods = periods.drop_duplicates()

    hop = np.flatnonzero(np.isin(hops.trip, trip))
    n_repeats = np.bincount(periods["trip"], minlength=len(trip_ids))[hops.trip[hop]].sum()
    if n_repeats > max(_FREE_REPEATS, _MOST_PERIODS * len(hop)):
        raise rows.file.error(
            f"its periods times their trips' stops come to {n_repeats:,}. The limit is "
            f"{_FREE_REPEATS:,}, or {_MOST_PERIODS} periods a trip. Merge periods of like headway."
        )
    # The times of such a trip only say how long after its start it leaves each stop.
    # Hops are sorted by trip, so `searchsorted` finds each trip's first.
    trip_start = hops.departure[np.searchsorted(hops.trip, hops.trip[hop])]
    delay = hops.departure[hop] - trip_start
    repeats = pd.DataFrame({"hop": hop, "trip": hops.trip[hop], "delay": delay})
    repeats = repeats.merge(periods, on="trip")
    return repeats.assign(first=repeats["start"] + repeats["delay"])


def _times(rows: Rows, column: str) -> Array:
    times = np.array([seconds(text) for text in rows[column]], dtype=float)
    rows.require(~np.isnan(times), column, NOT_A_TIME)
    return times


def _runs_before(repeats: pd.DataFrame, time: float) -> pd.Series:
    """Return how many of each row's repeated departures are before `time`."""
    return np.ceil((time - repeats["first"]) / repeats["headway"]).clip(0, repeats["count"])
