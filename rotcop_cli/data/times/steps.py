"""Assign rows to evenly spaced steps. A step without rows is kept, so that lags stay true."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.times import column
from rotcop_cli.data.times.column import Times
from rotcop_cli.data.times.timeline import DAY, Timeline, as_moments
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

NO_TIME, OUT_OF_RANGE = -1, -2
ENOUGH_ROWS = 20  # in a usual step, for its period to be proposed
_FINEST_FIRST = ("second", "day", "week", "month", "quarter", "year")


class Placed(NamedTuple):
    step: Array  # of each row, or NO_TIME or OUT_OF_RANGE
    timeline: Timeline
    when: Array  # each row's instant, in seconds; or its number
    times: Times


def assign(texts: Any, spec: Data, where: Callable[[int], str]) -> Placed:
    """Assign each row to a step, from its time as text."""
    return place(column.read(cells.of(texts), spec, where), spec)


def place(times: Times, spec: Data) -> Placed:
    times = column.as_dates(times, spec.timezone) if spec.period else times
    unit = _unit(times, spec.period)
    numbers = times.ordinals(unit)

    inside = np.ones(len(numbers), bool)
    for key, sign in (("start", 1), ("end", -1)):
        if (bound := getattr(spec, key)) is not None:
            inside &= sign * _beyond(times, bound.strip(), key, spec) >= 0
    if not inside.any():
        raise InputError("No row lies between data.start and data.end. Widen the range.")

    start = int(numbers[inside].min())
    # A period that the user names is the step. Years are the exception: censuses skip them.
    stride = int(np.gcd.reduce(numbers[inside] - start)) if spec.period in (None, "year") else 1
    steps = np.where(inside, (numbers - start) // max(stride, 1), OUT_OF_RANGE)
    count = int(steps.max()) + 1
    limits.require(count, limits.STEPS, "steps", "Group dates with data.period, or set data.start.")
    timeline = Timeline(unit, start, max(stride, 1), count, times.prefix)
    step, when = np.r_[steps, NO_TIME][times.which], np.r_[times.instants, 0][times.which]
    return Placed(step, timeline, when, times)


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


def _beyond(times: Times, text: str, key: str, spec: Data) -> Array:
    """How far each time lies after the bound, in the bound's own unit."""
    bound = column.read(cells.of([text]), spec, lambda _: f"data.{key}")
    if times.unit == "number":
        if bound.unit != "number":
            raise InputError(f"data.{key}: the steps are numbered, so give a number, not {text}.")
        return times.local - bound.local[0]
    if bound.unit == "number":
        return times.ordinals("year") - bound.local[0]
    if ":" in text:
        return times.local - bound.local[0]
    return times.ordinals(bound.unit) - bound.ordinals(bound.unit)
