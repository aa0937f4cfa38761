"""Whether each row of a forecast step passed its forecast quantile."""

import numpy as np
from numpy.random import Generator

from rotcop_cli.answers.prediction.events import Sum
from rotcop_cli.answers.prediction.horizon import donors
from rotcop_cli.margins import fitting
from rotcop_cli.margins.panel import Panel
from rotcop_cli.margins.scaling import DOUBT
from rotcop_cli.models.draws import Draws
from rotcop_cli.numerics import Array

IN_THE_TAIL, MOST_SIMULATED = 500, 500_000  # simulated rows


def breaches(
    panel: Panel, t: int, training: Panel, copula: Draws, total: Sum, level: float, rng: Generator
) -> Array:
    """(rows of step t,) 1 or 0, or NaN for a gap. Nothing of a row or its future is known to it."""
    count = min(int(IN_THE_TAIL / min(level, 1 - level)), MOST_SIMULATED)
    mean, rows = copula.mean(), panel.rows(t)
    u = mean.sample(rng, rng.integers(len(mean), size=count))
    if panel.margins:
        quantiles = _by_row(panel, rows, training, u, total, level, rng)
    else:
        lenders = donors(training.counts(), t, total.variables, panel.timeline.season or 1)
        for v in total.variables if panel.ranked else ():
            u[:, v] = training.margin(lenders, v).ppf(u[:, v])
        quantiles = np.quantile(total.of(u), level)
    seen = total.of(panel.values[rows])
    return np.where(np.isnan(seen), np.nan, seen < quantiles if level <= 0.5 else seen > quantiles)


def _by_row(
    panel: Panel, rows: slice, training: Panel, u: Array, total: Sum, level: float, rng: Generator
) -> Array:
    """Each row's quantile under its own occasion's margins, which are drawn with the rows u."""
    margins = fitting.extended(training, panel)
    at = panel.occasions[rows]
    draw = rng.integers(len(DOUBT), size=len(u))
    frames = [margins[v].on(at, DOUBT).frame for v in total.variables]
    residuals = [margins[v].residuals.ppf(u[:, v], DOUBT[draw]) for v in total.variables]
    quantiles = np.empty(len(at))
    for row in range(len(at)):
        parts = zip(total.variables, frames, residuals, strict=True)
        values = [
            margins[v].rounding.recorded(own.take(draw, np.array(row)).values(e))
            for v, own, e in parts
        ]
        quantiles[row] = np.quantile(np.dot(total.weights, values), level)
    return quantiles
