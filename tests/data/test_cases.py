"""Files with the faults of published ones, read through `init`. Their values are invented."""

from pathlib import Path

import pandas as pd
import pytest
import rdata
from scipy.stats import kendalltau
from support import CASES, panel_of, size, through_init

import rotcop_cli
from rotcop_cli import InputError
from rotcop_cli.store.run import StoredRun

# Rows, steps, the first step, and some of the settings that `init` must find.
READ = {
    "calendar-360.csv": (90, 3, "2051-01", {}),
    "clock-change-long.csv": (40, 2, "2021-10-30", {"variable": "parameter"}),
    "default-fill.nc": (82, 3, "2021-01", {"missing": []}),
    "every-row-twice.csv": (720, 24, "1", {}),
    "hour-after-dash.txt": (72, 3, "2003-04-01", {}),
    "hour-as-unit.csv": (96, 4, "2022-03-01", {"time": ["Data", "Hora UTC"], "unit": None}),
    "interval-time.csv": (49, 2, "2021-10-30", {}),
    "marked-values.txt": (48, 4, "2001", {"columns": ["tmax", "sun"]}),
    "month-abbreviated.txt": (105, 8, "2011-Q1", {"time": ["Year", "Mnth", "Day"]}),
    "month-start-in-utc.csv": (60, 6, "2021-01", {}),
    "overlap-rows.csv": (92, 3, "2020-06", {}),
    "single-precision.dta": (116, 3, "2001", {"missing": ["-99.9"]}),
    "trace-rain.csv": (90, 3, "2018-03", {"missing": []}),
    "two-digit-year.csv": (120, 10, "1964", {}),
    "undeclared-code.csv": (1170, 12, "1", {"missing": ["-999"]}),
    "years-bce.csv": (60, 3, "1990", {"time": ["Year"]}),
}


@pytest.mark.parametrize("name", READ)
def test_init_reads_the_file_as_it_is(cli, name):
    *expected, settings = READ[name]
    spec, panel = through_init(cli, CASES / name)
    assert [*size(panel), str(panel.timeline.label(0))] == expected
    assert spec.model_dump(include=set(settings)) == settings
    assert not panel.account.warnings


def test_files_are_joined_by_their_instants(cli):
    _, panel = through_init(cli, CASES / "offset-join-a.csv", CASES / "offset-join-b.csv")
    assert len(panel.u) == 72
    assert kendalltau(*panel.raw.T).statistic == pytest.approx(0.67, abs=0.005)


@pytest.mark.parametrize(
    ("name", "measurement", "rows"),
    [("metadata-tables-first.csv", "Byvind", 69), ("one-variable-with-flag.csv", "Top temp", 90)],
)
def test_a_file_with_one_measurement_is_joined_with_another(cli, name, measurement, rows):
    assert f"has one measurement, {measurement}" in cli("init", CASES / name, status=2).err
    text = (CASES / name).read_text("utf-8")
    Path("other.csv").write_text(text.replace(measurement, "Other").replace(".1", ".7"), "utf-8")
    spec, panel = through_init(cli, CASES / name, "other.csv")
    assert (len(panel.u), len(spec.path), panel.m) == (rows, 2, 2)
    assert 0 < abs(panel.raw[:, 0] - panel.raw[:, 1]).max() < 0.61


def test_files_of_two_agencies_keep_their_own_columns(cli):
    days = pd.date_range("2015-01-01", periods=90)
    flow = pd.DataFrame({"Datum": days.strftime("%d.%m.%Y"), "Wert": (days.day_of_year * 37) % 90})
    flow.to_csv("flow.csv", sep=";", index=False)
    files = (CASES / "one-variable-with-flag.csv", "flow.csv")
    _, panel = through_init(cli, *files, "--columns", "heat,flow")
    assert (size(panel), panel.columns) == ((90, 3), ("heat", "flow"))
    assert [20.1, 37] in panel.raw.tolist()
    cli("fit", "guessed.yaml", "--set", "sampler.draws=10", "--out", "r")
    assert len(rotcop_cli.read("r/config.yaml")) == 90
    assert "holds the data" in cli("report", "r", "-o", "flow.csv", status=2).err


def test_files_with_the_same_variables_are_stacked(cli):
    for month, own in pd.read_csv(CASES / "trace-rain.csv").groupby(lambda row: row // 31):
        own.to_csv(f"part{month}.csv", index=False)
    spec, panel = through_init(cli, "part0.csv", "part1.csv", "part2.csv")
    assert (size(panel), len(spec.path)) == ((90, 3), 3)


def test_another_code_page_needs_its_name(cli):
    message = cli("init", CASES / "shift-jis.csv", status=2).err
    assert "data.encoding" in message
    assert message.isascii() or not str(CASES).isascii()
    _, panel = through_init(cli, CASES / "shift-jis.csv", "--set", "data.encoding=shift-jis")
    assert (size(panel), panel.columns[0][:2]) == ((91, 3), "気温")


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [
        ("Дата,Температура,Влажность", "cp1251"),
        ("일시,기온,습도", "cp949"),
        ("日期,温度,湿度", "gbk"),
    ],
)
def test_a_long_file_in_another_code_page_is_not_garbled(cli, heading, encoding):
    rows = (CASES / "drifting-apart.csv").read_text().partition("\n")[2]
    Path("data.csv").write_text(f"{heading}\n{rows}", encoding)
    assert "data.encoding" in cli("init", "data.csv", status=2).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("names", [("Т", "влаж"), ("σ²", "ΔT°C"), ("NO₂ µg/m³", "€")])
def test_unicode_is_never_taken_for_a_code_page(cli, names, encoding):
    rows = (CASES / "trace-rain.csv").read_text().partition("\n")[2]
    Path("data.csv").write_text(f"date,{','.join(names)}\n{rows}", encoding)
    assert through_init(cli, "data.csv")[1].columns == names
    Path("own.yaml").write_text(Path("guessed.yaml").read_text("utf-8"), encoding)
    assert tuple(rotcop_cli.read("own.yaml"))[1:3] == names


@pytest.mark.parametrize("title", ["Average Weighted Returns", "Returns, daily, percent"])
@pytest.mark.parametrize("row", ["{:%Y%m%d},  {:6.2f},  {:6.2f}", "{:%Y-%m-%d},{},{}"])
def test_a_title_is_not_the_header(cli, title, row):
    frame = pd.read_csv(CASES / "overlap-rows.csv", parse_dates=["date"]).drop_duplicates()
    lines = [title, "", ",A,B", *(row.format(*own) for own in frame.itertuples(index=False))]
    Path("data.csv").write_text("\n".join(lines))
    _, panel = through_init(cli, "data.csv")
    assert (panel.columns, size(panel)) == (("A", "B"), (92, 3))


def test_row_names_and_an_index_of_dates_are_the_time(cli):
    frame = pd.read_csv(CASES / "overlap-rows.csv").drop_duplicates().set_index("date")
    spec = {"columns": ["surge", "flow"], "period": "month"}
    expected = rotcop_cli.read({"data": spec | {"time": "date"}}, CASES / "overlap-rows.csv")
    dated = frame.set_axis(pd.DatetimeIndex(frame.index))
    plain = frame.set_axis(pd.Index(frame.index.to_numpy(), dtype=object))
    rdata.write_rds("names.rds", plain.set_axis(pd.Index(frame.columns, dtype=object), axis=1))
    dated.to_parquet("index.parquet")
    plain.to_csv("names.csv", index_label=False)
    for data in (
        *(frame, dated, dated.rename_axis(None), dated.tz_localize("Asia/Tokyo"), plain),
        dated.assign(site="a").set_index("site", append=True).swaplevel(),
        *("names.rds", "index.parquet", "names.csv"),
    ):
        pd.testing.assert_frame_equal(rotcop_cli.read({"data": spec}, data), expected)
    assert size(through_init(cli, "names.rds")[1]) == (92, 3)
    with pytest.raises(InputError, match=r"Set data\.time"):
        rotcop_cli.read({"data": spec}, frame.reset_index(drop=True))


def test_empty_steps_at_either_end_are_left_out(tmp_path):
    frame = pd.read_csv(CASES / "undeclared-code.csv").query("x > 0").assign(z=lambda f: f.t**2)
    frame.loc[frame.t.isin([1, 2, 5, 12]), "y"] = None
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    panel = panel_of(path, time="t", columns=["x", "y"])
    assert panel.timeline.labels == list(range(3, 12))
    assert set(panel.raw[panel.rows(0), 0]) == set(frame.query("t == 3").x)

    config = {"data": {"path": path, "time": "t", "columns": ["x", "y"]}}
    config |= {"model": {"covariates": ["z"]}, "sampler": {"chains": 1, "draws": 4, "warmup": 4}}
    run = StoredRun(rotcop_cli.fit(config, out=tmp_path / "r").paths[0])
    assert run.panel.covariates["z"].tolist() == [t * t for t in range(3, 12)]


def test_a_rounded_measurement_is_not_taken_for_the_time(cli):
    frame = pd.read_csv(CASES / "undeclared-code.csv").query("x > 0")
    frame.assign(t=frame.x.round().astype(int)).rename(columns={"t": "O3"}).to_csv(
        "data.csv", index=False
    )
    assert through_init(cli, "data.csv")[0].time is None


@pytest.mark.parametrize(("stray", "rows"), [("\uff50rice", 40), (" price", 40), ("PRICE", 39)])
def test_another_spelling_of_a_variable_is_the_same_or_is_named(cli, stray, rows):
    text = (CASES / "clock-change-long.csv").read_text()
    Path("long.csv").write_text(text.replace("price", stray, 1), "utf-8")
    spec, panel = through_init(cli, "long.csv")
    assert (sorted(spec.columns), size(panel)) == (["load", "price"], (rows, 2))
    assert sum("is PRICE are left out" in own for own in panel.account.warnings) == 40 - rows
