"""Several files, packed files, binary formats, and the steps from readings to rows."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from support import ROOT, panel_of, panel_rows

from rotcop_cli import InputError, limits

FRAME = pd.DataFrame(panel_rows(steps=3, units=12), columns=["month", "station", "x", "y"])
SPEC = {"time": "month", "unit": "station", "columns": ["x", "y"]}
LONG = FRAME.melt(["month", "station"])
BY_VARIABLE = SPEC | {"variable": "variable", "value": "value"}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(frame, path="data.csv"):
    frame.to_csv(path, index=False)
    return path


def assert_is_frame(panel):
    assert panel.timeline.labels == ["2017-01", "2017-02", "2017-03"]
    for t, (_, own) in enumerate(FRAME.groupby("month")):
        found = sorted(panel.raw[panel.rows(t)].tolist())
        np.testing.assert_allclose(found, sorted(own[["x", "y"]].to_numpy().tolist()))


def test_files_are_stacked_by_their_columns_names():
    for i, (month, own) in enumerate(FRAME.groupby("month")):
        saved(own.iloc[:, ::-1] if i else own, f"{month}.csv")
    assert_is_frame(panel_of("2017-*.csv", **SPEC))
    assert_is_frame(panel_of(["2017-03.csv", "2017-0[12].csv"], **SPEC))
    saved(FRAME.assign(x=[1, 2, "three", *range(33)]), "2017-04.csv")
    with pytest.raises(InputError, match=r"2017-04\.csv, line 4"):
        panel_of("2017-*.csv", **SPEC)
    with pytest.raises(InputError, match="No file matches"):
        panel_of("2018-*.csv", **SPEC)


def test_a_file_for_each_variable():
    saved(FRAME[["month", "station", "x"]].rename(columns={"x": "Reading"}), "x.csv")
    FRAME.pivot(index="station", columns="month", values="y").to_csv("y.csv")
    assert_is_frame(panel_of({"x": "x.csv", "y": "y.csv"}, time="month", unit="station"))


def test_where_keeps_rows_and_repeats_are_averaged_or_named():
    twice = [
        LONG.assign(value=LONG.value + d, poc=poc) for d, poc in ((0, "a"), (-1, "b"), (1, "c"))
    ]
    path = saved(pd.concat(twice))
    assert_is_frame(panel_of(path, **BY_VARIABLE, where={"poc": "a"}))
    assert_is_frame(panel_of(path, **BY_VARIABLE, where={"poc": ["b", "c"]}, aggregate="mean"))
    with pytest.raises(InputError, match=r"line 74.*already.*line 2,.*differ in poc"):
        panel_of(path, **BY_VARIABLE)
    with pytest.raises(InputError, match="never holds 'd'"):
        panel_of(path, **BY_VARIABLE, where={"poc": "d"})


@pytest.mark.parametrize(("changes", "function"), [("difference", np.asarray), ("log", np.log)])
def test_changes_are_each_units_own_whatever_the_order_of_rows(changes, function):
    panel = panel_of(saved(FRAME.sample(frac=1, random_state=0)), **SPEC, changes=changes)
    levels = function(FRAME[["x", "y"]].to_numpy()).reshape(3, 12, 2)
    expected = np.diff(levels, axis=0).reshape(-1, 2)
    np.testing.assert_allclose(sorted(panel.raw.tolist()), sorted(expected.tolist()))


def test_a_zip_gives_the_member_that_holds_the_columns():
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("About.txt", "station,height\n" + "a,1\n" * 900)
        archive.writestr("in/readings.csv", FRAME.to_csv(index=False))
    assert_is_frame(panel_of("data.zip", **SPEC))
    with zipfile.ZipFile("months.zip", "w") as archive:
        for month, own in FRAME.groupby("month"):
            archive.writestr(f"{month}.csv", own.to_csv(index=False))
    with pytest.raises(InputError, match=r"data\.member"):
        panel_of("months.zip", **SPEC)
    assert_is_frame(panel_of("months.zip", **SPEC, member="*.csv"))


def test_the_limits_hold_for_what_is_packed(monkeypatch):
    text = FRAME.to_csv(index=False) * 200
    with zipfile.ZipFile("data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", text)
    with gzip.open("data.gz", "wt") as file:
        file.write(text)
    FRAME.to_stata("data.dta")
    FRAME.set_index(["month", "station"]).to_xarray().to_netcdf("data.nc", engine="h5netcdf")
    assert_is_frame(panel_of("data.nc", **SPEC))
    monkeypatch.setattr(limits, "FILE_BYTES", 50_000)
    for path in ("data.zip", "data.gz"):
        with pytest.raises(InputError, match="Too many bytes"):
            panel_of(path, **SPEC)
    monkeypatch.setattr(limits, "ROWS", 20)
    for path in ("data.dta", "data.nc"):
        with pytest.raises(InputError, match="Too many rows"):
            panel_of(path, **SPEC)


def test_only_a_parquet_files_wanted_columns_are_unpacked(monkeypatch):
    table = pa.Table.from_pandas(FRAME.assign(note="z" * 100_000))
    parquet.write_table(table, "data.parquet", compression="zstd")
    monkeypatch.setattr(limits, "FILE_BYTES", 500_000)
    assert_is_frame(panel_of("data.parquet", **SPEC))
    with pytest.raises(InputError, match="Too many bytes"):
        panel_of("data.parquet", **SPEC | {"unit": "note"})


def test_periods_and_serial_dates():
    months = pd.PeriodIndex(FRAME.month, freq="M")
    FRAME.drop(columns="month").set_index(months).to_parquet("data.parquet")
    assert_is_frame(panel_of("data.parquet", **SPEC))
    path = saved(FRAME.assign(month=(months.start_time - pd.Timestamp("1899-12-30")).days))
    assert "as in a spreadsheet" in panel_of(path, **SPEC).account.warnings[0]
    assert_is_frame(panel_of(path, **SPEC, period="month"))


@pytest.mark.parametrize("time", ["midnight", "zoned", "broken_down"])
def test_rs_local_times_keep_their_dates(time):
    """tests/fixtures/times.R wrote the file, which also has a column from `scale`."""
    settings = {"time": time, "columns": ["x", "y"], "period": "month"}
    panel = panel_of(ROOT / "tests/fixtures/times.rds", **settings)
    assert (panel.timeline.label(0), np.diff(panel.starts).tolist()) == ("2021-03", [31, 30])


def test_rs_times_of_day_without_a_zone_name_the_setting():
    settings = {"time": "hourly", "columns": ["x", "scaled"], "period": "day"}
    path = ROOT / "tests/fixtures/times.rds"
    assert "data.timezone" in panel_of(path, **settings).account.warnings[0]
    assert np.diff(panel_of(path, **settings, timezone="Europe/Berlin").starts).tolist() == [
        24,
        24,
        13,
    ]


@pytest.mark.parametrize(
    ("content", "name"),
    [(b"\xd0\xcf\x11\xe0\xa1", "old Excel"), (b"$FL2@(#)", "SPSS"), (b'[{"x": 1}]', "JSON")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, name):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(InputError, match=name):
        panel_of("data", **SPEC)


def test_columns_that_rank_alike_are_named():
    path = saved(FRAME.assign(z=1.8 * FRAME.x + 32))
    for twin in ("z", "X"):
        panel = panel_of(path, **SPEC | {"columns": ["x", "y", twin]})
        assert f"x and {twin} rank alike" in panel.account.warnings[0]


def test_a_key_acts_or_is_named():
    path = saved(FRAME.assign(x=(FRAME.x // 30 + 1) / 5, y=FRAME.y / 100))
    assert len(set(panel_of(path, **SPEC, transform="none", ties="random").u[:, 0])) == 36
    for key, value in {"boundary": "drop", "sheet": "a", "timezone": "UTC"}.items():
        warnings = panel_of(path, **SPEC | {key: value}).account.warnings
        assert f"data.{key} has no effect" in warnings[0]
