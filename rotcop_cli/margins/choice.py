"""`transform: auto`: pick each variable's margin from the structure of the data."""

from typing import NamedTuple

import numpy as np

from rotcop_cli.config.schema import Data
from rotcop_cli.data.raw import RawPanel
from rotcop_cli.data.rows import study
from rotcop_cli.data.times.steps import FEWEST_RANKED
from rotcop_cli.data.times.timeline import month_of, on_weekdays_only
from rotcop_cli.errors import listing
from rotcop_cli.numerics import Array
from rotcop_cli.numerics.ranks import mid_ranks

FEWEST_FITTED = 20  # values of a variable, for its margin to be trusted
_LAGS, _FEWEST_RETURNS = 10, 100


class Choice(NamedTuple):
    kinds: list[str]  # by variable
    why: str = ""


def choose(raw: RawPanel, spec: Data) -> Choice:
    if spec.transform != "auto":
        return Choice([spec.transform] * raw.m)
    sizes = np.diff(raw.starts)
    usual = np.median(sizes[sizes > 0])
    if raw.counts().sum(axis=0).min() < FEWEST_FITTED and usual > 1:
        return Choice(["rank"] * raw.m, "rank, since the rows are too few to fit a distribution to")
    if raw.timeline.whole and raw.when is None:
        return Choice(["pooled"] * raw.m, "pooled, since the rows are one sample with no time")
    if raw.when is None and usual >= (2 if raw.unit is None else FEWEST_RANKED):
        why = "rank, since each step is a cross-section, whose rows have no times of their own"
        return Choice(["rank"] * raw.m, why)

    returns = [v for v in range(raw.m) if like_returns(raw, v)]
    trading = raw.timeline.dated and on_weekdays_only(raw.times)
    if not (trading or any(clusters(raw, raw.values[:, v]) for v in returns)):
        returns = []
    reasons = {
        "garch": "the values are like returns, whose volatility clusters",
        "seasonal": "the rows are successive times",
    }
    kinds = ["garch" if v in returns else "seasonal" for v in range(raw.m)]
    if len(set(kinds)) == 1:
        return Choice(kinds, f"{kinds[0]}, since {reasons[kinds[0]]}")
    named = {k: listing(np.compress(np.equal(kinds, k), raw.columns)) for k in reasons}
    return Choice(kinds, "; ".join(f"{k} for {named[k]}, since {reasons[k]}" for k in reasons))


def extremes(raw: RawPanel, spec: Data) -> list[int]:
    """For each variable: 1 if it may hold maxima, -1 if minima, and otherwise 0.

    One value a year is taken for a maximum if it leans to the right, as maxima do.
    """
    years = raw.timeline.years(np.unique(raw.times))
    yearly = years is not None and len(years) > 1 and np.diff(years).min() > 0.9
    leans = np.nanmean((raw.values - np.nanmean(raw.values, axis=0)) ** 3, axis=0) > 0
    signs = {"max": 1, "min": -1} if spec.changes == "none" else {}
    hows = study.summaries(spec, raw.columns)
    return [
        signs.get(how, int(yearly and not how and x)) for how, x in zip(hows, leans, strict=True)
    ]


def autocorrelations(raw: RawPanel, x: Array, lags: int) -> tuple[Array, int]:
    """Of the ranks of x (rows,), from each unit's reading to its next ones; and the rows used."""
    order = np.lexsort([raw.times, raw.unit_numbers])
    order = order[~np.isnan(x[order])]
    unit, z = raw.unit_numbers[order], mid_ranks(x[order])
    z -= z.mean()
    sums = [z[k:] @ (z[:-k] * (unit[k:] == unit[:-k])) for k in range(1, lags + 1)]
    return np.array(sums) / (z @ z + 1e-300), len(z)


def like_returns(raw: RawPanel, v: int) -> bool:
    """Whether a series varies about 0, with one reading saying little about the next."""
    x = raw.values[:, v]
    ups, downs = np.sum(x > 0), np.sum(x < 0)
    if ups + downs < _FEWEST_RETURNS or min(ups, downs) < 0.3 * (ups + downs):
        return False
    pairs = np.unique(np.column_stack([raw.times, raw.unit_numbers]), axis=0)
    return len(pairs) == len(x) and bool(abs(autocorrelations(raw, x, 1)[0][0]) < 0.25)


def clusters(raw: RawPanel, x: Array) -> bool:
    """Whether large moves of x, about its median, follow each other beyond any season in them."""
    size, known = abs(x - np.nanmedian(x)), ~np.isnan(x)
    group = raw.unit_numbers * 13 + (month_of(raw.times) if raw.timeline.dated else 0)
    usual = np.bincount(group, np.where(known, size, 0)) / np.bincount(group, known).clip(1)
    found, rows = autocorrelations(raw, size / (usual[group] + 1e-300), _LAGS)
    return bool(found.mean() > max(0.03, 3.5 / np.sqrt(_LAGS * rows)))
