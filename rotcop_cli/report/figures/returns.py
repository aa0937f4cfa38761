"""Return curves over the data, and each variable's return levels, in the original units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker

from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.prediction import curves, events, return_levels
from rotcop_cli.answers.prediction.events import Sum
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import CURVES
from rotcop_cli.answers.prediction.reference import Reference
from rotcop_cli.answers.prediction.simulation import DRAWS
from rotcop_cli.answers.prediction.surface import Surface
from rotcop_cli.errors import InputError
from rotcop_cli.models.draws import spread_out
from rotcop_cli.report.figures import style

MOST_POINTS = 20_000
_TITLES = {"and": "AND: both are passed", "or": "OR: either is passed", "kendall": "Kendall"}


def returns(
    horizon: Horizon,
    choice: Choice,
    periods: Sequence[float] = (),
    curve: str | None = None,
    of: str | None = None,
    pair: tuple[int, int] | None = None,
) -> Any:
    """One kind of `curve`, or the levels `of` a sum. By default, all curves and both levels."""
    reference, panel = Reference(horizon, next(iter(choice.steps), None), DRAWS), horizon.panel
    usual = (
        10 / min(reference.per_year, 1)
        if reference.per_year
        else 10 ** max(int(np.log10(reference.length / 3)), 1)
    )
    periods = sorted(periods) or [usual, 10 * usual]
    when = "" if reference.label == "all" else f", for {reference.label}"
    if of is not None:
        total = events.parse_sum(of, panel.columns, "--of")
        figure, (axis,) = style.panels(1, 1, 3.2, f"Return levels{when}")
        low = total.weights == (1,) and reference.is_low(total.variables[0])
        style.legend(figure, _levels(axis, reference, total, periods[-1], low))
        return figure

    pair = pair or curves.chosen_pair(horizon, choice)
    surface = curves.surface_of(reference, choice, pair, periods[-1])
    kinds = [curve] if curve else CURVES
    title = f"Return curves{' and levels' * (not curve)}{when}, with all rows of the record"
    figure, _ = style.panels(1, 1, 4.2 if curve else 5.0, title)
    figure.axes[0].remove()
    mosaic = [kinds] if curve else [np.repeat(kinds, 2).tolist(), [*"xxxyyy"]]
    axes, handles = figure.subplot_mosaic(mosaic), dict[str, Any]()
    for kind in kinds:
        handles |= _curves(axes[kind], surface, kind, periods)
    for name, v, low in zip("xy", pair, surface.lows, strict=True) if not curve else ():
        handles |= _levels(axes[name], reference, Sum((v,)), periods[-1], low)
    style.legend(figure, handles)
    return figure


def _curves(axis: Any, surface: Surface, kind: str, periods: Sequence[float]) -> dict[str, Any]:
    panel, handles = surface.reference.panel, {}
    values = panel.values[:, surface.pair]
    far = np.nan_to_num(abs(values - np.nanmedian(values, axis=0)) / np.nanstd(values, axis=0)).max(
        1
    )
    order = np.argsort(-far)  # every outlying row is shown, and some of the others
    shown = np.r_[order[: MOST_POINTS // 2], order[spread_out(len(order), MOST_POINTS // 2)]]
    size = np.clip(60 / np.sqrt(len(values)), 1.5, 3.5)
    axis.plot(*values[np.unique(shown)].T, "o", ms=size, mew=0, color="0.45", rasterized=True)
    seen = [np.nanmin(values, axis=0), np.nanmax(values, axis=0)]
    for period, colour in zip(periods, style.PALETTE[1:], strict=False):
        try:
            curve = surface.curve(kind, period)
        except InputError:  # a floor or a ceiling is passed more often than that
            continue
        axis.fill(*np.vstack([curve.lower, curve.upper[::-1]]).T, color=colour, alpha=0.2, lw=0)
        (handles[f"{period:,g} {surface.reference.unit}s"],) = axis.plot(
            *curve.values.T, color=colour
        )
        axis.plot(*curve.values[curve.design], "*", ms=9, mew=0.5, color=colour, mec="black")
        seen += [*curve.values, curve.lower[curve.design], curve.upper[curve.design]]
    (handles["most likely point"],) = axis.plot(
        [], [], "*", ms=9, mew=0.5, color="white", mec="black"
    )
    least, most = np.min(seen, axis=0), np.max(seen, axis=0)
    limits = np.transpose([least - 0.06 * (most - least), most + 0.06 * (most - least)])
    x, y = (style.wrap(panel.columns[v], 30) for v in surface.pair)
    axis.set(title=_TITLES[kind], xlabel=x, ylabel=y, xlim=limits[0], ylim=limits[1])
    for own in (axis.xaxis, axis.yaxis):
        own.set_major_locator(ticker.MaxNLocator(3 if abs(limits).max() > 1e4 else 5))
        own.set_major_formatter(style.plain_number)
    return handles


def _levels(
    axis: Any, reference: Reference, total: Sum, longest: float, low: bool
) -> dict[str, Any]:
    """The fitted levels, with each observed episode's peak at its own return period."""
    panel, per_year = reference.panel, reference.per_year or 1
    length = reference.length
    shortest = max(2 / per_year, min(length, longest) / 50)
    periods = np.geomspace(shortest, max(2 * longest, 2 * length), 14)
    draws = return_levels.level_draws(reference, total, periods.tolist(), low)
    middle, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=1)
    band = axis.fill_between(periods, lower, upper, color=style.BLUE, alpha=0.2, lw=0)
    (line,) = axis.plot(periods, middle, color=style.BLUE)

    values = total.of(reference.moved_values())
    spells = reference.episodes(np.nan_to_num(values * (1 if low else -1), nan=np.inf))
    years = len(spells.order) / per_year
    peaks = values[spells.peaks(int(4 * years / shortest))][: int(years / shortest)]
    (points,) = axis.plot(
        (years + 1 / per_year) / np.arange(1, len(peaks) + 1),
        peaks,
        "o",
        ms=2.5,
        mew=0,
        color="0.3",
    )
    ends = np.r_[middle, peaks, lower[0], upper[0]]
    room = 0.5 * np.ptp(ends)
    axis.set_ylim(
        max(lower.min(), ends.min() - room) - room / 10,
        min(upper.max(), ends.max() + room) + room / 10,
    )
    axis.set(xscale="log", xlim=periods[[0, -1]], xlabel=f"return period ({reference.unit}s)")
    axis.set_ylabel(style.wrap(total.words(panel.columns), 30))
    for own in (axis.xaxis, axis.yaxis):
        own.set_major_formatter(style.plain_number)
    axis.xaxis.set_minor_formatter(ticker.NullFormatter())
    seen = "observed" if reference.year is None else f"observed, moved to {reference.year}"
    return {"return level": line, "95% interval": band, seen: points}
