"""Steps of a long record that share a copula."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import panel_from

import rotcop_cli
from rotcop_cli.models.flexible.knots import Knots, choose
from rotcop_cli.store.run import StoredRun

DAYS = pd.date_range("1991-01-01", "2020-12-31")
MONTH = np.asarray(12 * (DAYS.year - 1991) + DAYS.month - 1)


def record(tau, days=DAYS, memory=0):
    z, rho = np.random.default_rng(0).standard_normal((2, len(days))), np.sin(np.pi / 2 * tau)
    z = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], z)
    return pd.DataFrame(
        {"date": days, "x": 9 + z[0], "y": 9 + rho * z[0] + np.sqrt(1 - rho**2) * z[1]}
    )


@pytest.mark.parametrize(
    ("tau", "period", "expected"),
    [
        (0.3 + 0.25 * np.cos(np.pi * MONTH / 6), "month", Knots(12, 4)),
        (0.3 + 0.3 * np.sin(MONTH / 16), "month", Knots(1, 4)),
        (np.random.default_rng(1).uniform(0, 0.6, 360)[MONTH], "month", Knots(12)),
        (0.3 + 0.25 * np.cos(np.pi * MONTH / 6), "day", Knots(1, 40)),
        (0.3, "quarter", Knots(4)),
    ],
)
def test_knots_are_as_few_as_the_variation_allows(tau, period, expected):
    panel = panel_from(record(tau), time="date", period=period)
    assert choose(panel.observations, panel.timeline.season) == expected


@pytest.mark.parametrize("memory", [0.6, 0.8])
def test_memory_counts_in_the_rows_worth_and_is_told_from_variation(memory):
    def rows(tau):
        return panel_from(record(tau, memory=memory), time="date", period="month").observations

    steady, lags = rows(0.3), abs(np.arange(-29, 30))
    of_a_month = np.sum((1 - lags / 30) * memory ** (2 * lags))
    assert steady.order.pair_effect(*steady.u.T) == pytest.approx(of_a_month, rel=0.2)
    assert choose(steady, 12).seasons > 1
    assert choose(rows(np.random.default_rng(1).uniform(0, 0.6, 360)[MONTH]), 12).seasons == 1


def test_ranks_keep_a_knot_for_each_step():
    panel = panel_from(record(0.3), time="date", period="month", transform="rank")
    assert choose(panel.observations, 12) == Knots(12)


@pytest.mark.slow
@pytest.mark.parametrize("period", ["month", "day"])
def test_a_fit_on_knots_follows_the_season_and_forecasts_it(tmp_path, period):
    days, tau = DAYS[:6000], 0.3 + 0.25 * np.cos(np.pi * MONTH[:6000] / 6)
    config = {"data": {"time": "date", "period": period, "columns": ["x", "y"]}}
    config["evaluate"] = {"forecast": {"last": 3}}
    run = rotcop_cli.fit(config, record(tau, days), out=tmp_path, jobs=1)
    stored, table = StoredRun(tmp_path), run.table("tau")
    truth = pd.Series(tau).groupby(MONTH[:6000] if period == "month" else days).mean().to_numpy()
    assert stored.posterior.fit.pooled("pi").shape[1] < 0.6 * len(table)
    assert ((table.lower < truth) & (truth < table.upper)).mean() > 0.85
    assert run.verdict.trusted
    assert "share one copula" in " ".join(run.summary().split())

    scores = stored.file.read("gof/row_lppd")
    for t in (0, 100, 196):
        rows = stored.panel.rows(t)
        logs = stored.posterior.step(t).log_density(stored.panel.u[rows])
        np.testing.assert_allclose(scores[rows], np.log(np.exp(logs).mean(axis=0)), atol=0.03)
    ahead = run.predict(72, table="tau")["mean"].to_numpy()
    if period == "month":
        assert np.corrcoef(ahead, np.cos(np.pi * (len(table) + np.arange(72)) / 6))[0, 1] > 0.9
    else:
        assert 1 < len(set(ahead)) < 6
