"""From a chance a row to years between episodes. The days of one storm are one episode.

The extremal index is the episodes for each row that meets an event. A rare event has too few to
count, so it is relaxed until it has enough, and relaxed further to see how the index moves with
rarity. Storms may shrink to their worst day as the threshold rises, or keep their length.
"""

import numpy as np

from rotcop_cli.answers.prediction.events import Clause, Event
from rotcop_cli.data.times import spacing
from rotcop_cli.data.times.timeline import DAY, YEAR, month_of
from rotcop_cli.margins.panel import Panel
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks

SAME_STORM = 3 * DAY  # rows up to so far apart, and successive readings, are of one episode
ENOUGH, RELAXED = 60, 6  # the rows to count episodes among; and the factor for the second count
_DAYS_IN_MONTH = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def rows_a_year(panel: Panel, times: Array | None = None) -> float | None:
    """A unit's readings in a year, within the months of these times. None if there are no years."""
    timeline, distinct = panel.timeline, np.unique(panel.times)
    if (years := timeline.years(distinct)) is None or len(distinct) < 2:
        return None
    each = spacing.reading_numbers(distinct, timeline.dated)[-1] / np.ptp(years)
    if each < 1.5 or not timeline.dated:  # one reading stands for the whole year
        return float(each if timeline.stride > 1 else round(each, 1))
    own, seen = (np.unique(month_of(x)) for x in (distinct if times is None else times, distinct))
    if each > 40:
        return float(each * np.take(_DAYS_IN_MONTH, own - 1).sum() / sum(_DAYS_IN_MONTH))
    return float(each * len(own) / (12 if each > 6 else len(seen)))


def severity(panel: Panel, event: Event) -> Array:
    """(rows,) by what factor each clause must be made commoner, for the row to meet the event."""

    def of_clause(clause: Clause) -> Array:
        left = panel.u[:, clause.variable] if clause.percent else clause.left.of(panel.values)
        signed = np.nan_to_num(left * (-1 if clause.above else 1), nan=np.inf)
        meeting = np.sum(signed <= clause.threshold * (-1 if clause.above else 1))
        return np.where(np.isnan(left), np.inf, mid_ranks(signed) / max(meeting, 1))

    return event.fold(of_clause, np.maximum, np.minimum, np.zeros(len(panel.u)))


class Episodes:
    def __init__(self, panel: Panel, severity: Array, draws: int) -> None:
        self.panel = panel
        self.order = np.argsort(severity, kind="stable")[: np.isfinite(severity).sum()]
        self.number = spacing.reading_numbers(panel.times, panel.timeline.dated)
        self.blocks = panel.blocks
        self.weights = np.random.default_rng(0).standard_exponential((draws, self.blocks.max() + 1))
        places = len(np.unique(panel.unit_numbers * (self.number.max() + 1) + self.number))
        apart = np.median(np.diff(np.unique(panel.times))) if self.number.any() else np.inf
        # Rows can run together only if each unit has one series, finer than years.
        self.linked = bool(
            panel.timeline.dated and places > 0.9 * len(panel.u) and apart < YEAR / 2
        )

    def begins(self, rows: Array) -> Array:
        """For each of these rows, whether it is the first of an episode among them."""
        panel, first = self.panel, np.ones(len(rows), bool)
        if self.linked:
            order = np.lexsort([panel.times[rows], panel.unit_numbers[rows]])
            own = rows[order]
            near = (np.diff(panel.times[own]) <= SAME_STORM) | (np.diff(self.number[own]) <= 1)
            first[order[1:]] = ~near | (np.diff(panel.unit_numbers[own]) != 0)
        return first

    def peaks(self, count: int) -> Array:
        """The severest row of each episode among so many of the severest rows, in that order."""
        rows = self.order[:count]
        in_time = np.lexsort([self.panel.times[rows], self.panel.unit_numbers[rows]])
        episode = self.begins(rows)[in_time].cumsum()[np.argsort(in_time)]
        return rows[np.sort(np.unique(episode, return_index=True)[1])]

    def _following(self, rows: Array) -> Array:
        """(draws,) the share of these rows that continue an episode, by a bootstrap of blocks."""
        count = self.weights.shape[1]
        sizes, later = (
            np.bincount(self.blocks[rows], x, count) for x in (None, ~self.begins(rows))
        )
        return np.asarray((self.weights @ later + 0.5) / (self.weights @ sizes + 1))

    def index(self, chance: float, among: Array | None = None) -> Array:
        """(draws,) the extremal index at this chance a row, among the marked rows."""
        order = self.order if among is None else self.order[among[self.order]]
        if not self.linked or len(order) < 2:
            return np.ones(len(self.weights))
        wanted = chance * len(order)
        enough = min(ENOUGH * np.sqrt(self.panel.unit_numbers.max() + 1), len(order) / RELAXED / 3)
        counted = int(max(wanted, enough, 1))
        following = self._following(order[:counted])
        if wanted >= counted:
            return 1 - following
        power = np.log(self._following(order[: RELAXED * counted]) / following) / np.log(RELAXED)
        return np.asarray(1 - following * (wanted / counted + 1e-300) ** power.clip(0, 1))
