"""Fitted margins: placebos, published values, the coverage of rare events, and their cost."""

import itertools
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from commands import timed
from harness import covers, fitted, in_parallel, show, show_table
from records import COPULAS, Record, copula
from scipy import stats

import rotcop_cli
from rotcop_cli.store.run import StoredRun

LEEDS = {"O3": (8.3, 1.2), "NO2": (75.4, 4.4), "NO": (569.9, 45.2), "SO2": (44.6, 6.7)}
LEEDS |= {"PM10": (132.3, 8.2)}  # Heffernan and Tawn (2004), Table 5: means and standard errors
DAILY = {"time": "date", "period": "year", "columns": ["rain", "sea"]}


def _placebo_tau(data: Path, period: str) -> float:
    frame = pd.read_csv(data / "berlin_daily.csv.gz")
    frame = frame.assign(SDK=frame.SDK.shift(1461)).query("'1990' <= date < '2020'")
    with fitted(
        frame, {"data": {"time": "date", "period": period, "columns": ["TXK", "SDK"]}}
    ) as run:
        return float(run.table("tau")["mean"].mean())


def placebo(data: Path, seeds: range) -> None:
    periods = ("month", "quarter", "year")
    for period, tau in zip(
        periods, in_parallel(_placebo_tau, [(data, p) for p in periods]), strict=True
    ):
        show(f"Berlin's heat and the sunshine of four years before, mean tau by {period}", tau)
    with tempfile.TemporaryDirectory() as work:
        timed("init", data.parent / "cases/drifting-apart.csv", "-o", Path(work, "c.yaml"))
        run = rotcop_cli.fit(Path(work, "c.yaml"), out=Path(work, "run"))
        show("drifting-apart.csv through init, mean tau", run.table("tau")["mean"].mean())


def published(data: Path, seeds: range) -> None:
    """A file with one variable gets a second, of noise."""
    rng, miami = np.random.default_rng(0), pd.read_csv(data / "miami_daily.csv")
    spec = {"time": "date", "period": "quarter", "columns": ["Rainfall", "OsWL"]}
    with fitted(miami, {"data": spec, "sampler": {}}) as run:
        for event in ("Rainfall > 2, OsWL > 3", "Rainfall > 1, OsWL > 2.5"):
            table = run.probability(event, by="all")
            show(f"Miami, days with {event}: {table['count'][0]} seen; expected", table.expected[0])

    frame = pd.read_csv(data / "port_pirie.csv").assign(noise=rng.random(65))
    with fitted(frame, {"data": {"time": "Year", "columns": ["SeaLevel", "noise"]}}) as run:
        level = run.predict(of="SeaLevel", return_period=100)["mean"][0]
        show("Port Pirie's 100-year level (published: 4.69)", level)

    frame = pd.read_csv(data / "dem_gbp.csv").assign(t=range(1974), noise=rng.random(1974))
    with fitted(
        frame, {"data": {"time": "t", "period": "all", "columns": ["rate", "noise"]}}
    ) as run:
        print(f"  {StoredRun(run.paths[0]).panel.margins[0].scaling.describe()}")
        print("  published: mean -0.00619, omega 0.01076, alpha 0.1531 and beta 0.8060")

    with fitted(pd.read_csv(data / "leeds_winter.csv"), {"data": {"columns": list(LEEDS)}}) as run:
        rows = run.predict(rows=500_000)
    table = pd.DataFrame(LEEDS, ["published", "se"]).T
    table["rotcop"] = rows[rows.NO.quantile(0.99) < rows.NO][list(LEEDS)].mean()
    show_table(table.assign(gap=(table.rotcop - table.published) / table.se), 1)


def _rare_event(name: str, memory: float, seed: int) -> list[dict[str, object]]:
    record, lines = Record(name, memory=memory), []
    with fitted(record.frame(seed), {"data": DAILY}) as run:
        for year in (2005, 2020):
            rain, sea = record.thresholds(1e-4, record.days[record.days.year == year])
            table = run.probability(f"rain > {rain}, sea > {sea}", step=year)
            mean, lower, upper = table.loc[0, ["mean", "lower", "upper"]] / 1e-4
            found = {"covers": lower <= 1 <= upper, "ratio": mean, "upper / lower": upper / lower}
            lines.append({"copula": name, "memory": memory, "year": year} | found)
    return lines


def rare_events(data: Path, seeds: range) -> None:
    """An event with a chance of 1 in 10,000 a day, in the middle and the last of 30 years."""
    kinds = itertools.product(COPULAS, (0.0, 0.6), seeds)
    cases = [(name, memory, 1000 * i + seed) for i, (name, memory, seed) in enumerate(kinds)]
    table = pd.DataFrame([line for lines in in_parallel(_rare_event, cases) for line in lines])
    summary = {"covers": "mean", "ratio": "median", "upper / lower": "median"}
    for by in ("copula", "memory", "year"):
        show_table(table.groupby(by).agg(summary))
    show("coverage in all", table.covers.mean())


def _tau_of_maxima(name: str, seed: int) -> dict[str, object]:
    u, years = np.random.default_rng(seed).random((60, 2)), np.arange(1961, 2021)
    u[:, 1] = copula(name).hinv1(u)
    frame = pd.DataFrame(
        stats.genextreme.ppf(u, [-0.15, 0.1], [50, 3], [15, 0.2]), columns=["x", "y"]
    )
    frame = frame.assign(year=years, y=frame.y + 0.004 * (years - 1961))
    found: dict[str, object] = {"copula": name}
    for period in ("year", "all"):
        with fitted(frame, {"data.time": "year", "data.period": period}) as run:
            found[f"by {period}"] = covers(run.table("tau"), np.array(copula(name).tau))
    return found


def maxima(data: Path, seeds: range) -> None:
    """The coverage of tau, from 60 annual maxima of which one has a trend."""
    cases = [(name, 100 * i + seed) for i, name in enumerate(COPULAS) for seed in seeds]
    table = pd.DataFrame(in_parallel(_tau_of_maxima, cases))
    show_table(pd.concat([table, table.assign(copula="all")]).groupby("copula").mean())


def century(data: Path, seeds: range) -> None:
    """The cost of the margins of 100 years of daily rows, beside that of their copula."""
    config, peaks = {"data": DAILY}, []
    for years in (10, 10, 100):  # the first loads the libraries
        frame = Record(years=years).frame(1)
        tracemalloc.start()
        rotcop_cli.read(config, frame)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    started = time.process_time()
    rotcop_cli.read(config, frame)
    reading = time.process_time() - started
    with fitted(frame, {"data": DAILY, "sampler": {}}):
        whole = time.process_time() - started - reading
    show("time to read and fit the margins, over that of the copula", reading / (whole - reading))
    show("their peak memory, MB", peaks[2] / 1e6)
    show("and over that of 10 years", peaks[2] / peaks[1])
