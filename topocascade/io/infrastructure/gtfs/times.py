"""Dates and times: the user's window, and the services that run in it."""

import datetime
import math
import re
import zoneinfo
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from topocascade._support.types import Array
from topocascade.io.infrastructure.gtfs.feed import Feed, Rows

HOUR = 3600
DAY = 24 * HOUR
NOT_A_TIME = "is not a time. Write it as 07:30:00, or as 25:10:00 after midnight."

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d|60))?", re.ASCII)
_DATE = re.compile(r"\d{8}|\d{4}-\d\d-\d\d", re.ASCII)
_ADDED, _REMOVED = "1", "2"
_ANY_DATE = datetime.date(2000, 1, 1)


def seconds(text: str) -> float:
    """Seconds since the day began, or NaN if the text is not a time."""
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
    """A date, and seconds since it began. None leaves that part open."""

    date: datetime.date | None
    start: float | None
    end: float | None

    @classmethod
    def of(cls, date: Any, start: Any, end: Any) -> "Window":
        start = None if start is None else _given_time("start", start)
        end = None if end is None else _given_time("end", end)
        if end is not None:
            start = start or 0
            if end < start:  # as from 22:00 to 02:00
                end += DAY
            if end <= start:
                raise ValueError("No time lies between start and end. A whole day ends at '24:00'.")
        return cls(None if date is None else _given_date(date), start, end)

    def days(self, latest_time: float) -> range:
        """The days, counted from the date, whose trips may run in the window.

        Yesterday's trip at 25:10 runs today at 01:10, or an hour off if the clocks change.
        """
        if self.start is None:
            return range(1)
        first = math.ceil((self.start - HOUR - latest_time) / DAY)
        return range(first, 1 if self.end is None else math.ceil((self.end + HOUR) / DAY))

    def in_times_of(self, day: int, zone: datetime.tzinfo) -> tuple[float, float]:
        """The start and the end as that day's trips count time: from its noon less 12 hours."""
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


def _given_date(given: Any) -> datetime.date:
    if isinstance(given, datetime.datetime):
        return given.date()
    date = _as_date(str(given).strip())
    if date is None:
        raise ValueError(f"date is {given!r}. Give a datetime.date, or text such as '2031-03-04'.")
    return date


def _given_time(argument: str, given: Any) -> float:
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
        table = rows.table.assign(first=_days(rows, "start_date"), last=_days(rows, "end_date"))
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
        return rows.table.assign(day=_days(rows, "date"))

    def time_zone(self) -> datetime.tzinfo:
        """That of the agencies. Without one, the clocks never change."""
        try:
            (name, *_) = self.feed.rows("agency.txt", ["agency_timezone"])["agency_timezone"]
            return zoneinfo.ZoneInfo(name)
        except (OSError, ValueError, zoneinfo.ZoneInfoNotFoundError):
            return datetime.UTC

    def span(self) -> str | None:
        """The first and the last date with any service, if the feed has dates."""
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


def _days(rows: Rows, column: str) -> Array:
    codes, texts = pd.factorize(rows[column])
    dates = [_as_date(text) for text in texts]
    days = np.array([date.toordinal() if date else 0 for date in dates], dtype=np.int64)[codes]
    rows.require(days > 0, column, "is not a date. Write it as 20310304.")
    return np.asarray(days)
