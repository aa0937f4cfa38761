"""Assign rows to evenly spaced steps. A step without rows is kept, so that lags stay true."""

import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rotcop_cli import limits
from rotcop_cli.config.schema import Data
from rotcop_cli.data import dates
from rotcop_cli.data.table import folded
from rotcop_cli.data.timeline import Timeline, ordinal
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

NO_TIME, OUT_OF_RANGE = -1, -2
ROLES = {
    "year": ("year", "yr", "yyyy", "yy"),
    "quarter": ("quarter", "qtr", "q"),
    "month": ("month", "mon", "mo", "mm"),
    "week": ("week", "wk"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min"),
}
_FINEST_FIRST = ("second", "day", "week", "month", "quarter", "year")


def role(name: str) -> str | None:
    return next((part for part, names in ROLES.items() if folded(name) in names), None)


def join_parts(names: Sequence[str], columns: Sequence[list[str]]) -> list[str]:
    """One time per row, from parts known by their names, or else in the order year, month, day."""
    if len(columns) == 1:
        return columns[0]
    roles = [role(name) or "" for name in names]
    if "" in roles or "year" not in roles:
        first = next(filter(None, columns[0]), "")
        in_order = ["year", "month", "day", "hour", "minute"]
        roles = in_order if re.fullmatch(r"\d{4}(\.0)?", first) else ["date", *in_order[3:]]

    def joined(cells: tuple[str, ...]) -> str:
        part = {r: cell.removesuffix(".0") for r, cell in zip(roles, cells, strict=False)}
        for name, letter in (("quarter", "Q"), ("week", "W")):
            if name in part and "month" not in part:
                return f"{part['year']}-{letter}{part[name].lstrip(letter + letter.lower())}"
        text = "-".join(part[name] for name in ("date", "year", "month", "day") if name in part)
        if "hour" in part:
            minute = "" if ":" in part["hour"] else f":{part.get('minute', ''):0>2}"
            text += f" {part['hour']}{minute}"
        return text

    rows = list(zip(*columns, strict=True))
    known = {cells: joined(cells) if all(cells) else "" for cells in set(rows)}
    return [known[cells] for cells in rows]


class Placed(NamedTuple):
    step: Array  # of each row, or NO_TIME or OUT_OF_RANGE
    timeline: Timeline
    when: Array  # each row's own time: in seconds, or its number


def assign(cells: list[str], spec: Data, where: Callable[[int], str]) -> Placed:
    values = [value for value in dict.fromkeys(cells) if value]
    if not values:
        raise InputError(f"{where(0)}: no row has a time. Check data.time.")
    times = dates.parse(values, spec.date_order, lambda i: where(cells.index(values[i])))
    if times.unit == "number" and spec.period and all(1000 <= n <= 9999 for n in times.numbers):
        times = dates.Times("year", moments=[dt.datetime(n, 1, 1) for n in times.numbers])
    unit = _unit(times, spec.period, values[0])
    numbers = np.array(times.numbers or [ordinal(moment, unit) for moment in times.moments])

    inside = np.ones(len(values), bool)
    for key, sign in (("start", 1), ("end", -1)):
        if (bound := getattr(spec, key)) is not None:
            inside &= sign * _beyond(times, bound.strip(), key, spec.date_order) >= 0
    if not inside.any():
        raise InputError("No row lies between data.start and data.end. Widen the range.")

    start = int(numbers[inside].min())
    # A period that the user names is the step. Years are the exception: censuses skip them.
    stride = math.gcd(*(numbers[inside] - start).tolist()) if spec.period in (None, "year") else 1
    steps = np.where(inside, (numbers - start) // max(stride, 1), OUT_OF_RANGE)
    count = int(steps.max()) + 1
    limits.require(count, limits.STEPS, "steps", "Group dates with data.period, or set data.start.")
    index = {value: i for i, value in enumerate([*values, ""])}
    which = np.array([index[cell] for cell in cells])
    when = np.array(times.numbers or [ordinal(moment, "second") for moment in times.moments])
    timeline = Timeline(unit, start, max(stride, 1), count, times.prefix)
    return Placed(np.r_[steps, NO_TIME][which], timeline, np.r_[when, 0][which])


def _unit(times: dates.Times, period: str | None, example: str) -> str:
    if period:
        if times.unit == "number" or _FINEST_FIRST.index(period) < _FINEST_FIRST.index(times.unit):
            raise InputError(
                f"data.period: times such as {example!r} cannot be grouped by {period}. "
                "Remove data.period, or give dates in data.time."
            )
        return period
    if times.unit != "day":
        return times.unit
    if len({moment.time() for moment in times.moments}) > 1:
        return "second"
    same_day = len({moment.day for moment in times.moments}) == 1
    monthly = same_day or all(map(dates.is_month_end, times.moments))
    return "month" if monthly and len(times.moments) > 1 else "day"


def _beyond(times: dates.Times, text: str, key: str, order: str | None) -> Array:
    """How far each time lies after the bound, in the bound's own unit."""
    bound = dates.parse([text], order, lambda _: f"data.{key}")
    if times.unit == "number":
        if bound.unit != "number":
            raise InputError(f"data.{key}: the steps are numbered, so give a number, not {text}.")
        return np.array(times.numbers) - bound.numbers[0]
    if bound.unit == "number":
        return np.array([moment.year for moment in times.moments]) - bound.numbers[0]
    unit = "second" if ":" in text else bound.unit
    return np.array([ordinal(m, unit) for m in times.moments]) - ordinal(bound.moments[0], unit)
