"""Each fitted margin under its data: its course through time, and its two tails."""

from typing import Any

import numpy as np
from matplotlib import ticker

from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.data.times.timeline import YEAR
from rotcop_cli.margins.panel import Panel
from rotcop_cli.margins.scaling import DOUBT
from rotcop_cli.models.draws import spread_out
from rotcop_cli.numerics import Array
from rotcop_cli.report.figures import style

MOST_VARIABLES, MOST_POINTS = 6, 12_000
_OCCASIONS, _THRESHOLDS, _YEARS_SHOWN = 1000, 30, 8


def margins(of: Analysis) -> Any:
    panel = of.panel
    title = "The margins: their fit, and the chance of passing a value in each tail"
    shown = sorted({v for p in of.chosen_pairs for v in of.pairs[p]})
    if len(shown) > MOST_VARIABLES:
        title += f". The first {MOST_VARIABLES} of {len(shown)} variables; --pair chooses others"
        shown = shown[:MOST_VARIABLES]
    figure, axes = style.panels(3 * len(shown), 3, 1.7, title, width_ratios=(2, 1, 1))
    for v, whole, low, high in zip(shown, axes[::3], axes[1::3], axes[2::3], strict=True):
        rows = np.flatnonzero(~np.isnan(panel.values[:, v]))
        handles = (_over_time if np.ptp(panel.times) else _quantiles)(whole, panel, v, rows)
        for axis, sign in ((low, -1), (high, 1)):
            handles |= _tail(axis, panel, v, rows, sign)
    style.legend(figure, handles)
    return figure


def _over_time(axis: Any, panel: Panel, v: int, rows: Array) -> dict[str, Any]:
    """The rows and the fitted quantiles, of one unit, and of the last years of many seasons."""
    title, scaling = panel.columns[v], panel.margins[v].scaling
    if panel.unit is not None and panel.unit_numbers.any():
        rows = rows[panel.unit_numbers[rows] == np.bincount(panel.unit_numbers[rows]).argmax()]
        title += f" at {panel.unit[rows[0]]}"
    if YEAR in getattr(scaling, "cycles", ()) and np.ptp(panel.times[rows]) > _YEARS_SHOWN * YEAR:
        rows = rows[panel.times[rows] > panel.times[rows].max() - _YEARS_SHOWN * YEAR]
        title += f", the last {_YEARS_SHOWN} years"
    rows = rows[np.argsort(panel.times[rows])][spread_out(len(rows), MOST_POINTS)]
    years, on = panel.timeline.years(panel.times[rows]), panel.margins[v].on(panel.occasions[rows])
    x = panel.times[rows] if years is None else years
    lower, middle, upper = on.ppf(np.array([0.025, 0.5, 0.975])[:, None, None])[:, 0]
    size = np.clip(40 / np.sqrt(len(x)), 0.6, 3)
    axis.plot(x, panel.values[rows, v], "o", ms=size, mew=0, color=style.VERMILION, rasterized=True)
    band = axis.fill_between(x, lower, upper, color=style.GREEN, alpha=0.25, lw=0, rasterized=True)
    axis.plot(x, middle, color=style.BLUE, lw=0.8)
    axis.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=np.ptp(x) > 3))
    axis.ticklabel_format(axis="x", useOffset=False)
    axis.set_title(style.wrap(title, 52))
    return {"95% of values": band}


def _quantiles(axis: Any, panel: Panel, v: int, rows: Array) -> dict[str, Any]:
    values = np.sort(panel.values[rows, v])[kept := spread_out(len(rows), MOST_POINTS)]
    places = (kept + 0.5) / len(rows)
    fitted = panel.margins[v].on(panel.occasions[:1]).ppf(places)[0]
    axis.plot(values, places, "o", ms=1.5, mew=0, color=style.VERMILION, rasterized=True)
    axis.plot(fitted, places, color=style.BLUE, lw=0.8)
    if values[0] > 0 and values[-1] > 100 * values[0]:
        axis.set(xscale="log", xlim=(values[0] / 2, None))
        axis.xaxis.set_major_formatter(style.plain_number)
        axis.xaxis.set_major_locator(ticker.LogLocator(numticks=4))
    axis.set(title=style.wrap(panel.columns[v], 52), ylabel="share below")
    return {}


def _tail(axis: Any, panel: Panel, v: int, rows: Array, sign: int) -> dict[str, Any]:
    """The chance of a value beyond each threshold, over all occasions, out past the record."""
    margin, beyond = panel.margins[v], np.sort(sign * panel.values[rows, v])[::-1]
    top = beyond[: max(len(beyond) // 4, 5)]
    if (
        top[0] == top[len(top) // 5]
    ):  # a floor or a ceiling has no tail, so its neighbours are shown
        top = beyond[: min(len(beyond), int(np.sum(beyond == top[0]) + len(beyond) // 4))]
    reach = 0.0 if margin.rounding.bounded[sign > 0] else 0.25 * np.ptp(top)
    thresholds = np.maximum(
        sign * np.linspace(top[-1], top[0] + reach, _THRESHOLDS), margin.rounding.least
    )
    at = panel.occasions[rows[np.argsort(panel.times[rows])][spread_out(len(rows), _OCCASIONS)]]
    on = margin.on(at, DOUBT)
    below = np.array([on.cdf(x, inclusive=sign < 0).mean(axis=1) for x in thresholds])
    chances = 1 - below if sign > 0 else below
    band = axis.fill_between(
        thresholds, *np.quantile(chances, [0.025, 0.975], axis=1), color=style.BLUE, alpha=0.2, lw=0
    )
    (line,) = axis.plot(thresholds, chances.mean(axis=1), color=style.BLUE, lw=0.8)
    values = np.unique(-top)
    shares = np.searchsorted(-beyond, values, "right") / (len(beyond) + 1)
    (points,) = axis.plot(
        -sign * values, shares, "o", ms=2, mew=0, color=style.VERMILION, rasterized=True
    )
    axis.set(yscale="log", ylim=(shares[0] / 10, 1), title="at least" if sign > 0 else "at most")
    axis.yaxis.set_major_formatter("{x:g}")
    axis.yaxis.set_minor_locator(ticker.NullLocator())
    axis.xaxis.set_major_locator(ticker.MaxNLocator(2 if abs(thresholds).max() > 1e4 else 3))
    axis.xaxis.set_major_formatter(style.plain_number)
    axis.set_xlabel(style.wrap(panel.columns[v], 22))
    return {"observed": points, "fitted": line, "95% interval": band}
