"""Answers against known truths, simulated by other code."""

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import signal

import rotcop_cli

SHORT = {"chains": 2, "draws": 100}


def fit(frame, out, kind="flexible", **settings):
    config = {
        "data": {"time": "t", "columns": ["x", "y"]},
        "model": {"kind": kind},
        "sampler": SHORT,
    }
    return rotcop_cli.fit(config, frame, out=out, settings=settings, jobs=1)


def panel(family, *parameters, rotation=0, steps=12, rows=300):
    truth = pv.Bicop(getattr(pv.families, family), rotation, np.array(parameters, float)[:, None])
    x, y = truth.sample(steps * rows, seeds=[1]).T
    return truth, pd.DataFrame({"t": np.repeat(np.arange(steps), rows), "x": x, "y": y})


def said(results):
    return " ".join(results.summary().split())


# The first are among the model's own forms. It can only come near to the others.
OWN_FORMS = [("gaussian", 0.7), ("frank", 6), ("student", 0.7, 4), ("gumbel", 2)]
FOREIGN = [("joe", 2.5), ("bb1", 0.5, 1.5), ("bb6", 1.5, 1.5), ("student", 0.6, 10)]


@pytest.mark.parametrize("truth", OWN_FORMS + FOREIGN, ids=str)
def test_extremes_are_right_and_no_tail_is_invented(tmp_path, truth):
    copula, frame = panel(*truth)
    results = fit(frame, tmp_path)
    low, high = copula.cdf(np.array([[0.05, 0.05], [0.95, 0.95]]))
    found = results.table("extremes", level=0.05).groupby("component")["mean"].mean()
    np.testing.assert_allclose(found[["00", "11"]], [low / 0.05, (high - 0.9) / 0.05], atol=0.06)
    limit = results.table("tail").groupby("component")["mean"].mean()
    assert (limit[np.ravel(copula.taildep) < 0.01] < 0.06).all()
    assert "Data simulated from the fit match" in said(results)


@pytest.mark.slow
def test_the_check_catches_the_papers_model_on_frank_data(tmp_path):
    results = fit(panel("frank", 6)[1], tmp_path, "mixture", sampler={})
    assert "No: the model fails its predictive check." in said(results)
    assert "gets joint extremes wrong" in said(results)
    assert "Try model.kind: flexible" in said(results)
    assert "That is a plain count" in said(results)
    assert "limiting tail" not in said(results)
    results.save(tmp_path / "page.html")
    assert 'class="trust"' in (tmp_path / "page.html").read_text()


def test_zeros_are_a_range_of_ranks(tmp_path):
    copula, frame = panel("clayton", 2, rotation=180, rows=150)
    frame[["x", "y"]] = np.maximum(frame[["x", "y"]] - 0.6, 0)
    results = fit(frame, tmp_path / "flexible")
    assert results.table("tau")["mean"].mean() == pytest.approx(copula.tau, abs=0.04)
    assert results.table("corners").component[0] == "11"
    extremes = results.table("extremes")
    assert (extremes["mean"].notna() == (extremes.component == "11")).all()
    rows = results.predict(rows=4000, step=3)
    assert (rows.x == 0).mean() == pytest.approx((frame.query("t == 3").x == 0).mean(), abs=0.025)
    dry, wet = results.predict(given=pd.DataFrame({"t": 3, "x": [0, 0.35]}))["q0.5"]
    assert dry == 0 < 0.25 < wet
    both = results.probability("x = 0, y = 0")
    assert both["mean"].mean() == pytest.approx(both.observed.mean(), abs=0.015)

    paper = fit(frame, tmp_path / "paper", "mixture")
    assert all(
        part in said(paper) for part in ("ties distort the fit", "withheld", "off by up to 0.3")
    )
    assert "when x is in its" not in said(paper)
    assert rotcop_cli.load(tmp_path).table("ranking")["rank"].tolist() == [1, 1]


@pytest.mark.slow
def test_rows_that_share_a_day_widen_the_intervals_or_are_warned_of(tmp_path):
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", "2021-12-31")
    common = signal.lfilter([0.6], [1, -0.7], rng.standard_normal((2, len(days), 1)), axis=1)
    a, b = (common + 0.4 * rng.standard_normal((2, len(days), 6))).reshape(2, -1)
    frame = pd.DataFrame({"t": days.repeat(6), "x": a, "y": 0.5 * a + np.sqrt(0.75) * b})
    ours = fit(frame, tmp_path / "auto", **{"data.period": "month"})
    tau = ours.table("tau")
    assert ((tau.lower < 1 / 3) & (tau.upper > 1 / 3)).mean() > 0.88
    assert "The 4,386 rows are worth about" in said(ours)
    assert "no more than noise" in said(ours)

    paper = fit(frame, tmp_path / "paper", "mixture", **{"data.period": "month"})
    for part in (
        "the rows depend on each other",
        "times too narrow",
        "withheld",
        "no more than noise",
    ):
        assert part in said(paper)
    assert "clearly rise together" not in said(paper)


def test_a_covariate_moves_the_fit_and_its_forecast(cli, tmp_path):
    rng, t = np.random.default_rng(0), np.repeat(np.arange(20), 80)
    policy = rng.integers(2, size=20)[t]
    rho, (a, b) = np.sin(np.pi / 2 * (0.1 + 0.4 * policy)), rng.standard_normal((2, len(t)))
    frame = pd.DataFrame({"t": t, "x": a, "y": rho * a + np.sqrt(1 - rho**2) * b, "policy": policy})
    results = fit(frame, "run", **{"model.covariates": ["policy"], "evaluate.forecast.last": 1})
    found = results.table("drivers").set_index("effect")
    assert found.clear.to_dict() == {"trend": False, "policy": True, "break": False}
    assert found.lower["policy"] < 0.4 * policy.std() < found.upper["policy"]
    assert "one standard deviation more of policy, it rises" in said(results)
    ahead = results.predict(2, table="tau", covariates={"policy": [0, 1]})
    np.testing.assert_allclose(ahead["mean"], [0.1, 0.5], atol=0.07)
    assert "lacks policy for 20, 21" in cli("predict", "run", "--ahead", 2, status=2).err
    asked = ("predict", "run", "--ahead", 3, "--covariate")
    assert "lacks policy for 22" in cli(*asked, "policy=0,1", status=2).err
    assert "takes numbers" in cli(*asked, "policy=on", status=2).err
    given = pd.DataFrame({"t": [20, 21], "x": 0.95, "policy": [0, 1]})
    off, on = results.predict(given=given)["mean"]
    assert off + 0.15 < on
    with pytest.raises(rotcop_cli.InputError, match="policy has no value in 3"):
        fit(frame.assign(policy=frame.policy.where(t != 3)), "x", **{"model.covariates": "policy"})
