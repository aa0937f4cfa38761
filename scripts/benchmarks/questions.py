"""Drivers and events."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import fitted, in_parallel, show, show_table
from scipy import signal

from rotcop_cli.answers.drivers import drivers as regress
from rotcop_cli.assess import empirical

STEPS, ROWS, SIMULATIONS = 48, 100, 1000


def once(effect: str, seed: int) -> dict[str, object]:
    """The table depends on no fit, so it is computed from the rows directly."""
    rng, t = np.random.default_rng([seed, len(effect)]), np.arange(STEPS)
    slow = signal.lfilter([0.6], [1, -0.8], rng.standard_normal((2, 2 * STEPS)))[:, STEPS:]
    index = (slow[0] - slow[0].mean()) / slow[0].std()
    shapes = {"trend": t / t[-1], "season": np.cos(np.pi * t / 6) / 2, "index": index}
    tau = (
        0.3
        + 0.1 * shapes.get(effect.removesuffix(" alone"), 0 * t)
        + 0.05 * slow[1] * (effect == "a slow wander")
    )
    rho, (a, b) = np.sin(np.pi / 2 * tau)[:, None], rng.standard_normal((2, STEPS, ROWS))
    sample = empirical.taus(np.stack([a, rho * a + np.sqrt(1 - rho**2) * b], axis=2))[:, 0]
    covariates = {} if effect.endswith("alone") else {"index": index}
    found = regress(sample, np.full(STEPS, ROWS), 12, covariates).effects
    return {"truth": effect} | {name: float(own.clear) for name, own in found.items()}


def many(effect: str) -> list[dict[str, object]]:
    return [once(effect, seed) for seed in range(SIMULATIONS)]


def drivers(data: Path, seeds: range) -> None:
    truths = ["nothing", "a slow wander", "trend", "trend alone", "season", "index"]
    found = pd.DataFrame([line for own in in_parallel(many, zip(truths)) for line in own])
    print("  the share called clear")
    show_table(found.groupby("truth", sort=False).mean(), 3)


def events(data: Path, seeds: range) -> None:
    """Whole commands, on Beijing's PM2.5 and ozone."""

    def seconds(*arguments: object) -> float:
        started = time.perf_counter()
        command = [sys.executable, "-m", "rotcop_cli", *map(str, arguments)]
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started

    frame = pd.read_csv(data / "beijing_12sites_daily.csv")
    spec = {"time": "date", "period": "month", "transform": "rank", "columns": ["PM2.5", "O3"]}
    for kind in ("flexible", "mixture"):
        with fitted(frame, {"data": spec, "model.kind": kind, "sampler.draws": 1000}) as run:
            event = ("predict", run.paths[0], "--event", "PM2.5 > 75, O3 > 30")
            table = ("report", run.paths[0], "--table", "tau")
            ratios = [seconds(*event) / seconds(*table) for _ in range(1 + len(seeds))][1:]
        show(f"{kind}: an event over all steps, against the table of tau", *ratios)
