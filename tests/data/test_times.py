import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import panel_of

from rotcop_cli import InputError
from rotcop_cli.config.schema import Data
from rotcop_cli.data.cells import of
from rotcop_cli.data.times import parts as time_parts
from rotcop_cli.data.times import steps


def assign(cells, **settings):
    step, timeline, *_ = steps.assign(cells, Data(**settings), lambda row: f"row {row}")
    return step.tolist(), timeline.labels


@pytest.mark.parametrize(
    "cells",
    [
        ["2017-02", "2016-12", "2017-01"],
        ["Feb 2017", "December 2016", "jan. 2017"],
        ["201702", "201612", "201701"],
        ["2/2017", "12/2016", "1/2017"],
        ["2017M02", "2016M12", "2017M01"],
        ["Feb-17", "Dec-16", "Jan-17"],
        ["2017-02-01", "2016-12-01", "2017-01-01"],
        ["2017-02-28T00:00:00Z", "2016-12-31T00:00:00Z", "2017-01-31T00:00:00Z"],
        ["28.02.2017", "31.12.2016", "31.01.2017"],
        ["2/15/2017", "12/15/2016", "1/15/2017"],
        ["1 Feb 2017", "01DEC2016", "Sunday, January 1st, 2017"],
        ["20170201", "20161201", "20170101"],
    ],
)
def test_spellings_of_months(cells):
    assert assign(cells) == ([2, 0, 1], ["2016-12", "2017-01", "2017-02"])


@pytest.mark.parametrize(
    ("cells", "settings", "expected", "labels"),
    [
        (["10", "9", "11.0"], {}, [1, 0, 2], [9, 10, 11]),
        (["wave 10", "wave 9"], {}, [1, 0], ["wave 9", "wave 10"]),
        (["1952", "1962", "1957"], {}, [0, 2, 1], [1952, 1957, 1962]),
        (
            ["2017-01", "2017-02", "2017-04"],
            {},
            [0, 1, 3],
            ["2017-01", "2017-02", "2017-03", "2017-04"],
        ),
        (["2017-01-02", "2017-01-09"], {}, [0, 1], ["2017-01-02", "2017-01-09"]),
        (["Q1 2018", "2017Q4"], {}, [1, 0], ["2017-Q4", "2018-Q1"]),
        (["2021-01-03", "2021-01-04"], {"period": "week"}, [0, 1], ["2020-W53", "2021-W01"]),
        (
            ["2017-01-31 11:00 PM", "2017-02-01 00:00"],
            {"period": "month"},
            [0, 1],
            ["2017-01", "2017-02"],
        ),
        (["01/02/2024", "01/03/2024"], {"date_order": "dmy"}, [0, 1], ["2024-02", "2024-03"]),
        (["01/02/2024", "01/03/2024"], {"date_order": "mdy"}, [0, 1], ["2024-01-02", "2024-01-03"]),
        (
            ["2016-12", "", "2017-01", "2017-02"],
            {"start": "2017", "end": "Jan 2017"},
            [-2, -1, 0, -2],
            ["2017-01"],
        ),
    ],
)
def test_steps(cells, settings, expected, labels):
    assert assign(cells, **settings) == (expected, labels)


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        (["01/02/2024", "01/03/2024"], {}, "data.date_order to dmy or mdy"),
        (["2017-01", "2017-13"], {}, "row 1: '2017-13' is not a time"),
        (["spring", "autumn"], {}, "not a time"),
        (["2017.1", "2017.2"], {}, "not a time"),
        (["2017-01", "2017-01-05"], {}, "Write all times alike"),
        (["1", "2"], {"period": "month"}, "cannot be grouped"),
        (["1", "2", "900000"], {}, "Too many steps"),
        (["1", "2"], {"start": "5"}, "Widen the range"),
    ],
)
def test_unclear_times_are_errors(cells, settings, expected):
    with pytest.raises(InputError, match=expected):
        assign(cells, **settings)


def test_parts_go_by_their_names():
    parts = [["2", "1"], ["2017", "2017"], ["5", "23"], ["1", "31"]]
    cells = time_parts.join(["Month", "YEAR", "hour", "day"], list(map(of, parts)))
    assert assign(cells, period="day") == ([1, 0], ["2017-01-31", "2017-02-01"])


@given(
    st.lists(st.dates(dt.date(1990, 1, 1), dt.date(2026, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d", "%d.%m.%y"]),
)
def test_dates_are_read_rightly_or_not_at_all(days, pattern):
    try:
        step, labels = assign([day.strftime(pattern) for day in days], period="day")
    except InputError as error:
        assert "could be" in str(error)
    else:
        assert [labels[s] for s in step] == [day.isoformat() for day in days]


PIECES = [
    "2017",
    "0000",
    "9999",
    "1",
    "12",
    "31",
    "-",
    "/",
    " ",
    ":",
    "Q",
    "W",
    "jan",
    "T",
    ".",
    "²",
    "٣",
    "24:00",
]


@given(
    st.lists(
        st.lists(st.sampled_from(PIECES), max_size=7).map("".join) | st.text(max_size=9),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([None, "day", "week", "month", "year"]),
)
def test_any_times_give_steps_or_a_clear_error(cells, period):
    try:
        step, labels = assign(cells, period=period)
    except InputError as error:
        assert "data." in str(error) or "row" in str(error)
    else:
        assert max(step) == len(labels) - 1


@pytest.mark.parametrize(
    "cells",
    [
        ["2021-10-30-23", "2021-10-31-01"],
        ["2021-10-30 2300 UTC", "2021-10-31 0100 UTC"],
        ["2021-10-30T23", "2021-10-31T01"],
        ["20211030T2300+0200", "20211031T0100+0200"],
        ["2021103023:00", "2021103101:00"],
        ["30.10.2021 23.00", "31.10.2021 1.00"],
        ["10/30/2021 11 PM", "10/31/2021 1 AM"],
        ["2021-10-30 23:00 CEST", "2021-10-31 01:00 CEST"],
        ["30.10.2021 23:00 - 31.10.2021 00:00", "31.10.2021 01:00 - 31.10.2021 02:00"],
        ["2021-10-30 23:00 to 00:00", "2021-10-31 01:00 to 02:00"],
        ["2021-10-30T23:00Z/2021-10-31T00:00Z", "2021-10-31T01:00Z/2021-10-31T02:00Z"],
    ],
)
def test_spellings_of_hours(cells):
    assert assign(cells)[1] == ["2021-10-30 23:00:00", "2021-10-31 01:00:00"]


def test_an_interval_counts_as_its_start():
    assert assign(["1990-1995", "1995-2000"])[1] == [1990, 1995]
    assert assign(["1/13/21 - 1/19/21", "1/20/21 - 1/26/21"])[1] == ["2021-01-13", "2021-01-20"]
    hours = [f"2021-01-01 {h:02}:00-{h + 1:02}:00" for h in range(4)]
    assert assign(hours) == ([0, 1, 2, 3], [text[:16] + ":00" for text in hours])


def instants(cells, **settings):
    when = steps.assign(cells, Data(period="day", **settings), str).when
    return ((when - when[0]) / 3600).tolist()


def test_offsets_give_instants_and_leave_the_local_calendar():
    cells = ["2021-01-31T23:30Z", "2021-02-01T00:30+01:00", "2021-01-31 19:30 EST"]
    assert instants(cells) == [0, 0, 1]
    assert assign(cells, period="month")[0] == [0, 1, 0]
    assert assign(cells, period="month", timezone="Asia/Tokyo") == ([0, 0, 0], ["2021-02"])
    autumn = ["2021-10-31 02:00 CEST", "2021-10-31 02:00 CET", "2021-10-31 03:00 CET"]
    assert assign(autumn)[0] == [0, 1, 2]
    assert instants(["2021-01-01 24:00", "2021-01-02 00:00"]) == [0, 0]
    assert assign(["2021-01-01 24:00", "2021-01-02 00:00"], period="day")[0] == [0, 1]
    assert instants(["2021-01-01", "2021-01-01T00:00+09:00", "2021-01-01T00:00-05:00"]) == [0] * 3


def test_times_with_and_without_offsets_need_a_zone():
    cells = ["2021-07-01T10:00Z", "2021-07-01 12:00"]
    with pytest.raises(InputError, match=r"data\.timezone"):
        instants(cells)
    assert instants(cells, timezone="Europe/Berlin") == [0, 0]
    with pytest.raises(InputError, match="Berlin/Europe is unknown"):
        instants(cells, timezone="Berlin/Europe")


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Asia/Kolkata", "Pacific/Auckland", "Asia/Tokyo"]
)
@pytest.mark.parametrize("frequency", ["MS", "D"])
def test_local_midnights_written_in_utc_keep_their_dates(zone, frequency):
    days = pd.date_range("2021-01-01", "2021-12-31", freq=frequency)
    utc = days.tz_localize(zone).tz_convert("UTC")
    for cells in (utc.strftime("%Y-%m-%dT%H:%MZ"), utc.as_unit("s").asi8.astype(str)):
        assert assign(cells, period="month") == assign(days.astype(str), period="month")
    assert assign(utc.astype(str), period="month", timezone="UTC") == assign(
        utc.strftime("%Y-%m-%d"), period="month"
    )


def test_a_markets_close_is_not_taken_for_a_midnight():
    closes = pd.date_range("2021-01-04 16:00", "2021-12-31 16:00", freq="B", tz="America/New_York")
    found = assign(closes.tz_convert("UTC").astype(str), period="day")
    assert found == assign(closes.strftime("%Y-%m-%d"), period="day")


@pytest.mark.parametrize(
    ("first", "last"), [(1964, 1973), (1950, 2023), (1905, 1995), (2001, 2024)]
)
def test_years_of_two_digits_lie_in_the_past_and_together(first, last):
    years = list(range(first, last + 1))
    short = [f"{year % 100:02}" for year in years]
    parts = time_parts.join(["YY", "MM"], [of(short), of(["3"] * len(years))])
    for cells in ([f"15-Jan-{yy}" for yy in short], [f"31/12/{yy}" for yy in short], parts):
        assert assign(cells, period="year", date_order="dmy")[1] == years
    assert assign(["Jan-64", "Jan-65"], period="year", first_year=2000)[1] == [2064, 2065]


def test_a_week_belongs_to_the_year_that_it_names():
    assert assign(["2020-W01", "2020-W53", "2021-W01"], period="year") == ([0, 0, 1], [2020, 2021])


@pytest.mark.parametrize(
    ("calendar", "february"), [("360_day", 30), ("noleap", 28), ("all_leap", 29)]
)
def test_a_climate_models_calendar(tmp_path, calendar, february):
    time = xr.Variable(
        "time", np.arange(800.0) + 0.5, {"units": "days since 2051-01-01", "calendar": calendar}
    )
    values = np.random.default_rng(0).normal(size=(2, 800))
    xr.Dataset({"x": ("time", values[0]), "y": ("time", values[1])}, {"time": time}).to_netcdf(
        path := tmp_path / "model.nc", engine="h5netcdf"
    )
    panel = panel_of(path, time="time", columns=["x", "y"], period="month")
    assert (panel.timeline.label(0), *np.diff(panel.starts)[1::12]) == ("2051-01", *[february] * 3)
    assert panel.raw[np.argsort(panel.when), 0].tolist() == values[0].tolist()


def test_an_impossible_date_among_real_ones_is_an_error():
    for day in (29, 30):
        with pytest.raises(InputError, match=f"'2021-02-{day}' is not a time"):
            assign(["2021-01-31", f"2021-02-{day}", "2021-03-01"], period="month")


def test_statas_weeks_and_leap_seconds(tmp_path):
    days = pd.to_datetime(["2016-12-23", "2017-01-01", "2017-01-08"]).repeat(4)
    leaps = np.where(days.year > 2016, 27, 26)
    counted = (days - pd.Timestamp("1960-01-01")).total_seconds() + leaps
    frame = pd.DataFrame({"week": days, "x": range(12), "y": np.arange(12) * 5 % 12})
    frame.assign(clock=1000 * counted).to_stata(
        path := tmp_path / "a.dta", convert_dates={"week": "tw"}
    )
    before, _, after = path.read_bytes().rpartition(b"%10.0g")
    path.write_bytes(before + b"%tC\0\0\0" + after)
    weeks = panel_of(path, time="week", columns=["x", "y"]).timeline
    assert (weeks.labels, weeks.season) == (["2016-W52", "2017-W01", "2017-W02"], 52)
    panel = panel_of(path, time="clock", columns=["x", "y"])
    assert [panel.timeline.label(t) for t in panel.step.tolist()] == list(days.strftime("%Y-%m-%d"))
