import csv
import io
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import posterior, write_config, write_panel

HOSTILE = ("<b>PM_2.5 & $x$", "=1+1", "_[温度]\\é%#|{")


def needs(program):
    assert shutil.which(program) or "CI" not in os.environ, f"CI must install {program}"
    return shutil.which(program) or pytest.skip(f"{program} is not installed")


def table(cli, run, name, *more):
    return pd.DataFrame(cli("report", run, "--table", name, "--format", "json", *more).records)


def test_tables_summarise_the_stored_draws(cli, fitted):
    draws = posterior(fitted)
    for name, values in {
        "weights": draws["pi"],
        "theta": draws["theta"],
        "tail": draws["pi"] * 2 ** (-1 / draws["theta"]),
    }.items():
        found = table(cli, fitted, name)
        np.testing.assert_allclose(
            found["mean"], values.mean(axis=(0, 1), dtype=float).ravel(), rtol=1e-5
        )
        np.testing.assert_allclose(
            found["upper"], np.quantile(values, 0.975, axis=(0, 1)).ravel(), rtol=1e-5
        )
    assert found.loc[5, ["time", "component", "corner"]].tolist() == [
        "2017-02",
        "01",
        "pm25 low, o3 high",
    ]


def test_tau_and_rho_stand_beside_the_sample_values(cli, fitted):
    steps = pd.read_csv(fitted.parent / "panel.csv").groupby("month")
    for name, measure in (("tau", stats.kendalltau), ("rho", stats.spearmanr)):
        found = table(cli, fitted, name)
        np.testing.assert_allclose(
            found["empirical"], [measure(s.pm25, s.o3).statistic for _, s in steps]
        )
        np.testing.assert_allclose(found["mean"], found["empirical"], atol=0.12)
        assert set(found["pair"]) == {"pm25:o3"}


@pytest.mark.parametrize(
    ("settings", "figures"),
    [
        (
            ["model.kind=gaussian", "model.seasonal_mean=true", "model.lags.period=3"],
            {"tau", "density"},
        ),
        (["model.kind=single", "model.family=joe"], {"theta", "tail"}),
        (["model.kind=persistent", "model.family=gumbel"], {"weights", "traces"}),
        (["prior.a=learn", "evaluate.forecast.last=1"], {"a", "forecast"}),
    ],
)
def test_every_kind_works_in_every_command(cli, config, settings, figures):
    cli("fit", config, *(f"--set={setting}" for setting in settings), "--out", "run")
    for name, rows in {"tail": 24, "tau": 6, "rho": 6, "check": 30}.items():
        assert len(table(cli, "run", name)) == rows
    drawn = {Path(line).stem for line in cli("plot", "run", "--format", "pdf").out.split()}
    assert figures <= drawn
    assert Path("run/figures/check.pdf").read_bytes().startswith(b"%PDF")
    assert "Kendall's tau" in cli("report", "run").out
    assert (
        len(cli("predict", "run", "--ahead", 2, "--table", "tau", "--format", "json").records) == 2
    )
    assert len(cli("predict", "run", "--rows", 5, "--format", "json").records) == 5


@pytest.mark.parametrize(
    ("arguments", "listed"),
    [
        (["report", "--table", "wieghts"], "weights, theta"),
        (["report", "--table", "weights", "--corner", "2"], "00, 01, 10, 11"),
        (["plot", "--step", "2016-01"], "2017-01, 2017-02"),
        (["plot", "--pair", "pm25:no2"], "pm25:o3"),
        (["plot", "--figure", "pie"], "tau, weights"),
        (["predict", "--rows", "3", "--step", "May"], "2017-06, and those that follow"),
        (["predict", "--given", "panel.csv", "--column", "no2"], "pm25, o3"),
    ],
)
def test_what_does_not_exist_gets_a_list_of_what_does(cli, config, fitted, arguments, listed):
    assert listed in cli(arguments[0], fitted, *arguments[1:], status=2).err


@pytest.fixture
def hostile(cli, tmp_path):
    write_panel(tmp_path / "panel.csv", HOSTILE)
    cli("fit", write_config(tmp_path / "c.yaml", HOSTILE), "--out", "run")
    return "run"


def test_users_text_stays_text(cli, hostile):
    page = cli("report", hostile, "--format", "html").out
    assert "&lt;b&gt;PM_2.5 &amp; $x$" in page
    assert "<b>" not in page
    assert not re.search(r"(src|href)=\"(?!data:)", page)
    assert "&lt;b&gt;PM_2.5 &amp; \\$x\\$" in cli("report", hostile, "--format", "markdown").out
    cli("plot", hostile, "--format", "svg", "--figure", "tau")
    assert "&lt;b&gt;PM_2.5 &amp; $x$ and =1+1" in Path("run/figures/tau.svg").read_text("utf-8")
    for command in (["report", hostile, "--table", "tau"], ["predict", hostile, "--rows", 2]):
        cells = [
            c for row in csv.reader(io.StringIO(cli(*command, "--format", "csv").out)) for c in row
        ]
        assert any(cell.startswith("'=1+1") for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)


def test_latex_compiles(cli, hostile):
    pdflatex = needs("pdflatex")
    cli(
        "grid",
        "c.yaml",
        "--set",
        "grid={prior.a: [0, 1], model.lags.ma: [0, 1]}",
        "--out",
        "a_b%",
        "--jobs",
        1,
    )
    for arguments in (
        [hostile],
        [hostile, "--table", "tail"],
        ["a_b%"],
        ["a_b%", "--table", "runs"],
    ):
        cli("report", *arguments, "-o", "out.tex")
        done = subprocess.run(
            [pdflatex, "-halt-on-error", "out.tex"], capture_output=True, stdin=subprocess.DEVNULL
        )
        assert done.returncode == 0, done.stdout[-1500:]


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1400])
def test_the_page_fits_a_browser(cli, fitted, tmp_path, width):
    chromium = needs("chromium")
    cli("report", fitted, "-o", "page.html")
    Path("frame.html").write_text(
        f'<iframe src="page.html" width="{width}" onload="const d = this.contentDocument;'
        "document.title = [d.documentElement.scrollWidth, d.images.length,"
        '[...d.images].filter(i => i.naturalWidth).length]"></iframe>'
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" if os.geteuid() == 0 else ""
    command = [
        chromium,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}/profile",
    ]
    shown = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    needed, images, loaded = map(int, re.search(r"<title>(.*)</title>", shown.stdout)[1].split(","))
    assert needed <= width
    assert images == loaded == 9


def test_simulated_rows_come_in_original_units_where_there_are_any(cli, fitted):
    rows = pd.DataFrame(
        cli("predict", fitted, "--rows", 4000, "--step", "2017-05", "--format", "json").records
    )
    seen = pd.read_csv(fitted.parent / "panel.csv").query("month == '2017-05'")
    assert rows.pm25.median() == pytest.approx(seen.pm25.median(), rel=0.1)
    expected = table(cli, fitted, "tau", "--step", "2017-05")["mean"][0]
    assert stats.kendalltau(rows.pm25, rows.o3).statistic == pytest.approx(expected, abs=0.03)
    (future,) = cli("predict", fitted, "--rows", 1, "--step", "2018-01", "--format", "json").records
    assert (future["time"], future["scale"]) == ("2018-01", "unit")
    assert 0 < future["o3"] < 1


def test_one_column_given_the_others(cli, fitted):
    Path("new.csv").write_text(
        "month,pm25,o3\nJan 2017,12,\nJan 2017,70,\nJun 2017,12,\nJun 2017,NA,\n"
    )
    low, high, opposite, unknown = cli(
        "predict", fitted, "--given", "new.csv", "--format", "json"
    ).records
    assert 10 < low["q0.025"] < low["q0.5"] < low["q0.975"] < 90
    assert low["mean"] < 20 < 45 < min(high["mean"], opposite["mean"])
    assert (low["column"], low["scale"], unknown["mean"]) == ("o3", "original", None)
    assert (
        "between 0 and 1"
        in cli("predict", fitted, "--given", "new.csv", "--step", "2017-07", status=2).err
    )
