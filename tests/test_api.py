import datetime
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import QUICK, assert_same_draws, write_panel

import rotcop_cli

SPEC = {"time": "month", "columns": ["pm25", "o3"]}


def test_figures_reports_and_the_notebook_view(fitted, tmp_path):
    results = rotcop_cli.load(fitted)
    assert len(results.plot("extremes", corner="00").axes) == 1
    assert "pm25 > 30" in results.plot("event", event="pm25 > 30").get_suptitle()
    for suffix, start in {"md": "## ", "tex": "\\documentclass", "csv": "path,"}.items():
        results.save(tmp_path / f"report.{suffix}")
        assert (tmp_path / f"report.{suffix}").read_text().startswith(start)
    with pytest.raises(rotcop_cli.InputError, match="suffix"):
        results.save(tmp_path / "report.docx")
    assert "<h4>Can it be trusted?</h4>" in results._repr_html_()


def test_the_api_gives_the_frames_that_the_command_prints(cli, fitted):
    results, event = rotcop_cli.load(fitted), "pm25 > 30, o3 < 50%"
    for frame, arguments in [
        (results.probability(event), ["--event", event]),
        (results.predict(2, table="extremes"), ["--ahead", 2, "--table", "extremes"]),
    ]:
        printed = pd.DataFrame(cli("predict", fitted, *arguments, "--format", "json").records)
        pd.testing.assert_frame_equal(frame, printed)


def test_read_gives_the_rows_as_fitted_from_any_usual_form(config):
    frame, path = pd.read_csv(config.parent / "panel.csv"), config.parent / "panel.csv"
    rows = rotcop_cli.read(config)
    assert list(rows) == ["time", "pm25", "o3", "u_pm25", "u_o3"]
    np.testing.assert_allclose(rows.u_o3, rows.groupby("time").o3.rank() / 41)
    dated = frame.set_index(pd.DatetimeIndex(frame.month.to_numpy()))
    for settings, data in [
        ({}, path),
        ({}, str(path)),
        ({"path": path, "start": datetime.date(2016, 1, 1)}, None),
        ({}, frame.set_index("month", drop=False)),
        ({}, frame.to_dict("list")),
        ({"time": None}, dated.drop(columns="month")),
    ]:
        pd.testing.assert_frame_equal(rotcop_cli.read({"data": SPEC | settings}, data), rows)


@pytest.mark.parametrize(
    "data", [pd.DataFrame(), np.ones((5, 2)), np.ones((2, 2, 2)), 7, "absent.csv"]
)
def test_what_is_no_table_is_refused(data):
    with pytest.raises(rotcop_cli.InputError):
        rotcop_cli.fit({"data": SPEC}, data)


def test_a_fit_that_does_not_converge_is_logged(config, tmp_path, caplog):
    rotcop_cli.fit(config, out=tmp_path / "run")
    assert "Not converged" in caplog.text


def test_variables_named_like_a_tables_fields_are_kept(tmp_path):
    path = write_panel(tmp_path / "panel.csv", ("mean", "time"))
    config = {"data": {"time": "month", "columns": ["mean", "time"]}, "sampler": QUICK}
    results = rotcop_cli.fit(config, path, out=tmp_path / "run")
    found = results.predict(given=pd.DataFrame({"mean": [80]}), step="2017-01").iloc[0]
    assert found.mean_value == 80 > found["mean"] > 30
    assert list(results.predict(rows=1)) == ["time", "scale", "mean", "time_value"]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(cli, config):
    Path("script.py").write_text(
        "import rotcop_cli\nprint('once')\n"
        "grid = {'grid': {'seed': [1, 2]}, 'model.kind': 'flexible'}\n"
        "print(len(rotcop_cli.grid('small.yaml', settings=grid, jobs=2).table()))\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True).split() == [
        "once",
        "2",
    ]
    cli("fit", config, "--set", "model.kind=flexible", "--out", "one")
    first = rotcop_cli.load("runs/small").table().query("seed == 1").path.item()
    assert_same_draws("one", first)


def test_results_keep_to_their_own_run(config, tmp_path, monkeypatch):
    results, expected = [], []
    for seed in (1, 2):
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        results.append(rotcop_cli.fit(config, out="runs/main", settings={"seed": seed}))
        expected.append(rotcop_cli.load(tmp_path / f"{seed}/runs/main").table("tau")["mean"])
    assert not expected[0].equals(expected[1])
    assert all(own.table("tau")["mean"].equals(x) for own, x in zip(results, expected, strict=True))
    assert results[0].paths == [tmp_path / "1/runs/main"]

    rotcop_cli.fit(config, out="runs/main", settings={"seed": 3}, force=True)
    with pytest.raises(rotcop_cli.InputError, match="replaced by another fit"):
        results[1].table("tau")
