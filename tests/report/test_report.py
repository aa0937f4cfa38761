import csv
import io
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support import table, write_config, write_panel

HOSTILE = ("<b>PM_2.5 & $x$", "=1+1", "_[温度]\\é%#|{")


def needs(program):
    assert shutil.which(program) or "CI" not in os.environ, f"CI must install {program}"
    return shutil.which(program) or pytest.skip(f"{program} is not installed")


@pytest.mark.parametrize(
    ("settings", "figures"),
    [
        (["model.kind=gaussian", "model.seasonal_mean=true", "model.lags.period=3"], {"tau"}),
        (["model.kind=single", "model.family=joe"], {"theta", "tail"}),
        (["model.kind=persistent", "model.family=gumbel"], {"weights"}),
        (["prior.a=learn"], {"a"}),
    ],
)
def test_settings_bring_their_figures(cli, config, settings, figures):
    cli("fit", config, *(f"--set={setting}" for setting in settings), "--out", "run")
    cli("plot", "run", "--format", "pdf", *(f"--figure={name}" for name in figures))
    assert {file.stem for file in Path("run/figures").iterdir()} == figures
    assert len(table(cli, "run", "tail")) == 24
    assert (
        len(cli("predict", "run", "--ahead", 2, "--table", "tau", "--format", "json").records) == 2
    )


@pytest.mark.parametrize(
    ("arguments", "listed"),
    [
        (["report", "--table", "wieghts"], "rho, weights, theta"),
        (["report", "--table", "weights", "--corner", "2"], "00, 01, 10, 11"),
        (["plot", "--step", "2016-01"], "2017-01, 2017-02"),
        (["plot", "--pair", "pm25:no2"], "pm25:o3"),
        (["plot", "--figure", "pie"], "chi, tau, weights"),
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


@pytest.mark.slow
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
    assert images == loaded == 11
