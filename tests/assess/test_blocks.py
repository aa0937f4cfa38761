"""Scores that leave out whole blocks of rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import rotcop_cli
from rotcop_cli.assess import blocks
from rotcop_cli.store.run import StoredRun


def test_a_block_reaches_to_both_sides_but_holds_at_most_half_of_a_step():
    bin_of, in_block = blocks.time_bins(np.arange(30).repeat(2)[::-1] * 86400, 2)
    assert (bin_of[:3].tolist(), np.flatnonzero(in_block[10]).tolist()) == (
        [29, 29, 28],
        [8, 9, 10, 11, 12],
    )
    assert blocks.time_bins(np.arange(30), 50)[1].sum(axis=1).max() == 15
    assert blocks.time_bins(np.arange(640), 20)[1].sum(axis=1).max() == 5
    assert blocks.time_bins(np.zeros(3), 5)[1].tolist() == [[True]]


@pytest.mark.parametrize(("power", "reach"), [(1, 0), (0.125, 0), (1, 1)])
def test_the_penalty_is_near_that_of_true_refits(power, reach):
    """The mean of normal rows, under a flat prior, where the rows of a day are alike."""
    rng, day = np.random.default_rng(0), np.arange(30).repeat(10)
    days = (
        np.convolve(rng.normal(size=30 + reach), np.ones(1 + reach), "valid") / (1 + reach) ** 0.5
    )
    y = 0.9 * days[day] + 0.4 * rng.normal(size=300)
    normals = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    logs = stats.norm.logpdf(y, (y.mean() + normals / np.sqrt(300 * power))[:, None])
    bin_of, in_block = blocks.time_bins(day, reach)
    found = blocks.penalties((logs @ np.eye(30)[bin_of])[None], np.array([power]), bin_of, in_block)

    rests = [y[abs(day - d) > reach] for d in day]
    means, spreads = np.transpose([(x.mean(), (1 + 1 / len(x) / power) ** 0.5) for x in rests])
    true = special.logsumexp(logs, axis=0) - np.log(4000) - stats.norm.logpdf(y, means, spreads)
    assert found.sum() == pytest.approx(true.sum(), rel=0.1)


def stations(common, seed=0):
    rng, days = np.random.default_rng(seed), pd.date_range("2020-01-01", "2020-12-31")
    shared, own = rng.normal(size=(2, len(days), 1)), rng.normal(size=(2, len(days), 10))
    a, b = (np.sqrt(common) * shared + np.sqrt(1 - common) * own).reshape(2, -1)
    return pd.DataFrame({"date": days.repeat(10), "x": a, "y": 0.5 * a + np.sqrt(0.75) * b})


CONFIG = {
    "data": {"time": "date", "period": "month", "columns": ["x", "y"]},
    "sampler": {"chains": 2, "draws": 150},
}


@pytest.mark.slow
def test_the_ranking_does_not_prefer_a_fit_that_follows_each_days_noise(tmp_path):
    config = CONFIG | {"grid": {"model.rows": ["auto", "independent"]}}
    results = rotcop_cli.grid(config, stations(0.9), out=tmp_path, jobs=1)
    assert results.table("ranking").model.tolist() == ["rows=auto", "rows=independent"]
    by_single_rows = results.table("runs").set_index("model.rows").elpd_loo
    assert by_single_rows["independent"] > by_single_rows["auto"]
    assert "without all rows of its time" in " ".join(results.summary().split())


def test_independent_rows_keep_the_papers_lpml(tmp_path):
    settings = {"sampler.keep_log_likelihood": True}
    results = rotcop_cli.fit(CONFIG, stations(0), out=tmp_path, settings=settings, jobs=1)
    logs = StoredRun(results.paths[0]).file.read("log_likelihood/u").reshape(300, -1).astype(float)
    lpml = -np.log(np.exp(-logs).mean(axis=0)).sum()
    assert results.table("runs").lpml[0] == pytest.approx(lpml, abs=0.01)
