import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support import (
    QUICK,
    ROOT,
    assert_same_draws,
    mixture,
    posterior,
    sample,
    write_config,
    write_panel,
)
from threadpoolctl import threadpool_limits

import rotcop_cli
from rotcop_cli import copulas, limits


def simulation(tmp_path, weights, theta=3, steps=4, rows=150, family="clayton", **sections):
    design = {"steps": steps, "rows": rows, "weights": weights, "theta": theta, "family": family}
    return write_config(tmp_path / "sim.yaml", data={"simulate": design}, **sections)


@pytest.mark.slow
def test_the_simulation_design_is_recovered(cli):
    said = cli("fit", ROOT / "configs/simulation.yaml").out
    assert "6,000 rows kept" in said
    assert "Converged" in said
    (run,) = cli("report", "runs/simulation", "--format", "json").records
    assert (run["status"], run["converged"], run["n_steps"]) == ("complete", True, 20)
    assert run["ess_min"] >= 400
    assert run["rhat_max"] <= 1.01
    for table in ("weights", "theta", "tail", "tau"):
        records = cli("report", "runs/simulation", "--table", table, "--format", "json").records
        assert np.mean([r["lower"] <= r["truth"] <= r["upper"] for r in records]) >= 0.85


def test_simulated_data_written_out_fit_alike(cli, tmp_path):
    config = simulation(tmp_path, {"00": [0.9, 0.7, 0.5, 0.1], "01": "rest"}, rows=[30, 9, 0, 20])
    cli("simulate", config, "-o", "rows.csv")
    assert pd.read_csv("rows.csv").groupby("t").size().to_dict() == {1: 30, 2: 9, 4: 20}
    cli("fit", config)
    data = "data={path: rows.csv, time: t, columns: [u1, u2], transform: none}"
    cli("fit", config, "--out", "again", "--set", data)
    assert_same_draws("runs/sim", "again")
    assert posterior("again")["pi"].shape == (2, 40, 4, 4)


def test_the_callers_blas_threads_change_no_draw(cli, config):
    for threads in (1, 3):
        with threadpool_limits(threads):
            cli("fit", config, "--set", "model.kind=flexible", "--out", threads)
    assert_same_draws("1", "3")


def test_a_seed_decides_the_draws_and_jobs_do_not(cli, config):
    auto = ("--set", "sampler={target_ess: 50, chains: 3}")
    cli("fit", config, *auto, "--jobs", 1, "--out", "a")
    cli("fit", config, *auto, "--jobs", 3, "--out", "b")
    cli("fit", config, *auto, "--set", "seed=2", "--out", "c")
    assert_same_draws("a", "b")
    first, other = posterior("a")["beta"], posterior("c")["beta"]
    assert not np.array_equal(first[0, :9], first[1, :9])
    assert not np.array_equal(first[0, :9], other[0, :9])


def test_at_its_cap_a_fit_names_the_worst_parameters(cli, config):
    result = cli("fit", config, "--set", "sampler={max_iterations: 60}")
    assert "NOT CONVERGED" in result.out
    assert "Worst: " in result.err
    assert "raise sampler.max_iterations" in result.err


@pytest.mark.slow
def test_both_samplers_find_one_posterior(cli, config, fitted):
    cli("fit", config, "--set", "sampler={method: gibbs}")
    ours, theirs = (posterior(run)["pi"].mean(axis=(0, 1)) for run in (fitted, "runs/small"))
    np.testing.assert_allclose(ours, theirs, atol=0.03)
    with h5py.File("runs/small/run.h5") as file:
        kappa = file["sample_stats/tuning"][0]
    assert kappa[0] == 1 != kappa[59]
    assert kappa[60] == kappa[-1]


def test_a_run_stands_alone_and_its_config_repeats_it(cli, fitted):
    shutil.copytree(fitted, "moved")
    cli("fit", "moved/config.yaml", "--out", "again")
    assert_same_draws("moved", "again")
    assert "converged" in Path("moved/rotcop.log").read_text()


@pytest.mark.slow
def test_many_corners(cli, tmp_path):
    weights = {"000000": 0.5, "010110": 0.3, "111000": 0.2}
    cli("fit", simulation(tmp_path, weights, sampler=QUICK | {"warmup": 200}))
    records = cli("report", "runs/sim", "--table", "corners", "--format", "json").records
    assert [r["component"] for r in records if r["probability"] > 0.9] == list(weights)
    assert max(r["probability"] for r in records[3:]) < 0.1
    assert (
        cli("report", "runs/sim", "--table", "tail", "--format", "json").records[1]["component"]
        == "010110"
    )
    cli("plot", "runs/sim", "--figure", "weights", "--format", "svg")
    assert "The other 60" in Path("runs/sim/figures/weights.svg").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("family", copulas.FAMILIES)
def test_a_sweep_picks_the_true_family(cli, tmp_path, family):
    grid = {"model.family": list(copulas.FAMILIES)}
    sampler = QUICK | {"warmup": 50, "draws": 150}
    cli(
        "grid",
        simulation(
            tmp_path, {"00": 0.6, "01": 0.4}, 2, 2, 6000, family, grid=grid, sampler=sampler
        ),
        "--jobs",
        1,
    )
    assert (
        cli("report", "runs/sim", "--table", "ranking", "--format", "json").records[0]["model"]
        == family
    )


def test_the_persistent_model_remembers_a_season(cli, tmp_path):
    weights = {"00": [0.95, 0.5, 0.05, 0.5] * 4, "01": "rest"}
    grid = [
        {"model.kind": ["persistent"], "model.lags.period": [4]},
        {"prior.a": [5], "model.lags.ma": [1]},
    ]
    sections = {
        "grid": grid,
        "evaluate": {"forecast": {"last": 2}},
        "sampler": {"chains": 1, "draws": 200},
    }
    cli("grid", simulation(tmp_path, weights, steps=16, rows=60, **sections), "--jobs", 1)
    persistent, paper = cli("report", "runs/sim", "--format", "json").records
    assert persistent["lps"] > paper["lps"] + 10
    ahead = cli(
        "predict", persistent["path"], "--ahead", 3, "--table", "tau", "--format", "json"
    ).records
    assert [r["time"] for r in ahead] == [17, 18, 19]
    assert ahead[0]["lower"] > 0.2 > -0.2 > ahead[2]["upper"]


def test_warnings_about_the_bound_and_a_dominant_row(cli, tmp_path):
    u = np.vstack([sample(mixture("clayton", {"00": 1}, 8), 40), [1e-6, 0.9]])
    pd.DataFrame({"month": 1, "pm25": u[:, 0], "o3": u[:, 1]}).to_csv(tmp_path / "panel.csv")
    config = write_config(tmp_path / "c.yaml", model={"kind": "single"}, sampler={})
    said = cli("fit", config, "--set", "data.transform=none").err
    assert "pm25 1e-06, o3 0.9. Check that row" in said
    assert "presses against" not in said
    assert (
        "presses against prior.theta_max = 1.5"
        in cli("fit", config, "--set", "prior.theta_max=1.5", "--force").err
    )


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("model.kind=gaussian", "takes 2 columns, not 3"),
        ("model.m=2", "the data have 3 columns"),
        ("model.components=[00]", "000, 001"),
        ("evaluate.forecast.last=6", "at most 5"),
        ("evaluate.holdout={train: 40}", "too few rows"),
        ("evaluate.holdout={folds: 2, predict: z}", "Choose from: a, b, c"),
        ("sampler={draws: 1e8, chains: 200}", "GB of memory"),
        ("data.path=absent.csv", "relative to the config file"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_anything_is_written(
    cli, tmp_path, setting, expected
):
    write_panel(tmp_path / "panel.csv", "abc")
    assert (
        expected
        in cli("fit", write_config(tmp_path / "c.yaml", "abc"), "--set", setting, status=2).err
    )
    assert not Path("runs").exists()


def test_check_and_init(cli, config):
    cli("init", "panel.csv")
    cli("init", "panel.csv", status=2)
    said = cli("check", "panel.yaml").out
    assert all(
        part in said for part in ("240 rows kept", "pm25:o3", "Expected time", "Expected memory")
    )
    assert not Path("runs").exists()
    assert "Flexible" in cli("fit", "panel.yaml", "--set", "sampler.draws=20", "--out", "new").out
    paper = ("--set", "model.kind=mixture", "--set", "prior.a=3")
    assert "a = 3, ma = 0" in cli("fit", "panel.yaml", "--set", "sampler.draws=20", *paper).out
    cli("init")
    assert "48 cells make 41 distinct runs" in cli("check", "simulation.yaml").out


def test_only_granted_cpus_are_used(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 192)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(limits, "control_group", lambda name: ["max 100000"] * (name == "cpu.max"))
    assert limits.cpus() == 8
    monkeypatch.setattr(limits, "control_group", lambda name: ["600 100"] * (name == "cpu.max"))
    assert limits.cpus() == 6
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert limits.cpus() == 4


def test_the_python_api_fits_a_frame_as_the_command_fits_its_file(cli, config):
    cli("fit", config)
    frame = pd.read_csv("panel.csv")
    settings = {"data": {"time": "month", "columns": ["pm25", "o3"]}, "sampler": QUICK}
    results = rotcop_cli.fit(settings, frame, out="api", settings={"model.kind": "mixture"})
    assert_same_draws("api", "runs/small")
    assert results.table("weights").shape[0] == 24
    assert rotcop_cli.load("api", "runs/small").table()["lpml"].nunique() == 1
    assert "Kendall's tau" in results.summary()
    with pytest.raises(rotcop_cli.InputError, match="weights"):
        results.table("wieghts")
