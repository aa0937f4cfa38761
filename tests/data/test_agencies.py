"""Files laid out as agencies publish them. Their values are invented."""

import codecs
import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kendalltau
from support import ROOT, panel_of

import rotcop_cli
from rotcop_cli import InputError
from rotcop_cli.config import load
from rotcop_cli.data.guess import starter
from rotcop_cli.margins import fitting

FOLDER = ROOT / "tests/fixtures/agencies"
BUOY = {"time": ["YY", "MM", "DD", "hh", "mm"], "period": "month", "columns": ["WSPD", "WVHT"]}
YEARS = {"time": "year", "columns": ["temp", "prec"]}
RETURNS = {"time": "column 1", "period": "month", "columns": ["Alpha", "Beta"]}
BLOCKS = {"time": "From Date", "period": "month", "columns": ["PM2.5", "NO2"]}
PRICES = {"time": "Date", "period": "month", "columns": ["AAA", "BBB"]}
# Settings, rows, steps and the first step.
READ = {
    "buoy-code-99.txt": (BUOY | {"missing": [99]}, 21, 3, "2021-01"),
    "buoy-code-per-column.txt": (
        BUOY | {"columns": ["WDIR", "PRES"], "missing": {"WDIR": [999]}},
        *(21, 3, "2021-01"),
    ),
    "buoy-minute-10.txt": (BUOY, 24, 3, "2021-01"),
    "buoy-minute-column.txt": (BUOY, 24, 3, "2021-01"),
    "price-levels.csv": (PRICES | {"changes": "log"}, 55, 3, "2021-01"),
    "parameter-value.csv": (
        {"time": "utc", "period": "month", "unit": "location", "columns": ["pm25", "o3"]}
        | {"variable": "parameter", "value": "value"},
        *(15, 3, "2021-01"),
    ),
    "year-per-column.csv": (
        {"variable": "Indicator Code", "unit": "Country Code", "columns": ["TWN.ZS", "SMK.PC"]},
        *(18, 3, "2018"),
    ),
    "flagged-years.tsv": (
        {"variable": "airpol", "unit": "geo", "columns": ["NOX", "SOX"]},
        *(30, 6, "2015"),
    ),
    "gauge-format-row.txt": (
        {"time": "datetime", "period": "month", "columns": ["11_00060_00003", "12_00010_00003"]},
        *(24, 3, "2021-01"),
    ),
    "three-row-header.csv": (PRICES | {"value": "Close"}, 24, 3, "2021-01"),
    "total-row.csv": (YEARS, 15, 3, "2018"),
    "two-stacked-tables.csv": (RETURNS | {"where": {"block": "First weighting"}}, 24, 3, "2021-01"),
    "station-blocks.csv": (BLOCKS | {"unit": "block"}, 48, 3, "2021-01"),
    "unnamed-date-column.csv": (RETURNS, 24, 3, "2021-01"),
} | dict.fromkeys(["one-csv.zip", "panel.dta", "panel.nc", "one-frame.rda"], (YEARS, 15, 3, "2018"))
# The time, the variables, further settings, rows and steps.
GUESSED = {
    "buoy-code-99.txt": (
        BUOY["time"],
        ["WSPD", "WVHT", "PRES"],
        {"missing": {"WVHT": [99]}},
        24,
        3,
    ),
    "constant-id-as-time.txt": (["MESS_DATUM"], ["TXK", "UPM"], {"period": "month"}, 36, 3),
    "local-date-parts.csv": (
        *(["Jahr", "Monat", "Tag"], ["Nordtal", "Suedtal"]),
        *({"period": "year"}, 24, 3),
    ),
    "init-picks-codes.csv": (["Date"], ["PM25", "O3"], {"unit": "Site ID"}, 39, 3),
    "no-data-word.csv": (
        *(["Date", "Time"], ["Ozone", "Nitrogen dioxide"]),
        *({"missing": ["No data"], "period": "day"}, 21, 3),
    ),
    "unnamed-date-column.csv": (["column 1"], ["Alpha", "Beta"], {}, 24, 3),
    "price-levels.csv": (["Date"], ["AAA", "BBB"], {"changes": "log"}, 55, 3),
    "parameter-value.csv": (["utc"], ["pm25", "o3", "no2"], {"unit": "location"}, 15, 3),
    "year-per-column.csv": (None, ["TWN.ZS", "SMK.PC", "WOD.ZS"], {}, 18, 3),
    "flagged-years.tsv": (None, ["NOX", "SOX"], {"unit": "geo"}, 30, 6),
    "three-row-header.csv": (["Date"], ["Close AAA", "Close BBB"], {}, 24, 3),
    "panel.nc": (["year"], ["temp", "prec"], {"unit": "station"}, 15, 3),
}
TEXTS = [name for name in READ if name.endswith((".csv", ".txt", ".tsv"))]


def guessed(path):
    text, raw, spec = starter.starter([path], path.parent, load.from_mapping({"data": {}}))
    return yaml.safe_load(text)["data"] | {"path": None}, fitting.fit(raw, spec, 1)


@pytest.mark.parametrize("name", READ)
def test_each_layout_is_read(name):
    settings, *expected = READ[name]
    panel = panel_of(FOLDER / name, **settings)
    assert [len(panel.u), panel.timeline.count, str(panel.timeline.label(0))] == expected


def test_readings_land_in_the_row_of_their_time_and_unit():
    long = pd.read_csv(FOLDER / "parameter-value.csv")
    wanted = long.pivot(index=["utc", "location"], columns="parameter", values="value")
    panel = panel_of(FOLDER / "parameter-value.csv", **READ["parameter-value.csv"][0])
    assert sorted(panel.raw.tolist()) == sorted(wanted[["pm25", "o3"]].to_numpy().tolist())

    wide = pd.read_csv(FOLDER / "year-per-column.csv", skiprows=2)
    wanted = wide.pivot(index="Country Code", columns="Indicator Code", values="2019")
    panel = panel_of(FOLDER / "year-per-column.csv", **READ["year-per-column.csv"][0])
    found = panel.raw[panel.rows(1)].tolist()
    assert sorted(found) == sorted(wanted[["TWN.ZS", "SMK.PC"]].to_numpy().tolist())


@pytest.mark.parametrize("name", GUESSED)
def test_init_guesses_as_an_analyst_would(name):
    time, columns, more, *size = GUESSED[name]
    data, panel = guessed(FOLDER / name)
    assert (data.get("time"), data["columns"]) == (time, columns)
    assert more.items() <= data.items()
    assert [len(panel.u), panel.timeline.count] == size


def test_init_lists_the_others_and_takes_the_users_choice(cli):
    assert "Others: [Gamma, Delta]" in cli("init", FOLDER / "unnamed-date-column.csv").out
    cli("init", FOLDER / "parameter-value.csv", "--columns", "o3,no2", "-o", "own.yaml")
    assert list(rotcop_cli.read("own.yaml"))[2:4] == ["o3", "no2"]
    Path("words.csv").write_text("a,b\n" + "x,y\n" * 9)
    assert "--columns" in cli("init", "words.csv", status=2).err
    assert not Path("words.yaml").exists()


def test_an_undeclared_code_is_named():
    with pytest.raises(InputError, match=r"line 5.*WVHT holds 99 3 times"):
        panel_of(FOLDER / "buoy-code-99.txt", **BUOY)


def test_prices_are_told_to_take_changes():
    assert "data.changes" in panel_of(FOLDER / "price-levels.csv", **PRICES).account.warnings[0]
    panel = panel_of(FOLDER / "price-levels.csv", **PRICES, changes="log", transform="rank")
    taus = [kendalltau(*panel.u[panel.rows(t)].T)[0] for t in range(3)]
    assert taus == pytest.approx([-0.17, 0.08, 0.30], abs=0.005)
    assert not panel.account.warnings


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("two-stacked-tables.csv", RETURNS, "line 31: another block"),
        ("station-blocks.csv", BLOCKS, "data.unit: block"),
        (
            "hour-per-column.csv",
            {"time": ["ANO", "MES", "DIA"], "variable": "MAGNITUD", "columns": ["8", "14"]},
            "a column for each hour",
        ),
        (
            "parameter-value.csv",
            READ["parameter-value.csv"][0] | {"unit": None},
            r"already.*line 2, .*differ in location",
        ),
    ],
)
def test_a_refusal_names_what_is_at_fault(name, settings, expected):
    with pytest.raises(InputError, match=expected):
        panel_of(FOLDER / name, **settings)


def saved_again(name, separator, encoding, end):
    """As a spreadsheet would. Comments stay as they are."""
    text = (FOLDER / name).read_text("utf-8-sig")
    own = " " if name.startswith("buoy") else "\t" if "\t" in text else ","
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator=end)
    for line in text.splitlines():
        writer.writerow(line.split() if own == " " else next(csv.reader([line], delimiter=own)))
    return codecs.encode(out.getvalue(), encoding)


@pytest.mark.parametrize("name", TEXTS)
def test_another_separator_encoding_or_line_end_changes_nothing(tmp_path, name):
    expected, path = panel_of(FOLDER / name, **READ[name][0]), tmp_path / name
    for form in [(";", "utf-16", "\r\n"), ("\t", "cp1252", "\r"), (",", "utf-8-sig", "\n")]:
        path.write_bytes(saved_again(name, *form))
        assert panel_of(path, **READ[name][0]).full_hash == expected.full_hash, form
        if name in GUESSED:
            assert guessed(path)[0] == guessed(FOLDER / name)[0], form


@pytest.mark.parametrize(
    "name", ["parameter-value.csv", "no-data-word.csv", "three-row-header.csv"]
)
def test_init_sees_through_a_title_decimal_commas_and_trailing_separators(tmp_path, name):
    lines = (FOLDER / name).read_text().replace(",", ";").splitlines()
    (tmp_path / name).write_text(
        "Export, final\n\n" + "".join(re.sub(r"(?<=\d)\.(?=\d)", ",", f"{x};\n") for x in lines)
    )
    assert guessed(tmp_path / name)[1].data_hash == guessed(FOLDER / name)[1].data_hash


@pytest.mark.parametrize("name", TEXTS)
def test_a_long_file_reads_as_its_short_self(tmp_path, monkeypatch, name):
    """A faster reader takes the middle of a long file."""
    expected = panel_of(FOLDER / name, **READ[name][0])
    monkeypatch.setattr("rotcop_cli.data.formats.text._EDGE", 150)
    found = panel_of(FOLDER / name, **READ[name][0])
    assert (found.full_hash, found.describe()) == (expected.full_hash, expected.describe())


_PIECES = [b"", b",", b"\t", b"\n", b'"', b" ", b"-", b"\xff", b"\0", b"9" * 30, b"NA", b"#", b"<"]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.sampled_from(sorted(READ)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 90), st.sampled_from(_PIECES)), max_size=4),
    st.booleans(),
)
def test_a_damaged_file_gives_a_panel_or_a_clear_error(tmp_path, name, damage, by_init):
    raw, path = (FOLDER / name).read_bytes(), tmp_path / "damaged"
    for place, length, piece in damage:
        at = int(place**2 * len(raw))
        raw = raw[:at] + piece + raw[at + length :]
    path.write_bytes(raw)
    try:
        panel = guessed(path)[1] if by_init else panel_of(path, **READ[name][0])
    except InputError as error:
        assert re.search(r"damaged|data\.|\w is ", str(error))
    else:
        assert 0 < np.nanmin(panel.u) <= np.nanmax(panel.u) < 1


_NAMES = st.sampled_from(["location", "utc", "parameter", "value", "unit", "pm25", "o3", "", "x"])


@given(
    st.fixed_dictionaries(
        {},
        optional=dict.fromkeys(["time", "unit", "variable", "value"], st.none() | _NAMES)
        | dict.fromkeys(["where", "missing"], st.dictionaries(_NAMES, _NAMES, max_size=2))
        | {
            "columns": st.none() | st.lists(_NAMES, max_size=3),
            "changes": st.sampled_from(["log", "difference"]),
            "aggregate": st.just("median"),
            "period": st.sampled_from([None, "day", "year"]),
            "start": st.sampled_from(["2021-02", "2030", "7"]),
            "layout": st.just("wide"),
            "transform": st.just("none"),
        },
    ).filter(lambda changed: len(changed) <= 3)
)
def test_damaged_settings_give_a_panel_or_a_clear_error(changed):
    try:
        panel = panel_of(FOLDER / "parameter-value.csv", **READ["parameter-value.csv"][0] | changed)
    except InputError as error:
        assert len(str(error)) > 30
    else:
        assert 0 < np.nanmin(panel.u) <= np.nanmax(panel.u) < 1
