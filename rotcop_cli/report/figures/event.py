"""The chance of an event, step by step."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import ticker

from rotcop_cli import limits
from rotcop_cli.answers.bands import Bands
from rotcop_cli.answers.sheet import Sheet
from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.report.figures import style
from rotcop_cli.report.figures.over_time import series


def event(sheet: Sheet, timeline: Timeline) -> Any:
    steps = [timeline.index(record["time"], limits.STEPS_AHEAD) for record in sheet.records]
    mean, lower, upper, independent, observed = (
        np.array([record[name] for record in sheet.records], float)
        for name in ("mean", "lower", "upper", "independent", "observed")
    )
    gaps = np.isnan(mean)
    figure, (axis,) = style.panels(1, 1, 2.8, sheet.title)
    x = style.time_axis(axis, replace(timeline, count=max(*steps, timeline.count - 1) + 1), 12)[
        steps
    ]
    handles = series(axis, x, Bands(mean, lower, mean, upper))
    alone = ~gaps & np.r_[True, gaps[:-1]] & np.r_[gaps[1:], True]  # a line cannot show these
    axis.vlines(x[alone], lower[alone], upper[alone], color=style.BLUE, alpha=0.3, lw=4)
    axis.plot(x[alone], mean[alone], "o", ms=3, color=style.BLUE)
    (handles["if independent"],) = axis.plot(x, independent, color="0.35", ls="--", lw=0.9)
    if np.isfinite(observed).any():
        (handles["observed"],) = axis.plot(x, observed, "o", ms=3, color=style.VERMILION)
    if gaps.any():
        (handles["beyond the data"],) = axis.plot(x[gaps], 0 * x[gaps], "x", ms=5, color="0.3")
    axis.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axis.set_ylabel("share of rows")
    style.legend(figure, handles)
    return figure
