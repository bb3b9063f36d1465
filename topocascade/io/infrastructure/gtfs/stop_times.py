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
from topocascade.io.tables.cells import clean

_BLANK, _UNKNOWN = -2, -1
_FAULTY = -math.inf


class Hops(NamedTuple):
    """Each ride of a trip from one stop to its next, trip by trip and in order.

    Attributes:
        trip: A row of the trips.
        source: With `target`, a row of the stops.
        departure: In seconds. It is NaN, as is `duration`, in a trip that has no times.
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
    arrival, departure = _with_blanks_filled(calls)
    goes_on = calls.trip[:-1] == calls.trip[1:]
    trip = calls.trip[:-1][goes_on]

    repeated = goes_on & (calls.sequence[:-1] == calls.sequence[1:])
    if (repeated := repeated & (calls.stop[:-1] != calls.stop[1:])).any():
        feed.source.warn(
            f"trip {trip_ids[calls.trip[repeated.argmax()]]!r} has two stops with one "
            "stop_sequence. Such stops are taken in the order of their rows."
        )
    duration = (arrival[1:] - departure[:-1])[goes_on]
    if (backwards := duration < 0).any():
        feed.source.warn(
            f"time runs backwards in trip {trip_ids[trip[backwards.argmax()]]!r}, so its minutes "
            "and its place in the window may be wrong. After midnight, 00:10 is written 24:10."
        )
        duration[duration < -DAY / 2] += DAY
        duration[duration < 0] = 0
    source, target = calls.stop[:-1][goes_on], calls.stop[1:][goes_on]
    return Hops(trip, source, target, departure[:-1][goes_on], duration)


def _load_calls(feed: Feed, trip_ids: pd.Index, stop_ids: pd.Index) -> _Calls:
    time_of = functools.cache(_time)
    parts = []
    without_stop = 0
    without_trip = 0
    required = ["trip_id", "stop_id", "stop_sequence"]
    for rows in feed.batches(STOP_TIMES, required, ["arrival_time", "departure_time"]):
        trip = _positions(rows["trip_id"], trip_ids)
        stop = _positions(rows["stop_id"], stop_ids)
        is_row = (trip != _BLANK) | (stop != _BLANK)
        without_trip += int(np.sum(is_row & (trip < 0)))
        without_stop += int(np.sum((trip >= 0) & (stop == _BLANK)))
        usable = (trip >= 0) & (stop != _BLANK)
        rows = rows.only(usable)
        rows.require(stop[usable] >= 0, "stop_id", "is not in stops.txt. Add it there.")
        sequence = _converted(rows, "stop_sequence", _number, "is not a number.")
        arrival = _converted(rows, "arrival_time", time_of, NOT_A_TIME)
        departure = _converted(rows, "departure_time", time_of, NOT_A_TIME)
        # Single precision holds every second of 190 days.
        times = arrival.astype(np.float32), departure.astype(np.float32)
        parts.append(_Calls(trip[usable], stop[usable], sequence, *times))
    if without_trip:
        feed.source.warn(f"skipped {counted(without_trip, 'stop time')} with no trip in trips.txt.")
    if without_stop:
        feed.source.warn(
            f"skipped {counted(without_stop, 'stop time')} with no stop_id, as on-demand services "
            "have them."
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
    return _FAULTY if text and math.isnan(time) else time


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        return _FAULTY
    return number if math.isfinite(number) else _FAULTY


def _in_order(calls: _Calls) -> _Calls:
    order = np.lexsort((calls.sequence, calls.trip))
    return _Calls(*(column[order] for column in calls))


def _with_blanks_filled(calls: _Calls) -> tuple[Array, Array]:
    """Arrivals and departures. Stops with no time are spread evenly between those with one."""
    arrival = np.where(np.isnan(calls.arrival), calls.departure, calls.arrival)
    departure = np.where(np.isnan(calls.departure), calls.arrival, calls.departure)
    is_blank = np.isnan(arrival)
    if is_blank.all() or not is_blank.any():
        return arrival, departure

    blank = np.flatnonzero(is_blank)
    timed = np.flatnonzero(~is_blank)
    following = np.searchsorted(timed, blank)
    before = timed[np.maximum(following - 1, 0)]
    after = timed[np.minimum(following, len(timed) - 1)]
    trip = calls.trip[blank]
    left = np.where((calls.trip[before] == trip) & (before < blank), departure[before], np.nan)
    arrives = np.where((calls.trip[after] == trip) & (after > blank), arrival[after], np.nan)
    between = left + (arrives - left) * (blank - before) / np.maximum(after - before, 1)
    # At a trip's start or end only one side has a time.
    filled = np.where(np.isnan(between), np.fmin(left, arrives), between)
    arrival[blank] = filled
    departure[blank] = filled
    return arrival, departure
