"""Assign rows to evenly spaced steps. A step without rows is kept, so that lags stay true."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.times import column
from rotcop_cli.data.times.column import Times
from rotcop_cli.data.times.timeline import DAY, NO_TIMELINE, SEASONS, Timeline, as_moments
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

NO_TIME, OUT_OF_RANGE, OTHER_MONTH = -1, -2, -3
FEWEST_RANKED = 8  # rows in a usual step, for it to be ranked
ENOUGH_ROWS = 20  # in a usual step, for its period to be proposed
_FINEST_FIRST = ("second", "day", "week", "month", "season", "quarter", "year")


class Placed(NamedTuple):
    step: Array  # of each row, or NO_TIME, OUT_OF_RANGE or OTHER_MONTH
    timeline: Timeline
    when: Array  # each row's instant, in seconds; or its number
    times: Times


def assign(texts: Any, spec: Data, where: Callable[[int], str]) -> Placed:
    """Assign each row to a step, from its time as text."""
    return place(column.read(cells.of(texts), spec, where), spec)


def place(times: Times, spec: Data) -> Placed:
    if times.unit == "none":
        return Placed(times.which, NO_TIMELINE, times.which, times)
    period, years = spec.period or "", 0
    if period.endswith("years"):
        period, years = "year", int(period.split()[0])
    if period not in ("", "all") or spec.months or (period and times.counts_days_or_seconds):
        times = column.as_dates(times, spec.timezone)
    unit = _unit(times, None if period == "all" else period)
    early = _months_early(unit, spec.months)
    numbers, left_out = times.ordinals(unit, early), _left_out(times, spec)

    start, last = (int(end(numbers[left_out == 0])) for end in (np.min, np.max))
    if period == "all":
        stride, grouped = last - start + 1, "all"
    elif years > 1:
        start, stride, grouped = start - start % years, years, "years"
    else:  # A period that the user names is the step. Years are the exception: censuses skip them.
        spaced = period in ("", "year") and not (spec.months and unit != "year")
        stride, grouped = int(np.gcd.reduce(numbers[left_out == 0] - start)) * spaced or 1, ""
    steps = np.where(left_out, left_out, (numbers - start) // stride)
    count = int(steps.max()) + 1
    limits.require(count, limits.STEPS, "steps", "Group dates with data.period, or set data.start.")
    timeline = Timeline(unit, start, stride, count, times.prefix, grouped, early)
    step, when = np.r_[steps, NO_TIME][times.which], np.r_[times.instants, 0][times.which]
    return Placed(step, timeline, when, times)


def _months_early(unit: str, months: list[int] | None) -> int:
    """A winter stays in one piece, so its December counts with the year that follows."""
    if unit != "year" or not months or 1 not in months or len(set(months)) == 12:
        return int(unit == "season")
    return 12 - max(set(range(1, 13)) - set(months))


def _left_out(times: Times, spec: Data) -> Array:
    """For each distinct time: OUT_OF_RANGE, OTHER_MONTH, or 0 if it is kept."""
    found = np.zeros(len(times.local), int)
    if spec.months:
        if times.unit in ("number", "quarter", "year"):
            raise InputError(
                f"data.months: times such as {times.example!r} have no month. Remove this key."
            )
        found[~np.isin(times.ordinals("month") % 12 + 1, spec.months)] = OTHER_MONTH
        if found.all():
            raise InputError("No row lies in data.months. Name other months.")
    for key, sign in (("start", 1), ("end", -1)):
        if (bound := getattr(spec, key)) is not None:
            found[sign * beyond(times, bound.strip(), f"data.{key}", spec) < 0] = OUT_OF_RANGE
    if found.all():
        raise InputError("No row lies between data.start and data.end. Widen the range.")
    return found


def _unit(times: Times, period: str | None) -> str:
    if period:
        if times.unit == "number" or _FINEST_FIRST.index(period) < _FINEST_FIRST.index(times.unit):
            raise InputError(
                f"data.period: times such as {times.example!r} cannot be grouped by {period}. "
                "Remove data.period, or give dates of the real calendar in data.time."
            )
        return period
    if times.unit != "day":
        return times.unit
    if np.ptp(times.local % DAY):
        return "second"
    days = as_moments(times.local).astype("datetime64[D]")
    same_day = not np.ptp(days - days.astype("datetime64[M]"))
    month_ends = ((days + 1).astype("datetime64[M]") == days + 1).all()
    return "month" if (same_day or month_ends) and len(days) > 1 else "day"


def beyond(times: Times, text: str, key: str, spec: Data, early: int = 0) -> Array:
    """How far each time lies after the bound, in the bound's unit. Years may begin `early`."""
    if (
        season := re.fullmatch(rf"(\d{{4}})-({'|'.join(SEASONS)})", text)
    ) and times.unit != "number":
        return times.ordinals("season", 1) - 4 * int(season[1]) - SEASONS.index(season[2])
    bound = column.read(cells.of([text]), spec, lambda _: key)
    if times.unit == "number":
        if bound.unit != "number":
            raise InputError(f"{key}: the steps are numbered, so give a number, not {text}.")
        return times.local - bound.local[0]
    if bound.unit == "number":
        return times.ordinals("year", early) - bound.local[0]
    if ":" in text:
        return times.local - bound.local[0]
    return times.ordinals(bound.unit) - bound.ordinals(bound.unit)
