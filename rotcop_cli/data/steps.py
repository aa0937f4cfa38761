"""Assign rows to evenly spaced steps. A step without rows is kept, so that lags stay true."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells, dates
from rotcop_cli.data.timeline import DAY, Timeline, as_moments, ordinals
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

NO_TIME, OUT_OF_RANGE = -1, -2
_FINEST_FIRST = ("second", "day", "week", "month", "quarter", "year")


class Placed(NamedTuple):
    step: Array  # of each row, or NO_TIME or OUT_OF_RANGE
    timeline: Timeline
    when: Array  # each row's own time: in seconds, or its number


def assign(column: Any, spec: Data, where: Callable[[int], str]) -> Placed:
    """From each row's time, as text."""
    return place(dates.read(cells.of(column), spec.date_order, where), spec)


def place(times: dates.Times, spec: Data) -> Placed:
    times = dates.as_dates(times) if spec.period else times
    unit = _unit(times, spec.period)
    numbers = times.values if unit == "number" else ordinals(times.values, unit)

    inside = np.ones(len(numbers), bool)
    for key, sign in (("start", 1), ("end", -1)):
        if (bound := getattr(spec, key)) is not None:
            inside &= sign * _beyond(times, bound.strip(), key, spec.date_order) >= 0
    if not inside.any():
        raise InputError("No row lies between data.start and data.end. Widen the range.")

    start = int(numbers[inside].min())
    # A period that the user names is the step. Years are the exception: censuses skip them.
    stride = int(np.gcd.reduce(numbers[inside] - start)) if spec.period in (None, "year") else 1
    steps = np.where(inside, (numbers - start) // max(stride, 1), OUT_OF_RANGE)
    count = int(steps.max()) + 1
    limits.require(count, limits.STEPS, "steps", "Group dates with data.period, or set data.start.")
    timeline = Timeline(unit, start, max(stride, 1), count, times.prefix)
    return Placed(np.r_[steps, NO_TIME][times.which], timeline, np.r_[times.values, 0][times.which])


def _unit(times: dates.Times, period: str | None) -> str:
    if period:
        if times.unit == "number" or _FINEST_FIRST.index(period) < _FINEST_FIRST.index(times.unit):
            raise InputError(
                f"data.period: times such as {times.example!r} cannot be grouped by {period}. "
                "Remove data.period, or give dates in data.time."
            )
        return period
    if times.unit != "day":
        return times.unit
    if np.ptp(times.values % DAY):
        return "second"
    days = as_moments(times.values).astype("datetime64[D]")
    same_day = not np.ptp(days - days.astype("datetime64[M]"))
    month_ends = ((days + 1).astype("datetime64[M]") == days + 1).all()
    return "month" if (same_day or month_ends) and len(days) > 1 else "day"


def _beyond(times: dates.Times, text: str, key: str, order: str | None) -> Array:
    """How far each time lies after the bound, in the bound's own unit."""
    bound = dates.read(cells.of([text]), order, lambda _: f"data.{key}")
    if times.unit == "number":
        if bound.unit != "number":
            raise InputError(f"data.{key}: the steps are numbered, so give a number, not {text}.")
        return times.values - bound.values[0]
    if bound.unit == "number":
        return ordinals(times.values, "year") - bound.values[0]
    unit = "second" if ":" in text else bound.unit
    return ordinals(times.values, unit) - ordinals(bound.values, unit)
