from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from support import table


def test_simulated_rows_come_in_original_units_where_there_are_any(cli, fitted):
    rows = pd.DataFrame(
        cli("predict", fitted, "--rows", 4000, "--step", "2017-05", "--format", "json").records
    )
    seen = pd.read_csv(fitted.parent / "panel.csv").query("month == '2017-05'")
    assert rows.pm25.median() == pytest.approx(seen.pm25.median(), rel=0.1)
    expected = table(cli, fitted, "tau", "--step", "2017-05")["mean"][0]
    assert stats.kendalltau(rows.pm25, rows.o3).statistic == pytest.approx(expected, abs=0.03)
    (future,) = cli("predict", fitted, "--rows", 1, "--step", "2018-01", "--format", "json").records
    assert (future["time"], future["scale"]) == ("2018-01", "unit")
    assert 0 < future["o3"] < 1


def test_one_column_given_the_others(cli, fitted):
    Path("new.csv").write_text(
        "month,pm25,o3\nJan 2017,12,\nJan 2017,70,\nJun 2017,12,\nJun 2017,NA,\n"
    )
    low, high, opposite, unknown = cli(
        "predict", fitted, "--given", "new.csv", "--format", "json"
    ).records
    assert 10 < low["q0.025"] < low["q0.5"] < low["q0.975"] < 90
    assert low["mean"] < 20 < 45 < min(high["mean"], opposite["mean"])
    assert (low["column"], low["scale"], unknown["mean"]) == ("o3", "original", None)
    assert (
        "between 0 and 1"
        in cli("predict", fitted, "--given", "new.csv", "--step", "2017-07", status=2).err
    )


def test_simulations_are_independent_between_steps_and_runs_and_can_be_repeated(cli, config):
    cli("fit", config, "--out", "one")
    cli("fit", config, "--out", "other", "--set", "prior.a=2")
    Path("new.csv").write_text("pm25\n30\n")
    for more in ([], ["--given", "new.csv"]):

        def o3(run, step, *options, more=more):
            asked = ("predict", run, "--rows", 2000, "--step", step, "--format", "json")
            return pd.DataFrame(cli(*asked, *more, *options).records).o3

        first = o3("one", "2017-01")
        assert first.equals(o3("one", "2017-01"))
        others = o3("one", "2017-02"), o3("other", "2017-01"), o3("one", "2017-01", "--seed", 7)
        assert max(abs(first.corr(other, "spearman")) for other in others) < 0.1


def test_a_step_too_far_ahead_is_refused_for_that(cli, fitted):
    said = " ".join(cli("predict", fitted, "--rows", 1, "--step", "2200-01", status=2).err.split())
    assert "1,000" in said
    assert "There is no step" not in said
