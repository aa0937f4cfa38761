"""The keys that prepare a study, against pandas."""

import numpy as np
import pandas as pd
import pytest

from rotcop_cli import InputError
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats.frames import from_frame
from rotcop_cli.data.rows import prepare

DAYS = pd.date_range("2001-01-01", "2012-12-31", name="date")
FRAME = pd.DataFrame(np.random.default_rng(0).random((len(DAYS), 2)), DAYS, ["x", "y"])


def read(frame=FRAME, **data):
    spec = Data(**{"time": "date", "columns": ["x", "y"]} | data)
    return prepare.from_table(from_frame(frame.reset_index(), "rows"), spec)


def assert_rows(panel, expected):
    order = np.lexsort([panel.times, panel.unit_numbers])
    np.testing.assert_allclose(panel.values[order], expected.dropna()[["x", "y"]], atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "labels", "sizes"),
    [
        ({"period": "season"}, ["2001-DJF", "2001-MAM"], [59, 92]),
        ({"period": "season", "start": "2002-DJF"}, ["2002-DJF", "2002-MAM"], [90, 92]),
        ({"period": "5 years"}, ["2000-2004", "2005-2009"], [1461, 1826]),
        ({"period": "all"}, ["all"], [len(DAYS)]),
        ({"period": "year", "months": [6, 7, 8]}, [2001, 2002], [92, 92]),
        ({"period": "year", "months": [12, 1, 2]}, [2001, 2002], [59, 90]),
        ({"period": "month", "months": [1, 3]}, ["2001-01", "2001-02"], [31, 0]),
    ],
)
def test_periods_and_months(settings, labels, sizes):
    panel = read(**settings)
    assert (panel.timeline.labels[:2], np.diff(panel.starts)[:2].tolist()) == (labels, sizes)


@pytest.mark.parametrize("how", ["max", "min", "sum", {"x": "sum", "y": "max"}])
def test_an_aggregate_needs_no_unit_and_leaves_out_a_short_year(how):
    panel = read(FRAME[:"2012-03-01"], period="year", aggregate=how)
    assert_rows(panel, FRAME[:"2011"].resample("YE").agg(how))
    assert any("in 1 of its steps" in note for note in panel.account.notes)


def test_events_at_irregular_times_are_summed_whatever_their_number():
    events = FRAME[FRAME.x < np.where(DAYS.year == 2005, 0.02, 0.1)]
    assert_rows(read(events, period="year", aggregate="sum"), events.resample("YE").sum())


def test_a_lag_and_a_window_count_missing_days_and_look_back_past_the_start():
    holes = FRAME.drop(DAYS[5::40])
    full = holes.reindex(DAYS)
    expected = full.assign(x=full.x.rolling(3).sum().shift(2))["2002":]
    assert_rows(read(holes, window={"x": {"sum": 3}}, lag={"x": 2}, start="2002"), expected)
    assert_rows(read(holes, lag={"y": -1}), full.assign(y=full.y.shift(-1)))


def test_a_window_comes_before_the_aggregate():
    expected = FRAME.assign(x=FRAME.x.rolling(5).mean()).resample("YE").max()
    assert_rows(read(period="year", aggregate="max", window={"x": {"mean": 5}}), expected)


def test_a_lag_stays_within_its_unit():
    both = pd.concat([FRAME[:50].assign(site="a"), (FRAME[:50] + 1).assign(site="b")])
    expected = both.assign(x=both.groupby("site").x.shift(1).to_numpy())
    assert_rows(read(both, unit="site", lag={"x": 1}), expected)


def test_trading_days_follow_each_other():
    trading = FRAME[DAYS.dayofweek < 5]
    panel = read(trading, lag={"x": 1})
    assert_rows(panel, trading.assign(x=trading.x.shift(1)))
    assert panel.timeline.labels[2:5] == ["2001-01-04", "2001-01-05", "2001-01-08"]
    assert panel.timeline.count == len(panel.step)


def test_dates_that_are_not_named_get_a_warning():
    panel = read(FRAME[:50], time=None)
    assert panel.timeline.timeless
    assert "set data.time: date" in panel.account.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lag": {"z": 1}}, "no variable, for data.lag, 'z'"),
        ({"aggregate": {"x": "max"}}, "what to take of y"),
        ({"time": None, "lag": {"x": 1}}, "Set data.time, which data.lag needs"),
        ({"months": [2], "start": "2012-03"}, "No row lies"),
    ],
)
def test_settings_that_cannot_apply_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        read(**settings)
