"""Weights, theta and measures of dependence, step by step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker

from rotcop_cli import models
from rotcop_cli.answers import tables
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.answers.bands import Bands
from rotcop_cli.data.times.steps import FEWEST_RANKED
from rotcop_cli.models.draws import Component
from rotcop_cli.numerics import Array
from rotcop_cli.report.figures import style

MOST_PANELS = 12


def series(axis: Any, x: Array, bands: Bands, *item: int, centre: str = "mean") -> dict[str, Any]:
    own: Any = (slice(None), *item)
    band = axis.fill_between(
        x, bands.lower[own], bands.upper[own], color=style.BLUE, alpha=0.2, lw=0
    )
    (line,) = axis.plot(
        x, getattr(bands, centre)[own], color=style.BLUE, marker="o" if len(x) < 3 else ""
    )
    return {f"posterior {centre}": line, "95% interval": band}


def mark_unknown(axis: Any, values: Array) -> None:
    """Say why a panel is blank."""
    if np.isnan(values).mean() > 0.5:
        axis.text(0.5, 0.85, "unknown inside a tie", transform=axis.transAxes, ha="center", c="0.4")


def truth(axis: Any, x: Array, of: Analysis, name: str, *item: int) -> dict[str, Any]:
    if name not in of.truth:
        return {}
    values = np.moveaxis(of.truth[name], 0, -1)[item]
    return {"truth": axis.plot(x, values, color="black", ls="--", lw=1)[0]}


def _by_component(
    of: Analysis, among: Sequence[Component], shown: list[int], name: str, title: str
) -> Any:
    if not of.choice.corners and len(shown) > MOST_PANELS and of.is_mixture:
        shown = of.by_importance[: int(np.clip(np.sum(of.matters > 0.5), 4, MOST_PANELS))]
        rest = 1 - of.overall_weights.mean(axis=0)[shown].sum()
        title += (
            f": the {len(shown)} corners that matter most. The other {len(among) - len(shown)}, "
            f"with {rest:.0%} of the weight in all, are left out."
        )
    elif len(shown) > MOST_PANELS:
        size = np.nan_to_num((of.tail if name == "tail" else of.weights).mean).mean(axis=0)
        title += f": the {MOST_PANELS} largest of {len(shown)}; --pair chooses others"
        shown = sorted(sorted(shown, key=lambda k: -size[k])[:MOST_PANELS])
    figure, axes = style.panels(len(shown), 2, 1.6, title, sharex=True, sharey=True)
    for axis, k in zip(axes, shown, strict=True):
        x, centre = style.time_axis(axis, of.run.timeline), "median" if name == "theta" else "mean"
        handles = series(axis, x, getattr(of, name), k, centre=centre) | truth(axis, x, of, name, k)
        mark_unknown(axis, getattr(of, name).mean[:, k])
        scope = of.scope(among[k])
        words = f"{among[k].name}: {of.words(among[k])}"
        words += f" in {scope['pair']}" if scope and among[k].meaning else ""
        axis.set_title(
            style.wrap(words + (f", given {scope['given']}" if among[k].given else ""), 52)
        )
    style.legend(figure, handles)
    return figure


def weights(of: Analysis) -> Any:
    shown = of.chosen(of.components)
    figure = _by_component(of, of.components, shown, "weights", "Weight of each component")
    figure.axes[0].set_ylim(bottom=0)
    return figure


def theta(of: Analysis) -> Any:
    chosen, title = of.chosen(of.components), "Strength of dependence (theta) in each corner"
    shown = [k for k in chosen if not of.components[k].meaning]
    figure = _by_component(of, of.components, shown or chosen, "theta", title)
    if shown:
        figure.axes[0].set_yscale("log")
        figure.axes[0].set_ylim(bottom=max(figure.axes[0].get_ylim()[0], 0.005))
        figure.axes[0].yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        figure.axes[0].yaxis.set_major_formatter("{x:g}")
        figure.axes[0].yaxis.set_minor_formatter(ticker.NullFormatter())
    return figure


def tail(of: Analysis) -> Any:
    title = "Limiting tail dependence in each corner, an extrapolation"
    figure = _by_component(of, of.tails, of.chosen(of.tails) or [0], "tail", title)
    figure.axes[0].set_ylim(bottom=0)
    return figure


def _by_pair(of: Analysis, name: str, title: str) -> Any:
    bands, shown = of.concordance[name], of.chosen_pairs
    if not of.choice.pairs and len(shown) > MOST_PANELS:
        shown = sorted(np.argsort(-abs(bands.mean).mean(axis=0))[:MOST_PANELS])
        title += f": the {MOST_PANELS} strongest of {len(of.pairs)} pairs; the rest are left out"
    height, columns = (2.6, 1) if len(shown) == 1 else (1.6, 1 + (len(shown) > 3))
    figure, axes = style.panels(len(shown), columns, height, title, sharex=True, sharey=True)
    for axis, p in zip(axes, shown, strict=True):
        x = style.time_axis(axis, of.run.timeline, 14 // columns)
        axis.axhline(0, color="0.5", lw=0.6)
        handles = series(axis, x, bands, p) | truth(axis, x, of, name, p)
        enough = of.sizes >= (FEWEST_RANKED if of.panel.across_steps else 0)
        if np.isfinite(sample := np.where(enough, of.empirical[name][:, p], np.nan)).any():
            size = np.clip(30 / np.sqrt(len(x)), 1, 3)
            (handles["sample value"],) = axis.plot(x, sample, "o", ms=size, color=style.VERMILION)
        axis.set_title(
            style.wrap(" and ".join(of.panel.columns[v] for v in of.pairs[p]), 100 // columns)
        )
    figure.supylabel(name)
    style.legend(figure, handles)
    return figure


def tau(of: Analysis) -> Any:
    return _by_pair(of, "tau", "Kendall's tau")


def rho(of: Analysis) -> Any:
    return _by_pair(of, "rho", "Spearman's rho")


def step_parameter(name: str, of: Analysis) -> Any:
    figure, (axis,) = style.panels(1, 1, 2.0, models.STEP_PARAMETERS[name].title)
    x = style.time_axis(axis, of.run.timeline, 14)
    style.legend(figure, series(axis, x, tables.step_parameter(name, of), 0))
    axis.set_ylim(bottom=0)
    return figure


def corners(of: Analysis) -> Any:
    shown, overall = of.by_importance[:20], Bands.of([of.overall_weights])
    cut = len(shown) < len(of.components)
    which = f"the {len(shown)} corners that matter most" if cut else "each corner"
    title = f"Overall weight of {which} (and the chance of passing the line)"
    figure, (axis,) = style.panels(1, 1, 0.6 + 0.16 * len(shown), title)
    y = -np.arange(len(shown))
    handles = {
        "posterior mean": axis.plot(overall.mean[0, shown], y, "o", ms=4, color=style.BLUE)[0],
        "95% interval": axis.hlines(
            y, overall.lower[0, shown], overall.upper[0, shown], color=style.BLUE
        ),
        f"{100 * of.share:g}% of the weight": axis.axvline(of.share, color="0.4", ls="--", lw=0.8),
    }
    axis.set_yticks(y, [f"{of.components[k].name}  ({of.matters[k]:.2f})" for k in shown])
    axis.set(xlim=(0, None), xlabel="weight", ylabel="corner")
    style.legend(figure, handles)
    return figure
