"""Figures, by name. A figure's title says what it shows, and what it leaves out."""

import functools
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib

from rotcop_cli.answers import pivot, runs
from rotcop_cli.answers.analysis import Analysis
from rotcop_cli.errors import InputError, no_such
from rotcop_cli.report.figures import comparison, density, diagnostics, extremes, over_time, style
from rotcop_cli.store.sweep import Entry

Makers = dict[str, Callable[[], Any]]


def of_run(of: Analysis) -> Makers:
    wanted = {
        extremes.extremes: True,
        extremes.chi: True,
        over_time.tau: True,
        over_time.corners: of.is_mixture and of.panel.m > 2 and len(of.components) > 4,
        over_time.weights: len(of.components) > 1,
        over_time.tail: bool(of.components),
        over_time.theta: bool(of.components),
        density.density: True,
        over_time.rho: True,
        diagnostics.check: True,
        diagnostics.traces: of.run.finished,
        diagnostics.tuning: of.run.finished,
    }
    makers: Makers = {d.__name__: functools.partial(d, of) for d, fits in wanted.items() if fits}
    own = filter(of.run.posterior.fit.has, of.run.model.step_parameters)
    return makers | {name: functools.partial(over_time.step_parameter, name, of) for name in own}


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


def render(
    makers: Makers, names: Sequence[str], format: str, dpi: int = 300
) -> Iterator[tuple[str, bytes, str]]:
    """Each figure's name, file content and title. No names means all."""
    if not makers:
        raise InputError("Nothing here can be drawn yet. `rotcop report` says what is unfinished.")
    for name in set(names) - set(makers):
        raise no_such("figure", name, makers)
    for name in names or makers:
        buffer = io.BytesIO()
        with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph .* missing|.*constrained_layout|.*AutoDateLocator"
            )
            figure = makers[name]()
            figure.savefig(buffer, format=format, dpi=dpi)
        yield name, buffer.getvalue(), figure.get_suptitle().replace("\n", " ")
