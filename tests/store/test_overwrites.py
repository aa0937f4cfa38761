"""No command replaces anything of the user's, or any of a run's own files."""

import json
import shutil
import stat
from pathlib import Path

import pytest
from support import ROOT, assert_same_draws, write_config

import rotcop_cli
from rotcop_cli.cli import terminal
from rotcop_cli.workflows.job import Job


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(cli, *arguments):
    """The message of a command that stops, and leaves every file as it was."""
    before, message = contents(), cli(*arguments, status=2).err
    assert contents() == before
    return message


def test_no_answer_is_written_over_an_input_or_a_runs_own_file(cli, config):
    cli("fit", config, "--out", "r", "--set", "evaluate.forecast.last=1")
    cli("grid", config, "--out", "g", "--set", "grid.seed=[1]")
    Path("link.csv").symlink_to("panel.csv")
    reasons = {
        "holds the data": ["panel.csv", "link.csv", "r/../panel.csv"],
        "holds a config": [config],
        "a run's own files": [
            *("r/run.h5", "r/config.yaml", "r/rotcop.log", "r/sweep.json", "g/sweep.json"),
            *Path().glob("r/refits/*/score.json"),
            *Path().glob("g/*/run.h5"),
        ],
    }
    for reason, targets in reasons.items():
        for target in targets:
            for command in ("report", "predict"):
                assert reason in refused(cli, command, "r", "-o", target)
    assert "holds the data" in refused(cli, "report", "g", "-o", "panel.csv")
    assert "holds a config" in refused(cli, "schema", "-o", config)
    with pytest.raises(rotcop_cli.InputError, match="holds the data"):
        rotcop_cli.load("r").save("panel.csv")

    Path("new.csv").write_text("month,pm25\n2017-01,30\n")
    assert "the data" in refused(cli, "predict", "r", "--given", "new.csv", "-o", "new.csv")
    for _ in range(2):
        cli("report", "r", "-o", "r/report.csv")


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
def test_the_data_are_known_in_a_project_that_was_moved_or_copied(cli, config, relocate):
    Path("here").mkdir()
    for name in ("panel.csv", config):
        shutil.move(name, "here")
    cli("fit", "here/small.yaml", "--out", "here/r")
    relocate("here", "there")
    assert "holds the data" in refused(cli, "report", "there/r", "-o", "there/panel.csv")


def test_init_and_simulate_keep_their_inputs(cli, config):
    message = refused(cli, "init", "panel.csv", "-o", "panel.csv", "--force")
    assert "holds the data" in message
    assert "--force" not in message
    cli("init", "-o", "s.yaml")
    assert "holds a config" in refused(cli, "simulate", "s.yaml", "-o", "s.yaml")
    cli("init", "panel.csv", "-o", "s.yaml", "--force")


def test_a_replaced_file_keeps_its_mode(cli, fitted):
    (report := Path("report.txt")).write_text("old")
    report.chmod(0o640)
    cli("report", fitted, "--table", "tau", "-o", report)
    assert (stat.S_IMODE(report.stat().st_mode), report.read_text()[:7]) == (0o640, "Kendall")


@pytest.mark.parametrize("edit", [("seed: 1", "seed: 2  # mine"), ("name:", "# Mine.\nname:")])
def test_edits_to_a_runs_config_are_never_lost(cli, config, edit):
    cli("fit", config, "--out", "w")
    cli("grid", config, "--out", "g", "--set", "grid.seed=[1]")
    for own in (Path("w/config.yaml"), *Path().glob("g/*/config.yaml")):
        own.write_text(own.read_text().replace(*edit))
    for source in ("w/config.yaml", config):
        assert "has been edited" in refused(cli, "fit", source, "--out", "w", "--force")
    again = ("grid", config, "--out", "g", "--set", "grid.seed=[1]", "--force")
    assert "has been edited" in refused(cli, *again)


def test_an_edit_that_the_run_would_write_itself_is_fitted(cli, config):
    cli("fit", config, "--out", "w")
    own = Path("w/config.yaml")
    own.write_text(own.read_text().replace("seed: 1", "seed: 2"))
    assert "has been edited" in refused(cli, "fit", config, "--out", "w", "--force")
    cli("fit", own, "--out", "w", "--force")
    assert "seed: 2" in own.read_text()


def test_the_config_of_an_earlier_release_is_replaced_unless_it_was_edited(cli, config):
    for name in ("plain", "edited"):
        shutil.copytree(ROOT / "tests/fixtures/format-2", name)
    cli("fit", config, "--out", "plain", "--force")
    assert "pm25" in Path("plain/config.yaml").read_text()
    Path("edited/config.yaml").write_text(Path("edited/config.yaml").read_text() + "# Mine.\n")
    assert "has been edited" in refused(cli, "fit", config, "--out", "edited", "--force")


@pytest.mark.parametrize("own", [{"lr": [1, 2]}, {"cells": {"a": [{"lr": 1}]}}, {"cells": {}}, []])
def test_a_users_own_sweep_json_is_kept(cli, config, own):
    Path("g").mkdir()
    Path("g/sweep.json").write_text(json.dumps(own))
    arguments = ("grid", config, "--out", "g", "--set", "grid.seed=[1]", "--force")
    assert "not rotcop's" in refused(cli, *arguments)


def test_data_with_the_name_of_a_runs_file_are_kept(cli, config):
    shutil.copy("panel.csv", "run.h5")
    arguments = ("fit", config, "--set", "data.path=run.h5", "--out", ".", "--force")
    assert "holds the data" in refused(cli, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("fit", {"evaluate": {"holdout": {"folds": 3}}}),
        ("fit", {"evaluate": {"forecast": {"last": 3}}, "model": {"kind": "flexible"}}),
        ("grid", {"grid": {"seed": [1, 2, 3, 4]}}),
    ],
)
def test_an_interrupted_forced_command_resumes(cli, config, monkeypatch, command, settings):
    write_config(config, **settings)
    arguments, real, fitted = (command, config, "--jobs", 1), Job._attempt, []

    def fit(job, *rest):
        real(job, *rest)
        fitted.append(job.name)
        if len(fitted) == 2:
            terminal.STOP.set()

    cli(*arguments)
    shutil.copytree("runs/small", "unbroken")
    monkeypatch.setattr(Job, "_attempt", fit)
    try:
        cli(*arguments, "--force", status=130)
    finally:
        terminal.STOP.clear()
    cli(*arguments, "--force")
    assert len(fitted) == len(set(fitted)) == 4
    for file in Path("unbroken").rglob("run.h5"):
        assert_same_draws(file.parent, "runs/small" / file.parent.relative_to("unbroken"))
    cli(*arguments, "--force")
    assert len(fitted) == 8
