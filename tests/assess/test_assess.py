"""Diagnostics and scores, against ArviZ, SciPy and their definitions."""

from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pytest
from scipy import signal, stats
from scipy.special import logsumexp
from support import mixture, sample

from rotcop_cli.assess import comparison, convergence, empirical, scores


def chains(seed, phi, shape):
    return signal.lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=shape), axis=1)


@pytest.mark.parametrize(
    "draws",
    [
        chains(0, 0.9, (4, 500)),
        chains(1, -0.5, (2, 301)),
        chains(2, 0.5, (4, 200)) + np.arange(4)[:, None],
        chains(3, 0.0, (4, 200)) * np.arange(1, 5)[:, None],
        chains(4, 0.7, (3, 400)).round(),
        chains(5, 0.999, (4, 12)),
        np.float32(1 + 1e-6 * chains(6, 0.5, (4, 256))).astype(float) * [[1], [-1], [1], [-1]],
    ],
)
def test_ess_and_rhat_are_those_of_arviz(draws):
    ess, rhat = convergence.ess_and_rhat(draws[..., None])
    assert ess[0] == pytest.approx(az.ess(draws, method="bulk"), rel=1e-6)
    assert rhat[0] == pytest.approx(az.rhat(draws), rel=1e-6)


def test_a_screen_passes_just_what_the_full_diagnosis_does(monkeypatch):
    monkeypatch.setattr(convergence, "_VALUES_AT_ONCE", 3000)
    draws = {"quick": chains(0, 0.1, (4, 900, 2, 3)), "slow": chains(1, 0.3, (4, 900, 7))}
    draws["slow"][..., 0], draws["slow"][..., 5] = 1, chains(2, 0.7, (4, 900))
    screen, passed = convergence.Screen(convergence.Rule(300, 1.02)), []
    with ThreadPoolExecutor(2) as pool:
        for length in range(300, 901, 50):
            some = {name: x[:, :length] for name, x in draws.items()}
            whole, screened = (convergence.diagnose(some, pool, own) for own in (None, screen))
            passed.append(screened is not None)
            assert passed[-1] == whole.meets(screen.rule)
    assert (passed[0], passed[-1]) == (False, True)
    assert ("slow", slice(5, 6)) in screen.suspects
    expected = convergence.ess_and_rhat(draws["quick"].reshape(4, 900, 6))
    np.testing.assert_allclose(screened.ess["quick"], expected[0].reshape(2, 3))
    np.testing.assert_allclose(screened.rhat["quick"], expected[1].reshape(2, 3))


def test_a_stored_run_agrees_with_arviz(cli, config):
    cli("fit", config, "--set", "sampler={draws: 300, keep_log_likelihood: true}")
    (ours,) = cli("report", "runs/small", "--format", "json").records
    data, names = az.from_netcdf("runs/small/run.h5"), ["pi", "theta", "beta", "omega"]
    assert data.posterior["pi"].dims == ("chain", "draw", "time", "component")
    assert list(data.posterior["component"].values) == ["00", "01", "10", "11"]
    assert data.posterior["time"].values[0] == "2017-01"
    ess, rhat = az.ess(data, var_names=names), az.rhat(data, var_names=names)
    assert ours["ess_min"] == pytest.approx(min(float(ess[n].min()) for n in names), rel=1e-3)
    assert ours["rhat_max"] == pytest.approx(max(float(rhat[n].max()) for n in names), abs=1e-4)

    loo = az.loo(data, reff=1.0, pointwise=True)
    assert ours["elpd_loo"] == pytest.approx(getattr(loo, "elpd_loo", None) or loo.elpd, abs=1e-2)
    np.testing.assert_allclose(data.gof["row_pareto_k"], loo.pareto_k, atol=0.02)
    logs = data.log_likelihood["u"].values.reshape(1200, -1).astype(float)
    lppd = (logsumexp(logs, axis=0) - np.log(1200)).sum()
    assert ours["lpml"] == pytest.approx(-(logsumexp(-logs, axis=0) - np.log(1200)).sum(), abs=1e-3)
    assert ours["waic"] == pytest.approx(-2 * (lppd - logs.var(axis=0, ddof=1).sum()), abs=1e-3)
    assert ours["dic"] == pytest.approx(-4 * logs.mean(axis=0).sum() + 2 * lppd, abs=1e-3)


def test_the_monte_carlo_error_of_lpml_is_its_spread_over_runs():
    rows = np.random.default_rng(0).normal(size=(30, 1))
    totals = []
    for seed in range(300):
        mean = 0.15 * chains(seed, 0.6, (2, 300)).ravel()
        totals.append(scores.summarise(scores.score_block(-0.5 * (rows - mean) ** 2), 2).totals)
    spread = np.std([total["lpml"] for total in totals])
    assert np.mean([total["lpml_mcse"] for total in totals]) == pytest.approx(spread, rel=0.15)


def test_sample_measures_are_those_of_scipy():
    u = sample(mixture("clayton", {"010": 1}, 2), 300).round(1)
    tau, rho = empirical.concordance(u)
    assert tau[1] == pytest.approx(stats.kendalltau(u[:, 0], u[:, 2]).statistic)
    assert rho[2] == pytest.approx(stats.spearmanr(u[:, 1], u[:, 2]).statistic)
    assert np.isnan(empirical.concordance(u[:1])).all()
    assert np.isnan(empirical.concordance(u[:0])).all()


def test_a_paired_difference_ignores_what_the_rows_share():
    common, noise = np.random.default_rng(0).normal(size=(2, 400)) * [[50], [0.1]]
    difference, error = comparison.paired_difference(common + noise, common)
    assert difference == pytest.approx(noise.sum())
    assert error == pytest.approx(2, rel=0.1)
