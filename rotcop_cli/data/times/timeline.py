"""Evenly spaced time steps and their labels."""

import datetime as dt
import re
from dataclasses import dataclass, replace

import numpy as np

from rotcop_cli.errors import InputError, no_such
from rotcop_cli.numerics import Array

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
HOUR, DAY = 3600, 86_400
_ORIGIN = np.datetime64("0001-01-01", "s")


def as_moments(seconds: Array) -> Array:
    """NumPy's times, from seconds that count from the start of the year 1."""
    return _ORIGIN + seconds.astype("timedelta64[s]")


def as_seconds(moments: Array) -> Array:
    return (moments.astype("datetime64[s]") - _ORIGIN).astype(np.int64)


def ordinals(seconds: Array, unit: str) -> Array:
    """The number of the year, quarter, month, ISO week, day or second that holds each."""
    if unit in MONTHS_IN:
        months = as_moments(seconds).astype("datetime64[M]").astype(np.int64) + 12 * 1970
        return months // MONTHS_IN[unit]
    return seconds // {"week": 7 * DAY, "day": DAY, "second": 1}[unit]


def _is_later(label: str, other: str) -> bool:
    """Whether a label has the form of another, and names a later time."""
    forms = [re.sub(r"[0-9]+", "0", text) for text in (label, other)]
    ours, theirs = (list(map(int, re.findall(r"[0-9]{1,99}", text))) for text in (label, other))
    return forms[0] == forms[1] and ours > theirs


@dataclass(frozen=True)
class Timeline:
    unit: str  # `number`, or one of those of `ordinals`
    start: int
    stride: int
    count: int
    prefix: str = ""  # of numbered steps, as in "wave 3"

    def moment(self, step: int) -> dt.datetime:
        """When a dated step begins. Steps from `count` on lie in the future."""
        value = self.start + step * self.stride
        if self.unit in MONTHS_IN:
            year, month = divmod(value * MONTHS_IN[self.unit], 12)
            return dt.datetime(min(year, dt.MAXYEAR), month + 1, 1)
        seconds = value * {"week": 7 * DAY, "day": DAY, "second": 1}[self.unit]
        return dt.datetime.min + min(
            dt.timedelta(seconds=seconds), dt.datetime.max - dt.datetime.min
        )

    def label(self, step: int) -> str | int:
        if self.unit in ("number", "year"):
            value = self.start + step * self.stride
            return f"{self.prefix}{value}" if self.prefix else value
        moment = self.moment(step)
        if self.unit == "quarter":
            return f"{moment.year}-Q{(moment.month + 2) // 3}"
        if self.unit == "week":
            return "{}-W{:02}".format(*moment.isocalendar())
        return moment.isoformat(" ")[: {"month": 7, "day": 10, "second": 19}[self.unit]]

    def between(self, first: int, last: int) -> "Timeline":
        """The steps from `first` to `last`, both included."""
        return replace(self, start=self.start + first * self.stride, count=last - first + 1)

    @property
    def labels(self) -> list[str | int]:
        return [self.label(step) for step in range(self.count)]

    def index(self, label: object, ahead: int = 0) -> int:
        """The step with this label, among the fitted ones and `ahead` more."""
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
        cycle = {"month": 12, "quarter": 4, "week": 52, "day": 7, "second": DAY}.get(self.unit, 0)
        return cycle // self.stride if cycle > self.stride and cycle % self.stride == 0 else None
