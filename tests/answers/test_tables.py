import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, ROOT, posterior, table, write_panel

import rotcop_cli


def test_tables_summarise_the_stored_draws(cli, fitted):
    draws = posterior(fitted)
    for name, values in {
        "weights": draws["pi"],
        "theta": draws["theta"],
        "tail": draws["pi"] * 2 ** (-1 / draws["theta"]),
    }.items():
        found = table(cli, fitted, name)
        np.testing.assert_allclose(
            found["mean"], values.mean(axis=(0, 1), dtype=float).ravel(), rtol=1e-5
        )
        np.testing.assert_allclose(
            found["upper"], np.quantile(values, 0.975, axis=(0, 1)).ravel(), rtol=1e-5
        )
    assert found.loc[5, ["time", "component", "corner"]].tolist() == [
        "2017-02",
        "01",
        "pm25 low, o3 high",
    ]


def test_tau_and_rho_stand_beside_the_sample_values(cli, fitted):
    steps = pd.read_csv(fitted.parent / "panel.csv").groupby("month")
    for name, measure in (("tau", stats.kendalltau), ("rho", stats.spearmanr)):
        found = table(cli, fitted, name)
        np.testing.assert_allclose(
            found["empirical"], [measure(s.pm25, s.o3).statistic for _, s in steps]
        )
        np.testing.assert_allclose(found["mean"], found["empirical"], atol=0.12)
        assert set(found["pair"]) == {"pm25:o3"}


@pytest.mark.parametrize("rows", [9, 19, 29, 45])
def test_the_empirical_extremes_are_a_share(tmp_path, rows):
    """With 19 rows, two lie within 10% of an end, which is more than a tenth of them."""
    frame = pd.read_csv(write_panel(tmp_path / "panel.csv", units=rows))
    frame["o3"] = frame.pm25 + np.where(frame.index % rows == frame.pm25[:rows].argmax(), -100, 0)
    config = {"data": {"time": "month", "columns": ["pm25", "o3"]}, "sampler": QUICK}
    found = rotcop_cli.fit(config, frame, out=tmp_path / "run").table("extremes")
    ranks = frame.groupby("month")[["pm25", "o3"]].rank() / (rows + 1)
    high = (ranks >= 0.9 - 1e-9).assign(month=frame.month).query("pm25")
    assert found.query("component == '11'").empirical.tolist() == (
        high.groupby("month").o3.mean().tolist()
    )
    assert (found.empirical.min(), found.empirical.max()) == (0, 1)


def test_extremes_are_blank_only_where_a_tie_hides_much_of_the_level(tmp_path):
    x = np.arange(60.0)
    steps = [
        np.where(x == 6, 5, x),  # two rounded values, on either side of the level
        np.maximum(x, 9),  # a floor that holds all of it
        np.where((x > 1) & (x < 12), 2, x),  # a tie that holds two thirds of it
    ]
    frame = pd.DataFrame({"t": np.repeat([1, 2, 3], 60), "x": np.ravel(steps)})
    frame["y"] = np.random.default_rng(0).normal(frame.x, 20)
    config = {"data": {"time": "t", "columns": ["x", "y"]}, "sampler": QUICK}
    found = rotcop_cli.fit(config, frame, out=tmp_path).table("extremes")
    blank = found[found["mean"].isna()]
    assert list(zip(blank.time, blank.component, strict=True)) == [
        (t, corner) for t in (2, 3) for corner in ("00", "01")
    ]


def test_the_example_has_no_blank_extremes(cli):
    cli("init", ROOT / "docs/example/stations.csv", "-o", "demo.yaml")
    cli("fit", "demo.yaml", "--out", "run", "--set", "sampler={chains: 1, warmup: 20, draws: 10}")
    assert table(cli, "run", "extremes")["mean"].notna().all()
