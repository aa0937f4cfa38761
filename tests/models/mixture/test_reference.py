"""The paper's real data, against long runs of a separately written sampler."""

import functools
import http.server
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, write_config

import rotcop_cli
from rotcop_cli.store.run import StoredRun

FITS = {
    "ozone_pm25": ("month", ["pm25", "o3"], {"a": 1, "ma": 1, "seasonal": 2}),
    "simulated": ("t", ["u1", "u2"], {"a": 30, "ma": 7}),
    "three_pollutants_2017": ("month", ["pm25", "no2", "so2"], {"a": 4, "ma": 4}),
}


def source(shared, name):
    time, columns, _ = FITS[name]
    path = str(shared / f"data/{name}.csv")
    return {"path": path, "time": time, "columns": columns, "transform": "none", "boundary": "drop"}


def fit(shared, name, out, **settings):
    return rotcop_cli.fit({"data": source(shared, name)}, out=out, settings=settings)


def paper_settings(a, **lags):
    return {"prior.a": a, "model.lags": lags}


@pytest.mark.parametrize("name", FITS)
def test_default_fits_converge_to_the_reference(shared, tmp_path, name):
    results = fit(shared, name, tmp_path, **paper_settings(**FITS[name][2]))
    run = results.table().iloc[0]
    assert run.converged
    scores = pd.read_csv(shared / "reference/scores.csv")
    scores = scores[
        (scores.data == name)
        & scores.model.str.startswith("a=")
        & scores.measure.isin(["lpml", "waic"])
    ]
    assert len(scores) == 2
    for row in scores.itertuples():
        assert run[row.measure] == pytest.approx(row.value, abs=row.tolerance)
    expected = pd.read_csv(shared / "reference/posterior.csv", dtype=str).query("data == @name")
    both = results.table("weights").astype({"time": str}).merge(expected)
    assert len(both) == len(expected) > 0
    np.testing.assert_allclose(both["mean"], both.pi_mean.astype(float), atol=0.05)


@pytest.mark.slow
def test_a_sample_of_the_grid(shared, tmp_path):
    for row in pd.read_csv(shared / "reference/grid.csv")[::12].itertuples():
        settings = paper_settings(row.a, ma=row.ma, seasonal=row.seasonal)
        settings |= dict.fromkeys(["prior.e", "prior.g"], row.e_and_g)
        run = fit(shared, row.data, tmp_path / str(row.Index), **settings).table().iloc[0]
        assert run.converged
        assert run.lpml == pytest.approx(row.lpml, abs=2.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    "setting", ["prior.a=learn", "model.family=gumbel", "model.family=joe", "model.kind=persistent"]
)
def test_additions_converge_by_default(shared, tmp_path, name, setting):
    _, *lags = FITS[name][2].items()
    settings = {} if "persistent" in setting else paper_settings(**FITS[name][2])
    run = fit(shared, name, tmp_path, **settings | dict([setting.split("=")])).table().iloc[0]
    assert run.converged
    cells = pd.read_csv(shared / "reference/grid.csv").query("data == @name and e_and_g == 1")
    if "learn" in setting and len(cells):
        assert run.lpml > cells.query(" and ".join(f"{k} == {v}" for k, v in lags)).lpml.max() - 2


@pytest.mark.slow
def test_the_held_out_error_of_the_gaussian_rival(shared, tmp_path):
    settings = {"model.kind": "gaussian", "evaluate.holdout": {"folds": 10, "predict": "o3"}}
    run = fit(shared, "ozone_pm25", tmp_path, **settings).table().iloc[0]
    assert run.mse == pytest.approx(0.0747, abs=0.001)
    assert run.refit_lpml == pytest.approx(386.4, abs=10)


def reproduce(*arguments):
    command = [sys.executable, ROOT / "scripts/paper/reproduce.py", *arguments]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


@pytest.mark.slow
def test_the_script_reproduces_the_simulation_scores(shared, tmp_path):
    done = reproduce(
        "--data", shared / "data", "--out", tmp_path, "--study", "simulation", "--only", "scores"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" yes") == 20


def test_the_download_is_checked(shared, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts/paper")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    from download import FILES

    served = [tmp_path / "served" / path for path in FILES]
    for file, name in zip(
        served, ["PM_O3_2017_2019.rds", "three_pollutants_2017_wide.csv"], strict=True
    ):
        file.parent.mkdir(parents=True)
        file.write_bytes((shared / "data" / name).read_bytes())
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        arguments = (
            "--only",
            "download",
            "--server",
            f"http://127.0.0.1:{server.server_port}",
            "--out",
        )
        good = reproduce(*arguments, tmp_path / "good")
        served[1].write_text("tampered")
        bad = reproduce(*arguments, tmp_path / "bad")
        server.shutdown()
    assert good.returncode == 0, good.stderr
    assert {file.name for file in (tmp_path / "good/data").iterdir()} == {
        file.name for file in served
    }
    assert (bad.returncode, "SHA-256" in bad.stderr) == (2, True)
    assert not (tmp_path / "bad/data" / served[1].name).exists()


@pytest.mark.parametrize(
    ("config", "file", "name"),
    [
        ("ozone", "PM_O3_2017_2019.rds", "ozone_pm25"),
        ("three_pollutants", "three_pollutants_2017_wide.csv", "three_pollutants_2017"),
    ],
)
def test_the_authors_files_hold_the_same_rows(cli, shared, config, file, name):
    quick = ("--set", "sampler={chains: 1, warmup: 0, draws: 30}")
    cli(
        "fit",
        ROOT / f"configs/{config}.yaml",
        "--set",
        f"data.path={shared}/data/{file}",
        *quick,
        "--out",
        "theirs",
    )
    cli("fit", write_config(Path("c.yaml"), data=source(shared, name)), *quick, "--out", "long")
    theirs, long = (StoredRun(Path(run)).panel for run in ("theirs", "long"))
    np.testing.assert_array_equal(theirs.step, long.step)
    np.testing.assert_allclose(theirs.u, long.u, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "steps"),
    [
        ("PRSA_Data_Dongsi_20130301-20170228.csv.gz", 48),
        ("beijing_12sites_daily.csv", 48),
        ("gapminder.tsv", 12),
        ("bruche_daily.csv", 72),
    ],
)
def test_from_a_raw_file_to_a_report(cli, shared, file, steps):
    cli("init", shared / "data" / file, "-o", "raw.yaml")
    cli("fit", "raw.yaml")
    (run,) = cli("report", "runs/raw", "--format", "json").records
    assert (run["n_steps"], run["converged"]) == (steps, True)
    assert "clearly rise together" in cli("report", "runs/raw", "--format", "html").out
