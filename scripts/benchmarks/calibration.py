"""Answers against truths from pyvinecopulib, over 36 ranked months."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from harness import covers, fitted, in_parallel, month, show_table

STEPS, LEVEL = 36, 0.05
SLACK = 0.005  # by which an interval may miss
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


def once(name: str, rows: int, seed: int, paper: bool) -> pd.DataFrame:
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
        trusted = not any("check" in fault for fault in run.verdict.faults)
    true = np.concatenate([corners(truth, LEVEL) for truth in truths])
    tailless = np.concatenate([corners(truth, 1e-8) for truth in truths]) < 0.05
    covered = (extremes.lower - SLACK <= true) & (true <= extremes.upper + SLACK)
    by_corner = {
        "error": abs(extremes["mean"] - true),
        "covered": covered,
        "width": extremes.upper - extremes.lower,
        "false limit": limit["mean"].where(tailless),
    }
    frame = pd.DataFrame(by_corner).astype(float).groupby(extremes.component).mean()
    return frame.reset_index().assign(
        truth=name,
        **{
            "tau covered": covers(tau, np.array([t.tau for t in truths])),
            "passes the check": trusted,
        },
    )


def by_truth(names: Iterable[str], rows: int, seeds: range, paper: bool) -> pd.DataFrame:
    """Each corner is averaged over the steps and the seeds. Each truth gets its worst corner's."""
    cases = [(name, rows, seed, paper) for name in names for seed in seeds]
    found = pd.concat(in_parallel(once, cases))
    corners = found.groupby(["truth", "component"], sort=False).mean().groupby("truth", sort=False)
    worst = corners.max().assign(covered=corners.covered.min())
    return pd.concat([worst, worst.mean().to_frame("the mean of all").T])


def extremes(data: Path, seeds: range) -> None:
    """The flexible model on all the truths, at 200 rows a step."""
    show_table(by_truth(ALL, 200, seeds, paper=False), 3)


def small_steps(data: Path, seeds: range) -> None:
    show_table(by_truth(ALL, 30, seeds, paper=False), 3)


def paper_extremes(data: Path, seeds: range) -> None:
    show_table(by_truth(ALL, 200, seeds, paper=True), 3)
