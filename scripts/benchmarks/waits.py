"""How long users wait for whole commands on real files, and whether `check` foresees that."""

import json
import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import pandas as pd
from commands import Usage, timed
from harness import show_all, show_table
from speed import PANELS, each_step, seasonal

from rotcop_cli.store.run import StoredRun

QUESTIONS = {
    "Berlin": [
        ("--event", "TXK > 30, SDK > 12"),
        ("--event", "TXK > 30, SDK > 12", "--ahead", 12),
        ("--of", "TXK + SDK", "--quantile", 0.99, "--ahead", 12),
        ("--of", "TXK", "--return-period", 100),
        ("--return-period", 100, "--curve", "and"),
    ],
    "Beijing, five": [
        ("--event", "PM2.5 > 150, NO2 > 80"),
        ("--event", "PM2.5 > 150, NO2 > 80, O3 > 50"),
        ("--of", "PM2.5 + NO2", "--quantile", 0.99, "--ahead", 12),
    ],
}
TABLES = ("extremes", "tau", "weights", "tail", "drivers", "check")
SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600}


def _fit(path: Path, spec: dict[str, Any], seed: int) -> Usage:
    """Fit into `runs/run`, on one core."""
    Path("run.yaml").write_text(json.dumps({"data": spec | {"path": str(path)}, "seed": seed}))
    return timed("fit", "run.yaml", "--force", "--jobs", 1)


def _start_up() -> float:
    """The CPU seconds of a table of a tiny run. Getting there compiles the kernels."""
    seasonal(3, 60, 0).to_csv("tiny.csv", index=False)
    _fit(Path("tiny.csv"), {"time": "month", "columns": ["x", "y"]}, 1)
    return min(timed("report", "runs/run", "--table", "tau").cpu for _ in range(3))


def answers(data: Path, seeds: range) -> None:
    """Each command's CPU time beyond start-up, over that of pyvinecopulib on each step."""
    with tempfile.TemporaryDirectory() as work, chdir(work):
        start = _start_up()
        for name, questions in QUESTIONS.items():
            _fit(data / PANELS[name][0], PANELS[name][1], seeds[0])
            unit, found = each_step(StoredRun(Path("runs/run")).panel), {}
            commands = [("report",), ("report", "--format", "html"), ("predict", "--ahead", 12)]
            commands += [("report", "--table", table) for table in TABLES]
            for verb, *options in [*commands, *(("predict", *own) for own in questions)]:
                shutil.copytree("runs/run", "fresh")
                both = [(timed(verb, "fresh", *options).cpu - start) / unit for _ in range(2)]
                found[" ".join(map(str, [verb, *options]))] = both
                shutil.rmtree("fresh")
            print(f"  {name}: the unit is {unit:.1f} CPU s, and start-up {start:.1f}")
            show_table(pd.DataFrame(found, ["first call", "second call"]).T)


def trading_days(data: Path, seeds: range) -> None:
    """Steps of one row each, against Berlin's months."""

    def once(seed: int) -> dict[str, float]:
        spec = {"time": "date", "period": "day", "columns": ["JPM", "XOM"]}
        few, many = (_fit(Path(f"{count}.csv"), spec, seed) for count in (500, 5000))
        berlin = _fit(data / PANELS["Berlin"][0], PANELS["Berlin"][1], seed)
        return {
            "5,000 trading days, CPU s": many.cpu,
            "over Berlin's months": (many.cpu - start) / (berlin.cpu - start),
            "over 500 days": (many.cpu - start) / (few.cpu - start),
            "memory, MB": many.megabytes,
        }

    returns = pd.read_csv(data / "dow_returns.csv")
    with tempfile.TemporaryDirectory() as work, chdir(work):
        start = _start_up()
        for count in (500, 5000):
            returns.tail(count).to_csv(f"{count}.csv", index=False)
        show_all([once(seed) for seed in seeds])


def estimates(data: Path, seeds: range) -> None:
    """`check`'s time and memory against those of the fit, with the config that `init` writes."""
    found = {}
    with tempfile.TemporaryDirectory() as work, chdir(work):
        _start_up()
        for file in sorted(data.iterdir()):
            config = f"{file.name}.yaml"
            try:
                timed("init", file, "-o", config)
                said = " ".join(timed("check", config).said.split()).replace(",", "")
            except SystemExit as refusal:
                print(f"  {file.name}: {str(refusal).strip()}")
                continue
            count, unit = re.findall(r"Expected time: about (\d+) (\w+)", said)[0]
            megabytes = int(re.findall(r"Expected memory: \D+(\d+) MB", said)[0])
            usage, seconds = (
                timed("fit", config, f"--set=seed={seeds[0]}"),
                int(count) * SECONDS[unit],
            )
            found[file.name] = {
                "s": usage.wall,
                "expected / true s": seconds / usage.wall,
                "MB": usage.megabytes,
                "expected / true MB": megabytes / usage.megabytes,
            }
    show_table(pd.DataFrame(found).T)
