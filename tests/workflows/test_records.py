"""Whole studies under fitted margins: a daily record, annual maxima, returns and one sample."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from support import QUICK, mixture, sample

import rotcop_cli
from rotcop_cli import InputError, models
from rotcop_cli.store.run import StoredRun

DAYS = pd.date_range("2011-01-01", "2018-12-31")
YEARS = np.arange(len(DAYS) + 365) / 365.25
LEVEL = 10 - 6 * np.cos(2 * np.pi * YEARS) + 0.4 * YEARS
COPULA = mixture("gumbel", {"11": 1}, 1.6)
SHORT = {"chains": 2, "draws": 150}


def record():
    u = sample(COPULA, len(DAYS))
    rain = stats.gamma(0.9, scale=5).ppf((u[:, 0] - 0.5).clip(0) * 2).round(1)
    return pd.DataFrame(
        {"date": DAYS, "rain": rain, "sea": LEVEL[: len(DAYS)] + stats.gumbel_r.ppf(u[:, 1])}
    )


def fit(frame, out, sampler=SHORT, model=(), evaluate=(), **data):
    data = {"columns": [name for name in frame if name != data.get("time")]} | data
    config = {"data": data, "sampler": sampler, "model": dict(model), "evaluate": dict(evaluate)}
    return rotcop_cli.fit(config, frame, out=out, jobs=1)


def said(results):
    return " ".join(results.summary().split())


@pytest.fixture(scope="module")
def daily(tmp_path_factory):
    return fit(record(), tmp_path_factory.mktemp("daily"), time="date", period="year")


@pytest.mark.parametrize(("year", "rain", "sea"), [(2014, 5, 18), (2018, 45, 26), (2019, 20, 22)])
def test_an_events_interval_holds_the_truth_also_beyond_the_data_and_ahead(daily, year, rain, sea):
    level = LEVEL[(year - 2011 <= YEARS) & (year - 2010 > YEARS)]
    lower = np.column_stack(
        [
            np.full(len(level), 0.5 + stats.gamma(0.9, scale=5).cdf(rain + 0.05) / 2),
            stats.gumbel_r.cdf(sea - level),
        ]
    )
    truth = COPULA.probability(np.zeros(len(level), int), lower, np.ones(lower.shape)).mean()
    found = daily.probability(f"rain > {rain}, sea > {sea}", step=year).iloc[0]
    assert found.lower < truth < found.upper
    assert truth < 0.01 or found.upper < 2 * found.lower


def test_a_percentage_is_that_of_the_time_of_year_and_a_tie_keeps_its_share(daily):
    assert daily.probability("sea > 90%")["mean"].tolist() == pytest.approx([0.1] * 8)
    assert daily.probability("rain <= 10%")["mean"].tolist() == pytest.approx([0.5] * 8, abs=0.04)


def test_simulated_rows_of_a_future_step_follow_its_margins(daily):
    rows = daily.predict(rows=20_000)
    assert (rows.time[0], rows.scale[0], rows.rain.min()) == (2019, "original", 0)
    assert rows.sea.mean() == pytest.approx(LEVEL[len(DAYS) :].mean() + np.euler_gamma, abs=0.2)
    assert rows.rain.max() > record().rain.max()


def test_given_rows_use_their_own_dates(daily):
    given = pd.DataFrame({"date": ["2018-01-01", "2018-07-01", "2018-07-01"], "rain": [0, 0, 30]})
    found, made = daily.predict(given=given), daily.predict(given=given[:2], rows=300)
    assert found["mean"][1] - found["mean"][0] == pytest.approx(12.2, abs=0.5)
    assert found["q0.5"][2] > found["q0.975"][1]
    np.testing.assert_allclose(made.groupby("row").sea.mean(), found["mean"][:2], atol=0.2)


def test_without_a_date_the_given_value_tells_the_season(daily):
    found = daily.predict(given=pd.DataFrame({"sea": [7.0, 13.0, 24.0]}), step=2018)
    assert found["mean"][0] < found["mean"][1] < found["mean"][2] / 2


@pytest.mark.slow
def test_findings_say_what_they_are_about(daily):
    assert "top tenth for the time of year" in said(daily)
    assert re.search(r"level of sea itself rises.* by (2\.[6-9]|3\.0)", said(daily))
    assert "level of rain" not in said(daily)
    assert not daily.table("margins").missed.any()
    assert len(daily.plot("margins").axes) == 6
    assert len(daily.plot("chi").axes) == 2


def test_one_sample_never_speaks_of_steps(cli):
    u = sample(COPULA, 800)
    pd.DataFrame({"loss": stats.lognorm(1).ppf(u[:, 0]), "cost": u[:, 1] ** 3}).to_csv(
        "claims.csv", index=False
    )
    cli("init", "claims.csv")
    text = cli("check", "claims.yaml").out + cli("fit", "claims.yaml").out
    text += cli("report", "runs/claims").out + cli("report", "runs/claims", "--table", "tau").out
    text += cli("predict", "runs/claims", "--event", "loss > 60, cost > 0.9").out
    assert not re.search(r"\bsteps?\b|season|trend|chang", text.replace("tenth", ""))
    theta = re.search(r"is Gumbel, with theta (\S+\d)", " ".join(text.split()))
    assert float(theta[1]) == pytest.approx(1.6, abs=0.12)
    assert "nothing comes after" in cli("predict", "runs/claims", "--ahead", 1, status=2).err
    assert len(cli("predict", "runs/claims", "--rows", 5, "--format", "csv").out.split()) == 6
    with pytest.raises(InputError, match="Choose from: chi, corners, density, margins, check"):
        rotcop_cli.load("runs/claims").plot("extremes")


@pytest.mark.slow
def test_annual_maxima_have_a_step_each(cli):
    u = sample(COPULA, 60)
    pd.DataFrame(
        {
            "Year": range(1961, 2021),
            "a": stats.gumbel_r.ppf(u[:, 0]),
            "b": stats.gumbel_r.ppf(u[:, 1]),
        }
    ).to_csv("maxima.csv", index=False)
    assert cli("init", "maxima.csv").err.count("extreme value distribution") == 2
    run = rotcop_cli.fit("maxima.yaml", jobs=1)
    tau = run.table("tau")
    assert run.verdict.trusted
    assert len(tau) == 60
    assert ((tau.lower < 0.375) & (tau.upper > 0.375)).all()


@pytest.mark.slow
def test_returns_lead_with_joint_losses(tmp_path):
    z = stats.t(6).ppf(sample(mixture("gumbel", {"00": 0.45, "11": 0.55}, 2), 1000))
    frame = pd.DataFrame(z / 100, columns=["a", "b"]).assign(
        date=pd.bdate_range("2020-01-01", periods=1000)
    )
    run = fit(frame, tmp_path, time="date", period="year")
    assert "losses come together: when a is in its bottom tenth" in said(run).split(" Kendall")[0]
    assert run.probability("a < -0.02, b < -0.02", ahead=1).lower[0] > 0


@pytest.mark.slow
def test_a_cross_section_says_how_much_lies_between_its_stations(tmp_path):
    rng = np.random.default_rng(0)
    climate = np.tile(rng.normal(size=30) * 2, 12)
    frame = pd.DataFrame({"t": np.arange(360) // 30, "station": np.arange(360) % 30})
    frame = frame.assign(x=climate + rng.normal(size=360), y=rng.normal(size=360) - climate)
    text = said(fit(frame, tmp_path, time="t", unit="station", columns=["x", "y"]))
    assert "tenth of the stations" in text
    assert re.search(
        r"(9\d|100)% of the dependence of x and y lies between them: tau is -0\.[89]", text
    )


def test_check_names_a_lag(cli):
    frame = record()[:1000]
    frame.assign(rain=frame.rain.shift(-2)).to_csv("late.csv", index=False)
    cli("init", "late.csv")
    assert "set data.lag: {rain: 2}" in " ".join(cli("check", "late.yaml").out.split())
    assert "data.lag" not in cli("check", "late.yaml", "--set", "data.lag.rain=2").out


@pytest.mark.slow
def test_an_evaluation_fits_its_margins_without_the_rows_that_it_scores(tmp_path):
    frame, scores = record()[:1461], []
    for name, shift in (("same", 0), ("moved", 30)):
        own = frame.assign(sea=frame.sea + shift * (frame.date >= "2014-12-31"))
        run = fit(
            own, tmp_path / name, QUICK, (), {"forecast": {"last": 1}}, time="date", period="year"
        )
        stored = StoredRun(run.paths[0])
        order = np.argsort(stored.panel.times[stored.panel.rows(3)])
        scores.append(
            np.array([stored.evaluated("forecast")[0][k] for k in ("rows", "margins")])[:, order]
        )
    np.testing.assert_allclose(scores[0][:, :-1], scores[1][:, :-1])
    assert scores[1][1, -1] < scores[0][1, -1] - 5


@pytest.mark.slow
def test_different_margins_are_ranked_together_only_by_their_joint_forecasts(cli):
    record()[:1461].to_csv("rows.csv", index=False)
    data = {"path": "rows.csv", "time": "date", "period": "year", "columns": ["rain", "sea"]}
    config = {"data": data, "sampler": QUICK, "evaluate": {"forecast": {"last": 1}}}
    Path("c.yaml").write_text(
        yaml.safe_dump(config | {"grid": {"data.transform": ["pooled", "seasonal"]}})
    )
    results = rotcop_cli.grid("c.yaml", jobs=2)
    assert results.table("ranking")["rank"].tolist() == [1, 1]
    joint = results.table("joint")
    assert joint[["model", "verdict"]].to_numpy().tolist() == [
        ["transform=seasonal", "best"],
        ["transform=pooled", "worse"],
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", models.KINDS)
@pytest.mark.parametrize("period", ["quarter", "all", "day"])
def test_every_kind_takes_fitted_margins(tmp_path, kind, period):
    frame = record()[: 60 if period == "day" else 400].assign(
        rain=lambda f: f.rain + np.arange(len(f)) % 7 / 9
    )
    holdout = {"holdout": {"folds": 2}} if period == "quarter" else {}
    run = fit(frame, tmp_path, QUICK, {"kind": kind}, holdout, time="date", period=period)
    chances = run.probability("rain > 3, sea > 6")
    assert chances["mean"].between(0, 1).all()
    assert chances["mean"].mean() > chances.independent.mean()
    assert "Kendall's tau" in said(run)
    assert not holdout or 0 < run.table().mse[0] < 0.1
