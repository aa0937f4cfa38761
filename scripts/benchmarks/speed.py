"""The flexible model's CPU time, in this process and on one core: no imports, no compilation."""

import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from calibration import copula
from harness import fitted, month, show_all
from threadpoolctl import threadpool_limits

from rotcop_cli.margins.panel import Panel
from rotcop_cli.store.run import StoredRun

BEIJING = {"time": "date", "period": "month", "transform": "rank"}
PANELS: dict[str, tuple[str, dict[str, Any]]] = {
    "ozone": (
        "ozone_pm25.csv",
        {"time": "month", "columns": ["pm25", "o3"], "transform": "none", "boundary": "drop"},
    ),
    "Beijing, three": ("beijing_12sites_daily.csv", BEIJING | {"columns": ["PM2.5", "NO2", "SO2"]}),
    "Beijing, five": (
        "beijing_12sites_daily.csv",
        BEIJING | {"columns": ["PM2.5", "NO2", "SO2", "CO", "O3"]},
    ),
    "Berlin": (
        "berlin_daily.csv.gz",
        {"time": "date", "period": "month", "columns": ["TXK", "SDK"]},
    ),
}


class Timed(NamedTuple):
    seconds: float  # of CPU, from the data frame to the stored run
    panel: Panel
    sampling: dict[str, Any]
    lps: float


def converged(frame: pd.DataFrame, settings: dict[str, Any]) -> Timed:
    started = time.process_time()
    with threadpool_limits(1), fitted(frame, {"sampler": {}} | settings) as results:
        seconds, run = time.process_time() - started, StoredRun(results.paths[0])
        assert run.sampling["converged"]
        return Timed(seconds, run.panel, run.sampling, results.table("runs").get("lps", [0])[0])


def seasonal(steps: int, rows: int, seed: int) -> pd.DataFrame:
    """Gumbel's copula, with a tau that swings between 0.2 and 0.5."""
    tau = 0.35 + 0.15 * np.sin(np.pi * np.arange(steps) / 6)
    u = [copula("gumbel", 1 / (1 - x)).sample(rows, seeds=[seed, t]) for t, x in enumerate(tau)]
    months = np.repeat([month(t) for t in range(steps)], rows)
    return pd.DataFrame(np.vstack(u), columns=["x", "y"]).assign(month=months)


def load_kernels() -> None:
    """By a small fit that has ties, and a second tree."""
    frame = seasonal(6, 100, 0).assign(z=lambda own: (own.x + own.y).round(1))
    converged(frame, {"data.columns": ["x", "y", "z"], "sampler": {"target_ess": 100}})


def each_step(panel: Panel) -> float:
    """The CPU seconds of pyvinecopulib's selection, on the mid-ranks of complete rows."""
    controls = pv.FitControlsVinecop(family_set=pv.families.parametric)
    whole, started = ~np.isnan(panel.u).any(axis=1), time.process_time()
    for t in np.unique(panel.step):
        pv.Vinecop.from_data(panel.u[whole & (panel.step == t)], controls=controls)
    return time.process_time() - started


def rival(data: Path, seeds: range) -> None:
    def once(frame: pd.DataFrame, settings: dict[str, Any]) -> dict[str, float]:
        """The rival has no seed, but is timed beside each, as the machine's speed drifts."""
        ours = converged(frame, settings)
        theirs = each_step(ours.panel)
        return {
            "flexible, CPU s": ours.seconds,
            "pyvinecopulib on each step, CPU s": theirs,
            "ratio": ours.seconds / theirs,
        }

    load_kernels()
    for name, (file, spec) in PANELS.items():
        print(f"  {name}")
        frame = pd.read_csv(data / file)
        show_all([once(frame, {"data": spec, "seed": seed}) for seed in seeds])


def scaling(data: Path, seeds: range) -> None:
    def once(seed: int) -> dict[str, float]:
        base, rows, steps = (
            converged(seasonal(*size, seed), {"seed": seed}).seconds
            for size in [(36, 200), (36, 2000), (360, 200)]
        )
        return {
            "36 steps of 200 rows, CPU s": base,
            "ten times the rows, ratio": rows / base,
            "ten times the steps, ratio": steps / base,
        }

    load_kernels()
    show_all([once(seed) for seed in seeds])


def refits(data: Path, seeds: range) -> None:
    def once(frame: pd.DataFrame, settings: dict[str, Any]) -> dict[str, float]:
        alone = converged(frame, settings).seconds
        both = converged(frame, settings | {"evaluate.forecast.last": 12})
        with mock.patch("rotcop_cli.workflows.job.WarmStarting", ()):
            cold = converged(frame, settings | {"evaluate.forecast.last": 12})
        return {
            "twelve refits, in whole fits": both.seconds / alone - 1,
            "the same, each from nothing": cold.seconds / alone - 1,
            "LPS, x 10": 10 * both.lps,
            "and from nothing": 10 * cold.lps,
        }

    load_kernels()
    for name, (file, spec) in list(PANELS.items())[:2]:
        print(f"  {name}")
        frame = pd.read_csv(data / file)
        show_all([once(frame, {"data": spec, "seed": seed}) for seed in seeds])
