"""The look of every figure, and its time axis."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure

from rotcop_cli.data.times.timeline import Timeline
from rotcop_cli.report.formats.cells import one_line

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
PALETTE = (BLUE, ORANGE, GREEN, PINK, VERMILION, "#56B4E9", "#000000")
WIDTH = 7.2  # inches: a journal's full page width

SETTINGS = {
    "text.parse_math": False,  # column names are text, whatever dollars they hold
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "figure.titlesize": 10,
    "figure.labelsize": 8.5,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "rotcop",
}


def panels(
    count: int, columns: int, height: float, title: str, **shared: Any
) -> tuple[Any, list[Any]]:
    """A figure with `count` axes, each `height` inches tall."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.7), layout="constrained")
    figure.suptitle(wrap(title, 95), x=0.01, ha="left")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for place in range(count, len(axes)):
        axes[place].remove()
        axes[place - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def wrap(text: str, width: int) -> str:
    return textwrap.fill(one_line(text), width, max_lines=4, placeholder=" ...")


def plain_number(x: float, _: object = None) -> str:
    """A tick's label, with no exponent. Large numbers are in thousands or millions."""
    size, suffix = (1e6, "M") if abs(x) >= 1e6 else (1e3, "k") if abs(x) >= 1e4 else (1, "")
    return f"{x / size:z,.8g}{suffix}"


def legend(figure: Any, handles: dict[str, Any]) -> None:
    labels = [wrap(label, 40) for label in handles]
    figure.legend(
        list(handles.values()),
        labels,
        loc="outside lower center",
        ncols=min(len(labels), 4 if max(map(len, labels)) < 25 else 2),
    )


def time_axis(axis: Any, timeline: Timeline, most_ticks: int = 6) -> Any:
    """Set the axis up for real dates or whole numbers, and return each step's place on it."""
    steps = range(timeline.count)
    if timeline.unit in ("number", "year", "none"):
        axis.xaxis.set_major_locator(
            ticker.MaxNLocator(most_ticks, integer=True, steps=[1, 2, 5, 10])
        )
        axis.xaxis.set_major_formatter(lambda x, _: f"{timeline.prefix}{x:.0f}")
        return timeline.start + timeline.stride * np.array(steps)
    locator = dates.AutoDateLocator(minticks=2, maxticks=most_ticks + 2)
    months = timeline.count * timeline.stride
    if timeline.unit == "month" and 12 < months <= 6 * most_ticks:  # name the seasons
        locator = dates.MonthLocator(range(1, 13, 3 if months <= 3 * most_ticks else 6))
    axis.xaxis.set_major_locator(locator)
    axis.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator, show_offset=timeline.count < 12 or timeline.unit in ("day", "second", "week")
        )
    )
    return dates.date2num([timeline.moment(t) for t in steps])
