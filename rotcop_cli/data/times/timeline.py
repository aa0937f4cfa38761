"""Evenly spaced time steps and their labels."""

import datetime as dt
import re
from dataclasses import dataclass, field, replace

import numpy as np

from rotcop_cli.errors import InputError, no_such
from rotcop_cli.numerics import Array

MONTHS_IN = {"month": 1, "quarter": 3, "season": 3, "year": 12}
SEASONS = ("DJF", "MAM", "JJA", "SON")
HOUR, DAY, YEAR = 3600, 86_400, 31_556_952
_SECONDS_IN = {"week": 7 * DAY, "day": DAY, "second": 1}
_ORIGIN = np.datetime64("0001-01-01", "s")


def as_moments(seconds: Array) -> Array:
    """NumPy's times, from seconds that count from the start of the year 1."""
    return _ORIGIN + seconds.astype("timedelta64[s]")


def as_seconds(moments: Array) -> Array:
    return (moments.astype("datetime64[s]") - _ORIGIN).astype(np.int64)


def ordinals(seconds: Array, unit: str, early: int = 0) -> Array:
    """The number of the year, quarter, month, ISO week, weekday, day or second that holds each.

    Units of months begin so many months `early`. A weekend goes with the Friday before it.
    """
    if unit in MONTHS_IN:
        months = as_moments(seconds).astype("datetime64[M]").astype(np.int64) + 12 * 1970
        return (months + early) // MONTHS_IN[unit]
    if unit == "weekday":
        weeks, days = np.divmod(seconds // DAY, 7)
        return np.asarray(5 * weeks + np.minimum(days, 4))
    return seconds // _SECONDS_IN[unit]


def month_of(seconds: Array) -> Array:
    """The month of the year, from 1."""
    return ordinals(seconds, "month") % 12 + 1


def on_weekdays_only(seconds: Array) -> bool:
    """Whether these are dates that skip every weekend, as trading days do."""
    days = np.unique(seconds // DAY)
    return bool(len(days) >= 10 and (days % 7 < 5).all() and np.median(np.diff(days)) == 1)


def _is_later(label: str, other: str) -> bool:
    """Whether a label has the form of another, and names a later time."""
    forms = [re.sub(r"[0-9]+", "0", text) for text in (label, other)]
    ours, theirs = (list(map(int, re.findall(r"[0-9]{1,99}", text))) for text in (label, other))
    return forms[0] == forms[1] and ours > theirs


@dataclass(frozen=True)
class Timeline:
    unit: str  # one of those of `ordinals`; `number`; or `none`, for one sample with no time
    start: int
    stride: int
    count: int
    prefix: str = ""  # of numbered steps, as in "wave 3"
    # A run's identity holds the repr, so it leaves out the fields that earlier runs lack.
    grouped: str = field(default="", repr=False)  # `years` or `all`: a step holds its whole stride
    early: int = field(default=0, repr=False)  # as in `ordinals`

    @property
    def timeless(self) -> bool:
        return self.unit == "none"

    @property
    def dated(self) -> bool:
        return self.unit not in ("number", "none")

    @property
    def whole(self) -> bool:
        """Whether all rows are fitted as one, so that there is no change to speak of."""
        return self.grouped == "all"

    def beginnings(self, steps: Array) -> Array:
        """The time at which each step begins: seconds as in `as_moments`, or a number."""
        value = self.start + np.asarray(steps, np.int64) * self.stride
        if self.unit in MONTHS_IN:
            months = value * MONTHS_IN[self.unit] - self.early - 12 * 1970
            return as_seconds(months.astype("datetime64[M]"))
        if self.unit == "weekday":
            return (value // 5 * 7 + value % 5) * DAY
        return value * _SECONDS_IN.get(self.unit, 1)

    def middles(self, steps: Array) -> Array:
        """The time that stands for a step's rows, if they have none of their own."""
        first = self.beginnings(steps)
        if self.unit not in (*MONTHS_IN, "week") and not self.grouped:
            return first
        one = self if self.grouped else replace(self, stride=1)
        return (first + one.beginnings(np.asarray(steps) * self.stride // one.stride + 1)) // 2

    def years(self, times: Array) -> Array | None:
        """Times as calendar years with a fraction; None if they are neither dates nor years."""
        if self.dated:
            return 1 + times / YEAR
        are_years = self.unit == "number" and not self.prefix and 1500 <= self.start <= 2200
        return times + 0.5 if are_years else None

    def moment(self, step: int) -> dt.datetime:
        """When a dated step begins. Steps from `count` on lie in the future."""
        since = dt.timedelta(seconds=int(self.beginnings(np.array(step))))
        return dt.datetime.min + min(since, dt.datetime.max - dt.datetime.min)

    def label(self, step: int) -> str | int:
        value = self.start + step * self.stride
        if self.grouped:
            return "all" if self.whole else f"{value}-{value + self.stride - 1}"
        if self.unit in ("number", "year"):
            return f"{self.prefix}{value}" if self.prefix else value
        if self.unit in ("quarter", "season"):
            year, part = divmod(value, 4)
            return f"{year}-{SEASONS[part]}" if self.unit == "season" else f"{year}-Q{part + 1}"
        moment = self.moment(step)
        if self.unit == "week":
            return "{}-W{:02}".format(*moment.isocalendar())
        return moment.isoformat(" ")[: {"month": 7, "second": 19}.get(self.unit, 10)]

    def between(self, first: int, last: int) -> "Timeline":
        """The steps from `first` to `last`, both included."""
        return replace(self, start=self.start + first * self.stride, count=last - first + 1)

    @property
    def labels(self) -> list[str | int]:
        return [self.label(step) for step in range(self.count)]

    def index(self, label: object, ahead: int = 0) -> int:
        """The step with this label, among the fitted ones and `ahead` more."""
        ahead = 0 if self.whole else ahead
        for step in range(self.count + ahead):
            if str(self.label(step)) == str(label).strip():
                return step
        last = self.label(self.count + ahead - 1)
        if ahead and _is_later(str(label).strip(), str(last)):
            raise InputError(
                f"Step {label} is more than {ahead:,} steps ahead, which is the limit. "
                f"Choose one up to {last}."
            )
        raise no_such("step", label, [*self.labels, *(["and those that follow"] if ahead else [])])

    @property
    def season(self) -> int | None:
        """The steps in the natural cycle of such data, if there is one."""
        cycles = {"month": 12, "quarter": 4, "season": 4, "week": 52, "day": 7, "second": DAY}
        cycle = 0 if self.grouped else cycles.get(self.unit, 0)
        return cycle // self.stride if cycle > self.stride and cycle % self.stride == 0 else None


NO_TIMELINE = Timeline("none", 0, 1, 1, grouped="all")
