"""Forecast refits that start from the one before."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import QUICK, interrupt, write_config, write_panel

from rotcop_cli.workflows import job

FORECAST = {"forecast": {"last": 3}}


@pytest.fixture(params=["flexible", "persistent"])
def forecasting(request, tmp_path):
    write_panel(tmp_path / "panel.csv", steps=8)
    return write_config(tmp_path / "c.yaml", model={"kind": request.param}, evaluate=FORECAST)


def score_files(run):
    return sorted(Path(run).glob("refits/**/score.json"))


def scores(run):
    """Of each forecast, (rows,)."""
    return [json.loads(file.read_text())["rows"] for file in score_files(run)]


@pytest.mark.slow
def test_scores_do_not_depend_on_how_the_work_is_done(cli, monkeypatch, forecasting):
    cli("fit", forecasting, "--jobs", 1, "--out", "plain")
    expected = scores("plain")
    assert np.shape(expected) == (3, 40)

    cli("fit", forecasting, "--jobs", 3, "--out", "threads")
    assert scores("threads") == expected

    interrupt(cli, monkeypatch, 80, forecasting, "--jobs", 1, "--out", "stopped")
    assert 0 < len(scores("stopped")) < 3
    cli("fit", forecasting, "--out", "stopped")
    assert scores("stopped") == expected

    shutil.rmtree(score_files("plain")[1].parent)
    cli("fit", forecasting, "--out", "plain")
    assert scores("plain") == expected
    assert not list(Path().rglob("ends.npz"))


def test_a_forecast_has_not_seen_its_rows(cli, forecasting):
    """So a change to half of a step's rows leaves the scores of the other half as they were."""
    frame = pd.read_csv("panel.csv")
    frame[["pm25", "o3"]] /= 100
    for out in ("before", "after"):
        frame.to_csv("panel.csv", index=False)
        cli("fit", forecasting, "--set", "data.transform=none", "--out", out)
        frame.loc[240:259, "o3"] = 1 - frame.loc[240:259, "o3"]
    before, after = np.array(scores("before")), np.array(scores("after"))
    same = np.isclose(before[:, :, None], after[:, None], rtol=0, atol=2e-6).any(axis=2)
    assert same.sum(axis=1).tolist() == [40, 20, 0]


def test_later_forecasts_run_shorter_chains_than_the_first(cli, forecasting):
    cli("fit", forecasting, "--set", "sampler={}", "--jobs", 1, "--out", "run")
    first, *later = (json.loads(file.read_text()) for file in score_files("run"))
    assert all(own["converged"] for own in (first, *later))
    assert max(own["draws"] * own["thin"] for own in later) < first["draws"] * first["thin"]


def test_a_vine_may_change_from_one_forecast_to_the_next(cli, tmp_path):
    rng, rows = np.random.default_rng(0), []
    for t in range(5):
        x, y, z = rng.normal(size=(3, 60 if t < 3 else 400))
        y, z = (y + x, z) if t < 3 else (y + x / 4, z + 3 * x)
        rows.append(pd.DataFrame({"month": t + 1, "a": x, "b": y, "c": z}))
    pd.concat(rows).to_csv(tmp_path / "panel.csv", index=False)
    sections = {"model": {"kind": "flexible"}, "evaluate": FORECAST, "sampler": QUICK}
    cli("fit", write_config(tmp_path / "c.yaml", "abc", **sections))
    _, surprised, learned = map(np.mean, scores("runs/c"))
    assert learned > surprised + 0.3


@pytest.mark.slow
def test_scores_are_those_of_fits_from_nothing(cli, monkeypatch, forecasting):
    def totals(name):
        for seed in range(8):
            settings = ("--set", "sampler={}", "--set", f"seed={seed}")
            cli("fit", forecasting, *settings, "--jobs", 1, "--out", f"{name}{seed}")
        return np.array([np.sum(scores(f"{name}{seed}")) for seed in range(8)])

    ours = totals("forecasting")
    monkeypatch.setattr(job, "WarmStarting", ())
    cold = totals("cold")
    assert not np.isin(ours, cold).any()
    error = np.sqrt((ours.var(ddof=1) + cold.var(ddof=1)) / 8)
    assert abs(ours.mean() - cold.mean()) < 4 * error < 2
