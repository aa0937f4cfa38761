import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_same_draws, write_config, write_panel

from rotcop_cli.config import load
from rotcop_cli.models.rotations.draws import MixtureDraws
from rotcop_cli.workflows import evaluate, plan, stages

GRID = {"prior.a": [0, 1, 2], "model.lags.ma": [0, 1]}


@pytest.fixture
def sweep(config):
    return write_config(config, grid=GRID)


def stamps(folder="runs/small"):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("*/run.h5")}


def records(cli, *paths, table="runs"):
    return cli("report", *paths, "--table", table, "--format", "json").records


def test_a_dry_run_lists_each_model_once_and_writes_nothing(cli, sweep):
    assert "6 cells make 5 distinct runs" in cli("grid", sweep, "--dry-run").out
    assert not Path("runs").exists()


def test_every_cell_is_validated_before_any_runs(cli, sweep):
    assert "prior.a" in cli("grid", sweep, "--set", "grid.prior.a=[1, [1, 2]]", status=2).err
    assert "I/N" in cli("grid", sweep, "--shard", "0/2", status=2).err
    assert not Path("runs").exists()


def test_only_what_is_new_or_changed_is_fitted(cli, sweep):
    cli("grid", sweep, "--jobs", 1)
    first = stamps()
    wider = "grid={model.lags.seasonal: [0], model.lags.ma: [1, 0], prior.a: [3, 2, 1, 0]}"
    cli("grid", sweep, "--jobs", 1, "--set", wider)
    assert (len(first), len(stamps())) == (5, 7)
    assert first.items() <= stamps().items()

    write_panel(Path("panel.csv"), units=30)
    assert "5 fits to do" in cli("grid", sweep, "--jobs", 1).err
    assert cli("report", "runs/small").out.count("Ranking by LPML on data") == 2
    assert "5 runs are still to fit" in cli("grid", sweep, "--dry-run", "--set", "prior.a0=2").out
    assert "5 runs are still to fit" in cli("grid", sweep, "--dry-run", "--force").out


def test_pool_shards_and_fit_give_the_same_draws(cli, sweep):
    cli("grid", sweep, "--jobs", 2)
    for shard in (1, 2):
        cli("grid", sweep, "--shard", f"{shard}/2", "--out", f"part{shard}", "--jobs", 1)
    assert [r["status"] for r in records(cli, "part1")].count("pending") == 2
    assert [r["status"] for r in records(cli, "part1", "part2")] == ["complete"] * 5
    shutil.copytree("part2", "part1", dirs_exist_ok=True)
    for run in stamps():
        assert_same_draws(run.parent, Path("part1", run.parent.name))
    cli("fit", sweep, "--set", "prior.a=2", "--out", "one")
    assert_same_draws("one", next(Path("part1").glob("mixture-a2-lags0-*")))


def test_a_failing_cell_stops_no_other_and_is_retried(cli, sweep, monkeypatch):
    real = stages.start_chains

    def failing(stage, *rest):
        if stage.problem().prior.a[0] == 1:
            raise MemoryError
        return real(stage, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(stages, "start_chains", failing)
        assert "2 fits failed" in cli("grid", sweep, "--jobs", 1, status=1).err
    assert [r["prior.a"] for r in records(cli, "runs/small") if r["status"] == "failed"] == [1, 1]
    assert "Out of memory" in cli("report", "runs/small").out

    next(iter(stamps())).write_bytes(b"not HDF5")
    (damaged,) = (r for r in records(cli, "runs/small") if r["status"] == "damaged")
    assert "run.h5 is damaged" in damaged["note"]
    assert "3 fits to do" in cli("grid", sweep, "--jobs", 1).err
    assert {r["status"] for r in records(cli, "runs/small")} == {"complete"}


def test_pivot_and_ranking(cli, sweep):
    rivals = "grid=[{prior.a: [0, 1], model.lags.ma: [0, 1]}, {model.kind: [single, gaussian]}]"
    cli("grid", sweep, "--jobs", 1, "--set", rivals)
    runs, ranking = records(cli, "runs/small"), records(cli, "runs/small", table="ranking")
    assert [r["lpml"] for r in ranking] == sorted((r["lpml"] for r in runs), reverse=True)
    assert [r["difference"] for r in ranking] == pytest.approx(
        [r["lpml"] - ranking[0]["lpml"] for r in ranking]
    )
    assert (ranking[1]["verdict"], ranking[-1]["verdict"], ranking[-1]["model"]) == (
        "cannot be told apart",
        "worse",
        "single",
    )
    cells = [r for r in records(cli, "runs/small", table="pivot") if r["measure"] == "lpml"]
    assert len(cells) == 4
    assert {r["value"] for r in cells if r["best"]} == {max(r["value"] for r in cells)}
    text = cli("report", "runs/small").out
    assert all(part in text for part in ("ma=1", "**?", "did not converge"))
    rows = list(csv.DictReader(io.StringIO(cli("report", "runs/small", "--format", "csv").out)))
    assert [list(row) for row in rows] == [list(record) for record in runs]
    assert [float(row["lpml"]) for row in rows] == [record["lpml"] for record in runs]
    assert "sweep.png" in cli("plot", "runs/small").out


def test_refits_are_scored_and_resumed(cli, config):
    asked = (
        "--set",
        "evaluate={forecast: {last: 2}, holdout: {folds: 3, predict: o3}}",
        "--jobs",
        1,
    )
    cli("fit", config, *asked)
    (run,), steps = records(cli, "runs/small"), records(cli, "runs/small", table="forecast")
    assert [r["time"] for r in steps] == ["2017-05", "2017-06"]
    assert run["lps"] == pytest.approx(sum(r["lps"] for r in steps))
    assert 0.02 < run["mse"] < 0.05  # guessing 0.5 would give 0.08

    first, *others = sorted(Path("runs/small/refits").glob("*/score.json"))
    before = [path.stat().st_mtime_ns for path in others]
    first.unlink()
    assert records(cli, "runs/small")[0]["status"] == "partial"
    cli("fit", config, *asked)
    assert records(cli, "runs/small") == [run]
    assert [path.stat().st_mtime_ns for path in others] == before


@pytest.mark.parametrize("unit", [None, "station"])
def test_splits(config, unit):
    def held(holdout):
        source = load.read(config).with_settings(
            [("evaluate.holdout", holdout, ""), ("data.unit", unit, "")]
        )
        panel = plan.read_panel(source.validate(), source)
        return panel, np.array(
            [r.held_out(panel) for r in evaluate.refits(source.validate(), panel, source)]
        )

    panel, folds = held({"folds": 4})
    assert (folds.sum(axis=0) == 1).all()
    assert np.bincount(panel.step[folds[0]]).tolist() == [10] * 6
    if not unit:
        assert sorted(panel.position[folds[0]])[:12] == [*range(10), 40, 41]
        assert (held({"folds": 4, "shuffle": True})[1] != folds).any()
    panel, (test,) = held({"train": 25})
    assert np.bincount(panel.step[~test]).tolist() == [25] * 6
    if unit:
        assert not set(panel.unit[test]) & set(panel.unit[~test])
        assert not set(panel.unit[folds[0]]) & set(panel.unit[~folds[0]])


def test_blocks_of_a_sorted_file_are_refused(cli, config):
    pd.read_csv("panel.csv").sort_values("o3").to_csv("panel.csv")
    assert (
        "holdout.shuffle" in cli("fit", config, "--set", "evaluate.holdout.folds=2", status=2).err
    )


def test_without_slurm_it_says_so(cli, sweep, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "Slurm is not available" in cli("grid", sweep, "--executor", "slurm", status=2).err


@pytest.mark.parametrize("transform", ["none", "rank"])
def test_a_simulation_that_another_processor_rounded_is_the_same(cli, monkeypatch, transform):
    design = {"steps": 3, "rows": 30, "theta": 3, "weights": {"00": 0.7, "10": "rest"}}
    data = {"simulate": design, "transform": transform}
    config = write_config(Path("small.yaml"), data=data, grid={"prior.a": [0, 1]})
    cli("grid", config, "--shard", "1/2", "--jobs", 1)
    first, sample = stamps(), MixtureDraws.sample
    monkeypatch.setattr(MixtureDraws, "sample", lambda *given: np.nextafter(sample(*given), 0))
    assert "2 runs; 1 fits to do" in cli("grid", config, "--jobs", 1).err
    assert first.items() < stamps().items()
    assert len({run["data_hash"] for run in records(cli, "runs/small")}) == 1

    run = next(iter(first)).parent
    assert "this very" in cli("fit", run / "config.yaml", "--out", run, status=2).err
    other = cli("grid", config, "--set", "data.simulate.theta=3.01", "--jobs", 1)
    assert "2 runs; 2 fits to do" in other.err


def test_a_setting_on_the_command_line_narrows_the_grid(cli, config, sweep):
    assert "2 cells make 2" in cli("grid", sweep, "--dry-run", "--set", "prior.a=5").out
    write_config(config, grid=[{"prior.a": [1], "model.lags.ma": [1]}, {"model.kind": ["single"]}])
    assert "3 cells make 3" in cli("grid", config, "--dry-run", "--set", "grid.prior.a=[3,4]").out


def test_runs_on_earlier_data_are_marked_wherever_they_appear(cli, config):
    write_config(config, grid={"prior.a": [0, 1]})
    for units in (40, 30):
        write_panel(Path("panel.csv"), units=units)
        cli("grid", config, "--jobs", 1)
    for name in ("runs", "ranking", "pivot", "tau"):
        assert "not in the latest grid" in cli("report", "runs/small", "--table", name).out, name
    found = pd.DataFrame(records(cli, "runs/small", table="tau"))
    assert found.note.notna().mean() == 0.5


def test_the_order_of_the_columns_does_not_part_two_runs(cli, config):
    cli("fit", config, "--set", "model.kind=gaussian", "--out", "xy")
    cli(
        "fit",
        config,
        "--set",
        "model.kind=gaussian",
        "--set",
        "data.columns=[o3,pm25]",
        "--out",
        "yx",
    )
    best, other = records(cli, "xy", "yx", table="ranking")
    assert (best["verdict"], other["verdict"]) == ("best", "cannot be told apart")
    assert other["se"] < 1.5  # rows that were paired wrongly would give about 12
