"""The fitted density of a pair of variables, under the rows themselves."""

from typing import Any

import numpy as np
from matplotlib import colors, ticker

from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.models.draws import spread_out
from rotcop_cli.report.figures import style

CELLS = 40
MOST_POINTS = 400


def density(of: Analysis) -> Any:
    strength = abs(of.concordance["tau"].mean).mean(axis=0)
    pairs = of.chosen_pairs if of.choice.pairs else sorted(np.argsort(-strength)[:3])
    steps, seen = of.chosen_steps, np.flatnonzero(np.diff(of.panel.starts))
    if not of.choice.steps:  # a whole last season where there is one, to show its cycle
        seen = seen[-12:] if of.run.timeline.season == 12 else seen
        steps = seen[spread_out(len(seen), 12 if len(pairs) == 1 else 4)].tolist()
    columns = 4 if len(pairs) == 1 else min(len(steps), 6)
    title = "Fitted density under the data, on the unit scale"
    title += f": {len(steps)} of {len(of.steps)} steps" * (not of.run.timeline.whole)
    title += f", {len(pairs)} of {len(of.pairs)} pairs" if len(pairs) < len(of.pairs) else ""
    columns = len(pairs) if of.run.timeline.whole else columns
    height = (
        5.6 / max(min(columns, len(steps) * len(pairs)), 1.3 if of.run.timeline.whole else 2) + 0.2
    )
    figure, axes = style.panels(
        len(steps) * len(pairs), columns, height, title, sharex=True, sharey=True
    )

    shown = [(of.pairs[p], t) for p in pairs for t in steps]
    for place, (axis, (pair, t)) in enumerate(zip(axes, shown, strict=True)):
        values = np.maximum(of.steps[t].pair_density(*pair, CELLS).T, 1e-3)
        image = axis.imshow(
            values,
            origin="lower",
            extent=(0, 1, 0, 1),
            cmap="RdBu_r",
            norm=colors.LogNorm(1 / 4, 4),
            interpolation="bilinear",
        )
        lower, upper = of.panel.bounds[
            :, of.panel.rows(t)
        ]  # a tie's rows are spread over its range
        u = lower + (upper - lower) * np.random.default_rng(0).random(lower.shape)
        axis.plot(
            *u[
                np.random.default_rng(0).permutation(len(u))[
                    : MOST_POINTS * 12 // len(shown) if len(steps) == 1 else MOST_POINTS
                ]
            ][:, pair].T,
            ".",
            ms=1.5,
            color="black",
        )
        axis.set(
            title="" if of.run.timeline.whole else str(of.labels[t]),
            xticks=[0, 0.5, 1],
            yticks=[0, 0.5, 1],
        )
        axis.xaxis.set_major_formatter("{x:g}")
        axis.yaxis.set_major_formatter("{x:g}")
        x_name, y_name = (style.wrap(of.panel.columns[v], 22) for v in pair)
        axis.set_xlabel(x_name if len(pairs) > 1 or place >= len(axes) - columns else "")
        axis.set_ylabel(y_name if place % columns == 0 or t == steps[0] else "")
    bar = figure.colorbar(
        image, ax=axes, shrink=0.6, extend="both", label="density (1 is independence)"
    )
    bar.set_ticks([0.25, 0.5, 1, 2, 4], labels=["1/4", "1/2", "1", "2", "4"])
    bar.ax.yaxis.set_minor_locator(ticker.NullLocator())
    return figure
