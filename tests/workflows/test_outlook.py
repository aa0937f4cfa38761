"""What a fit does about chains that are slow to converge."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_same_draws, interrupt, posterior, write_config

from rotcop_cli.assess.convergence import Diagnosis, Rule
from rotcop_cli.latent.sampler import LatentSampler
from rotcop_cli.store.run import StoredRun
from rotcop_cli.workflows import outlook, sampling


def diagnosis(*ess, rhat=1.0):
    return Diagnosis({"x": np.array(ess, float)}, {"x": np.full(len(ess), rhat)})


def test_a_missed_mode_is_a_few_parameters_far_behind():
    rule = Rule(400)
    assert outlook.missed_a_mode(diagnosis(10, 900, 900), rule)
    assert not outlook.missed_a_mode(diagnosis(10, 12, 30), rule)
    assert not outlook.missed_a_mode(diagnosis(300, 9000, 9000), rule)


def test_the_outlook_is_told_once_unless_it_worsens(caplog):
    told = outlook.Outlook("run", Rule(400), 100_000)
    with caplog.at_level(logging.INFO, "rotcop"):
        told.tell(diagnosis(200), 1000, 0.01)
        assert not caplog.records
        told.tell(diagnosis(20), 1000, 0.01)
        told.tell(diagnosis(30), 2000, 0.01)
        told.tell(diagnosis(500, rhat=1.5), 4000, 0.01)
    slow, hopeless = caplog.records
    assert "about 20,000, or 3 minutes more" in slow.message
    assert (slow.levelname, hopeless.levelname) == ("INFO", "WARNING")
    assert "about 200,000, or 33 minutes more" in hopeless.message


def test_a_fit_that_cannot_converge_says_so_early(cli, config, monkeypatch):
    monkeypatch.setattr(sampling, "_WORTH_A_LOOK", 0)
    said = cli("fit", config, "--set", "sampler={target_ess: 100000, max_iterations: 1500}").err
    assert said.count("is slow to converge") == 1
    assert "after 300 iterations" in said
    assert "It would stop short, at 1,500" in said


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mixture", "persistent", "flexible"])
def test_tuning_again_keeps_the_posterior_and_can_be_resumed(cli, config, monkeypatch, kind):
    write_config(config, model={"kind": kind}, sampler={"chains": 2, "target_ess": 1500})
    if kind == "flexible":  # the change of corner gives it a second mode, which needs tuning again
        pd.read_csv("panel.csv").query("month <= '2017-03'").to_csv("panel.csv", index=False)
    monkeypatch.setattr(sampling, "missed_a_mode", lambda *_: False)
    cli("fit", config, "--out", "plain")

    monkeypatch.setattr(sampling, "missed_a_mode", lambda *_: True)
    assert "is tuned again" in cli("fit", config, "--out", "again").err
    plain, again = (StoredRun(Path(run)).sampling for run in ("plain", "again"))
    assert plain["converged"], plain
    assert again["converged"]
    assert again["warmup"] > 4 * plain["warmup"]
    means = [posterior(run)["pi"].mean(axis=(0, 1)) for run in ("plain", "again")]
    np.testing.assert_allclose(*means, atol=0.04)

    interrupt(cli, monkeypatch, again["warmup"] - 30, config, "--jobs", 1, "--out", "stopped")
    cli("fit", config, "--out", "stopped")
    assert_same_draws("again", "stopped")


@pytest.mark.parametrize("kind", ["persistent", "flexible"])
def test_a_longer_fit_is_readapted_once_and_can_be_resumed_there(cli, config, monkeypatch, kind):
    sampler = {"chains": 2, "draws": LatentSampler.readapt_after + 20}
    write_config(config, model={"kind": kind}, sampler=sampler)
    cli("fit", config, "--out", "readapted")
    warmup = StoredRun(Path("readapted")).sampling["warmup"]
    cli("fit", config, "--set", f"sampler.warmup={warmup}", "--out", "plain")
    differs = (posterior("readapted")["pi"] != posterior("plain")["pi"]).any(axis=(0, 2, 3))
    assert np.argmax(differs) == LatentSampler.readapt_after

    for before in (100, 0):
        at, out = warmup + LatentSampler.readapt_after - before, f"stopped-{before}"
        interrupt(cli, monkeypatch, at, config, "--jobs", 1, "--out", out)
        cli("fit", config, "--out", out)
        assert_same_draws("readapted", out)


@pytest.mark.slow
def test_steps_with_two_modes_converge(cli, tmp_path):
    """Without tuning again, about one such panel in fifteen takes many thousand iterations."""
    model = {"kind": "mixture", "lags": {"ma": 1}, "components": ["00", "11"]}
    sections = {"model": model, "prior": {"a": 1}, "sampler": {"max_iterations": 5000}}
    config = write_config(tmp_path / "c.yaml", "xy", **sections)
    for seed in range(1, 13):
        rng, n = np.random.default_rng(seed), 24 * 200
        z = 0.995**0.5 * rng.normal(size=(n, 1)) + 0.005**0.5 * rng.normal(size=(n, 2))
        outlier = rng.random(n) < 0.02
        z[outlier] = rng.normal(size=(outlier.sum(), 2))
        frame = pd.DataFrame(z, columns=["x", "y"]).assign(month=np.arange(n) // 200 + 1)
        frame.to_csv("panel.csv", index=False)
        assert "Converged" in cli("fit", config, "--set", f"seed={seed}", "--force").out


def test_a_hopeless_fit_stops_early_and_says_how_long_it_would_need(cli, config):
    said = cli("fit", config, "--set", "sampler={target_ess: 1000000, max_iterations: 20000}").err
    sampling = StoredRun(Path("runs/small")).sampling
    assert 2000 < sampling["draws"] * sampling["thin"] < 2500
    needed = int(said.split("max_iterations to about ")[1].split(".")[0].replace(",", ""))
    at_this_rate = sampling["draws"] * sampling["thin"] * 1e6 / sampling["ess_min"]
    assert at_this_rate < needed < 2 * at_this_rate


def abrupt_change(path):
    rng, t = np.random.default_rng(0), np.arange(2400) // 100
    rho, (a, b) = np.where(t < 12, 0.81, -0.81), rng.normal(size=(2, 2400))
    frame = pd.DataFrame({"month": t + 1, "x": a, "y": rho * a + np.sqrt(1 - rho**2) * b})
    frame.to_csv(path, index=False)


def test_chains_that_stay_apart_are_not_told_to_run_longer(cli, config, monkeypatch):
    real = LatentSampler.take

    def take(sampler, count, thin):
        draws = real(sampler, count, thin)
        return draws | {"persistence": draws["persistence"] + vars(sampler)["offset"]}

    offsets, start = iter(range(4)), LatentSampler.start
    monkeypatch.setattr(LatentSampler, "take", take)
    monkeypatch.setattr(
        LatentSampler, "start", lambda s, *a: (start(s, *a), vars(s).update(offset=next(offsets)))
    )
    said = cli("fit", config, "--set", "model={kind: flexible}", "--set", "sampler={chains: 4}").err
    assert "more iterations will not mend" in said
    sampling = StoredRun(Path("runs/small")).sampling
    assert sampling["warmup"] + sampling["draws"] * sampling["thin"] < 10_000


@pytest.mark.parametrize("seed", range(1, 7))
def test_an_abrupt_change_converges_from_any_seed(cli, tmp_path, seed):
    abrupt_change(tmp_path / "panel.csv")
    sections = {"model": {"kind": "flexible"}, "sampler": {"max_iterations": 2000}, "seed": seed}
    assert "Converged" in cli("fit", write_config(tmp_path / "c.yaml", "xy", **sections)).out
