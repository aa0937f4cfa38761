"""Let the steps of a long record share copulas, as far as its rows show no difference between them.

The latent series then move on these knots, and not on the steps. A knot is either a run of steps,
or the same place in the season in a run of seasons, such as the Januaries of nine years.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rotcop_cli.assess.dependent_rows import RowOrder, pair_scores
from rotcop_cli.copulas.corners import pairs
from rotcop_cli.models.interface import Observations
from rotcop_cli.numerics import Array

MOST_STEPS = 150  # a record with no more keeps a knot for each
FEW, MANY = 96, 280  # the numbers of knots that are tried
HIDDEN = 0.03  # the standard deviation of tau within a knot that may be lost
_ROWS_TO_TELL = 20  # a step with fewer cannot show that it differs
_WEEK = 7  # days. Their season is given up, since it would hide that of the year.


class Knots(NamedTuple):
    period: int  # the knots in a season
    seasons: int = 1  # that share them; with a period of 1, each step is a season

    def of(self, steps: Array) -> Array:
        """Each step's knot. Knots are numbered as they first occur, and keep the season's order."""
        return steps // (self.seasons * self.period) * self.period + steps % self.period

    def gathered(self, rows: Observations) -> Observations:
        """The same rows, with the knots in the place of the steps."""
        if self.seasons == 1:
            return rows
        knot, count = self.of(rows.step), self.of(np.arange(rows.steps)).max() + 1
        order = np.argsort(knot, kind="stable")
        return replace(
            rows,
            u=rows.u[order],
            starts=np.searchsorted(knot[order], np.arange(count + 1)),
            ranges=None if rows.ranges is None else rows.ranges[:, order],
            order=rows.order and rows.order[order],
        )


def choose(rows: Observations, period: int) -> Knots:
    """The fewest knots that lose no variation. Ranks and covariates belong to single steps."""
    order, own = rows.order, Knots(period)
    if rows.steps <= MOST_STEPS or rows.covariates is not None or not order or order.phase is None:
        return own
    runs = [Knots(1, -(-rows.steps // count)) for count in (FEW, MANY)]
    by_season = [Knots(period, -(-rows.steps // max(FEW, 2 * period)))] * (period not in (1, _WEEK))
    for knots in (x for x in (*by_season, *runs) if x.seasons > 1):
        if not any(_loses(knots, rows, order, pair) for pair in pairs(rows.u.shape[1])):
            return knots
    tiny = len(rows.u) < _ROWS_TO_TELL / 2 * len(np.unique(rows.step))  # too few to follow singly
    return runs[-1] if tiny and not by_season and runs[-1].seasons > 1 else own


def _loses(knots: Knots, rows: Observations, order: RowOrder, pair: tuple[int, int]) -> bool:
    """Whether a pair's tau clearly varies by over `HIDDEN` within knots, by step or by month."""
    kept = np.flatnonzero(~np.isnan(rows.u[:, pair]).any(axis=1))
    if len(kept) < _ROWS_TO_TELL:
        return False
    (u, v), step, knot = rows.u[kept][:, pair].T, rows.step[kept], knots.of(rows.step[kept])
    effect = order[kept].pair_effect(u, v)
    scores = pair_scores(u, v, knot, uniform=False)
    run = step // max(round(_ROWS_TO_TELL * len(np.unique(step)) / len(step)), 1)
    for part in (run, np.asarray(order[kept].phase)):
        group = np.unique(knot * (np.max(part) + 1) + part, return_inverse=True)[1]
        sums, sizes = np.bincount(group, scores), np.bincount(group)
        freedom, noise = len(sizes) - len(np.unique(knot)), effect * scores @ scores
        excess = sums @ sums / (noise * max(freedom, 1) / len(sizes)) - 1
        if freedom > 5 and excess > max(
            2.5 * np.sqrt(2 / freedom), HIDDEN**2 * sizes @ sizes / noise
        ):
            return True
    return False
