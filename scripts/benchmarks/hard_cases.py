"""Panels with several modes, and shapes that no mixture of the forms has."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import covers, fitted, in_parallel, show, show_all

from rotcop_cli.store.run import StoredRun

NUMBERED = {"data.time": "t", "sampler": {}}


def _ranked_beijing(data: Path) -> pd.DataFrame:
    columns = ["PM2.5", "NO2", "SO2"]
    frame = pd.read_csv(data / "beijing_12sites_daily.csv").dropna(subset=columns)
    months = frame.groupby(frame.date.str[:7])[columns]
    return (months.rank() / (months.transform("size").to_numpy()[:, None] + 1)).assign(
        t=months.ngroup() + 1
    )


def _apart(data: Path, name: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    if name == "abrupt change":
        return pd.read_csv(data.parent / "cases/abrupt-change.csv"), NUMBERED
    if name == "Beijing, ranked":
        spec = {"time": "t", "columns": ["PM2.5", "NO2", "SO2"], "transform": "none"}
        return _ranked_beijing(data), {"data": spec, "sampler": {}}
    spec = {"time": "date", "columns": ["TM", "RR"]}
    return pd.read_csv(data / "gard_monthly.csv"), {"data": spec, "sampler": {}}


def _converge(data: Path, name: str, seed: int) -> tuple[float, bool]:
    frame, settings = _apart(data, name)
    started = time.process_time()
    with fitted(frame, settings | {"seed": seed}) as run:
        return time.process_time() - started, StoredRun(run.paths[0]).sampling["converged"]


def apart(data: Path, seeds: range) -> None:
    """Chains from dispersed starts can settle in different modes of these panels."""
    _converge(data, "abrupt change", 0)  # compile
    for name in ("abrupt change", "Beijing, ranked", "Gard"):
        seconds, converged = np.transpose(in_parallel(_converge, [(data, name, s) for s in seeds]))
        show(f"{name}: seeds that converge, of {len(seeds)}", converged.sum())
        show("CPU s", *seconds)
        show("the slowest against the median", seconds.max() / np.median(seconds))


def ring(seed: int, steps: int = 12, rows: int = 200) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, 2 * np.pi, steps * rows)
    x, y = [np.cos(angle), np.sin(angle)] + 0.15 * rng.normal(size=(2, len(angle)))
    return pd.DataFrame({"t": np.arange(len(angle)) // rows + 1, "x": x, "y": y})


def shapes(data: Path, seeds: range) -> None:
    def once(seed: int) -> dict[str, float]:
        settings, cases = NUMBERED | {"seed": seed}, data.parent / "cases"
        with fitted(pd.read_csv(cases / "v-shape.csv"), settings) as run:
            upper = run.table("extremes", level=0.1).query("component == '11'")["mean"]
            found = {"V: P(y > 90% | x > 90%), which is 0.48": upper.mean()}
            found["V: trusted"] = run.verdict.trusted
        with fitted(pd.read_csv(cases / "nearly-perfect.csv"), settings) as run:
            tau = run.table("tau")
            found["nearly perfect: tau, which is 0.97"] = tau["mean"].mean()
            found["nearly perfect: the steps whose interval holds it"] = covers(tau, 0.97)
            found["nearly perfect: trusted"] = run.verdict.trusted
        with fitted(ring(seed), settings) as run:
            hole = "x > 30%, x < 70%, y > 30%, y < 70%"
            found["ring: the chance of the hole, which is 0 and by chance 0.16"] = run.probability(
                hole
            )["mean"].mean()
            found["ring: trusted"] = run.verdict.trusted
        return found

    show_all([once(seed) for seed in seeds])
