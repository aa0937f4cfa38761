"""Tell series that wander, as prices do, from those that vary about a level."""

import numpy as np

from rotcop_cli.data.rows.readings import keys, order_of
from rotcop_cli.data.times.timeline import YEAR
from rotcop_cli.numerics import Array

WANDERING, _UNITS_LOOKED_AT = 0.25, 20


def wandering(
    values: Array, step: Array, when: Array, unit: Array, least: float = WANDERING
) -> list[int]:
    """The variables that move as prices do: far in the long run, compared with their single moves.

    That matters only where a step holds several of a unit's times. The arguments are by row, as in
    `Readings`.
    """
    rows = np.flatnonzero(np.isin(unit, np.flatnonzero(np.bincount(unit))[:_UNITS_LOOKED_AT]))
    rows = rows[order_of(keys(unit[rows], when[rows]))]
    same = np.diff(unit[rows]) == 0
    several_a_time = np.sum(same & (np.diff(when[rows]) == 0)) > 0.1 * same.sum()
    if several_a_time or not (same & (np.diff(step[rows]) == 0)).any():
        return []
    found = []
    for v, column in enumerate(values[rows].T):
        ratios = []
        for part in np.split(np.arange(len(rows)), np.flatnonzero(~same) + 1):
            own, times = (x[part][~np.isnan(column[part])] for x in (column, when[rows]))
            if len(own) >= 30 and own.min() < own.max():
                level, lag = np.log(own) if own.min() > 0 else own / abs(own).max(), _far(times)
                far, near = np.mean((level[lag:] - level[:-lag]) ** 2), np.mean(np.diff(level) ** 2)
                ratios.append(far / (lag * near + 1e-300))
        # The ratio is about 1 for a random walk, and 1 / lag for noise about a level.
        found += [v] if ratios and np.median(ratios) > least else []
    return found


def _far(times: Array) -> int:
    """A lag of about a third of the readings; whole years if possible, so that seasons cancel."""
    years = np.ptp(times) / YEAR
    share = max(round(years / 3), 1) / years if years > 1.25 else 1 / 3
    return int(share * len(times))
