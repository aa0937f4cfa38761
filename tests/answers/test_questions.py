"""Pooled events, quantiles of sums, return levels and curves, against plain simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, mixture, sample

import rotcop_cli
from rotcop_cli import InputError
from rotcop_cli.answers.prediction import surface
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.reference import Reference
from rotcop_cli.margins.scaling import DOUBT
from rotcop_cli.store.run import StoredRun

SHORT = {"chains": 2, "draws": 150}
COPULA = mixture("gumbel", {"11": 1}, 1.7)
DAYS = pd.date_range("2001-01-01", "2012-12-31")


def fit(frame, out, sampler=SHORT, evaluate=(), **data):
    data = {"columns": [name for name in frame if name != data.get("time")]} | data
    config = {"data": data, "sampler": sampler, "evaluate": dict(evaluate)}
    return rotcop_cli.fit(config, frame, out=out, jobs=1)


def values(u):
    return pd.DataFrame({"x": stats.gamma(3).ppf(u[:, 0]), "y": stats.gumbel_r(5).ppf(u[:, 1])})


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """One large sample, and many rows that are simulated from its fit."""
    run = fit(values(sample(COPULA, 6000)), tmp_path_factory.mktemp("plain"))
    stored, rng, count = StoredRun(run.paths[0]), np.random.default_rng(0), 2_000_000
    u = stored.posterior.step(0).mean().sample(rng, np.zeros(count, int))
    on = (margin.on(stored.panel.occasions[:1], DOUBT) for margin in stored.panel.margins)
    draw = rng.integers(len(DOUBT), size=count)
    rows = {
        name: own.take(draw, 0 * draw).ppf(x) for name, own, x in zip("xy", on, u.T, strict=True)
    }
    return run, pd.DataFrame(rows)


@pytest.fixture(scope="module")
def storms(tmp_path_factory):
    """Weather that lasts three days. From 2007 on, y lies higher by degrees."""
    frame = values(sample(COPULA, len(DAYS))[np.arange(len(DAYS)) // 3])
    frame += np.random.default_rng(0).normal(0, 0.01, frame.shape)
    frame = frame.assign(date=DAYS, y=frame.y + np.linspace(-1, 1, len(DAYS)))
    return fit(frame, tmp_path_factory.mktemp("storms"), time="date", period="year"), frame


@pytest.mark.parametrize(
    ("event", "condition"),
    [
        ("x > 7 or y > 9", None),
        ("x > 6 and (y > 9 or y < 5)", None),
        ("x < 1 or x > 7 or y > 9", "y > 5"),
        ("x + 2*y > 27", None),
        ("y - 0.5*x < 2 or x > 9", None),
        ("x + y > 18", "x > 7"),
    ],
)
def test_alternatives_and_sums(plain, event, condition):
    run, rows = plain
    tried = rows.query(condition) if condition else rows
    found = run.probability(event, condition=condition).iloc[0]
    assert found["mean"] == pytest.approx(tried.eval(event).mean(), rel=0.06)
    assert found.lower < found["mean"] < found.upper
    shuffled = rows.assign(y=rows.y.to_numpy()[::-1])
    shuffled = shuffled.query(condition) if condition else shuffled
    assert found.independent == pytest.approx(shuffled.eval(event).mean(), rel=0.15)


@pytest.mark.parametrize(
    ("of", "level", "condition"),
    [("x + y", 0.99, None), ("0.5*x - y", 0.01, None), ("y", 0.9, "x > 8"), ("x", 0.3, None)],
)
def test_quantiles_and_the_mean_beyond(plain, of, level, condition):
    run, rows = plain
    total = (rows.query(condition) if condition else rows).eval(of)
    quantile = total.quantile(level)
    beyond = total[total > quantile if level > 0.5 else total < quantile].mean()
    found = run.predict(of=of, quantile=level, condition=condition).iloc[0]
    assert [found["mean"], found.beyond] == pytest.approx([quantile, beyond], rel=0.025)
    assert found.lower < found["mean"] < found.upper


def test_a_far_quantile_of_one_variable_is_its_margins_own(plain):
    level = plain[0].predict(of="x", return_period=100_000).iloc[0]
    found = plain[0].predict(of="x", quantile=1 - 1e-5).iloc[0]
    assert [found.lower, found.upper] == pytest.approx([level.lower, level.upper], rel=0.08)
    assert level.lower < stats.gamma(3).isf(1e-5) < level.upper


@pytest.mark.parametrize(("kind", "joint"), [("and", ","), ("or", " or")])
def test_each_point_of_a_curve_has_its_return_period(plain, kind, joint):
    curve = plain[0].predict(return_period=200, curve=kind)
    assert curve.design.sum() == 1
    assert ((curve.x_lower <= curve.x) & (curve.x <= curve.x_upper)).all()
    for x, y in curve[["x", "y"]].to_numpy()[:: len(curve) // 4]:
        chance = plain[0].probability(f"x > {x}{joint} y > {y}")["mean"][0]
        assert chance == pytest.approx(1 / 200, rel=0.1)


@pytest.mark.slow
def test_kendalls_curve_and_its_likeliest_point(plain):
    """Gumbel's copula has K(t) = t - t log(t) / theta."""
    curve = plain[0].predict(return_period=50, curve="kendall")
    u = np.array([stats.gamma(3).cdf(curve.x), stats.gumbel_r(5).cdf(curve.y)])
    t = np.exp(-(np.sum((-np.log(u)) ** 1.7, axis=0) ** (1 / 1.7)))
    assert np.median(1 - t + t * np.log(t) / 1.7) == pytest.approx(1 / 50, rel=0.2)
    logs = (
        COPULA.log_density(u.T.copy())[0]
        + stats.gamma(3).logpdf(curve.x)
        + stats.gumbel_r(5).logpdf(curve.y)
    )
    assert abs(logs.argmax() - curve.design.argmax()) <= 1


@pytest.mark.slow
def test_groups_add_up_and_count_the_rows(storms):
    run, frame = storms
    whole, met = run.probability("x > 6, y > 8", by="all").iloc[0], frame.eval("x > 6 and y > 8")
    assert (whole.rows, whole["count"], whole.missed) == (len(frame), met.sum(), False)
    for by, key in {"year": DAYS.year, "month": DAYS.month, "decade": DAYS.year // 10}.items():
        table = run.probability("x > 6, y > 8", by=by)
        assert table["count"].tolist() == met.groupby(key).sum().tolist()
        assert table.expected.sum() == pytest.approx(whole.expected, rel=0.02)
    assert run.probability("x > 6", by="season").time.tolist() == ["DJF", "MAM", "JJA", "SON"]


@pytest.mark.slow
@pytest.mark.parametrize("event", ["x > 7, y > 9", "x > 12"])
def test_the_days_of_one_storm_are_one_episode(storms, event):
    found = storms[0].probability(event, by="all").iloc[0]
    assert found.return_period * found["mean"] * 365.25 == pytest.approx(3, rel=0.2)
    assert found.return_lower < found.return_period < found.return_upper


@pytest.mark.slow
def test_a_return_level_says_its_year_and_has_its_return_period(storms):
    run, last = storms[0], storms[0].predict(of="y", return_period=[2, 100])
    first = run.predict(of="y", return_period=2, step=2001)
    assert (last.time[0], first.time[0]) == (2012, 2001)
    assert last["mean"][0] - first["mean"][0] == pytest.approx(1.8, abs=0.8)
    back = run.probability(f"y > {last['mean'][0]}", step=2012, by="all")
    assert back.return_period[0] == pytest.approx(2, rel=0.2)
    assert last.lower[1] < stats.gumbel_r(5.92).isf(3 / 36_525) < last.upper[1]


@pytest.mark.slow
def test_a_change_in_the_margins_is_not_laid_to_the_dependence(storms):
    table = (
        storms[0]
        .probability("x > 5, y > 7", compare=[(2001, 2004), (2009, 2012)])
        .set_index("part")
    )
    assert table.clear[["change", "margins", "dependence"]].tolist() == [True, True, False]
    assert table["mean"][["margins", "dependence"]].sum() == pytest.approx(table["mean"].change)
    assert table["mean"].after - table["mean"].before == pytest.approx(table["mean"].change)


@pytest.mark.slow
def test_a_change_in_the_dependence_is_dated_and_not_laid_to_the_margins(tmp_path):
    u = np.vstack([sample(mixture("gumbel", {"11": 1}, x), 2191 + (x > 2)) for x in (1.2, 2.5)])
    run = fit(values(u).assign(date=DAYS), tmp_path, time="date", period="year")
    table = run.probability("x > 5, y > 7", compare="2001:2006,2007:2012").set_index("part")
    assert table.clear[["change", "margins", "dependence"]].tolist() == [True, False, True]
    found = run.table("drivers").set_index("effect")
    assert (found.clear["break"], found.time["break"], found.clear["trend"]) == (True, 2007, False)
    assert "rises abruptly in 2007" in " ".join(run.summary().split())


@pytest.mark.slow
def test_a_missed_count_is_said(cli, storms):
    storms[1].to_csv("rows.csv", index=False)
    cli("init", "rows.csv", "--set", "data.transform=pooled", "--set", "data.period=year")
    cli("fit", "rows.yaml", "--set", f"sampler={QUICK}")
    said = cli("predict", "runs/rows", "--event", "y < 4", "--by", "year", "--format", "csv").err
    assert "The model misses the count in 20" in said


@pytest.mark.slow
@pytest.mark.parametrize("format", ["text", "markdown", "latex", "html", "csv", "json"])
def test_every_format_has_the_verdict(cli, storms, format):
    path, asked = storms[0].paths[0], ["--of", "y", "--return-period", 50]
    result = cli("predict", path, *asked, "--format", format)
    assert "Can it be trusted?" in (result.err if format in ("csv", "json") else result.out)
    if format == "json":
        assert {"return_period", "mean", "lower", "upper"} <= set(json.loads(result.out)[0])
    if format == "text":
        assert "4.2 times as long as the record" in result.out


@pytest.mark.slow
def test_figures_of_answers(storms):
    run = storms[0]
    assert [axis.get_xlabel() for axis in run.plot("return").axes[:3]] == ["x"] * 3
    assert "by year" in run.plot("event", event="x > 9, y > 11").get_suptitle()


def test_ranks_pool_events_and_sum_within_their_data(fitted):
    run = rotcop_cli.load(fitted)
    rows = StoredRun(fitted).panel.values
    found = run.probability("pm25 + o3 > 90", by="all").iloc[0]
    assert found["count"] == np.sum(rows.sum(axis=1) > 90)
    assert found.lower < found.observed < found.upper
    quantiles = run.predict(of="pm25 + o3", quantile=[0.5, 0.001], step="2017-02")
    assert quantiles.lower[0] < np.median(rows[40:80].sum(axis=1)) < quantiles.upper[0]
    assert "beyond the data" in quantiles.note[1]
    with pytest.raises(InputError, match="no fitted margins"):
        run.predict(of="o3", return_period=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"of": "x"}, "do not make one question"),
        ({"event": "x > 1", "by": "week"}, "Choose from: all, year"),
        ({"of": "x + z", "quantile": 0.1}, "no column 'z'"),
        ({"event": "x > 1", "compare": "2001:2006,2005:2012"}, "do not overlap"),
        ({"event": "x > 1", "compare": "1950:1979,2005:2012"}, "no row lies in 1950:1979"),
        ({"of": "x", "return_period": 0.001}, "no longer than the time between rows"),
        ({"of": "x", "return_period": 10, "step": 1800}, "too far outside"),
        ({"return_period": 10, "curve": "and", "pair": "x:z"}, "no pair of columns"),
    ],
)
def test_unclear_questions_are_refused(storms, asked, message):
    with pytest.raises(InputError, match=message):
        storms[0].predict(**asked)


@pytest.mark.parametrize(
    ("transform", "fair"), [("garch", True), ("pooled", False), ("rank", False)]
)
def test_a_backtest_rewards_a_volatility_that_follows_a_crisis(tmp_path, transform, fair):
    z, variance, found = stats.norm.ppf(sample(COPULA, 1304)), np.ones(2), []
    for day, shock in enumerate(z):
        found.append(np.sqrt(variance) * shock)
        variance = (0.04 if day < 1080 else 0.4) + 0.1 * found[-1] ** 2 + 0.86 * variance
    frame = pd.DataFrame(found, columns=["a", "b"]).assign(
        date=pd.bdate_range("2001-01-01", periods=1304)
    )
    forecast = {"forecast": {"last": 1, "of": "a + b", "quantile": 0.05}}
    run = fit(frame, tmp_path, QUICK, forecast, time="date", period="year", transform=transform)
    table = run.table("backtest").iloc[0]
    assert (table.rows, table.expected) == (259, pytest.approx(12.95))
    assert (table.breaches < 2 * table.expected) == fair
    assert not fair or table.p == pytest.approx(2 * stats.binom(259, 0.05).sf(table.breaches - 1))
    assert f"passed in {table.breaches} of 259 rows" in " ".join(run.summary().split())


@pytest.mark.parametrize("low", [False, True])
def test_a_level_has_the_chance_that_was_asked_for(storms, low):
    reference = Reference(Horizon(StoredRun(storms[0].paths[0]), 1, {}), None, 20)
    chances = np.outer([0.5, 1e-2, 1e-4], np.ones(20))
    found = reference.beyond(1, reference.levels(1, chances, low), low) @ reference.weights
    np.testing.assert_allclose(found, chances, rtol=1e-4)


def test_the_design_point_is_not_a_lone_spike_nor_a_point_that_is_ruled_out():
    densities = np.exp(-(((np.arange(50) - 20) / 15) ** 2))
    densities[30] = 1.05
    assert surface._broad_peak(densities) == 20
    assert surface._broad_peak(np.r_[np.zeros(5), np.linspace(1, 0, 20)]) == 5
