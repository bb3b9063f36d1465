"""How often each hop of a timetable is run within a window."""

import datetime

import numpy as np
import pandas as pd

from topocascade._support.checks import listing
from topocascade._support.types import Array
from topocascade.io.infrastructure.gtfs.feed import Feed, Rows
from topocascade.io.infrastructure.gtfs.stop_times import Hops
from topocascade.io.infrastructure.gtfs.times import NOT_A_TIME, Calendar, Window, seconds

# Each hop of a repeated trip takes a row for each of its periods in frequencies.txt.
_FREE_REPEATS = 5_000_000
_MOST_PERIODS = 50


def count_runs(feed: Feed, trips: Rows, hops: Hops, window: Window) -> Array:
    """For each hop, the number of vehicles that set off on it."""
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
    """A row for each hop and each period of frequencies.txt in which its trip is repeated.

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
    return np.ceil((time - repeats["first"]) / repeats["headway"]).clip(0, repeats["count"])
