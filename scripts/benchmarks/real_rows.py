"""Dependent rows, recurring units and ties, against known truths."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import copula
from harness import covers, fitted, in_parallel, month, show, show_table
from scipy import signal, stats

DAYS = pd.date_range("2017-01-01", "2019-12-31")
STEP = 12 * (DAYS.year.to_numpy() - 2017) + DAYS.month.to_numpy() - 1
BY_DAY = {"data.time": "date", "data.period": "month", "data.transform": "rank"}


def correlated(noise: np.ndarray, tau: np.ndarray) -> dict[str, np.ndarray]:
    """From independent standard normals (2, times, stations), and each time's tau."""
    rho = np.sin(np.pi / 2 * tau)[:, None]
    return {"x": noise[0].ravel(), "y": (rho * noise[0] + np.sqrt(1 - rho**2) * noise[1]).ravel()}


def daily(
    stations: int, memory: float, common: float, moving: bool, seed: int
) -> dict[str, object]:
    """A Gaussian copula. The share `common` of the variance is a day's, and has the memory."""
    rng = np.random.default_rng([seed, stations, int(10 * memory), moving])
    tau = 0.33 + moving * 0.2 * np.sin(2 * np.pi * np.arange(36) / 15)
    shocks = rng.standard_normal((2, 100 + len(DAYS), 1))
    days = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=1)[:, 100:]
    own = rng.standard_normal((2, len(DAYS), stations))
    noise = np.sqrt(common) * days + np.sqrt(1 - common) * own
    frame = pd.DataFrame({"date": DAYS.repeat(stations)} | correlated(noise, tau[STEP]))
    found = {"stations": stations, "common": common, "memory": memory, "moving": moving}
    for rows in ("auto", "independent"):
        with fitted(frame, BY_DAY | {"model.rows": rows}) as run:
            table = run.table("tau")
        found |= {
            f"{rows} covers": covers(table, tau),
            f"{rows} width": np.mean(table.upper - table.lower),
        }
    return found


def recurring(lasting: float, seed: int) -> dict[str, float]:
    """100 units, each with a place that holds the share `lasting` of the variance."""
    rng = np.random.default_rng([seed, int(10 * lasting)])
    places, own = rng.standard_normal((2, 1, 100)), rng.standard_normal((2, 36, 100))
    noise = np.sqrt(lasting) * places + np.sqrt(1 - lasting) * own
    months = np.repeat([month(t) for t in range(36)], 100)
    frame = pd.DataFrame({"month": months} | correlated(noise, np.full(36, 0.33)))
    with fitted(frame, {}) as run:
        table = run.table("tau")
    again = np.sqrt(lasting) * places + np.sqrt(1 - lasting) * rng.standard_normal((2, 400, 100))
    x, y = (z.reshape(400, 100) for z in correlated(again, np.full(400, 0.33)).values())
    these = np.mean([stats.kendalltau(a, b).statistic for a, b in zip(x, y, strict=True)])
    return {
        "lasting": lasting,
        "of these units": covers(table, these),
        "of all": covers(table, 0.33),
    }


def rows(data: Path, seeds: range) -> None:
    designs = [(1, 0.0, 1.0), (1, 0.5, 1.0), (1, 0.8, 1.0), (10, 0.0, 0.0)]
    designs += [(10, memory, 0.8) for memory in (0.0, 0.5, 0.8)]
    cases = [
        (*d, moving, seed) for d, moving, seed in itertools.product(designs, (False, True), seeds)
    ]
    found = pd.DataFrame(in_parallel(daily, cases))
    found["ratio of widths"] = found.pop("auto width") / found.pop("independent width")
    show_table(found.groupby(["stations", "common", "memory", "moving"]).mean())

    cases = [(lasting, seed) for lasting in (0.5, 0.9) for seed in range(3 * len(seeds))]
    print("  recurring units: coverage of tau")
    show_table(pd.DataFrame(in_parallel(recurring, cases)).groupby("lasting").mean())

    frame = pd.read_csv(data / "beijing_12sites_daily.csv").query("date >= '2015-03'")
    frame = frame.rename(columns={"PM2.5": "x", "O3": "y"}).dropna(subset=["x", "y"])
    for choice in ("auto", "independent"):
        with fitted(frame, BY_DAY | {"model.rows": choice, "sampler.draws": 400}) as run:
            tau = run.table("tau")
        show(
            f"Beijing PM2.5 and O3, rows {choice}: posterior sd",
            np.mean(tau.upper - tau.lower) / 3.92,
        )
    rng, spreads = np.random.default_rng(0), []
    for _, own in frame.groupby(frame.date.str[:7]):
        days = [day[["x", "y"]].to_numpy() for _, day in own.groupby("date")]
        picks = rng.integers(len(days), size=(200, len(days)))
        samples = (np.vstack([days[i] for i in pick]) for pick in picks)
        spreads.append(np.std([stats.kendalltau(*sample.T).statistic for sample in samples]))
    show("by resampling a month's days", float(np.mean(spreads)))


COARSENINGS = {
    "60% zeros": lambda u: np.maximum(u - 0.6, 0),
    "a ceiling on 30%": lambda u: np.minimum(u, 0.7),
    "five categories": lambda u: np.ceil(5 * u),
}
TAILS = {
    "Clayton, tail in 11": ("clayton", 2, 180, "11"),
    "Gumbel, tail in 00": ("gumbel", 2, 180, "00"),
    "Gaussian, no tail": ("gaussian", 0.7, 0, "centre"),
}


def tied(how: str, name: str, seed: int) -> dict[str, object]:
    family, parameter, rotation, corner = TAILS[name]
    truth = copula(family, parameter, rotation=rotation)
    u = COARSENINGS[how](truth.sample(36 * 100, seeds=[seed, len(how)]))
    frame = pd.DataFrame(
        {"month": np.repeat([month(t) for t in range(36)], 100), "x": u[:, 0], "y": u[:, 1]}
    )
    with fitted(frame, {}) as run:
        tau, corners = run.table("tau"), run.table("corners").set_index("component")["mean"]
    return {
        "ties": how,
        "truth": name,
        "error in tau": abs(tau["mean"] - truth.tau).mean(),
        "covered": covers(tau, truth.tau),
        "weight of the right part": corners[corner],
        "of any wrong corner": corners.drop([corner, "centre", "student"]).max(),
    }


def ties(data: Path, seeds: range) -> None:
    found = pd.DataFrame(in_parallel(tied, itertools.product(COARSENINGS, TAILS, seeds)))
    show_table(found.groupby(["ties", "truth"]).mean(), 3)


RIVALS = {
    "flexible": {},
    "flexible, rows independent": {"model.rows": "independent"},
    "persistent": {"model.kind": "persistent"},
}


def _against_fresh_rows(memory: float, seed: int) -> list[dict[str, object]]:
    rng, days = np.random.default_rng([seed, int(10 * memory)]), DAYS[STEP < 24]
    shocks = rng.standard_normal((2, 100 + len(days), 1))
    common = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=1)[:, 100:]
    noise = np.sqrt(0.8) * common + np.sqrt(0.2) * rng.standard_normal((2, len(days), 10))
    frame = pd.DataFrame({"date": days.repeat(10)} | correlated(noise, np.full(len(days), 0.33)))
    fresh = correlated(rng.standard_normal((2, 2000, 1)), np.full(2000, 0.33))
    u, found = stats.norm.cdf(np.column_stack(list(fresh.values()))), []
    for name, settings in RIVALS.items():
        with fitted(frame, BY_DAY | settings) as run:
            scores = run.table("runs").loc[0, ["lpml", "elpd_loo"]].to_dict()
            each = np.mean([run.copula(month(t)).logpdf(u).mean() for t in range(24)])
        case = {"memory": memory, "seed": seed, "model": name}
        found.append(case | scores | {"fresh rows": each * len(frame)})
    return found


def ranking(data: Path, seeds: range) -> None:
    """Ten stations by day: the ranking's LPML, the score by single rows, and that on fresh rows."""
    cases = list(itertools.product((0.0, 0.5, 0.8), seeds))
    found = pd.DataFrame(itertools.chain(*in_parallel(_against_fresh_rows, cases)))
    show_table(found.drop(columns="seed").groupby(["memory", "model"]).mean(), 0)
    best = found.set_index("model").groupby(["memory", "seed"]).idxmax()
    agrees = best[["lpml", "elpd_loo"]].eq(best["fresh rows"], axis=0)
    print("  the share of seeds in which a score picks the best model on fresh rows")
    show_table(agrees.groupby("memory").mean())
