"""What a run keeps of its summaries: that it is reused, and that it never changes an answer."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from support import ROOT, write_config, write_panel

import rotcop_cli
from rotcop_cli.answers import measures
from rotcop_cli.cli import terminal
from rotcop_cli.store import summaries
from rotcop_cli.store.summaries import Summaries, name_of

FOLDER = ".rotcop-summaries"
VINE = "rotcop_cli.models.flexible.draws.VineDraws"
HEAVY = ("concordance", "extremes", "sample", "probability", "corrections", "tail", "parameters")
EVENT = "x > 80%, y > 80%"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    x, y, z = np.random.default_rng(0).normal(size=(3, 360))
    frame = pd.DataFrame({"t": np.arange(360) // 120, "x": x, "y": x + y, "z": x + y + z})
    config = {"data": {"time": "t", "columns": list("xyz")}, "sampler": {"chains": 2, "draws": 30}}
    return rotcop_cli.fit(config, frame, out=tmp_path_factory.mktemp("kept"), jobs=1).paths[0]


@pytest.fixture
def run(cli, stored):
    return shutil.copytree(stored, "run", ignore=shutil.ignore_patterns(FOLDER))


def without_draws():
    return mock.patch.multiple(VINE, **dict.fromkeys(HEAVY, mock.Mock(side_effect=AssertionError)))


@pytest.mark.parametrize(
    "command",
    [
        ["report"],
        ["report", "--table", "extremes", "--level", "0.05", "--format", "csv"],
        ["report", "--table", "check", "--format", "json"],
        ["predict", "--by", "all", "--event", EVENT],
        ["predict", "--format", "json", "--ahead", "2", "--event", EVENT],
        ["predict", "--format", "csv", "--ahead", "2"],
        pytest.param(["report", "--format", "html"], marks=pytest.mark.slow),
    ],
    ids=" ".join,
)
def test_a_second_call_says_the_same_without_the_draws(cli, run, command):
    command = [command[0], run, *command[1:]]
    first = cli(*command)
    with without_draws():
        assert cli(*command).out == first.out


def test_another_question_gets_its_own_answer(cli, run):
    options = [[], ["--seed", 2], ["--level", 0.05]]
    said = [cli("predict", run, "--ahead", 1, "--format", "csv", *own).out for own in options]
    assert len(set(said)) == len(options)
    assert name_of(np.arange(2000.0)) != name_of(
        np.arange(2000.0) + 1e-9 * (np.arange(2000) == 900)
    )


def test_one_step_is_computed_alone_and_is_not_kept_as_all(cli, run):
    results = rotcop_cli.load(run)
    label = results.table("weights").time.iloc[-1]
    alone = cli("report", run, "--table", "extremes", "--step", label, "--format", "csv").out
    whole = cli("report", run, "--table", "extremes", "--format", "csv").out
    assert whole.splitlines()[-12:] == alone.splitlines()[1:]
    assert results.table("extremes")["mean"].notna().all()


def test_a_new_fit_keeps_its_check_and_drops_the_old_summaries(cli, monkeypatch):
    write_panel(Path("panel.csv"))
    config = write_config(Path("own.yaml"), model={"kind": "flexible"})
    cli("fit", config, "--out", "run")
    with without_draws():
        cli("report", "run", "--table", "check")
    old = cli("report", "run", "--table", "tau").out

    monkeypatch.setattr(measures, "MANY_COPULAS", 1)
    cli("fit", config, "--out", "run", "--force", "--set", "seed=9")
    with without_draws():
        cli("report", "run")
        new = cli("report", "run", "--table", "tau").out
    shutil.rmtree(Path("run", FOLDER))
    assert old != new == cli("report", "run", "--table", "tau").out


def test_what_is_stale_or_damaged_is_made_anew(tmp_path, monkeypatch):
    def got(fit, value):
        return Summaries(tmp_path / "kept", fit).get("x", lambda: {"x": np.full(99, value)})["x"][0]

    assert [got("one", 1), got("one", 2), got("other", 3)] == [1, 1, 3]
    monkeypatch.setattr(summaries, "_code", lambda: "a later release")
    assert got("other", 4) == 4
    (file,) = (tmp_path / "kept").iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:-40], whole.replace(np.int64(4).tobytes(), b"\5" + bytes(7), 1)):
        file.write_bytes(damaged)
        assert got("other", 6) == 6


def test_a_file_that_would_run_code_is_not_loaded(tmp_path):
    kept = Summaries(tmp_path, "fit")
    kept.save("x", {"x": np.array([{"needs": "pickle"}])})
    assert kept.load("x") is None


def test_a_run_that_cannot_be_written_to_still_reports(cli, run):
    Path(run, FOLDER).write_text("in the way")
    assert "Kendall" in cli("report", run, "--table", "tau").out
    assert Path(run, FOLDER).read_text() == "in the way"


def test_a_run_of_an_earlier_format_is_left_as_it_is(cli):
    shutil.copytree(ROOT / "tests/fixtures/format-2-pair", "old")
    before = sorted(Path("old").rglob("*"))
    cli("report", "old", "--table", "tau")
    assert sorted(Path("old").rglob("*")) == before


def test_long_work_shows_its_progress_apart_from_the_answer(cli, run, monkeypatch):
    monkeypatch.setattr(terminal, "_FIRST_LINE_SECONDS", 0)
    report, chance = cli("report", run, "--table", "tau"), cli("predict", run, "--event", EVENT)
    assert "Summarising: 1 of" in report.err
    assert "Steps: 1 of" in chance.err
    assert " of " not in report.out.splitlines()[0]
