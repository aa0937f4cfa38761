"""Figures, by name. A figure's title says what it shows, and what it leaves out."""

import contextlib
import functools
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import matplotlib

from rotcop_cli import progress
from rotcop_cli.answers import pivot, runs
from rotcop_cli.answers.analysis import PAIR_CORNERS, Analysis
from rotcop_cli.answers.choice import Choice
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.answers.verdict import QUESTION
from rotcop_cli.errors import InputError, no_such
from rotcop_cli.report import trust
from rotcop_cli.report.catalog import one_run
from rotcop_cli.report.figures import (
    comparison,
    density,
    diagnostics,
    event,
    extremes,
    margins,
    over_time,
    returns,
    style,
)
from rotcop_cli.store.run import StoredRun
from rotcop_cli.store.sweep import Entry

Makers = dict[str, Callable[[], Any]]


def of_run(of: Analysis) -> Makers:
    moving = not of.run.timeline.whole
    wanted = {
        extremes.extremes: moving,
        extremes.chi: True,
        over_time.tau: moving,
        over_time.corners: of.is_mixture
        and (len(of.components) > 4 and of.panel.m > 2 if moving else len(of.components) > 1),
        over_time.weights: moving and len(of.components) > 1,
        over_time.tail: moving and bool(of.components),
        over_time.theta: moving and bool(of.components),
        density.density: True,
        margins.margins: bool(of.panel.margins),
        over_time.rho: moving,
        diagnostics.check: True,
        diagnostics.traces: of.run.finished,
        diagnostics.tuning: of.run.finished,
    }
    makers: Makers = {d.__name__: functools.partial(d, of) for d, fits in wanted.items() if fits}
    makers |= {"return": functools.partial(_usual_returns, of)} if of.panel.margins else {}
    own = filter(of.run.posterior.fit.has, of.run.model.step_parameters if moving else ())
    return makers | {name: functools.partial(over_time.step_parameter, name, of) for name in own}


def _usual_returns(of: Analysis) -> Any:
    """The figure `return` of the strongest pair. Of returns it shows the losses."""
    p = max(of.chosen_pairs, key=lambda p: abs(of.concordance["tau"].mean[:, p]).mean())
    losses = all(of.panel.margins[v].scaling.name == "garch" for v in of.pairs[p])
    corners = [own for own in of.choice.corners if own in PAIR_CORNERS] or ["00"] * losses
    choice = Choice(of.choice.steps[-1:], corners)
    return returns.returns(Horizon(of.run, 1, {}), choice, pair=of.pairs[p])


def question(
    choice: Choice,
    event: str | None,
    condition: str | None,
    ahead: int | None,
    by: str | None,
    periods: Sequence[float],
    curve: str | None,
    covariates: Mapping[str, Any] = {},
) -> Question | None:
    """The question that these options of `plot` ask, if they ask any."""
    if event is None and not periods and curve is None:
        if condition or ahead or by or covariates:
            raise InputError(
                "--if, --ahead, --by and --covariate are for the figure of an --event."
            )
        return None
    if event is None:
        periods, curve = periods or [10, 100], curve or "and"
    own = {"by": by, "return_periods": periods, "curve": curve, "covariates": covariates}
    return Question(ahead, None, choice, event, condition, **own)  # type: ignore[arg-type]


def _of_question(run: StoredRun, asked: Question) -> Makers:
    horizon = Horizon(run, asked.seed, asked.covariates)
    if asked.task == "event":
        return {"event": functools.partial(event.event, horizon, asked)}
    if asked.task not in ("level", "curve"):
        raise InputError(
            "Only an --event or a --return-period has a figure. Choose a table's format."
        )
    drawn = asked.choice, asked.return_periods, asked.curve, asked.of
    return {"return": functools.partial(returns.returns, horizon, *drawn)}


def of_comparison(entries: list[Entry]) -> Makers:
    groups, makers = runs.by_data(entries), Makers()
    for group in groups:
        wanted = {
            comparison.sweep: bool(pivot.blocks(group)),
            comparison.ranking: len(group) > 1,
            comparison.forecast: any(run.evaluated("forecast") for _, run in group),
        }
        suffix = f"-{group[0][1].data_hash[:8]}" if len(groups) > 1 else ""
        makers |= {
            d.__name__ + suffix: functools.partial(d, group) for d, fits in wanted.items() if fits
        }
    return makers


def available(entries: list[Entry], choice: Choice, question: Question | None = None) -> Makers:
    """The figures that can be drawn, by name; with a question, only its own.

    A figure that cannot be trusted says so.
    """
    if question:
        makers = _of_question(one_run(entries), question)
    else:
        alone = entries[0].run if len(entries) == 1 else None
        makers = of_comparison(entries) | (of_run(Analysis(alone, choice)) if alone else {})
    if (verdict := trust.verdict(entries)).trusted:
        return makers
    caution = f"{QUESTION} {verdict}"
    return {name: functools.partial(_cautioned, make, caution) for name, make in makers.items()}


def _cautioned(make: Callable[[], Any], caution: str) -> Any:
    """The figure, with a line added below its title."""
    figure = make()
    figure.suptitle(f"{figure.get_suptitle()}\n{style.wrap(caution, 95)}", x=0.01, ha="left")
    return figure


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout|.*AutoDateLocator")
        yield


def draw(makers: Makers, name: str) -> Any:
    if not makers:
        raise InputError("Nothing here can be drawn yet. `rotcop report` says what is unfinished.")
    if name not in makers:
        raise no_such("figure", name, makers)
    with _styled():
        return makers[name]()


def render(
    makers: Makers, names: Sequence[str], format: str, dpi: int = 300
) -> Iterator[tuple[str, bytes, str]]:
    """Draw the named figures, or all if none is named. Each gives its name, bytes and title."""
    wanted = sorted(names, key=makers.__contains__) or makers or [""]  # refuse before drawing
    for name in progress.track(wanted, "Drawing", len(wanted)):
        buffer, figure = io.BytesIO(), draw(makers, name)
        with _styled():
            figure.savefig(buffer, format=format, dpi=dpi)
        yield name, buffer.getvalue(), figure.get_suptitle().replace("\n", " ")
