"""What the values themselves show, apart from the copula: their trends, and how units differ."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rotcop_cli.assess import empirical
from rotcop_cli.data.times.timeline import YEAR
from rotcop_cli.margins.panel import Panel
from rotcop_cli.margins.scaling import DOUBT
from rotcop_cli.margins.seasonal import Seasonal
from rotcop_cli.models.draws import spread_out
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks

_OCCASIONS, _SCORES = 100, np.linspace(-3.5, 3.5, 29)  # over which a mean is taken
_FEWEST_UNITS, _FEWEST_TIMES = 5, 3


class Trend(NamedTuple):
    """A variable's mean at the two ends of its record, in its own units."""

    first: float
    last: float
    lower: float  # the 95% interval of the change
    upper: float
    clear: bool  # at 1%, since every variable is looked at


def trend(panel: Panel, v: int) -> Trend | None:
    """The mean over the last year's occasions, and over the same ones in the first year."""
    margin, times = panel.margins[v], panel.times
    if not isinstance(margin.scaling, Seasonal) or not len(margin.scaling.knots):
        return None
    cycle = int(margin.scaling.cycles.max(initial=1))
    if (apart := np.ptp(times) // cycle * cycle - cycle * (cycle == YEAR and _is_long(times))) <= 0:
        return None
    latest = np.flatnonzero(times >= times.min() + apart)
    at = panel.occasions[latest[np.argsort(times[latest])][spread_out(len(latest), _OCCASIONS)]]
    weights = np.exp(-(_SCORES**2) / 2)
    first, last = (
        np.average(margin.on(own, DOUBT).ppf(ndtr(_SCORES)[:, None, None]), 0, weights).mean(axis=1)
        for own in (at.later(-apart), at)
    )
    change = last - first
    lower, upper = np.quantile(change, [0.025, 0.975])
    return Trend(first.mean(), last.mean(), lower, upper, abs(change.mean()) > 2.7 * change.std())


def _is_long(times: Array) -> bool:
    """Whether the record's last, partial year is too short to stand for a whole one."""
    return bool(np.ptp(times) % YEAR < 0.9 * YEAR)


class BetweenUnits(NamedTuple):
    between: float  # Kendall's tau of the units' averages
    within: float  # and of each row's departure from its unit's average
    share: float  # of the covariance of normal scores, that lies between units


def between_units(panel: Panel, pair: tuple[int, int]) -> BetweenUnits | None:
    """Split a pair's dependence, if the same units recur. Each time's own level is left out."""
    values = panel.values[:, pair]
    known = ~np.isnan(values).any(axis=1)
    unit = np.unique(panel.unit_numbers[known], return_inverse=True)[1]
    sizes = np.bincount(unit)
    if len(sizes) < _FEWEST_UNITS or np.median(sizes) < _FEWEST_TIMES:
        return None
    z = ndtri(panel.u[known][:, pair])
    if panel.margins:  # which may have taken the units' levels out already
        time = np.unique(panel.times[known], return_inverse=True)[1]
        z = np.transpose([ndtri(mid_ranks(x) / (len(x) + 1)) for x in values[known].T])
        z -= _means(z, time)[time]
    means = _means(z - z.mean(axis=0), unit)
    departures = z - z.mean(axis=0) - means[unit]
    between, within = (float(empirical.taus(x[None])[0, 0]) for x in (means, departures))
    parts = abs(np.array([means[unit].prod(axis=1).sum(), departures.prod(axis=1).sum()]))
    return BetweenUnits(between, within, float(parts[0] / (parts.sum() + 1e-300)))


def _means(z: Array, group: Array) -> Array:
    return np.transpose([np.bincount(group, x) / np.bincount(group) for x in z.T])
