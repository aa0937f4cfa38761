"""Runs that earlier releases stored. Never regenerate the fixtures."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, posterior, table

from rotcop_cli.copulas import standard_basis
from rotcop_cli.copulas.standard_basis import STANDARD


def test_format_1_still_opens_whole(cli):
    stored = ROOT / "tests/fixtures/format-1"
    (run,) = cli("report", stored, "--format", "json").records
    assert (run["status"], run["n_rows"], run["n_steps"]) == ("complete", 90, 3)
    assert [run["lpml"], run["lps"], run["mse"]] == pytest.approx(
        [17.058647, 10.036102, 0.075442], rel=1e-4
    )
    assert "data:image/png" in cli("report", stored, "--format", "html").out
    assert len(cli("predict", stored, "--table", "weights", "--format", "json").records) == 4


def test_an_unfinished_run_of_version_0_1_opens_and_can_be_finished(cli):
    shutil.copytree(ROOT / "tests/fixtures/format-1-unfinished", "old")
    first = cli("report", "old", "--table", "weights", "--format", "json").records[0]
    assert (first["status"], first["mean"]) == ("partial", pytest.approx(0.5131458))
    assert "another version" in cli("fit", "old/config.yaml", "--out", "old").err
    assert cli("report", "old", "--format", "json").records[0]["status"] == "complete"


def test_format_2_still_opens_whole(cli):
    """A vine, with ties, censored values, gaps and a covariate."""
    stored = ROOT / "tests/fixtures/format-2"
    assert table(cli, stored, "runs").lpml[0] == pytest.approx(57.617677)
    assert table(cli, stored, "tau")["mean"][0] == pytest.approx(0.443, abs=0.001)
    assert "15 values of dust lie beyond a limit" in cli("report", stored).out
    assert "rain:flow" in cli("predict", stored, "--covariate", "enso=1").out


def test_an_unfinished_vine_of_version_0_4_opens_and_is_sampled_afresh(cli):
    shutil.copytree(ROOT / "tests/fixtures/format-2-unfinished", "old")
    assert table(cli, "old", "runs").status[0] == "partial"
    assert "Resuming" not in cli("fit", "old/config.yaml", "--out", "old").err
    assert not list(Path("old").glob("checkpoint-*"))
    assert posterior("old")["_1_3pi"].shape[1] == 40


def test_an_unfinished_pair_of_version_0_5_reports_its_draws_and_is_sampled_afresh(cli):
    shutil.copytree(ROOT / "tests/fixtures/format-2-unfinished-pair", "old")
    tau = table(cli, "old", "tau")
    assert (tau.status[0], tau["mean"][0]) == ("partial", pytest.approx(0.37334, abs=1e-4))
    assert "Resuming" not in cli("fit", "old/config.yaml", "--out", "old").err
    assert not list(Path("old").glob("checkpoint-*"))
    assert table(cli, "old", "runs").status[0] == "complete"


@pytest.mark.parametrize("name", ["format-2-pair", "format-3"])
def test_a_stored_run_keeps_its_numbers_when_the_standard_basis_changes(cli, monkeypatch, name):
    stored = ROOT / "tests/fixtures" / name
    before = table(cli, stored, "tau")
    forms = tuple(form._replace(parameters=form.parameters[::-1]) for form in STANDARD.forms[:-1])
    monkeypatch.setattr(
        standard_basis, "STANDARD", replace(STANDARD, forms=forms, corner_spacing=1)
    )
    pd.testing.assert_frame_equal(table(cli, stored, "tau"), before)


@pytest.mark.parametrize("name", ["format-2-pair", "format-2-vine"])
def test_a_flexible_run_reports_the_numbers_that_its_release_did(cli, name):
    """A pair with ties, a covariate and a forecast; and a vine of four variables, with gaps."""
    stored = ROOT / "tests/fixtures" / name
    for case in json.loads(stored.with_suffix(".json").read_text()):
        command, *options = case["command"]
        found = pd.DataFrame(cli(command, stored, *options, "--format", "json").records)
        expected = pd.DataFrame(case["numbers"], dtype=float)
        # Version 0.5.0 left `extremes` blank at small ties too. Those blanks may now be filled.
        found = found[list(expected)].astype(float).where(expected.notna())
        pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-4, obj=str(options))


def test_format_3_still_opens_whole(cli):
    """A flexible pair with traces, years of two digits, a stored verdict and a correction."""
    stored = ROOT / "tests/fixtures/format-3"
    run = table(cli, stored, "runs").iloc[0]
    assert (run.lpml, run.trusted) == (pytest.approx(20.738425), False)
    tau = table(cli, stored, "tau")
    assert tau.time.tolist() == ["1964-01", "1964-02", "1964-03"]
    assert tau["mean"].tolist() == pytest.approx([0.42829, 0.46007, 0.48127], abs=1e-4)
    assert "7 traces of rain" in cli("report", stored).out


def test_fitted_margins_of_format_3_keep_their_numbers(cli):
    """A seasonal margin with zeros, and a GARCH one."""

    def first(*options):
        stored = ROOT / "tests/fixtures/format-3-margins"
        record = cli("predict", stored, *options, "--format", "json").records[0]
        return [record[name] for name in ("mean", "lower", "upper")]

    past = first("--event", "rain > 2, change > 1", "--step", "2002-Q2")
    assert past == pytest.approx([0.019315, 0.009946, 0.033193], rel=1e-3)
    future = first("--event", "change < -2", "--ahead", 1)
    assert future == pytest.approx([0.029253, 0.005678, 0.102215], rel=1e-3)
    level = first("--of", "rain", "--return-period", 10)
    assert level == pytest.approx([20.499, 12.902, 47.199], rel=1e-3)
