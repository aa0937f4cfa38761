"""Pieces of time, which questions are about: a step, or the part of one that lies in a group."""

import calendar
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rotcop_cli import limits, progress
from rotcop_cli.answers.prediction.horizon import Horizon
from rotcop_cli.answers.prediction.question import Question
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.times import column, steps
from rotcop_cli.data.times.timeline import SEASONS, YEAR, Timeline, month_of, ordinals
from rotcop_cli.errors import InputError
from rotcop_cli.margins.scaling import Occasions
from rotcop_cli.models.draws import Draws, spread_out
from rotcop_cli.numerics import Array

MOST_OCCASIONS = 1500  # that stand for a piece's


class Piece(NamedTuple):
    step: int
    label: str | int
    at: Occasions
    rows: Array  # of the panel, one for each occasion; none if these were not observed

    def part(self, marked: Array) -> "Piece":
        return self._replace(at=self.at[marked], rows=self.rows[marked[: len(self.rows)]])

    def some(self, most: int = MOST_OCCASIONS) -> Occasions:
        """Up to so many of its occasions, spread evenly over its units and times."""
        return self.at[np.lexsort([self.at.time, self.at.unit])[spread_out(len(self.at), most)]]


def of_step(horizon: Horizon, t: int) -> Piece:
    rows = np.arange(*horizon.panel.starts[t : t + 2]) if t < horizon.count else np.zeros(0, int)
    return Piece(t, horizon.run.timeline.label(t), horizon.occasions(t), rows)


def asked(horizon: Horizon, question: Question) -> list[Piece]:
    """Those that --step or --ahead choose, and otherwise every fitted step."""
    if question.choice.steps:
        each = (named(horizon, label) for label in question.choice.steps)
        found = {piece.label: piece for piece in each}
        return sorted(found.values(), key=lambda piece: piece.step)
    horizon.require_future(question.ahead or 0)
    first = horizon.count if question.ahead else 0
    return [of_step(horizon, t) for t in range(first, first + (question.ahead or horizon.count))]


def named(horizon: Horizon, label: str) -> Piece:
    """A step; or, under fitted margins, a single day within one."""
    timeline = horizon.run.timeline
    try:
        return of_step(horizon, horizon.index(label))
    except InputError as error:
        if not (horizon.panel.margins and timeline.dated and column.is_time(label)):
            raise
        day = column.read(cells.of([label]), Data(), lambda _: "--step")
        if day.unit != "day" or not (t := int(step_of(timeline, day.local)[0])) >= 0:
            raise error from None
    at = horizon.occasions(t)
    at = at[np.unique(at.unit, return_index=True)[1]]
    rows = np.flatnonzero(horizon.panel.times == day.instants[0])
    at = (
        horizon.panel.occasions[rows]
        if len(rows)
        else replace(at, time=day.instants.repeat(len(at)))
    )
    return Piece(t, label, at, rows)


def step_of(timeline: Timeline, times: Array) -> Array:
    """The step that holds each time, which may lie before the first or after the last."""
    numbers = ordinals(times, timeline.unit, timeline.early) if timeline.dated else times
    return np.asarray((numbers - timeline.start) // timeline.stride * (not timeline.whole))


def with_copulas(horizon: Horizon, pieces: Sequence[Piece]) -> Iterator[tuple[int, Draws]]:
    """Each piece's place in the list, with its copula, in the order of the steps."""
    places: dict[int, list[int]] = {}
    for i, piece in enumerate(pieces):
        places.setdefault(piece.step, []).append(i)
    for t, copula in progress.track(
        horizon.copulas(places) if places else (), "Steps", len(places)
    ):
        yield from ((i, copula) for i in places[t])


def merged(horizon: Horizon, pieces: Sequence[Piece]) -> list[Piece]:
    """The same time in fewer pieces: one for each distinct copula, at its first step."""
    groups: dict[tuple[int, bool], list[Piece]] = {}
    knots = horizon.run.model.knots(np.array([piece.step for piece in pieces], int))
    for piece, knot in zip(pieces, knots.tolist(), strict=True):
        groups.setdefault((knot, bool(len(piece.rows))), []).append(piece)
    return [
        own[0]._replace(
            at=Occasions.joined([x.at for x in own]), rows=np.concatenate([x.rows for x in own])
        )
        for own in groups.values()
    ]


def calendar_years(timeline: Timeline, times: Array, flag: str) -> Array:
    if timeline.years(times) is None:
        raise InputError(f"{flag} needs dates or years in data.time, and this run has none.")
    early = timeline.early * (timeline.unit == "year")
    return ordinals(times, "year", early) if timeline.dated else times


def grouped(timeline: Timeline, pieces: Sequence[Piece], by: str) -> list[list[Piece]]:
    """The pieces of each group, in order. They bear its label."""
    groups: dict[int, list[Piece]] = {}
    for piece in pieces:
        keys = _keys(timeline, piece.at.time, by)
        for key in np.unique(keys).tolist():
            labels = {"all": "all", "decade": f"{key}s", "season": SEASONS[key % 4]}
            label = calendar.month_abbr[key] if by == "month" else labels.get(by, key)
            groups.setdefault(key, []).append(piece.part(keys == key)._replace(label=label))
    return [groups[key] for key in sorted(groups)]


def _keys(timeline: Timeline, times: Array, by: str) -> Array:
    if by == "all":
        return 0 * times
    if by in ("year", "decade"):
        years = calendar_years(timeline, times, f"--by {by}")
        return years // 10 * 10 if by == "decade" else years
    if not timeline.dated:
        raise InputError(f"--by {by} needs dates in data.time, and this run has none.")
    return month_of(times) if by == "month" else month_of(times) % 12 // 3


def within(horizon: Horizon, span: str) -> list[Piece]:
    """The observed pieces from one time to another, both included, as in `1950:1979`."""
    timeline, panel, (first, _, last) = horizon.run.timeline, horizon.panel, span.partition(":")
    if timeline.timeless:
        raise InputError("--compare needs data.time, and this run has none.")
    times = column.Times("day" if timeline.dated else "number", panel.times, panel.times)
    after, before = (
        steps.beyond(
            times, bound.strip(), "--compare", Data(), timeline.early * (timeline.unit == "year")
        )
        for bound in (first, last or first)
    )
    if not (inside := (after >= 0) & (before <= 0)).any():
        raise InputError(
            f"--compare: no row lies in {span}. The steps run from {timeline.label(0)} to "
            f"{timeline.label(timeline.count - 1)}."
        )
    whole = (of_step(horizon, t) for t in np.unique(panel.step[inside]).tolist())
    return [piece.part(inside[piece.rows])._replace(label=span.strip()) for piece in whole]


def of_year(horizon: Horizon, year: int) -> list[Piece]:
    """A calendar year, month by month, on the occasions of the record's latest full year."""
    timeline, panel = horizon.run.timeline, horizon.panel
    years = calendar_years(timeline, panel.times, "A return period in a given year")
    like = latest_full_year(horizon)
    at = panel.occasions[years == like].later((year - like) * (YEAR if timeline.dated else 1))
    found, months = [], month_of(at.time) if timeline.dated else 0 * at.time
    for month in np.unique(months):
        own = at[months == month]
        t = int(step_of(timeline, np.median(own.time, keepdims=True).astype(np.int64))[0])
        if not t + (timeline.count > 1) * 12 >= 0 or t >= horizon.count + limits.STEPS_AHEAD:
            raise InputError(
                f"--step: {year} lies too far outside the record. Choose a nearer year."
            )
        t = max(t, 0)
        covariates = np.tile(horizon.covariates_at(t), (len(own), 1))
        found.append(Piece(t, year, replace(own, covariates=covariates), np.zeros(0, int)))
    return found


def latest_full_year(horizon: Horizon) -> int:
    panel = horizon.panel
    years, counts = np.unique(
        calendar_years(panel.timeline, np.unique(panel.times), ""), return_counts=True
    )
    return int(years[counts >= 0.95 * np.quantile(counts, 0.75, method="higher")][-1])


def of_record(horizon: Horizon, count: int) -> list[Piece]:
    """The whole record in about so many pieces. Each has the copula of one of its steps."""
    panel, found = horizon.panel, []
    order, period = np.argsort(panel.times, kind="stable"), horizon.run.period
    for i, rows in enumerate(np.array_split(order, min(count, horizon.count))):
        t = min(int(panel.step[rows[len(rows) // 2]]) + i % period, horizon.count - 1)
        found.append(Piece(t, "all", panel.occasions[rows], rows))
    return found
