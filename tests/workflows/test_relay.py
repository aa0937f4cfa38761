"""Forecast refits that start from the one before."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import QUICK, interrupt, write_config, write_panel

from rotcop_cli.models.flexible import table
from rotcop_cli.models.persistent.latent_sampler import LatentSampler

FORECAST = {"forecast": {"last": 3}}


@pytest.fixture(params=["flexible", "persistent"])
def relayed(request, tmp_path):
    write_panel(tmp_path / "panel.csv", steps=8)
    return write_config(tmp_path / "c.yaml", model={"kind": request.param}, evaluate=FORECAST)


def score_files(run):
    return sorted(Path(run).glob("refits/**/score.json"))


def scores(run):
    """Of each forecast, (rows,)."""
    return [json.loads(file.read_text())["rows"] for file in score_files(run)]


def test_scores_do_not_depend_on_how_the_work_is_done(cli, monkeypatch, relayed):
    cli("fit", relayed, "--jobs", 1, "--out", "plain")
    expected = scores("plain")
    assert np.shape(expected) == (3, 40)

    cli("fit", relayed, "--jobs", 3, "--out", "threads")
    assert scores("threads") == expected

    interrupt(cli, monkeypatch, 80, relayed, "--jobs", 1, "--out", "stopped")
    assert 0 < len(scores("stopped")) < 3
    cli("fit", relayed, "--out", "stopped")
    assert scores("stopped") == expected

    shutil.rmtree(score_files("plain")[1].parent)
    cli("fit", relayed, "--out", "plain")
    assert scores("plain") == expected
    assert not list(Path().rglob("ends.npz"))


def test_a_forecast_has_not_seen_its_rows(cli, relayed):
    """So a change to half of a step's rows leaves the scores of the other half as they were."""
    frame = pd.read_csv("panel.csv")
    frame[["pm25", "o3"]] /= 100
    for out in ("before", "after"):
        frame.to_csv("panel.csv", index=False)
        cli("fit", relayed, "--set", "data.transform=none", "--out", out)
        frame.loc[240:259, "o3"] = 1 - frame.loc[240:259, "o3"]
    before, after = np.array(scores("before")), np.array(scores("after"))
    same = np.isclose(before[:, :, None], after[:, None], rtol=0, atol=2e-6).any(axis=2)
    assert same.sum(axis=1).tolist() == [40, 20, 0]


def test_each_forecast_builds_on_the_table_of_the_one_before(cli, monkeypatch, tmp_path):
    steps, tabulate = [], table.tabulate

    def watched(nodes, starts, earlier=None):
        steps.append((len(earlier.sizes) if earlier else 0, len(starts) - 1))
        return tabulate(nodes, starts, earlier)

    monkeypatch.setattr(table, "tabulate", watched)
    write_panel(tmp_path / "panel.csv", steps=8)
    config = write_config(tmp_path / "c.yaml", model={"kind": "flexible"}, evaluate=FORECAST)
    cli("fit", config, "--jobs", 1)
    assert sorted(steps) == [(0, 5), (0, 8), (5, 6), (6, 7)]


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
def test_scores_are_those_of_fits_from_nothing(cli, monkeypatch, relayed):
    def totals(name):
        for seed in range(4):
            settings = ("--set", "sampler={}", "--set", f"seed={seed}")
            cli("fit", relayed, *settings, "--jobs", 1, "--out", f"{name}{seed}")
        return np.array([np.sum(scores(f"{name}{seed}")) for seed in range(4)])

    ours = totals("relayed")
    monkeypatch.setattr(LatentSampler, "relays", False)
    cold = totals("cold")
    assert not np.isin(ours, cold).any()
    error = np.sqrt((ours.var(ddof=1) + cold.var(ddof=1)) / 4)
    assert abs(ours.mean() - cold.mean()) < 4 * error < 2
