"""One verdict stands beside every answer."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support import CASES, ROOT, table, write_config

import rotcop_cli
from rotcop_cli.answers import check

NO, YES = "No: the chains have not converged", "Yes: the chains have converged"


def flat(text):
    return " ".join(text.split())


@pytest.fixture(params=[NO, YES], ids=["no", "yes"])
def judged(request, cli, config, fitted):
    """A run, and the verdict that is due to it."""
    if request.param == YES:
        return shutil.copytree(fitted, "r"), YES
    assert NO in flat(cli("fit", config, "--out", "r").out)
    return "r", NO


def test_every_command_and_format_gives_it(cli, judged):
    run, verdict = judged
    commands = [
        ("report", run),
        ("report", run, "--table", "tau"),
        ("report", run, "--table", "runs"),
        ("predict", run, "--event", "pm25 > 30"),
        ("predict", run, "--ahead", 1),
        ("predict", run, "--rows", 3),
    ]
    for command in commands:
        for format in ("text", "markdown", "latex"):
            assert flat(cli(*command, "--format", format).out).count(verdict) == 1
        for format in ("csv", "json"):
            result = cli(*command, "--format", format)
            assert (verdict in result.err, verdict in result.out) == (True, False)
        assert verdict in cli(*command, "-o", "answer.txt").err
    assert verdict in cli("report", run, "--table", "tau", "--format", "html").out
    assert table(cli, run, "runs").trusted.item() == (verdict == YES)

    assert verdict in cli("plot", run, "--figure", "tau", "--format", "svg").err
    assert verdict in cli("predict", run, "--event", "pm25 > 30", "-o", "event.svg").err
    for figure in (Path(run, "figures/tau.svg"), Path("event.svg")):
        assert ("Can it be trusted? No" in figure.read_text()) == (verdict == NO)


def test_python_gives_it(judged, caplog):
    run, verdict = judged
    results = rotcop_cli.load(run)
    assert results.verdict.trusted == bool(results.verdict) == (verdict == YES)
    for text in (str(results.verdict), repr(results), results._repr_html_(), results.summary()):
        assert verdict in flat(text)
    for ask in (
        lambda: results.table("tau").attrs["verdict"],
        lambda: results.probability("pm25 > 30").attrs["verdict"],
        lambda: results.predict(rows=2).attrs["verdict"],
        lambda: str(results.copula("2017-01").verdict),
    ):
        caplog.clear()
        assert verdict in ask()
        warned = [record.message for record in caplog.records if record.levelname == "WARNING"]
        assert any(NO in message for message in warned) == (verdict == NO)


def test_a_sweep_counts_the_runs_that_fail(cli, config):
    write_config(config, sampler={}, grid={"sampler.max_iterations": [8, 100_000]})
    verdict = "No: in 1 of 2 runs the chains have not converged"
    assert verdict in flat(cli("grid", config, "--jobs", 1).out)
    for format in ("text", "html"):
        assert verdict in flat(cli("report", "runs/small", "--format", format).out)
    assert sorted(table(cli, "runs/small", "ranking").trusted) == [False, True]


def test_a_stored_verdict_serves_only_while_its_rules_hold(cli, fitted, monkeypatch):
    monkeypatch.setattr(check.Check, "passed", False)
    assert rotcop_cli.load(fitted).verdict.trusted
    shutil.copytree(fitted, "old")
    with h5py.File("old/run.h5", "r+") as file:
        sampling = json.loads(file.attrs["sampling"])
        file.attrs["sampling"] = json.dumps(sampling | {"verdict": {"rules": 0, "faults": []}})
    assert rotcop_cli.load("old").verdict.faults == ("the model fails its predictive check",)
    assert NO in cli("predict", ROOT / "tests/fixtures/format-2-vine", "--rows", 1).out


def faults_of(data, tmp_path, **spec):
    config = {
        "data": {"time": "t", "columns": ["x", "y"]} | spec,
        "sampler": {"chains": 1, "draws": 8},
    }
    return rotcop_cli.fit(config, data, out=tmp_path, force=True).verdict.faults


@pytest.mark.slow
def test_faults_of_the_data_count(tmp_path):
    assert "many steps are too small" in faults_of(CASES / "some-tiny-steps.csv", tmp_path)
    drifting, wander = CASES / "drifting-apart.csv", "the levels trend or wander"
    assert wander in faults_of(drifting, tmp_path, period="month")
    assert wander not in faults_of(drifting, tmp_path, period="month", changes="difference")
    frame = pd.read_csv(CASES / "every-row-twice.csv")
    alike = faults_of(frame.assign(y=np.exp(frame.x)), tmp_path)
    assert "one variable is a function of another" in alike


def test_a_short_first_and_last_step_do_no_harm(tmp_path):
    frame = pd.read_csv(CASES / "every-row-twice.csv").drop_duplicates()[27:123]
    assert faults_of(frame, tmp_path) == ("the chains have not converged",)


def test_a_code_that_an_earlier_release_fitted_counts(cli, fitted):
    shutil.copytree(fitted, "old")
    with h5py.File("old/run.h5", "r+") as file:
        file["observed_data/raw"][:5, 0] = -999
        sampling = json.loads(file.attrs["sampling"])
        file.attrs["sampling"] = json.dumps(sampling | {"verdict": {}})
    said = flat(cli("report", "old").out)
    assert "No: a code for no reading was fitted" in said
    assert "pm25 holds -999 5 times" in said
