"""Answers against truths from pyvinecopulib, over 36 ranked months."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from harness import covers, fitted, in_parallel, month, show_table

STEPS, LEVEL = 36, 0.05
PAPER = {"model.kind": "mixture", "prior.a": 3, "model.lags": {"ma": 1, "seasonal": 2}}


def copula(family: str, *parameters: float, rotation: int = 0) -> pv.Bicop:
    values = np.array(parameters, float).reshape(-1, 1)
    return pv.Bicop(getattr(pv.families, family), rotation, values) if parameters else pv.Bicop()


TRUTHS = {
    "Gaussian 0.7": lambda t: copula("gaussian", 0.7),
    "Frank 6": lambda t: copula("frank", 6),
    "Student 0.7, 4 df": lambda t: copula("student", 0.7, 4),
    "Clayton 2": lambda t: copula("clayton", 2),
    "Gumbel 2": lambda t: copula("gumbel", 2),
    "independence": lambda t: copula("indep"),
    "Gumbel, drifting": lambda t: copula("gumbel", 1 / (0.9 - 0.5 * t / (STEPS - 1))),
    "Gaussian, seasonal sign": lambda t: copula("gaussian", 0.6 * np.sin(np.pi * t / 6 + 0.3)),
    "Clayton, turning": lambda t: copula("clayton", abs(t - 17.5) / 9, rotation=90 * (t > 17)),
}


# None of these is a mixture of the flexible model's forms.
FOREIGN = {
    "Joe 2.5": lambda t: copula("joe", 2.5),
    "BB7 2, 1": lambda t: copula("bb7", 2, 1),
    "BB8 5, 0.7": lambda t: copula("bb8", 5, 0.7),
    "Tawn 0.4, 0.9, 3": lambda t: copula("tawn", 0.4, 0.9, 3),
    "Student 0.3, 2 df": lambda t: copula("student", 0.3, 2),
}
ALL = TRUTHS | FOREIGN


def corners(truth: pv.Bicop, level: float) -> np.ndarray:
    a, b = level, 1 - level
    cdf = truth.cdf(np.array([[a, a], [a, b], [b, a], [b, b]]))
    return np.array([cdf[0], a - cdf[1], a - cdf[2], a - b + cdf[3]]) / level


def once(name: str, rows: int, seed: int, paper: bool) -> dict[str, object]:
    truths, seeds = [ALL[name](t) for t in range(STEPS)], [seed, rows, list(ALL).index(name)]
    u = np.vstack([truth.sample(rows, seeds=[*seeds, t]) for t, truth in enumerate(truths)])
    months = np.repeat([month(t) for t in range(STEPS)], rows)
    with fitted(
        pd.DataFrame({"month": months, "x": u[:, 0], "y": u[:, 1]}), PAPER if paper else {}
    ) as run:
        extremes, tau, limit = (
            run.table("extremes", level=LEVEL),
            run.table("tau"),
            run.table("tail"),
        )
        caught = name in FOREIGN and "gets joint extremes wrong" in " ".join(run.summary().split())
    true = np.concatenate([corners(truth, LEVEL) for truth in truths])
    tailless = np.concatenate([corners(truth, 1e-8) for truth in truths]) < 0.05
    return {
        "rows": rows,
        "truth": name,
        "model": "mixture" if paper else "flexible",
        "error": abs(extremes["mean"] - true).groupby(extremes.component).mean().max(),
        "false limit": limit["mean"][tailless].groupby(limit.component).mean().max(),
        "extremes covered": covers(extremes, true),
        "tau covered": covers(tau, np.array([truth.tau for truth in truths])),
    } | ({"caught by the check": float(caught)} if name in FOREIGN else {})


def extremes(data: Path, seeds: range) -> None:
    """`error` is the mean absolute error at 5% in the worst corner; the limit is the worst too."""
    cases = [(name, rows, seed) for rows in (200, 30) for name in TRUTHS for seed in seeds]
    found = pd.DataFrame(in_parallel(once, [(*c, paper) for paper in (False, True) for c in cases]))
    show_table(found.groupby(["rows", "truth", "model"], sort=False).mean().unstack())
    show_table(found.drop(columns="truth").groupby(["rows", "model"]).mean(), 3)
    worst = found.query("model == 'flexible' and rows == 200")[["error", "false limit"]].max()
    show_table(worst.to_frame("flexible, 200 rows: the worst single fit"), 3)


def foreign(data: Path, seeds: range) -> None:
    cases = [(name, 200, seed, False) for name in FOREIGN for seed in seeds]
    found = pd.DataFrame(in_parallel(once, cases)).drop(columns=["rows", "model"])
    show_table(found.groupby("truth", sort=False).mean(), 3)
