import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotcop_cli import InputError
from rotcop_cli.config.schema import Data
from rotcop_cli.data import steps, time_parts
from rotcop_cli.data.cells import of


def assign(cells, **settings):
    step, timeline, _ = steps.assign(cells, Data(**settings), lambda row: f"row {row}")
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
    st.lists(st.dates(dt.date(1990, 1, 1), dt.date(2030, 1, 1)), min_size=1, max_size=5),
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
