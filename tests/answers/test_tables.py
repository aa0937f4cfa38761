import numpy as np
import pandas as pd
from scipy import stats
from support import posterior, table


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
