"""Return periods, design values, loss quantiles and changes, against known truths."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from harness import fitted, in_parallel, show, show_table
from margins import DAILY
from records import COPULAS, Record, copula
from scipy import stats

from rotcop_cli.answers.drivers import drivers
from rotcop_cli.answers.sample_tau import SampleTau
from rotcop_cli.store.run import StoredRun

WEATHER = {"independent days": (0, 1), "memory 0.6": (0.6, 1), "storms of 3 days": (0, 3)}


def _agreement(name: str, seed: int) -> list[dict[str, object]]:
    """Each answer from 3,000 rows, beside that of a million rows from the truth."""
    margins, pair, lines = (stats.gamma(3), stats.lognorm(0.5)), copula(name), []

    def rows(count: int, seed: int) -> np.ndarray:
        w = np.random.default_rng(seed).random((count, 2))
        return np.column_stack([margins[0].ppf(w[:, 0]), margins[1].ppf(pair.hinv1(w))])

    def add(what: str, truth: float, found: pd.Series) -> None:
        covers = found.lower <= truth <= found.upper
        lines.append({"answer": what, "error": abs(found["mean"] / truth - 1), "covers": covers})

    x, y = (big := rows(1_000_000, 0)).T
    frame, total = pd.DataFrame(rows(3000, seed), columns=["x", "y"]), x + 2 * y
    with fitted(frame, {"data": {"columns": ["x", "y"]}}) as run:
        add("or", np.mean((x > 9) | (y > 3.5)), run.probability("x > 9 or y > 3.5").iloc[0])
        add("a sum's event", np.mean(total > 16), run.probability("x + 2*y > 16").iloc[0])
        found = run.predict(of="x + 2*y", quantile=0.99).iloc[0]
        add("quantile", level := np.quantile(total, 0.99), found)
        beyond = found[["beyond", "beyond_lower", "beyond_upper"]].set_axis(
            ["mean", "lower", "upper"]
        )
        add("mean beyond", total[total > level].mean(), beyond)
        found = run.predict(of="y", quantile=0.95, condition="x > 95%").iloc[0]
        add("under a condition", np.quantile(y[x > margins[0].ppf(0.95)], 0.95), found)
        add("return level", margins[1].isf(0.002), run.predict(of="y", return_period=500).iloc[0])

        def chance(kind: str, a: float, b: float) -> float:
            if kind != "kendall":
                return float(np.mean((x > a) & (y > b) if kind == "and" else (x > a) | (y > b)))
            u = np.vstack([[a, b], big[(x > a / 3) & (y > b / 3)]])
            cdf = pair.cdf(np.column_stack([m.cdf(z) for m, z in zip(margins, u.T, strict=True)]))
            return float(np.sum(cdf[1:] > cdf[0]) / len(big))

        for kind in ("and", "or", "kendall"):
            point = run.predict(return_period=100, curve=kind).query("design").iloc[0]
            ends = (("", "mean"), ("_upper", "lower"), ("_lower", "upper"))
            found = pd.Series({k: chance(kind, point[f"x{e}"], point[f"y{e}"]) for e, k in ends})
            add(f"true chance at the design point, {kind}", 0.01, found)
    return lines


def agreement(data: Path, seeds: range) -> None:
    cases = [
        (name, 10 * i + seed)
        for i, name in enumerate(("Gaussian", "Gumbel", "Student", "Frank"))
        for seed in seeds
    ]
    table = pd.DataFrame([line for lines in in_parallel(_agreement, cases) for line in lines])
    show_table(
        table.groupby("answer", sort=False).agg({"error": ["mean", "max"], "covers": "mean"}), 3
    )


def _return_periods(name: str, weather: str, seeds: list[int]) -> list[dict[str, object]]:
    record, lines = Record(name, 30, *WEATHER[weather]), []
    rain, sea = record.thresholds(record.lasts / 50 / 365.25, record.days[::5])
    truth = record.return_period(rain, sea)
    for seed in seeds:
        with fitted(record.frame(seed), {"data": DAILY}) as run:
            found = run.probability(f"rain > {rain}, sea > {sea}", by="all").iloc[0]
        upper = found.return_upper or np.inf
        figures = {
            "truth": truth,
            "ratio": found.return_period / truth,
            "upper / lower": upper / found.return_lower,
        }
        lines.append(
            {"copula": name, "weather": weather, "covers": found.return_lower <= truth <= upper}
            | figures
        )
    return lines


def return_periods(data: Path, seeds: range) -> None:
    """A joint event that comes about once in 50 years, from 30 years of daily rows."""
    kinds = enumerate(itertools.product(COPULAS, WEATHER))
    cases = [(*kind, [1000 * i + seed for seed in seeds]) for i, kind in kinds]
    table = pd.DataFrame([line for lines in in_parallel(_return_periods, cases) for line in lines])
    summary = {"covers": "mean"} | dict.fromkeys(["truth", "ratio", "upper / lower"], "median")
    for by in ("copula", "weather"):
        show_table(table.groupby(by).agg(summary))
    show("coverage in all", table.covers.mean())


def _change(moves: str, seed: int) -> dict[str, object]:
    later = pv.Bicop(family=pv.families.gumbel, parameters=np.array([[2.2]]))
    record = Record(years=20, memory=0.4, trend=1.5 * (moves == "margins"))
    with fitted(
        record.frame(seed, later if moves == "dependence" else None), {"data": DAILY}
    ) as run:
        table = run.probability("rain > 15, sea > 1.7", compare="1991:2000,2001:2010").set_index(
            "part"
        )
    other = "dependence" if moves == "margins" else "margins"
    return {
        "moves": moves,
        "its part is clear": table.clear[moves],
        "the other holds 0": not table.clear[other],
    }


def changes(data: Path, seeds: range) -> None:
    cases = [
        (moves, 4 * seed + i)
        for moves in ("margins", "dependence")
        for seed in seeds
        for i in range(4)
    ]
    show_table(
        pd.DataFrame(in_parallel(_change, cases))
        .astype({"its part is clear": float})
        .groupby("moves")
        .mean()
    )
    spec = {"time": "date", "period": "year", "months": [6, 7, 8], "columns": ["TXK", "RSK"]}
    with fitted(pd.read_csv(data / "berlin_daily.csv.gz"), {"data": spec, "sampler": {}}) as run:
        table = run.probability("TXK > 30, RSK < 1", compare="1950:1979,1994:2023").set_index(
            "part"
        )
    print("  Berlin's hot, dry days a summer:")
    show_table(92 * table[["mean", "lower", "upper", "observed"]].astype(float))


def _break(taus: np.ndarray, seed: int) -> dict[str, bool]:
    z, rho = np.random.default_rng(seed).standard_normal((2, 48, 100)), np.sin(np.pi / 2 * taus)
    rows = zip(z[0], rho[:, None] * z[0] + np.sqrt(1 - rho**2)[:, None] * z[1], strict=True)
    sample = np.array([stats.kendalltau(x, y)[0] for x, y in rows])
    found = drivers(SampleTau(sample, np.full(48, 100)), 12, {})
    dated = found.abrupt.clear and abs(found.abrupt.step - abs(np.diff(taus)).argmax() - 1) <= 2
    return {"break": found.abrupt.clear, "dated": dated, "trend": found.effects["trend"].clear}


def breaks(data: Path, seeds: range) -> None:
    """How often each is called clear, in 48 steps of 100 rows."""
    t = np.arange(48)
    truths = {f"a break at step {k + 1}": 0.2 + 0.2 * (t >= k) for k in (8, 24, 36)}
    truths |= {
        "none": 0.3 + 0 * t,
        "a trend of 0.2": 0.2 + 0.2 * t / 47,
        "a season": 0.3 + 0.15 * np.cos(np.pi * t / 6),
    }
    found = {
        name: pd.DataFrame([_break(taus, seed) for seed in range(50 * len(seeds))]).mean()
        for name, taus in truths.items()
    }
    table = pd.DataFrame(found).T
    show_table(table.assign(dated=table.dated.where(table.index.str.contains("break"))))


def backtest(data: Path, seeds: range) -> None:
    """JPM + XOM at 1%, refitted each month of 2003 to 2008 on all days since 1987."""
    spec = {"time": "date", "period": "month", "columns": ["JPM", "XOM"], "end": "2008"}
    forecast = {"last": 72, "of": "JPM + XOM", "quantile": 0.01}
    with fitted(
        pd.read_csv(data / "dow_returns.csv"), {"data": spec, "evaluate.forecast": forecast}
    ) as run:
        show_table(run.table("backtest")[["rows", "breaches", "expected", "p"]])
        months = StoredRun(run.paths[0]).evaluated("forecast")
        show("breaches in 2008", sum(sum(month["breached"]) for month in months[-12:]))


def _loss(seed: int) -> dict[str, float]:
    rng, variance, found = np.random.default_rng(seed), np.ones(2), []

    def shocks(count: int) -> np.ndarray:
        normals = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], count)
        return normals / np.sqrt(rng.chisquare(6, (count, 1)) / 4)

    for shock in shocks(len(days := pd.bdate_range("2015-01-01", "2020-12-31"))):
        found.append(np.sqrt(variance) * shock)
        variance = 0.03 + 0.1 * found[-1] ** 2 + 0.87 * variance
    totals = shocks(1_000_000) @ np.sqrt(variance)
    quantile, frame = np.quantile(totals, 0.01), pd.DataFrame(found, columns=["x", "y"])
    with fitted(frame.assign(date=days), {"data.time": "date", "data.period": "year"}) as run:
        own = run.predict(of="x + y", quantile=0.01, step="2021-01-01").iloc[0]
    return {
        "ratio to the true quantile": own["mean"] / quantile,
        "it is covered": own.lower <= quantile <= own.upper,
        "the mean beyond is covered": own.beyond_lower
        <= totals[totals < quantile].mean()
        <= own.beyond_upper,
    }


def losses(data: Path, seeds: range) -> None:
    """Tomorrow's 1% quantile of a sum, from six years of returns with Student's shocks."""
    table = pd.DataFrame(in_parallel(_loss, [(seed,) for seed in range(10 * len(seeds))]))
    show_table(table.astype(float).agg(["mean", "min", "max"]).T)
