"""Number a series' readings, so that one that is missing still counts."""

import numpy as np

from rotcop_cli.data.times.timeline import DAY, on_weekdays_only
from rotcop_cli.numerics import Array

_LONG_WEEKEND = 4 * DAY


def reading_numbers(when: Array, dated: bool) -> Array:
    """Each time's place among evenly spaced readings, from 0. Markets rest without a gap."""
    times, which = np.unique(when, return_inverse=True)
    gaps = np.diff(times)
    if not len(gaps):
        return which
    apart = np.maximum(np.rint(gaps / np.quantile(gaps, 0.5, method="lower")), 1).astype(np.int64)
    if dated and on_weekdays_only(times):
        apart[(gaps >= DAY / 2) & (gaps <= _LONG_WEEKEND)] = 1
    return np.asarray(np.r_[0, apart.cumsum()][which])


def positions(number: Array, unit: Array, earlier: int) -> Array:
    """For each row, the row of its unit that lies so many readings earlier, or -1 if none does."""
    key = unit * (number.max() + abs(earlier) + 1) + number
    order = np.argsort(key, kind="stable")
    found = order[np.searchsorted(key[order], key - earlier).clip(max=len(key) - 1)]
    return np.where(key[found] == key - earlier, found, -1)
