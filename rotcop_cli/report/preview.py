"""What is shown before any fit: `rotcop check`, a grid's dry run, and simulated rows."""

from pathlib import Path

import numpy as np

from rotcop_cli.answers import lags
from rotcop_cli.answers.rows import Rows
from rotcop_cli.answers.sheet import Record, Sheet, headings
from rotcop_cli.assess import empirical
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.data.times.steps import FEWEST_RANKED
from rotcop_cli.margins.panel import Panel
from rotcop_cli.numerics import Array
from rotcop_cli.workflows import cost
from rotcop_cli.workflows.grid import Sweep
from rotcop_cli.workflows.job import jobs_of
from rotcop_cli.workflows.plan import Plan

_MOST_PAIRS, _MOST_STEPS = 10, 120


def _seconds(plan: Plan, cpus: int = 1) -> float:
    """The time of a fit and its refits. Refits run side by side, and so do the fit's chains."""
    (_, *refits), fit = jobs_of(plan, Path()), (plan.model, plan.panel, plan.config.sampler)
    of_refits = sum(job.fits for job in refits) * cost.seconds(*fit)
    return cost.seconds(*fit, cpus) + of_refits / min(cpus, len(refits) or 1)


def _sweep_cost(sweep: Sweep, names: list[str], cpus: int) -> str:
    cells = sum(len(sweep.cells[n]) for n in names)
    seconds = sum(_seconds(sweep.plans[n]) for n in names)
    return (
        f"{cells} cells make {len(names)} distinct runs. "
        f"Expected time for all: about {cost.in_words(seconds / cpus)} on {cpus} CPUs."
    )


def check(plan: Plan, model: list[str], sweep: Sweep | None, cpus: int) -> list[Sheet]:
    panel, settings, records = plan.panel, plan.config.sampler, []
    names = [":".join(panel.columns[v] for v in pair) for pair in pairs(panel.m)]
    groups = {label: panel.rows(t) for t, label in enumerate(panel.timeline.labels)}
    if panel.margins and (len(groups) > _MOST_STEPS or np.diff(panel.starts).max() < FEWEST_RANKED):
        groups = {"all": slice(None)}
    for label, own in groups.items():
        u = panel.comparable[own]
        tau = dict(zip(names[:_MOST_PAIRS], empirical.concordance(u)[0], strict=False))
        records.append({"time": label, "rows": len(u)} | tau)
    hidden = [f"The first {_MOST_PAIRS} of {len(names)} pairs."] if len(names) > _MOST_PAIRS else []
    busy = min(cpus, settings.chains * len(jobs_of(plan, Path())))
    expected = [
        f"Expected time: about {cost.in_words(_seconds(plan, cpus))} on {busy} CPUs, "
        "give or take a factor of three, once compiled.",
        f"Expected memory: about {cost.memory(plan.model, panel, settings) / 1e6:,.0f} MB.",
        *([_sweep_cost(sweep, list(sweep.plans), cpus)] if sweep else []),
    ]
    return [
        Sheet("Data", [], [*panel.describe(), *Rows(panel, plan.model).remarks()]),
        Sheet("Empirical Kendall's tau", records, hidden + lags.hints(panel, plan.config.data)),
        Sheet("Model", [], model),
        Sheet("The config is valid", [], expected),
    ]


def dry_run(sweep: Sweep, names: list[str], force: bool, cpus: int) -> list[Sheet]:
    to_do = {job.run.name for job in sweep.jobs(names, force)}
    records = [
        sweep.cells[name][0]
        | {
            "run": name,
            "cells": len(sweep.cells[name]),
            "status": "to fit" if name in to_do else "done",
        }
        for name in names
    ]
    notes = [_sweep_cost(sweep, names, cpus), f"{len(to_do)} runs are still to fit."]
    return [Sheet(f"The sweep in {sweep.folder}", records, notes)]


def rows(panel: Panel, time: str) -> list[Sheet]:
    values, labels = panel.values, panel.timeline.labels
    order = np.argsort(np.asarray(panel.position))
    records: list[Record] = [
        {time: labels[t]} | dict(zip(panel.columns, row, strict=True))
        for t, row in zip(panel.step[order], values[order].tolist(), strict=True)
    ]
    return [Sheet("Simulated rows", records)]


def columns_as_fitted(panel: Panel) -> dict[str, Array]:
    """The rows as columns: `time`, any `unit`, each variable, and its rank as `u_<name>`."""
    values = panel.values
    own = {"time": np.array(panel.timeline.labels)[panel.step]}
    own |= {} if panel.unit is None else {"unit": panel.unit}
    names = headings([*panel.columns, *(f"u_{name}" for name in panel.columns)], list(own))
    return own | dict(zip(names, [*values.T, *panel.u.T], strict=True))
