"""Time whole commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import month, show, show_all
from scipy.special import stdtr

from rotcop_cli.store.run import StoredRun


class Usage(NamedTuple):
    wall: float
    cpu: float
    megabytes: float
    said: str = ""


def timed(*arguments: object, **environment: str) -> Usage:
    started = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-P", "-m", "rotcop_cli", *map(str, arguments)]
        process = subprocess.Popen(
            command, stdout=output, stderr=output, env=os.environ | environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        output.seek(0)
        said = output.read().decode()
    if status:
        sys.exit(said)
    cpu = usage.ru_utime + usage.ru_stime
    return Usage(time.perf_counter() - started, cpu, usage.ru_maxrss / 1024, said)


def first_fit(data: Path, seeds: range) -> None:
    def once(seed: int) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as work, chdir(work):
            timed("init", data / "gapminder.tsv")
            fit = "fit", "gapminder.yaml", f"--set=seed={seed}", "--force"
            cold, warm = (timed(*fit, ROTCOP_CACHE=f"{work}/cache") for _ in "12")
            return {
                "from an empty cache, s": cold.wall,
                "the same, CPU s": cold.cpu,
                "once compiled, s": warm.wall,
            }

    show_all([once(seed) for seed in seeds])


def two_factors(seed: int, m: int = 12, steps: int = 36, rows: int = 200) -> pd.DataFrame:
    """Student's copula of 6 degrees of freedom. The second factor's loadings follow the season."""
    rng, t = np.random.default_rng(seed), np.repeat(np.arange(steps), rows)
    first, second = rng.uniform(0.3, 0.75, m), rng.uniform(-0.55, 0.55, m)
    second = np.outer(0.6 + 0.4 * np.sin(np.pi * t / 6), second)
    z = first * rng.normal(size=(len(t), 1)) + second * rng.normal(size=(len(t), 1))
    z += np.sqrt(1 - first**2 - second**2) * rng.normal(size=z.shape)
    u = stdtr(6, z / np.sqrt(rng.chisquare(6, (len(t), 1)) / 6))
    return pd.DataFrame(u).add_prefix("x").assign(month=list(map(month, t)))


def twelve(data: Path, seeds: range) -> None:
    def once(seed: int, frame: pd.DataFrame) -> dict[str, float]:
        frame.to_csv("rows.csv", index=False)
        spec = {"path": "rows.csv", "time": "month", "columns": list(frame.columns[:-1])}
        Path("run.yaml").write_text(json.dumps({"data": spec, "model": {"kind": "flexible"}}))
        usage = timed("fit", "run.yaml", f"--set=seed={seed}", "--force", "--jobs", 2)
        run = StoredRun(Path("runs/run"))
        return {
            "on two cores, s": usage.wall,
            "CPU s": usage.cpu,
            "memory, MB": usage.megabytes,
            "pairs fitted": len(run.posterior.fit.stages),
            "converged (1 is yes)": run.sampling["converged"],
        }

    with tempfile.TemporaryDirectory() as work, chdir(work):
        once(0, two_factors(0, 3, 4, 100))  # compile
        show_all([once(seed, two_factors(seed)) for seed in seeds])


def modes(data: Path, seeds: range) -> None:
    """Nearly perfect dependence with a few outliers gives some steps two modes."""

    def seconds(seed: int) -> float:
        rng, n = np.random.default_rng(seed), 24 * 200
        z = 0.995**0.5 * rng.normal(size=(n, 1)) + 0.005**0.5 * rng.normal(size=(n, 2))
        outlier = rng.random(n) < 0.02
        z[outlier] = rng.normal(size=(outlier.sum(), 2))
        frame = pd.DataFrame(z, columns=["x", "y"]).assign(month=np.arange(n) // 200 + 1)
        frame.to_csv("rows.csv", index=False)
        timed("fit", "run.yaml", f"--set=seed={seed}", "--force", "--jobs", 1)
        return float(StoredRun(Path("runs/run")).sampling["seconds"])

    config = {
        "data": {"path": "rows.csv", "time": "month", "columns": ["x", "y"]},
        "model": {"kind": "mixture", "lags": {"ma": 1}, "components": ["00", "11"]},
        "prior": {"a": 1},
    }
    with tempfile.TemporaryDirectory() as work, chdir(work):
        Path("run.yaml").write_text(json.dumps(config))
        show("CPU s of sampling", *map(seconds, range(1, 4 * len(seeds) + 1)))
