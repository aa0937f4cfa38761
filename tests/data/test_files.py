"""An ordinary file gives the panel of a clean one; an unclear one gives a message."""

import gzip

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from support import panel_rows

from rotcop_cli import InputError, limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data.formats import files
from rotcop_cli.data.rows import prepare
from rotcop_cli.margins import fitting
from rotcop_cli.margins.ranks import EmpiricalMargin

FRAME = pd.DataFrame(panel_rows(steps=3, units=12), columns=["month", "station", "pm25", "ö3"])
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def panel(content, **settings):
        path = tmp_path / "data"
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        spec = Data(**{"time": ["month"], "columns": ["pm25", "ö3"]} | settings)
        return fitting.fit(prepare.from_table(files.read_table(path, spec), spec), spec, 1)

    return panel


def workbook(path):
    with pd.ExcelWriter(path.open("wb"), engine="openpyxl") as book:
        pd.DataFrame({"About": ["Readings by month"]}).to_excel(book, sheet_name="notes")
        FRAME.assign(month=pd.to_datetime(FRAME.month)).to_excel(
            book, sheet_name="data", startrow=3
        )


WIDE = FRAME.pivot(index="station", columns="month")
WIDE.columns = ["_".join(parts) for parts in WIDE.columns]
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "padded": CLEAN.replace(",", " ,  "),
    "notes": 'Agency export, 2024\nAn "open quote\n'
    + "pm25: micrograms, 1, 2\n" * 200
    + "\n"
    + CLEAN,
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "commented header": f"# notes\n# {CLEAN}",
    "units row": f"{HEADER}\n,,µg/m3,ppb\n{BODY}",
    "footer": CLEAN + "\nSource: the agency\n",
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,\n"),
    "letter case": f"{HEADER.upper()}\n{BODY}",
    "row names": FRAME.to_csv(index_label=False),
    "any row order": FRAME.sample(frac=1, random_state=0).to_csv(index=False),
    "wide": WIDE.to_csv(),
    "xlsx": workbook,
    "parquet": FRAME.assign(month=pd.to_datetime(FRAME.month)).to_parquet,
    "rds": lambda path: rdata.write_rds(
        path,
        FRAME.astype({"month": object, "station": object}).set_axis(
            pd.Index(FRAME.columns, dtype=object), axis=1
        ),
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_ordinary_files(read, variant):
    clean, found = read(CLEAN), read(VARIANTS[variant])
    assert (found.data_hash, found.timeline) == (clean.data_hash, clean.timeline)
    np.testing.assert_array_equal(np.sort(found.raw[:, 0]), np.sort(FRAME.pm25))


def test_a_list_of_matrices_needs_no_names(read):
    matrices = [group[["pm25", "ö3"]].to_numpy() for _, group in FRAME.groupby("month")]
    found = read(lambda path: rdata.write_rds(path, matrices), time=None, columns=None)
    assert (found.columns, found.timeline.labels) == (("u1", "u2"), [1, 2, 3])
    assert found.data_hash == read(CLEAN).data_hash


def test_guesses_can_be_overridden(read):
    text = "x\n" + CLEAN.replace(",", "~").replace("ö3", "ř")
    found = read(
        text.encode("iso8859-2"),
        columns=["pm25", "ř"],
        encoding="iso8859-2",
        separator="~",
        header=2,
    )
    assert found.data_hash == read(CLEAN).data_hash


def table(*rows):
    return "\n".join(["month,pm25,ö3", *rows])


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        (table("1,1,2", "1,<0.5,3"), {}, "line 3, column pm25: '<0.5' is not a number"),
        (table("1,1,2", "", "1,2,n.d."), {}, "line 4, column ö3: 'n.d.'"),
        (table("1,1,2", "1,2,inf"), {}, "'inf' is not a number"),
        (table('1,"1,234",2', "1,900,3"), {}, "Set data.decimal"),
        (table("1,1,2", "1,2,3,4", "1,2,4"), {}, "line 3: 4 fields"),
        (table("1,1,2", '1,"2,3', "1,2,4", "1,5,6"), {}, "line 3: a quote"),
        (table("1,7,2", "1,7,3"), {}, "pm25 is constant"),
        (table("1,1,2", "2,2,3"), {"transform": "rank"}, "alone in its step.*data.period"),
        (CLEAN, {"transform": "none"}, "line 2.*data.transform: rank"),
        (table("1,.5,.2", "1,1,.3"), {"transform": "none"}, "line 3.*data.boundary: drop"),
        (table("1,1e-300,1e-300", "1,.2,.3"), {"transform": "none"}, "overflows"),
        (CLEAN, {"columns": ["pm2.5", "ö3"]}, r"did you mean pm25\?.*month, station"),
        (CLEAN.replace("station", "pm25"), {}, "2 columns named pm25"),
        (HEADER, {}, "no rows"),
        (gzip.compress(CLEAN.encode())[:99], {}, "cut short"),
        (b"PK\x03\x04 broken", {}, "cannot be read as xlsx"),
        (b"\n" * (limits.ROWS + 1), {}, "Too many lines"),
    ],
    ids=range(17),
)
def test_unclear_files_are_errors(read, content, settings, expected):
    with pytest.raises(InputError, match=expected):
        read(content, **settings)


def test_thousands_marks(read):
    found = read(table('1,"1,234.5",2', '1,"2,000",3', "1,900,4"))
    assert sorted(found.raw[:, 0]) == [900, 1234.5, 2000]


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 1, 2, 0]])
def test_ties_share_their_rank(order):
    found = EmpiricalMargin(np.array([1.0, 1, 2, 3])[order]).ranks().u
    np.testing.assert_allclose(found, np.array([0.3, 0.3, 0.6, 0.8])[order])


def test_heavy_ties_warn_and_can_be_broken(read):
    text = table(*(f"1,{i % 3},{i}" for i in range(30)))
    assert "pm25 has heavy ties" in read(text).account.warnings[0]
    broken = read(text, ties="random")
    np.testing.assert_allclose(np.sort(broken.u[:, 0]), np.arange(1, 31) / 31)
    assert broken.data_hash == read(text, ties="random").data_hash


def test_the_account_says_what_was_read(read):
    found = read(table("1,1,5", "1,2,NA", "1,3,4", "1,3,7", ",1,1", "2,5,5", "4,1,2", "4,2,1"))
    assert sorted(found.u[:3].tolist()) == [
        [0.25, 0.5],
        [0.625, 0.25],
        [0.625, 0.75],
    ]  # ranked without NA
    assert found.account.dropped == {"no time": 1, "ö3 is missing": 1, "alone in its step": 1}
    assert "Steps of one row are left empty (2)" in found.account.warnings[0]
    said = "\n".join(found.describe())
    assert all(part in said for part in ("5 rows kept of 8", "2 empty: 2, 3", "ties: 2 in pm25"))


def test_averaging_uses_every_reading_of_each_variable(read):
    text = "month,s,pm25,ö3\n2017-01-01,a,1,\n2017-01-09,a,3,8\n2017-01-05,b,9,1\n"
    found = read(text, period="month", unit="s", aggregate="mean")
    assert (found.raw.tolist(), found.unit.tolist()) == ([[9, 1], [2, 8]], ["b", "a"])


CELLS = st.sampled_from(
    ["1", "2", "0.5", "1,5", "", "NA", '"', "x", "#", "1e999", "-", "2017-01", " ", "\0", "pm25"]
)
TABLES = st.builds(
    lambda mark, rows: "\n".join(
        mark.join(row) for row in [["month", "pm25", "ö3"], *rows]
    ).encode(),
    st.sampled_from(",;\t "),
    st.lists(st.lists(CELLS, max_size=4), max_size=5),
)
MARKS = st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"PAR1", b"X\n\0\0\0", b"PK\x03\x04"])


@given(TABLES | st.builds(bytes.__add__, MARKS, st.binary(max_size=50)))
def test_any_file_gives_a_panel_or_a_clear_error(read, content):
    try:
        found = read(content)
    except InputError as error:
        assert "data" in str(error)
    else:
        assert ((found.u > 0) & (found.u < 1)).all()
