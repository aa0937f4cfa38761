"""One suite that every listed kind passes, through the commands alone."""

import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_same_draws, interrupt, posterior, table, write_config, write_panel

import rotcop_cli
from rotcop_cli import models
from rotcop_cli.answers.tables import TABLES
from rotcop_cli.cli import process

SAMPLER = {"chains": 2, "warmup": 70, "draws": 50, "thin": 2}
FOR_ALL = {"extremes", "drivers", "tail", "tau", "rho", "check", "convergence"}
ONLY_PAIRS = {"gaussian"}
OF_THREE = [
    pytest.param((k, 3), marks=pytest.mark.slow) for k in models.KINDS if k not in ONLY_PAIRS
]


@pytest.fixture(scope="module", params=[*((kind, 2) for kind in models.KINDS), *OF_THREE], ids=str)
def run(request, tmp_path_factory):
    """All columns rise together for three months, and then the last one turns against them."""
    (kind, m), folder = request.param, tmp_path_factory.mktemp("kind")
    write_panel(folder / "panel.csv", "abc"[:m])
    config = write_config(folder / "c.yaml", "abc"[:m], model={"kind": kind}, sampler=SAMPLER)
    assert process.run(["fit", str(config), "--out", str(folder / "run")]) == 0
    return folder / "run"


@pytest.mark.parametrize("kind", ONLY_PAIRS)
def test_a_kind_for_pairs_refuses_three_columns(cli, kind):
    write_panel(Path("panel.csv"), "abc")
    config = write_config(Path("c.yaml"), "abc", model={"kind": kind})
    assert "takes 2 columns" in cli("fit", config, status=2).err


def test_the_fit_finds_the_dependence(cli, run):
    tau = table(cli, run, "tau").query("time < '2017-04'")
    assert tau["mean"].between(0.3, 0.8).all()  # the truth is 0.6
    assert table(cli, run, "runs").lpml[0] > 30
    assert "Expected memory" in cli("check", run / "config.yaml").out


def test_it_resumes_to_the_same_draws(cli, run, monkeypatch):
    arguments = (run / "config.yaml", "--out", "again")
    for saves in (30, 90):  # in the warm-up, and after it
        interrupt(cli, monkeypatch, saves, *arguments, "--jobs", 2)
        assert table(cli, "again", "runs").status[0] == "partial"
    assert "Resuming" in cli("fit", *arguments, "--jobs", 1).err
    assert_same_draws(run, "again")
    assert not list(Path("again").glob("checkpoint-*"))


def test_arviz_opens_its_store(cli, run):
    shutil.copy(run / "run.h5", "copy.h5")
    data = az.from_netcdf("copy.h5")
    stored = [data[group] for group in data if group.startswith("posterior")]
    assert sum(len(group.data_vars) for group in stored) == len(posterior(run)) > 0
    assert all(group.sizes["time"] == 6 and group.sizes["draw"] == 50 for group in stored)


@pytest.mark.parametrize("name", TABLES)
def test_every_table_is_given_or_refused_with_a_reason(cli, run, name):
    result = cli("report", run, "--table", name, "--format", "json", status=None)
    if result.status:
        assert (result.status, name in FOR_ALL, str(run) in result.err) == (2, False, True)
        return
    found = pd.DataFrame(result.records)
    assert len(found)
    if "mean" in found:
        found = found[found.get("effect", found["mean"]) != "season"]  # six months show none
        assert np.isfinite(found[["mean", "lower", "upper"]]).all(axis=None)
        assert (found.lower <= found.upper).all()


@pytest.mark.slow
def test_every_figure_and_the_report(cli, run):
    drawn = [Path(line) for line in cli("plot", run, "--format", "svg", "-o", "out").out.split()]
    assert {"extremes", "chi", "tau", "rho", "density", "check", "traces", "tuning"} <= {
        file.stem for file in drawn
    }
    assert all("</svg>" in file.read_text() for file in drawn)
    assert "Can it be trusted?" in cli("report", run).out


def test_it_predicts(cli, run):
    def predict(*arguments):
        return pd.DataFrame(cli("predict", run, *arguments, "--format", "json").records)

    ahead = predict("--ahead", 2)
    assert set(ahead.time) == {"2017-07", "2017-08"}
    assert {"tau", "rho", "tail"} <= set(ahead.table)
    assert predict("--rows", 5).a.between(0, 1).sum() == 5
    rows = predict("--rows", 500, "--step", "2017-02")
    assert rows.a.corr(rows.b, "kendall") > 0.35
    Path("new.csv").write_text("month,a,c\n2017-02,12,12\n2017-02,70,70\n")
    low, high = predict("--given", "new.csv", "--column", "b")["mean"]
    assert low + 15 < high


def test_its_copula_agrees_with_itself_and_with_events(run):
    results = rotcop_cli.load(run)
    for step in ("2017-02", "2017-08"):
        copula = results.copula(step)
        u, m = copula.rvs(40_000, random_state=1), len(copula.columns)
        corners = np.array([[0.3, 0.5, 0.8], [0.1, 1, 0.2]])[:, :m]
        np.testing.assert_allclose(
            copula.cdf(corners), (u[:, None] < corners).all(2).mean(0), atol=0.01
        )
        # Rows weighted by 1 / pdf are uniform. A grid would miss the ridges of a forecast.
        inside = ((u[:5000] > 0.3) & (u[:5000] < 0.7)).all(axis=1)
        weights = np.r_[1 / copula.pdf(u[:5000][inside]), np.zeros(np.sum(~inside))]
        assert weights.mean() == pytest.approx(0.4**m, abs=4 * stats.sem(weights))
        event = f"a > 80%, {copula.columns[-1]} > 60%"
        seen = np.mean((u[:, 0] > 0.8) & (u[:, -1] > 0.6))
        assert results.probability(event, step=step)["mean"][0] == pytest.approx(seen, abs=0.008)


def test_it_simulates_open_columns_given_the_others(run):
    results = rotcop_cli.load(run)
    made = results.predict(
        given=pd.DataFrame({"b": [0.85]}), rows=2400, step="2017-02", scale="unit"
    )
    u = results.copula("2017-02").rvs(240_000, random_state=1)
    assert (made.b == 0.85).all()
    assert stats.ks_2samp(made.a, u[abs(u[:, 1] - 0.85) < 0.02, 0]).pvalue > 0.001


def test_it_is_swept_and_evaluated(cli, run):
    asked = ("--set", "evaluate={forecast: {last: 1}, holdout: {train: 30}}", "--jobs", 1)
    cli("grid", run / "config.yaml", "--set", "grid={seed: [1]}", *asked, "--out", "sweep")
    (found,) = table(cli, "sweep", "runs").itertuples()
    assert (found.status, np.isfinite(found.lps), found.mse < 0.08) == ("complete", True, True)
    assert_same_draws(run, found.path)
