"""The chance of an event over time. A rare one is pooled, so that its counts can be read."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import ticker

from rotcop_cli.answers.bands import Bands
from rotcop_cli.answers.prediction import pieces
from rotcop_cli.answers.prediction.chances import AskedEvent
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.probability import probability
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.sheet import Record
from rotcop_cli.numerics import Array
from rotcop_cli.report.figures import style
from rotcop_cli.report.figures.over_time import series

MOST_STEPS, FEWEST_EACH = 120, 1.0  # that are shown one by one; and the rows that meet it in each


def event(horizon: Horizon, question: Question) -> Any:
    question = replace(question, by=question.by or _pooling(horizon, question))
    sheet = probability(horizon, question)
    figure, (axis,) = style.panels(
        1, 1, 2.8, sheet.title + f", by {question.by}" * (question.by not in (None, "all"))
    )
    if question.by or horizon.run.timeline.whole:
        handles = _of_groups(axis, sheet.records)
    else:
        steps = [own.step for own in pieces.asked(horizon, question)]
        timeline = replace(horizon.run.timeline, count=max(*steps, horizon.count - 1) + 1)
        handles = _of_steps(axis, sheet.records, style.time_axis(axis, timeline, 12)[steps])
    axis.yaxis.set_major_formatter(lambda x, _: f"{100 * x:z.6g}%")
    axis.set_ylabel("share of rows")
    style.legend(figure, handles)
    return figure


def _pooling(horizon: Horizon, question: Question) -> str | None:
    """The finest groups in which the event is seen about once, and that are not too many."""
    panel, count = horizon.panel, AskedEvent(horizon, question).met.sum()
    years = panel.timeline.years(panel.times)
    readable = count >= FEWEST_EACH * horizon.count and 1 < horizon.count <= MOST_STEPS
    if question.choice.steps or question.ahead or years is None or readable or np.ptp(years) < 5:
        return None
    return "year" if count >= FEWEST_EACH * np.ptp(years) or np.ptp(years) < 25 else "decade"


def _columns(records: list[Record]) -> list[Array]:
    names = ("mean", "lower", "upper", "independent", "observed")
    return [np.array([record[name] for record in records], float) for name in names]


def _of_groups(axis: Any, records: list[Record]) -> dict[str, Any]:
    (mean, lower, upper, independent, observed), x = _columns(records), np.arange(len(records))
    labels = [str(record["time"]) for record in records]
    handles = {
        "posterior mean": axis.hlines(mean, x - 0.3, x + 0.3, style.BLUE),
        "95% interval": axis.bar(x, upper - lower, 0.6, lower, color=style.BLUE, alpha=0.2),
        "if independent": axis.hlines(independent, x - 0.3, x + 0.3, "0.35", "--", lw=0.9),
    }
    if np.isfinite(observed).any():
        (handles["observed"],) = axis.plot(
            x, observed, "o", ms=3.5, color=style.VERMILION, clip_on=False
        )
    every = int(np.ceil(len(x) / 60) * 10) if len(x) > 30 else 5 if len(x) > 14 else 1
    ticks = [i for i, label in enumerate(labels) if not label.isdecimal() or not int(label) % every]
    axis.xaxis.set_major_locator(ticker.FixedLocator(ticks))
    axis.xaxis.set_major_formatter(ticker.FixedFormatter([labels[i] for i in ticks]))
    axis.set(xlim=(-0.7, len(x) - 0.3), ylim=(0, None))
    return handles


def _of_steps(axis: Any, records: list[Record], x: Array) -> dict[str, Any]:
    mean, lower, upper, independent, observed = _columns(records)
    gaps, handles = np.isnan(mean), series(axis, x, Bands(mean, lower, mean, upper))
    alone = ~gaps & np.r_[True, gaps[:-1]] & np.r_[gaps[1:], True]  # a line cannot show these
    axis.vlines(x[alone], lower[alone], upper[alone], color=style.BLUE, alpha=0.3, lw=4)
    axis.plot(x[alone], mean[alone], "o", ms=3, color=style.BLUE)
    (handles["if independent"],) = axis.plot(x, independent, color="0.35", ls="--", lw=0.9)
    if np.isfinite(observed).any():
        (handles["observed"],) = axis.plot(x, observed, "o", ms=3, color=style.VERMILION)
    if (beyond := np.array(["beyond" in (own["note"] or "") for own in records]) & gaps).any():
        (handles["beyond the data"],) = axis.plot(x[beyond], 0 * x[beyond], "x", ms=5, color="0.3")
    return handles
