"""Joint extremes in each corner of a pair: over time, and against the level."""

from typing import Any

import numpy as np

from rotcop_cli.answers.analysis import PAIR_CORNERS, Analysis
from rotcop_cli.answers.bands import Bands
from rotcop_cli.models.draws import Component
from rotcop_cli.report.figures import style
from rotcop_cli.report.figures.over_time import mark_unknown, series, truth

MOST_PAIRS = 3
LEVELS = np.array([0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5])


def _panels(of: Analysis, title: str) -> tuple[Any, list[tuple[Any, int, int]]]:
    """Lay out one panel for each pair and corner, and give each one's axis, pair and corner."""
    shown = of.chosen_pairs
    if not of.choice.pairs and len(shown) > MOST_PAIRS:
        shown = sorted(
            np.argsort(-np.nan_to_num(of.extremes.mean).max(axis=2).mean(axis=0))[:MOST_PAIRS]
        )
        title += f". The {MOST_PAIRS} strongest of {len(of.pairs)} pairs"
    corners = [k for k, name in enumerate(PAIR_CORNERS) if name in of.choice.corners] or range(4)
    places = [(p, k) for p in shown for k in corners]
    known = [(p, k) for p, k in places if np.isfinite(of.extremes.mean[:, p, k]).mean() >= 0.25]
    if 0 < len(known) < len(places):
        title, places = f"{title}. Corners inside a tie, such as no rain, are left out", known
    figure, axes = style.panels(
        len(places), 2, 1.6 if len(places) > 2 else 2.4, title, sharex=True, sharey=True
    )
    for axis, (p, k) in zip(axes, places, strict=True):
        axis.set_title(style.wrap(of.words(Component(PAIR_CORNERS[k], of.pairs[p])), 52))
    figure.supylabel("chance that one is extreme,\ngiven that the other is", ma="center")
    return figure, [(axis, *place) for axis, place in zip(axes, places, strict=True)]


def _finish(figure: Any, handles: dict[str, Any]) -> Any:
    figure.axes[0].set_ylim(-0.02, min(figure.axes[0].get_ylim()[1], 1.05))
    style.legend(figure, handles)
    return figure


def extremes(of: Analysis) -> Any:
    level, observed = of.choice.level, of.observed_extremes(of.choice.level)
    if of.panel.across_steps:  # a share of a row or two would hide the curve
        observed[of.sizes * level < 5] = np.nan
    figure, panels = _panels(of, f"How often the outer {100 * level:g}% of two variables coincide")
    for axis, p, k in panels:
        x = style.time_axis(axis, of.run.timeline)
        handles = series(axis, x, of.extremes, p, k) | truth(axis, x, of, "extremes", p, k)
        if np.isfinite(observed).any():
            (handles["observed"],) = axis.plot(x, observed[:, p, k], "o", ms=2.5, c=style.VERMILION)
        mark_unknown(axis, of.extremes.mean[:, p, k])
        handles["independence"] = axis.axhline(level, color="0.4", lw=0.7, ls=":")
    return _finish(figure, handles)


def chi(of: Analysis) -> Any:
    """Draw the chance of joint extremes against the level, pooled over the chosen steps."""
    sizes = np.zeros(len(of.steps))
    sizes[of.chosen_steps] = of.sizes[of.chosen_steps] + 1e-9
    which = f", in {'the chosen' if of.choice.steps else 'all'} steps together"
    figure, panels = _panels(of, "Joint extremes against the level" + which * (len(sizes) > 1))
    known = np.array([~of.unknown_extremes(level) for level in LEVELS]).swapaxes(0, 1)
    weights = known * sizes[:, None, None, None] / sizes.sum()
    pooled = of.pooled_extremes(LEVELS, weights / (weights.sum(axis=0) + 1e-300)).swapaxes(0, 1)
    bands = Bands.of(pooled).without(weights.sum(axis=0) < 0.5)
    observed = np.ma.masked_invalid([of.observed_extremes(level) for level in LEVELS])
    # Ranks are too coarse for a level that holds under three of a step's rows.
    observed[np.outer(LEVELS, sizes + 1) < 3] = np.ma.masked
    # A step's ranks reach only whole rows, so its share belongs to a level near the one asked for.
    reached = np.tile(LEVELS[:, None], len(sizes))
    if of.panel.ranked:
        reached = np.floor(reached * (of.sizes + 1) + 1e-9).clip(1) / of.sizes.clip(1)
    shares = np.ma.filled(np.ma.average(observed, axis=1, weights=sizes), np.nan)
    if of.panel.across_steps:
        shares = np.array([of.pooled_observed_extremes(x, np.flatnonzero(sizes)) for x in LEVELS])
        shares[LEVELS * sizes.sum() < 3] = np.nan
    shares[np.isnan(bands.mean)] = np.nan
    for axis, p, k in panels:
        handles = series(axis, LEVELS, bands, p, k)
        (handles["observed"],) = axis.plot(
            np.average(reached, 1, sizes), shares[:, p, k], "o", ms=3, color=style.VERMILION
        )
        (handles["independence"],) = axis.plot(LEVELS, LEVELS, color="0.4", lw=0.7, ls=":")
        mark_unknown(axis, bands.mean[:, p, k])
        axis.set_xscale("log")
        axis.set_xticks([0.01, 0.02, 0.05, 0.1, 0.2, 0.5], ["1%", "2%", "5%", "10%", "20%", "50%"])
        axis.minorticks_off()
    for axis, _, _ in panels[-2:]:
        axis.set_xlabel("level: how near to its end a value must be")
    return _finish(figure, handles)
