"""Transit feeds. All the data is made up."""

import datetime
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.io import gtfs as feed_module
from topocascade.io.inspection import inspect_file

MONDAY, TUESDAY, SATURDAY = "2031-03-03", "2031-03-04", "2031-03-08"
FEED = {
    "stops.txt": """stop_id,stop_name,stop_lat,stop_lon,parent_station
NA,"North, Annex",50.1,8.1,
007,Quay,50.2,8.2,
7,Market,50.3,8.3,
m1,Market platform 1,50.31,8.31,7
m2,Market platform 2,50.32,8.32,7
m2a,,,,m2
#9,Fen,50.4,8.4,
unused,Depot,50.5,8.5,
""",
    "routes.txt": "route_id,route_type\nB,3\nB2,704\nM,1\n",
    "trips.txt": "route_id,service_id,trip_id\nB,week,day\nB2,week,night\nM,all,loop\n",
    "stop_times.txt": """trip_id,arrival_time,departure_time,stop_id,stop_sequence
day,07:30:00,07:30:00,#9,100
day,6:58:00,7:00:00,NA,1
day,,,007,2
day,,,m1,10
night,23:50:00,23:50:00,#9,0
night,24:10:00,,m1,1
night,24:11:00,24:11:00,m2,2
night,,24:15:00,007,3
night,24:16:00,24:16:00,007,4
loop,00:00:00,00:00:00,m2a,1
loop,00:04:00,00:05:00,NA,2
loop,00:11:00,00:11:00,m2,3
""",
    "frequencies.txt": """trip_id,start_time,end_time,headway_secs
loop,06:00:00,07:00:00,1200
loop,07:00:00,08:00:00,600
""",
    "calendar.txt": """service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date
week,1,1,1,1,1,0,0,20310303,20310314
all,1,1,1,1,1,1,1,20310303,20310314
""",  # noqa: E501
    "calendar_dates.txt": "service_id,date,exception_type\nweek,20310305,2\nweek,20310320,1\n",
}


@pytest.fixture
def feed(tmp_path):
    """Saves the feed, with some files replaced or, for None, left out."""

    def save(encoding="utf-8", zipped_in=None, **changes):
        files = FEED | {f"{name}.txt": text for name, text in changes.items()}
        files = {name: text.encode(encoding) for name, text in files.items() if text is not None}
        if zipped_in is None:
            for name, data in files.items():
                (tmp_path / name).write_bytes(data)
            return tmp_path
        with zipfile.ZipFile(tmp_path / "feed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in files.items():
                archive.writestr(zipped_in + name, data)
        return tmp_path / "feed.zip"

    return save


def edited(name, old, new):
    assert old in FEED[f"{name}.txt"]
    return {name: FEED[f"{name}.txt"].replace(old, new)}


def departures(layers):
    return {
        mode: dict(zip(layer.labels, layer.node_attributes["departures"].tolist(), strict=True))
        for mode, layer in layers.items()
    }


ALL_DAY = {"metro": {"NA": 9, 7: 9}, "bus": {"NA": 1, "007": 1, 7: 2, "#9": 1}}


@pytest.mark.parametrize("zipped_in", [None, "", "city/gtfs/"])
def test_a_layer_for_each_mode(feed, listed, zipped_in):
    layers = tc.read_gtfs(feed(zipped_in=zipped_in))
    assert list(layers) == ["metro", "bus"]
    assert departures(layers) == ALL_DAY
    assert listed(layers["metro"], "departures", "minutes") == [("NA", 7, 18, 5)]
    assert listed(layers["bus"], "departures", "minutes") == [
        ("NA", "007", 1, 10),
        ("007", 7, 2, 7),
        (7, "#9", 2, 15),
    ]
    assert layers["metro"].node_attributes["name"].tolist() == ["North, Annex", "Market"]
    assert layers["metro"].coordinates.tolist() == [[8.1, 50.1], [8.3, 50.3]]
    assert layers["metro"].extras["geographic"]


def test_directed(feed, listed):
    metro = tc.read_gtfs(feed(), directed=True)["metro"]
    assert metro.directed
    assert listed(metro, "minutes") == [("NA", 7, 6), (7, "NA", 4)]


@pytest.mark.parametrize(
    ("date", "start", "end", "expected"),
    [
        (TUESDAY, None, None, ALL_DAY),
        (datetime.date(2031, 3, 8), None, None, {"metro": ALL_DAY["metro"]}),
        ("20310305", None, None, {"metro": ALL_DAY["metro"]}),
        ("2031-03-20", None, None, {"bus": ALL_DAY["bus"]}),
        (TUESDAY, "07:00", "07:10", {"metro": {"NA": 1, 7: 1}, "bus": {"NA": 1, "007": 0}}),
        (TUESDAY, "07:10", "07:15", {"metro": {"NA": 0, 7: 1}, "bus": {"007": 1, 7: 0}}),
        (SATURDAY, datetime.time(6, 5), "7:01", {"metro": {"NA": 3, 7: 3}}),
        (SATURDAY, None, "03:00", {"bus": {"007": 0, 7: 1}}),
        (TUESDAY, "24:00", "25:00", {"bus": {"007": 0, 7: 1}}),
        (TUESDAY, "23:00", None, {"bus": {"007": 0, 7: 1, "#9": 1}}),
        ("2031-03-07", "23:55", "06:01", {"metro": {"NA": 0, 7: 1}, "bus": {"007": 0, 7: 1}}),
    ],
    ids=[
        "weekday",
        "weekend",
        "removed",
        "added",
        "the end is left out",
        "a blank time",
        "two headways",
        "yesterday's night bus",
        "past 24",
        "no end",
        "over midnight",
    ],
)
def test_date_and_window(feed, date, start, end, expected):
    assert departures(tc.read_gtfs(feed(), date=date, start=start, end=end)) == expected


def test_dates_by_exception_alone(feed):
    added = FEED["calendar_dates.txt"] + "all,20310321,1\n"
    layers = tc.read_gtfs(feed(calendar=None, calendar_dates=added), date="2031-03-20")
    assert departures(layers) == {"bus": ALL_DAY["bus"]}


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8-sig", lambda text: text.replace("\n", "\r\n")),
        ("utf-16", lambda text: text.replace(",", "\t")),
        ("utf-8", lambda text: text.replace(",", ";").replace(".", ",")),
        ("utf-8", lambda text: text.replace(",", ", ")),
        ("utf-8", lambda text: "\n" + text.replace("\n", "\n\n")),
        ("utf-8", lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1)),
        ("utf-8", lambda text: text.replace("stop_id", '"Stop_ID"').replace("NA,", '"NA",')),
    ],
    ids=["mark", "UTF-16", "semicolons", "spaces", "blank lines", "trailing commas", "quotes"],
)
def test_files_as_they_are_saved(feed, monkeypatch, encoding, change):
    monkeypatch.setattr(feed_module, "_ROWS_AT_A_TIME", 5)
    files = {name.removesuffix(".txt"): change(text) for name, text in FEED.items()}
    layers = tc.read_gtfs(feed(encoding, "", **files), date=TUESDAY)
    assert departures(layers) == ALL_DAY
    assert layers["metro"].coordinates.tolist() == [[8.1, 50.1], [8.3, 50.3]]


def test_optional_files_may_be_empty(feed):
    path = feed(frequencies="trip_id,start_time,end_time,headway_secs\n", calendar_dates="")
    assert departures(tc.read_gtfs(path, date=TUESDAY))["metro"] == {"NA": 1, 7: 1}


def test_ids_that_spell_one_number_stay_apart(feed):
    changes = edited("stops", "007", "7.0") | edited("stop_times", "007", "7.0")
    assert tc.read_gtfs(feed(**changes))["bus"].labels == ("NA", "7.0", 7, "#9")


UNTIMED = {"stop_times": "trip_id,stop_id,stop_sequence\nday,NA,1\nday,7,2\n"}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"stop_times": None}, {}, "not a GTFS feed: it has no stop_times.txt"),
        ({"stop_times": "trip_id,stop_id,stop_sequence\n"}, {}, "lists no stop of any trip"),
        ({"stop_times": ""}, {}, "needs a column trip_id"),
        ({"routes": None}, {}, "routes.txt is missing"),
        (edited("routes", "route_type", "kind"), {}, "routes.txt: it needs a column route_type"),
        (edited("routes", "M,1", "M,metro"), {}, "line 4, column 'route_type': 'metro' is not a"),
        (edited("trips", "M,all", "X,all"), {}, "line 4, column 'route_id': 'X' is not in routes"),
        (edited("stops", "unused", "NA"), {}, "line 9, column 'stop_id': 'NA' is the id of an"),
        (edited("stops", "50.4", "5040000"), {}, "line 8, column 'stop_lat'.* within ±90 degrees"),
        (edited("stop_times", "m2a", "m3"), {}, "line 11, column 'stop_id': 'm3' is not in stops"),
        (edited("stop_times", "7:00:00", "7 am"), {}, "line 3, column 'departure_time': '7 am'"),
        (edited("stop_times", "m1,10", "m1,"), {}, "line 5, column 'stop_sequence': '' is not a"),
        (edited("stop_times", "m1,10", '"m1,10'), {}, "quote is never closed"),
        (edited("frequencies", "\n", " " * 9000), {}, "frequencies.txt: its header has .* limit"),
        (edited("stop_times", "\n", " " * 9000), {}, "stop_times.txt: its header has .* limit"),
        (edited("frequencies", ",600", ",0"), {}, "line 3, column 'headway_secs'"),
        (edited("frequencies", "1200", '"1,200"'), {}, "'1,200' is not a whole number"),
        (edited("calendar", "20310314\nall", "14.3.31\nall"), {"date": MONDAY}, "line 2.*a date"),
        ({"calendar": None, "calendar_dates": None}, {"date": MONDAY}, "Remove date="),
        (UNTIMED, {"date": MONDAY, "end": "9:00"}, "trip 'day' has no times"),
        ({}, {"date": "2030-01-01"}, "Tuesday 2030-01-01. .* covers 2031-03-03 to 2031-03-20"),
        ({}, {"date": MONDAY, "end": "03:00"}, "no trip runs .* from 00:00 to 03:00"),
        ({}, {"date": "03/04/2031"}, "date is '03/04/2031'"),
        ({}, {"start": 7}, "start is 7. Give a time"),
        ({}, {"start": "07:00", "end": "07:00"}, "No time lies between"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(feed, changes, options, message):
    with pytest.raises(ValueError, match=message):
        tc.read_gtfs(feed(**changes), **options)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"start": "07:00"}, "2 timetables.*are added up"),
        (edited("trips", "M,all", "M,ALL"), {"date": MONDAY}, "'ALL' are in no calendar"),
        (edited("stops", "8.4,", "8.4,gone"), {}, "line 8: .* parent stations 'gone'"),
        (edited("trips", "B2,week,night\n", ""), {}, "skipped 5 stop times with no trip"),
        (edited("stop_times", "m2,2", ",2"), {}, "skipped 1 stop time with no stop_id"),
        (edited("stop_times", "24:", "00:"), {}, "time runs backwards in trip 'night'"),
        (edited("stop_times", "m1,10", "m1,2"), {}, "two stops with one stop_sequence"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubts_are_warnings(feed, changes, options, message):
    with pytest.warns(UserWarning, match=message):
        assert tc.read_gtfs(feed(**changes), **options)["bus"].n_edges == 3


def test_a_damaged_archive(feed):
    path = feed(zipped_in="")
    data = path.read_bytes()
    at = data.index(b"stop_times.txt") + 40
    path.write_bytes(data[:at] + bytes(20) + data[at + 20 :])
    with pytest.raises(ValueError, match=r"stop_times\.txt: it cannot be unpacked"):
        tc.read_gtfs(path)
    path.write_bytes(data[:at])
    with pytest.raises(ValueError, match="not a whole GTFS feed"):
        tc.read_gtfs(path)


def test_other_readers_point_here(feed):
    for path in (feed(zipped_in=""), feed(), feed() / "stop_times.txt"):
        for read in (tc.read_graph, tc.read_layers):
            with pytest.raises(ValueError, match="read_gtfs"):
                read(path)
    with pytest.raises(ValueError, match="zip archive, undamaged, or its folder"):
        tc.read_gtfs(feed() / "stop_times.txt")


def test_inspect(feed):
    report = inspect_file(feed())
    assert report.facts["dates"] == "2031-03-03 to 2031-03-20"
    assert report.layers["bus"] == {"nodes": 4, "edges": 3, "departures": 5}
    one_way = inspect_file(feed(), date=SATURDAY, directed=True)
    assert one_way.layers == {"metro": {"nodes": 2, "edges": 2, "departures": 18}}


@pytest.mark.skipif("TOPOCASCADE_REAL_DATA" not in os.environ, reason="needs the public files")
def test_the_feed_of_cairns():
    path = Path(os.environ["TOPOCASCADE_REAL_DATA"], "gtfs/cairns_gtfs.zip")
    assert {mode: (g.n_nodes, g.n_edges) for mode, g in tc.read_gtfs(path).items()} == {
        "bus": (416, 494)
    }
    with zipfile.ZipFile(path) as archive:
        calls = pd.read_csv(archive.open("stop_times.txt"))
    following = calls.groupby("trip_id")["stop_id"].shift(-1)
    leaving = calls[following.notna() & (following != calls["stop_id"])]
    on_tuesday = leaving["trip_id"].str.fullmatch(r".*Weekday-00-\d+")
    morning = leaving[on_tuesday & leaving["departure_time"].between("07:00:00", "08:59:59")]
    found = departures(tc.read_gtfs(path, date="2014-06-03", start="07:00", end="09:00"))["bus"]
    assert {stop: n for stop, n in found.items() if n} == morning[
        "stop_id"
    ].value_counts().to_dict()


def test_ids_of_digits_alone_keep_their_zeros(feed):
    stop_times = "trip_id,stop_id,stop_sequence\nday,007,1\nday,7,2\n"
    assert tc.read_gtfs(feed(stop_times=stop_times))["bus"].labels == ("007", 7)


TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence"


def calls(trip, *times):
    """A trip along NA, 007, 7 and #9. A time is one for both columns, or a pair."""
    pairs = (time if isinstance(time, tuple) else (time, time) for time in times)
    stops = zip(pairs, ["NA", "007", "7", "#9"], strict=False)
    return "".join(f"\n{trip},{a},{d},{stop},{i}" for i, ((a, d), stop) in enumerate(stops))


def minutes(layers):
    return layers["bus"].records.attributes["minutes"].tolist()


def test_a_ride_without_a_time_has_no_part_in_the_mean(feed):
    blank_ends = calls("night", "", "9:00:00", "9:08:00", "")
    timed = calls("day", "8:00:00", "8:03:00", "8:09:00", "8:20:00")
    assert minutes(tc.read_gtfs(feed(stop_times=TIMES + timed + blank_ends))) == [3, 7, 11]
    alone = tc.read_gtfs(feed(stop_times=TIMES + blank_ends), date=MONDAY, start="9:00")
    np.testing.assert_equal(minutes(alone), [np.nan, 8, np.nan])


@pytest.mark.parametrize(
    "times",
    [
        ("23:45:00", "", "", "00:15:00"),
        ("23:45:00", "23:55:00", "00:05:00", "00:15:00"),
        ("23:45:00", ("23:55:00", "00:01:00"), "", "00:21:00"),
    ],
)
def test_times_that_start_again_at_midnight(feed, times):
    by_day = calls("night", "8:00:00", "8:10:00")
    path = feed(stop_times=TIMES + calls("day", *times) + by_day)
    with pytest.warns(UserWarning, match="trip 'day'.* taken for midnight"):
        assert minutes(tc.read_gtfs(path)) == [10, 10, 10]
    with pytest.warns(UserWarning, match="taken for midnight"):
        early = tc.read_gtfs(path, date=SATURDAY, start="00:03", end="23:00")
    assert departures(early) == {"bus": {7: 1, "#9": 0}}  # Friday's trip


def test_rows_with_a_pick_up_window_are_passed_over(feed, listed):
    stop_times = f"""{TIMES},start_pickup_drop_off_window,end_pickup_drop_off_window
day,7:00:00,7:00:00,NA,1,,
day,,,007,2,7:00:00,7:12:00
day,7:12:00,7:12:00,7,3,,
night,,,7,1,20:00:00,26:00:00
night,,,#9,2,20:00:00,26:00:00
"""
    with pytest.warns(UserWarning, match="skipped 3 stop times .* pick-up window"):
        bus = tc.read_gtfs(feed(stop_times=stop_times), date=MONDAY, start="6:00")["bus"]
    assert listed(bus, "minutes") == [("NA", 7, 12)]


@pytest.mark.parametrize(
    ("zone", "service_day", "time", "date", "hour"),
    [
        ("America/Chicago", "20310308", "26:30:00", "2031-03-09", 3),
        ("America/Chicago", "20310309", "00:30:00", "2031-03-08", 23),
        ("America/Chicago", "20310309", "08:30:00", "2031-03-09", 8),
        ("America/Chicago", "20311101", "28:30:00", "2031-11-02", 3),
        ("Nowhere", "20311101", "28:30:00", "2031-11-02", 4),
    ],
)
def test_times_count_from_noon_less_twelve_hours(feed, zone, service_day, time, date, hour):
    path = feed(
        agency=f"agency_name,agency_timezone\nMade up,{zone}\n",
        calendar=None,
        calendar_dates=f"service_id,date,exception_type\nweek,{service_day},1\nall,20310101,1\n",
        stop_times=TIMES + calls("day", time, time),
    )
    found = tc.read_gtfs(path, date=date, start=f"{hour}:15", end=f"{hour}:45")
    assert departures(found) == {"bus": {"NA": 1, "007": 0}}


def test_too_many_periods_are_refused(feed):
    stop_times = TIMES + "".join(f"\nloop,,,{('NA', '7')[i % 2]},{i}" for i in range(3001))
    periods = "".join(f"\nloop,1:00:00,2:00:00,{1 + i}" for i in range(2000))
    path = feed(
        stop_times=stop_times, frequencies="trip_id,start_time,end_time,headway_secs" + periods
    )
    with pytest.raises(ValueError, match=r"frequencies.txt: .* 6,000,000. The limit is 5,000,000"):
        tc.read_gtfs(path)


@pytest.mark.parametrize("row", ["M,1,2,3", "M", "M;1", 'M,"1'])
def test_advice_names_no_option_that_read_gtfs_lacks(feed, row):
    with pytest.raises(ValueError, match=r"routes\.txt") as caught:
        tc.read_gtfs(feed(**edited("routes", "M,1", row)))
    assert "=" not in str(caught.value)


def test_blank_times_as_r_writes_them(feed):
    stop_times = TIMES + calls("day", "8:00:00", "NA", "8:20:00")
    assert minutes(tc.read_gtfs(feed(stop_times=stop_times))) == [10, 10]
