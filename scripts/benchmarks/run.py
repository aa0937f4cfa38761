"""Measure speed, memory and accuracy. Name parts to run only those; the docs explain each."""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean, median
from typing import Any

import calibration
import commands
import far_tails
import hard_cases
import margins
import numpy as np
import publishing
import questions
import reading
import real_rows
import speed
import vines
import waits
from commands import Usage, timed
from harness import show, show_all

import rotcop_cli
from rotcop_cli.store.run import StoredRun

HERE = Path(__file__).parent
BEST = {"prior.a": 1, "model.lags": {"ma": 1, "seasonal": 2}}
LARGE = {"prior.a": 10, "model.lags.ma": 3}
SHORTEST = {"sampler.warmup": 0, "sampler.draws": 30, "sampler.thin": 1}
SIX_CORNERS = ["0000000000", "0000011111", "0011001100", "0101010101", "1110001110", "1111111000"]


class Benchmark:
    def __init__(self, data: Path, work: Path, seeds: int) -> None:
        self.data, self.work, self.seeds = data, work, range(1, seeds + 1)
        self.ozone = self.ranked("ozone_pm25.csv", "month", ["pm25", "o3"])

    def ranked(self, name: str, time: str, columns: list[str]) -> dict[str, Any]:
        path = str(self.data / name)
        return {
            "path": path,
            "time": time,
            "columns": columns,
            "transform": "none",
            "boundary": "drop",
        }

    def arguments(self, data: dict[str, Any], settings: dict[str, Any], out: str) -> list[object]:
        (self.work / "config.yaml").write_text(
            json.dumps({"data": data, "model": {"kind": "mixture"}})
        )
        overrides = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
        return [self.work / "config.yaml", *overrides, "--out", self.work / out, "--force"]

    def fit(
        self, data: dict[str, Any], settings: dict[str, Any], jobs: int = 2
    ) -> tuple[StoredRun, Usage]:
        usage = timed("fit", *self.arguments(data, settings, "run"), "--jobs", jobs)
        return StoredRun(self.work / "run"), usage

    def compile(self, data: dict[str, Any], settings: dict[str, Any]) -> None:
        self.fit(data, settings | SHORTEST)

    def rate(self, settings: dict[str, Any], seed: int) -> float:
        """The worst bulk ESS per CPU-second of warm-up and sampling, on one core."""
        run, _ = self.fit(self.ozone, settings | {"seed": seed, "sampler.draws": 2000}, 1)
        return float(run.sampling["ess_min"] / run.sampling["seconds"])

    def start(self) -> None:
        show("rotcop --help, s", median(timed("--help").wall for _ in range(7)))
        arguments = self.arguments(self.ozone, BEST, "run")
        cold, warm = (timed("fit", *arguments, ROTCOP_CACHE=str(self.work / "cache")) for _ in "12")
        show("first-time compilation, s", cold.wall - warm.wall)

    def fit_time(self) -> None:
        self.compile(self.ozone, BEST)
        fits = [self.fit(self.ozone, BEST | {"seed": seed}) for seed in range(1, 8)]
        assert all(run.sampling["converged"] for run, _ in fits)
        show("converged ozone fit on two cores, s", *(usage.wall for _, usage in fits))
        show("memory, MB", max(usage.megabytes for _, usage in fits))
        show("on disk, MB", (self.work / "run/run.h5").stat().st_size / 1e6)
        page = self.work / "report.html"
        show(
            "HTML report, s", min(timed("report", self.work / "run", "-o", page).wall for _ in "12")
        )
        show("HTML report, MB", page.stat().st_size / 1e6)

    def against_nuts(self, settings: dict[str, Any]) -> None:
        """In turns, so that the machine's moods touch both. Ours are short, so there are more."""
        ours, theirs = [], []
        for seed in self.seeds:
            ours += [self.rate(settings, 3 * seed - i) for i in (2, 1, 0)]
            command = [sys.executable, HERE / "nuts.py", self.work / "run", 2000, seed - 1]
            theirs.append(json.loads(subprocess.check_output(list(map(str, command)))))
        rates = [run["ess"] / run["seconds"] for run in theirs]
        show("ESS per CPU-second", *ours)
        show("NumPyro NUTS, ESS per CPU-second", *rates)
        show("its smallest ESS", *(run["ess"] for run in theirs))
        show("mean gap between the two posterior means of a weight", *(r["gap"] for r in theirs))
        show("ratio", median(ours) / median(rates))

    def nuts(self) -> None:
        self.against_nuts({"prior.a": 0})

    def nuts_flexible(self) -> None:
        self.against_nuts({"model.kind": "flexible"})

    def models(self) -> None:
        others: dict[str, dict[str, Any]] = {
            "gumbel": BEST | {"model.family": "gumbel"},
            "joe": BEST | {"model.family": "joe"},
            "learned a": BEST | {"prior.a": "learn"},
            "persistent": {"model.kind": "persistent"},
        }

        def once(seed: int) -> dict[str, float]:
            base = self.rate(BEST, seed)
            return {"ozone a = 1, ma = 1, seasonal = 2, ESS per CPU-second": base} | {
                f"{name}, relative to that": self.rate(settings, seed) / base
                for name, settings in others.items()
            }

        show_all([once(seed) for seed in self.seeds])

    def cores(self) -> None:
        """Two separate one-core fits at once show what the machine itself allows."""
        settings, ratios = BEST | {"sampler.draws": 1000, "sampler.thin": 6}, []
        self.compile(self.ozone, BEST)
        for _ in self.seeds:
            one, two = (self.fit(self.ozone, settings, jobs)[1].wall for jobs in (1, 2))
            apart = [
                ("fit", *self.arguments(self.ozone, settings, out), "--jobs", 1) for out in "ab"
            ]
            with ThreadPoolExecutor(2) as pool:
                both = mean(usage.wall for usage in pool.map(lambda a: timed(*a), apart))
            ratios.append((one / two, 2 * one / both))
        show("two cores against one, whole command", *(ours for ours, _ in ratios))
        show("the machine's own limit", *(limit for _, limit in ratios))

    def sweep(self) -> None:
        grid = {
            "prior.a": [*range(6)],
            "model.lags.ma": [*range(5)],
            "model.lags.seasonal": [0, 1, 2],
        }
        self.compile(self.ozone, BEST)
        with (HERE.parent / "paper/grid.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row["data"] == "ozone_pm25"]
        known = {(int(r["a"]), int(r["ma"]), int(r["seasonal"])): float(r["lpml"]) for r in rows}

        def once(seed: int) -> dict[str, float]:
            arguments = self.arguments(self.ozone, {"grid": grid, "seed": seed}, f"sweep-{seed}")
            usage, folder = timed("grid", *arguments, "--jobs", 2), self.work / f"sweep-{seed}"
            runs = [StoredRun(path.parent) for path in folder.glob("*/run.h5")]
            gaps = [r.totals["lpml"] - known[tuple(map(r.header.swept.get, grid))] for r in runs]
            return {
                f"{len(runs)} runs on two cores, s": usage.wall,
                "of which converged": sum(run.sampling["converged"] for run in runs),
                "largest LPML gap from the reference": max(map(abs, gaps)),
                "report, s": timed("report", folder).wall,
                "two cores against one": timed("grid", *arguments, "--jobs", 1).wall / usage.wall,
            }

        show_all([once(seed) for seed in self.seeds])

    def large(self, data: dict[str, Any], seed: int) -> tuple[StoredRun, dict[str, float]]:
        self.compile(data, LARGE)
        run, usage = self.fit(data, LARGE | {"seed": seed})
        return run, {
            "on two cores, s": usage.wall,
            "memory, MB": usage.megabytes,
            "every parameter converged (1 is yes)": run.sampling["converged"],
            "ESS per CPU-second": run.sampling["ess_min"] / run.sampling["seconds"],
        }

    def six(self) -> None:
        data = self.ranked("six_variables.csv", "t", [f"u{i}" for i in range(1, 7)])
        show_all([self.large(data, seed)[1] for seed in self.seeds])

    def ten(self) -> None:
        weights = dict(zip(SIX_CORNERS, [0.3, 0.2, 0.15, 0.15, 0.1, 0.1], strict=True))
        data = {"simulate": {"steps": 20, "rows": 300, "theta": 3, "weights": weights}}

        def once(seed: int) -> dict[str, float]:
            run, figures = self.large(data, seed)
            true = np.isin(run.model.corners, SIX_CORNERS)
            matters = np.mean(run.posterior.fit.pooled("pi").mean(axis=1) > 0.02, axis=0)
            ess, rhat = (run.file.read(f"diagnostics/{x}_pi")[:, true] for x in ("ess", "rhat"))
            return figures | {
                "true corners' weights, smallest ESS": ess.min(),
                "and 1000 x (largest R-hat - 1)": 1000 * (rhat.max() - 1),
                "P(weight > 2%), least of the true corners": matters[true].min(),
                "P(weight > 2%), most of the others": matters[~true].max(),
            }

        show_all([once(seed) for seed in self.seeds])

    def growth(self) -> None:
        def cost(steps: int, rows: int, m: int) -> tuple[float, float]:
            design = {
                "steps": steps,
                "rows": rows,
                "theta": 2,
                "weights": {"0" * m: 0.6, "01".ljust(m, "1"): 0.4},
            }
            sampler = {"chains": 2, "warmup": 100, "draws": 200, "thin": 1}
            run, usage = self.fit({"simulate": design}, {"sampler": sampler, "model.lags.ma": 1}, 1)
            return run.sampling["seconds"] / 600 * 1000, usage.megabytes

        cost(2, 10, 2), cost(2, 10, 6)  # compile
        sizes = [
            (40, 200, 2),
            (40, 2000, 2),
            (400, 200, 2),
            *((40, 200, m) for m in (3, 4, 5, 6, 8, 10)),
        ]
        for size in sizes:
            milliseconds, megabytes = cost(*size)
            print(
                "  {} steps of {} rows, m = {}:".format(*size),
                f"{milliseconds:.1f} ms an iteration, {megabytes:.0f} MB",
                flush=True,
            )

    def compare(self, name: str, data: dict[str, Any], settings: dict[str, Any]) -> None:
        timed("grid", *self.arguments(data, settings, name))
        records = (
            rotcop_cli.load(self.work / name).table("ranking").sort_values("lps", ascending=False)
        )
        columns = ["model", "lpml", "lps", "lps_difference", "lps_se", "converged"]
        print(records[columns].round(1).to_string(index=False), flush=True)

    def forecasts(self) -> None:
        """The two sweeps have many refits, so each of those runs one short chain."""
        persistent, short = {"model.kind": ["persistent"]}, {"chains": 1, "draws": 200}
        gaussian = {"model.kind": ["gaussian"], "model.seasonal_mean": [False, True]}
        grid = [persistent, gaussian, {"prior.a": [1], "model.lags.seasonal": [2]}]
        self.compare("ozone", self.ozone, {"grid": grid, "evaluate.forecast.last": 6})

        data = self.ranked("simulated.csv", "t", ["u1", "u2"])
        grid = [persistent, {"prior.a": [1, 10, 20, 30, 40], "model.lags.ma": [1, 3, 7]}]
        self.compare(
            "simulated", data, {"grid": grid, "evaluate.forecast.last": 5, "sampler": short}
        )

        data = {"path": str(self.data / "beijing_12sites_daily.csv"), "time": "date"}
        data |= {"period": "month", "transform": "rank", "columns": ["PM2.5", "NO2", "SO2"]}
        grid = [
            persistent,
            {"prior.a": [1, 3, 10], "model.lags.ma": [2], "model.lags.seasonal": [0, 3]},
        ]
        self.compare(
            "beijing", data, {"grid": grid, "evaluate.forecast.last": 12, "sampler": short}
        )


PARTS = [
    "start",
    "fit_time",
    "nuts",
    "nuts_flexible",
    "models",
    "cores",
    "sweep",
    "growth",
    "six",
    "ten",
    "forecasts",
]
# Each of these takes the data folder and the seeds.
STUDIES = {
    study.__name__: study
    for study in (
        commands.first_fit,
        commands.twelve,
        commands.modes,
        speed.rival,
        speed.scaling,
        speed.refits,
        waits.answers,
        waits.trading_days,
        waits.estimates,
        calibration.extremes,
        calibration.small_steps,
        calibration.paper_extremes,
        hard_cases.apart,
        hard_cases.shapes,
        far_tails.far_tails,
        vines.vines,
        real_rows.rows,
        real_rows.ties,
        real_rows.ranking,
        questions.drivers,
        questions.events,
        reading.reading,
        margins.placebo,
        margins.published,
        margins.rare_events,
        margins.maxima,
        margins.century,
        publishing.agreement,
        publishing.return_periods,
        publishing.changes,
        publishing.breaks,
        publishing.losses,
        publishing.backtest,
    )
}
PARTS += STUDIES


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if "ROTCOP_SHARED" not in os.environ:
        parser.error("set ROTCOP_SHARED to the folder whose data/ holds the reference data")
    with tempfile.TemporaryDirectory() as work:
        data = Path(os.environ["ROTCOP_SHARED"], "data").absolute()
        benchmark = Benchmark(data, Path(work), arguments.seeds)
        for part in arguments.parts or PARTS:
            if part in STUDIES and arguments.parts != [part]:
                # A command's peak memory counts that of its parent, so each study gets a new one.
                subprocess.run(
                    [sys.executable, __file__, part, f"--seeds={arguments.seeds}"], check=True
                )
                continue
            print(part, flush=True)
            if part in STUDIES:
                STUDIES[part](data, benchmark.seeds)
            else:
                getattr(benchmark, part)()


if __name__ == "__main__":
    main()
