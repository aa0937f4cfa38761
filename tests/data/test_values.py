"""Codes for missing, marks, single precision, directions and repeated rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import CASES, panel_of, size, through_init

import rotcop_cli
from rotcop_cli import InputError

SPEC = {"time": "t", "columns": ["x", "y"]}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame_of(steps=4, rows=50, digits=3, seed=0):
    values = np.random.default_rng(seed).normal(50, 8, (steps * rows, 2)).round(digits)
    return pd.DataFrame(values, columns=["x", "y"]).assign(t=np.repeat(range(steps), rows))


def read(frame, **settings):
    frame.to_csv("data.csv", index=False)
    return panel_of("data.csv", "flexible", **SPEC | settings)


def with_cells(*texts):
    frame = frame_of().astype({"x": object})
    frame.loc[: len(texts) - 1, "x"] = texts
    return frame


def test_a_fit_stops_until_a_code_is_declared(cli):
    spec = f"data: {{path: '{CASES / 'undeclared-code.csv'}', time: t, columns: [x, y]}}"
    Path("c.yaml").write_text(spec)
    message = cli("fit", "c.yaml", status=2).err
    assert all(part in message for part in ("-999 30 times", "data.missing", "data.not_missing"))
    assert not Path("runs").exists()
    assert len(rotcop_cli.read("c.yaml", settings={"data.missing": [-999]})) == 1170
    assert len(rotcop_cli.read("c.yaml", settings={"data.not_missing": [-999]})) == 1200


@pytest.mark.parametrize("code", [-200, -9999.9, -77, 999, 5555, 1e20, -3.4028235e38])
def test_every_usual_code_stops_the_reading(code):
    frame = with_cells(*[code] * 3)
    with pytest.raises(InputError, match=r"line 2, column x.*3 times"):
        read(frame)
    assert len(read(frame, missing=[str(code)]).u) == 197
    assert not read(frame, not_missing=[str(code)]).account.warnings


def test_a_code_is_seen_in_a_scale_within_the_range_and_in_a_covariate():
    frame = frame_of()
    for x in (
        np.where(frame.index % 9, frame.x > 50, -999),
        (frame.x * 99 - 5000).mask(frame.index % 9 == 0, -999),
    ):
        with pytest.raises(InputError, match="x holds -999 23 times"):
            read(frame.assign(x=x))
    frame = frame.assign(z=frame.x.mask(frame.index == 7, -999))
    with pytest.raises(InputError, match="z holds -999 once"):
        rotcop_cli.read({"data": SPEC, "model": {"covariates": ["z"]}}, frame)


def test_ordinary_values_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    for x in (
        np.maximum(rng.gamma(0.5, 20, 200) - 3, 0).round(1),
        rng.normal(0, 4, 200).round(),
        rng.integers(-1, 2, 200),
        np.minimum(rng.normal(90, 8, 200), 99).round(),
        np.minimum(rng.pareto(1.5, 200) * 1e4, 1e5).round(),
    ):
        assert not read(frame_of().assign(x=x)).account.warnings


def test_marks_leave_a_value_as_it_is():
    marked = ["41.5*", "42.5 #", "*43.5", "44.5 (p)", "45.5[e]", "46.5E", "47.5 ep", "48.5†"]
    panel = read(with_cells(*marked))
    assert panel.data_hash == read(with_cells(*np.arange(41.5, 49))).data_hash
    assert "8 values of x are flagged" in " ".join(panel.describe())
    assert len(read(with_cells(*marked), missing=["*", "E"]).u) == 197
    assert 1.5 in read(with_cells("<1.5*")).raw[:, 0]


@pytest.mark.parametrize("cell", ["1.2k", "3M", "2 bn", "4 million", "0.5 U", "12 mg", "5-7"])
def test_a_suffix_that_changes_the_value_is_refused(cell):
    with pytest.raises(InputError, match=r"line 2, column x.*is not a number"):
        read(with_cells(cell))


def test_points_of_the_compass_are_not_flags():
    frame = frame_of()
    with pytest.raises(InputError, match="is not a number"):
        read(frame.assign(x=[f"{x}{'NS'[i % 2]}" for i, x in enumerate(frame.x)]))


def test_a_trace_lies_between_zero_and_the_least_amount():
    panel = read(with_cells(0, 0, "T", "tr", "0.0T", "0.0001", "0.0001"))
    lower, upper = panel.ranges[:, panel.rows(0), 0]
    assert sorted(zip(lower * 50, upper * 50, strict=True))[:7] == pytest.approx(
        np.array([(0, 2)] * 2 + [(2, 5)] * 3 + [(5, 7)] * 2)
    )
    assert len(read(with_cells("T"), missing=["T"]).u) == 199
    with pytest.raises(InputError, match="negative values"):
        read(with_cells("T", -0.5))


def test_a_limit_never_counts_as_a_value_in_an_average(cli):
    cells = {"a": ["<0.5", "<0.5", 3], "b": ["<0.5", 2, 4], "c": [1, 5, ">9"], "d": [6, ">9", ">9"]}
    rows = [(1, s, x, i + ord(s) ** 2 % 7) for s, own in cells.items() for i, x in enumerate(own)]
    frame = pd.DataFrame(rows, columns=["t", "site", "x", "y"])
    with pytest.raises(InputError, match=r"line 2, column x: 0.5 is only a limit.*median"):
        read(frame, unit="site", aggregate="mean")
    panel = read(frame, unit="site", aggregate="median")
    found = dict(zip(panel.unit, zip(panel.raw[:, 0], panel.side[:, 0], strict=True), strict=True))
    assert found == {"a": (0.5, -1), "b": (2, 0), "c": (5, 0), "d": (9, 1)}


def test_directions_are_averaged_round_the_circle():
    path = CASES / "wind-direction-mean.csv"
    spec = {"time": "date", "period": "month", "unit": "site", "aggregate": "mean"}
    frame = pd.read_csv(path, parse_dates=["date"])
    vectors = np.exp(1j * np.radians(frame.wd)).groupby([frame.date.dt.month, frame.site]).sum()
    expected = sorted(np.angle(vectors, deg=True) % 360)
    found = panel_of(path, **spec, columns=["wd", "no2"]).raw[:, 0]
    np.testing.assert_allclose(sorted(found), expected, atol=1e-6)

    frame.rename(columns={"wd": "q"}).to_csv("data.csv", index=False)
    spec["columns"] = ["q", "no2"]
    with pytest.raises(InputError, match=r"data\.angles: \[q\]"):
        panel_of("data.csv", **spec)
    assert sorted(panel_of("data.csv", **spec, angles=["q"]).raw[:, 0]) == sorted(found)
    assert 100 < np.median(panel_of("data.csv", **spec, angles=[]).raw[:, 0]) < 260
    turns = panel_of(
        path, **spec | {"columns": ["wd", "no2"], "aggregate": None}, changes="difference"
    )
    assert abs(turns.raw[:, 0]).max() < 90


def test_single_precision_reads_as_it_was_typed():
    spec = {"time": "year", "columns": ["rain", "wind"], "missing": [-99.9]}
    expected = panel_of(CASES / "single-precision.dta", **spec)
    assert (size(expected), np.sum(expected.raw[:, 0] > 0.1)) == ((116, 3), 60)
    frame = pd.read_stata(CASES / "single-precision.dta")
    frame.to_parquet("single.parquet")
    frame.convert_dtypes().to_parquet("nullable.parquet")
    frame.to_xarray().to_netcdf("single.nc", engine="h5netcdf")
    frame.astype({"rain": float, "wind": float}).to_csv("widened.csv")
    frame.to_csv("printed.csv", float_format="%.9g")
    for path in ("single.parquet", "nullable.parquet", "single.nc", "widened.csv", "printed.csv"):
        assert panel_of(path, **spec).full_hash == expected.full_hash, path


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.array([0, 900], "i2")},
        {"valid_min": np.float32(0), "valid_max": np.float32(90)},
    ],
)
def test_packed_netcdf_is_unpacked_and_masked(engine, limits):
    stored = np.r_[3, 7, -32767, -5, 901, 900, 10:34].astype("i2")
    packed = xr.Variable("row", stored, {"scale_factor": np.float32(0.1)} | limits)
    data = xr.Dataset({"x": packed, "y": ("row", np.arange(30) * 7 % 30), "t": ("row", [1] * 30)})
    data.to_netcdf("data.nc", engine=engine)
    found = sorted(panel_of("data.nc", **SPEC).raw[:, 0])
    assert found == [0.3, 0.7, *(np.arange(10, 34) / 10), 90]


@pytest.mark.parametrize("digits", [4, 0, -1])
@pytest.mark.parametrize("times", [2, 3])
def test_a_file_that_holds_every_row_again_reads_as_one(digits, times):
    frame = frame_of(digits=digits)
    again = pd.concat([frame] * times).sample(frac=1, random_state=0)
    assert read(again).data_hash == read(frame).data_hash


def test_some_steps_or_some_rows_may_be_there_twice():
    for frame in (frame_of(), frame_of(digits=0)):
        assert read(pd.concat([frame, frame[frame.t == 2]])).data_hash == read(frame).data_hash
    frame = frame_of()
    again = pd.concat([frame, frame.sample(60, replace=True, random_state=0)])
    assert read(again).data_hash == read(frame).data_hash


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_are_equal_by_chance_all_count(seed):
    frame = frame_of(steps=12, rows=30, seed=seed)
    dry = frame.x < 52
    for x, y in [
        (frame.x.round(), frame.y.round()),
        (frame.x > 55, frame.y > 50),
        (frame.x.mask(dry, 0) - 52 * ~dry, frame.y.mask(dry, 0) / 99),
    ]:
        assert len(read(frame.assign(x=x * 1, y=y * 1), not_missing=["0"]).u) == 360


def test_a_time_and_unit_count_once():
    frame = frame_of().assign(site=[f"s{i}" for i in range(50)] * 4)
    clean, overlap = read(frame, unit="site"), frame[frame.t == 1]
    assert read(pd.concat([frame, overlap]), unit="site").full_hash == clean.full_hash
    long = pd.concat([frame, overlap]).melt(["t", "site"])
    assert read(long, unit="site", variable="variable", value="value").full_hash == clean.full_hash
    revised = read(pd.concat([frame, overlap.assign(x=overlap.x + 1)]), unit="site")
    assert revised.data_hash == clean.data_hash
    assert "50 times of a unit have several rows" in revised.account.warnings[0]


def test_init_takes_the_median_where_there_are_limits(cli):
    frame = frame_of(steps=60, rows=30).assign(site=[f"s{i}" for i in range(30)] * 60)
    frame["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.t, "D")
    frame.assign(x=frame.x.astype(str).mask(frame.x < 40, "<40")).to_csv("data.csv", index=False)
    assert through_init(cli, "data.csv", "--set", "data.period=month")[0].aggregate == "median"
