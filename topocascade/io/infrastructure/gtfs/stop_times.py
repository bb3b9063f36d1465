"""The largest file of a feed, as numbers: every call of every trip at a stop."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from topocascade._support.checks import counted
from topocascade._support.types import Array
from topocascade.io.infrastructure.gtfs.feed import STOP_TIMES, Feed, Rows
from topocascade.io.infrastructure.gtfs.times import DAY, NOT_A_TIME, seconds
from topocascade.io.tables.cells import MISSING, clean

_BLANK, _UNKNOWN = -2, -1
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
    trip: Array
    stop: Array
    sequence: Array
    arrival: Array
    departure: Array


def load_hops(feed: Feed, trip_ids: pd.Index, stop_ids: pd.Index) -> Hops:
    calls = _in_order(_load_calls(feed, trip_ids, stop_ids))
    runs_backwards = _carry_past_midnight(calls)
    is_timed = _fill_blanks(calls)
    goes_on = calls.trip[:-1] == calls.trip[1:]
    trip = calls.trip[:-1][goes_on]

    repeated = goes_on & (calls.sequence[:-1] == calls.sequence[1:])
    if (repeated := repeated & (calls.stop[:-1] != calls.stop[1:])).any():
        feed.source.warn(
            f"trip {trip_ids[calls.trip[repeated.argmax()]]!r} has two stops with one "
            "stop_sequence. Such stops are taken in the order of their rows."
        )
    duration = np.where(
        is_timed[:-1] & is_timed[1:], calls.arrival[1:] - calls.departure[:-1], np.nan
    )
    duration = duration[goes_on]
    if len(runs_backwards := np.union1d(runs_backwards, trip[duration < 0])):
        feed.source.warn(
            f"time runs backwards in trip {trip_ids[runs_backwards[0]]!r}. A step back of over 12 "
            "hours is taken for midnight, after which 00:10 should be written 24:10. Any other "
            "ride takes 0 minutes."
        )
    source, target = calls.stop[:-1][goes_on], calls.stop[1:][goes_on]
    return Hops(trip, source, target, calls.departure[:-1][goes_on], duration.clip(min=0))


def _load_calls(feed: Feed, trip_ids: pd.Index, stop_ids: pd.Index) -> _Calls:
    time_of = functools.cache(_time)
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
        arrival = _converted(rows, "arrival_time", time_of, NOT_A_TIME)
        departure = _converted(rows, "departure_time", time_of, NOT_A_TIME)
        has_window = ~np.isnan(_converted(rows, _PICK_UP_WINDOW, time_of, NOT_A_TIME))
        usable = (stop != _BLANK) & ~(has_window & np.isnan(arrival) & np.isnan(departure))
        on_demand += int(np.sum(~usable))
        rows = rows.only(usable)
        rows.require(stop[usable] >= 0, "stop_id", "is not in stops.txt. Add it there.")
        sequence = _converted(rows, "stop_sequence", _number, "is not a number.")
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
    codes, distinct = pd.factorize(column.to_numpy())
    texts = pd.Index([clean(text) for text in distinct], dtype=object)
    positions = np.where(texts == "", _BLANK, ids.get_indexer(texts)).astype(np.int32)
    return np.asarray(positions[codes])


def _converted(rows: Rows, column: str, convert: Callable[[str], float], problem: str) -> Array:
    """Each different text is converted once. A column that is not there is all NaN."""
    if column not in rows.table:
        return np.full(len(rows.table), np.nan)
    codes, distinct = pd.factorize(rows[column].to_numpy())
    values: Array = np.array([convert(text) for text in distinct], dtype=float)[codes]
    rows.require(values != _FAULTY, column, problem)
    return values


def _time(text: str) -> float:
    text = clean(text)
    time = seconds(text)
    return _FAULTY if math.isnan(time) and text not in MISSING else time


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return _FAULTY
    return number if math.isfinite(number) else _FAULTY


def _in_order(calls: _Calls) -> _Calls:
    order = np.lexsort((calls.sequence, calls.trip))
    return _Calls(*(column[order] for column in calls))


def _carry_past_midnight(calls: _Calls) -> Array:
    """Add a day to a trip's times from where they start again at 00:00, and return such trips."""
    timed = np.flatnonzero(~np.isnan(calls.arrival))
    trip, arrival, departure = calls.trip[timed], calls.arrival[timed], calls.departure[timed]
    at_stop = departure < arrival - DAY / 2
    on_the_way = np.zeros_like(at_stop)
    on_the_way[1:] = (trip[1:] == trip[:-1]) & (arrival[1:] < departure[:-1] - DAY / 2)
    trips = trip[at_stop | on_the_way]

    own = np.isin(trip, trips)
    midnights = pd.Series(at_stop[own].astype(int) + on_the_way[own]).groupby(trip[own]).cumsum()
    calls.arrival[timed[own]] += DAY * (midnights.to_numpy() - at_stop[own])
    calls.departure[timed[own]] += DAY * midnights.to_numpy()
    return np.asarray(trips)


def _fill_blanks(calls: _Calls) -> Array:
    """Spread stops with no time evenly between those with one, and return which calls are timed.

    Before a trip's first time and after its last, a stop gets that time, and counts as untimed.
    """
    arrival, departure = calls.arrival, calls.departure
    is_timed: Array = ~np.isnan(arrival)
    if not is_timed.any():
        return is_timed

    blank = np.flatnonzero(~is_timed)
    timed = np.flatnonzero(is_timed)
    following = np.searchsorted(timed, blank)
    before = timed[np.maximum(following - 1, 0)]
    after = timed[np.minimum(following, len(timed) - 1)]
    trip = calls.trip[blank]
    left = np.where((calls.trip[before] == trip) & (before < blank), departure[before], np.nan)
    arrives = np.where((calls.trip[after] == trip) & (after > blank), arrival[after], np.nan)
    between = left + (arrives - left) * (blank - before) / np.maximum(after - before, 1)
    is_timed[blank] = ~np.isnan(between)
    arrival[blank] = departure[blank] = np.where(is_timed[blank], between, np.fmin(left, arrives))
    return is_timed
