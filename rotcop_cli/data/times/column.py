"""Read a column of times. The whole column decides what each value means, never one value alone."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotcop_cli.config.schema import Data
from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.times import clocks, days, timeline, zones
from rotcop_cli.data.times.days import UNREADABLE, Fault
from rotcop_cli.data.times.timeline import DAY, HOUR, as_seconds
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

_NUMERIC_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}"
_TO = r"(?:\s+(?:-|to|bis)\s+|\s*[\x{2013}\x{2014}]\s*)"
# A time given as from and to. Both ends have a clock time, a date or a year.
_INTERVALS = (
    rf"^(.*\d:\d\d.*?){_TO}.*\d:\d\d.*$",
    rf"^({_NUMERIC_DATE}){_TO}{_NUMERIC_DATE}$",
    rf"^(.*\d{{4}}.*?){_TO}.*\d{{4}}.*$",
    r"^(\d{4}-\d\d[^/]*)/\d{4}-\d\d.*$",
    r"^(\d{4})[-/][12]\d{3}$",
)
# A date and a time of day. After a date in numbers, the clock needs no colon.
_WITH_CLOCK = (
    r"^(?P<day>.*?\d)(?:[Tt_]|\s+-\s+|[ ,]\s*)(?P<clock>\d\d?:\d\d.*)$",
    rf"^(?P<day>{_NUMERIC_DATE})[-Tt_: ]\s*(?P<clock>\d.*)$",
    r"^(?P<day>\d{8})[-Tt_ ]?(?P<clock>\d\d.*)$",
)
# Whole numbers that count days or seconds: their range, their seconds, and what they count from.
_COUNTS = (
    (20_000, 70_000, DAY, "1899-12-30"),  # a spreadsheet's
    (10**8, 5 * 10**9, 1, "1970-01-01"),
    (10**11, 5 * 10**12, 1e-3, "1970-01-01"),
)


@dataclass(frozen=True)
class Times:
    """A column's distinct times: whole numbers, or dates that are only as fine as `unit`."""

    unit: str
    local: Array  # numbers; or places in the local calendar, in the seconds that `timeline` counts
    instants: Array  # equal for the same time however it is written, and ascending with time
    # For each row, the one that it has; or their count, if it has no time.
    which: Array = field(default_factory=lambda: np.zeros(0, int))
    example: str = ""
    prefix: str = ""  # of numbers, as in "wave 3"
    zoned: bool = False  # whether any time states its offset from UTC
    note: str = ""  # what was guessed, for the user

    @property
    def counts_days_or_seconds(self) -> bool:
        """Whether these are numbers of the size of a spreadsheet's dates, or of Unix times."""
        return self.unit == "number" and as_dates(self, "UTC").unit == "day"

    def ordinals(self, unit: str, early: int = 0) -> Array:
        """The number of the step that holds each time, for steps of one `unit`."""
        if unit in ("number", "none"):
            return self.local
        if unit == "second":  # by the first time's clock, which never jumps
            first = self.instants.argmin()
            return self.instants + 60 * round((self.local[first] - self.instants[first]) / 60)
        # A week belongs to the month and the year of its Thursday.
        midweek = 3 * DAY * (self.unit == "week" and unit in timeline.MONTHS_IN)
        return timeline.ordinals(self.local + midweek, unit, early)


def read(column: Cells, spec: Data, where: Callable[[int], str]) -> Times:
    """Read a column of times.

    `where` names a row's place for messages. A time given as from and to counts as its start.
    """
    texts, which = cells.encoded(column)
    if not (filled := cells.filled(texts)).any():
        raise InputError(f"{where(0)}: no row has a time. Check data.time.")
    which = np.where(filled, np.cumsum(filled) - 1, filled.sum())[which]
    starts = texts = texts.filter(filled)
    for pattern in _INTERVALS:
        if cells.matching(texts[:100], pattern).any():
            starts = pc.replace_substring_regex(starts, pattern, r"\1")

    def fault(i: int, problem: str) -> InputError:
        return InputError(
            f"{where(int(np.argmax(which == i)))}: {texts[int(i)].as_py()[:60]!r} {problem}"
        )

    times = _whole_numbers(starts, fault) or _dates(starts, spec, fault)
    return replace(times, which=which, example=texts[0].as_py())


def is_time(text: str) -> bool:
    """Whether a heading is a year or a date."""
    if re.fullmatch(r"(1[6-9]|2[01])\d\d", text, re.ASCII):
        return True
    day = re.split(r"[T ]\d\d?:\d\d", text)[0].casefold()
    if day.isascii() and day.isdigit():
        return len(day) < 15 and _compact(np.array([int(day)])) is not None
    return any(days.parse(day, order) for order in days.ORDERS)


def unit_of(column: Cells) -> str | None:
    """How fine a column's times are, or None if it does not read as times in any order."""
    for order in days.ORDERS:
        try:
            return read(column, Data(date_order=order, timezone="UTC"), str).unit
        except InputError:
            continue
    return None


def as_dates(times: Times, zone: str | None) -> Times:
    """Read whole numbers as dates: as years, as a spreadsheet's days, or as Unix times."""
    values = times.local
    if times.unit != "number" or times.prefix:
        return times
    if values.min() >= 1000 and values.max() <= 9999:
        years = as_seconds((values - 1970).astype("datetime64[Y]"))
        return replace(times, unit="year", local=years, instants=years)
    for least, most, seconds, origin in _COUNTS:
        if least < values.min() and values.max() < most:
            start = as_seconds(np.array(origin, "datetime64[s]"))
            written = start + (values * seconds).astype(np.int64)
            offset = np.full(len(values), np.nan if seconds == DAY else 0)
            settled = zones.settle(written, offset, zone, lambda _, problem: InputError(problem))
            return replace(times, unit="day", zoned=seconds != DAY, **settled._asdict())
    return times


def _dates(texts: Cells, spec: Data, fault: Fault) -> Times:
    """Read dates with any times of day. The two parts are read apart, since each repeats."""
    parts = pc.extract_regex(texts, _WITH_CLOCK[0])
    for pattern in _WITH_CLOCK[1:]:
        if parts.null_count:
            parts = pc.coalesce(parts, pc.extract_regex(texts, pattern))
    day_texts, of_day = cells.encoded(pc.coalesce(pc.struct_field(parts, "day"), texts))
    clock_texts, of_clock = cells.encoded(cells.of(pc.struct_field(parts, "clock")))

    def fault_among(which: Array) -> Fault:
        return lambda i, problem: fault(int(np.argmax(which == i)), problem)

    since, offset = clocks.read(clock_texts.to_pylist(), fault_among(of_clock))
    dates = days.read(day_texts.to_pylist(), spec.date_order, spec.first_year, fault_among(of_day))
    since, midnight = since[of_clock], dates.local[of_day]
    local, instants, note = zones.settle(midnight + since, offset[of_clock], spec.timezone, fault)
    local = local - ((since == DAY) & (local == midnight + DAY))  # 24:00 closes its own day
    instants = instants + dates.ordered[of_day] - midnight
    return Times(dates.unit, local, instants, zoned=not np.isnan(offset).all(), note=note)


def _whole_numbers(texts: Cells, fault: Fault) -> Times | None:
    if len(texts) < 100 and all(months := [days.month_number(text) for text in texts.to_pylist()]):
        return Times("number", np.array(months), np.array(months))
    pattern = r"^(?P<prefix>(?:[\pL_]+[-_ ]?)?)(?P<digits>[-+]?\d{1,15})(?:[.,]0)?$"
    if not cells.matching(texts[:100], pattern).any():
        return None
    parts = pc.extract_regex(texts, pattern)
    prefixes, which = cells.encoded(pc.fill_null(pc.struct_field(parts, "prefix"), "?"))
    usual = int(np.bincount(which).argmax())
    prefix = prefixes[usual].as_py()
    if prefix == "?" or any(days.month_number(own.strip("-_ ")) for own in prefixes.to_pylist()):
        return None
    for i in np.flatnonzero(which != usual)[:1].tolist():
        raise fault(i, UNREADABLE)
    digits = pc.utf8_ltrim(pc.struct_field(parts, "digits"), "+")
    numbers = np.array(digits.cast(pa.int64()))
    if prefix or not (compact := _compact(numbers)):
        return Times("number", numbers, numbers, prefix=prefix)
    times, valid = compact
    if valid.all():
        return times
    if times.unit == "day":  # which may be days of a model's calendar
        return None
    raise fault(int(valid.argmin()), UNREADABLE)


def _compact(numbers: Array) -> tuple[Times, Array] | None:
    """Read times such as 201701 or 2017013106, if nearly all are such, and mark the valid ones."""
    length = len(str(int(np.median(numbers))))
    if length not in (6, 8, 10, 12, 14):
        return None
    full = np.clip(numbers, 0, 10**length) * 10 ** (14 - length) + (10**6 if length == 6 else 0)
    year = full // 10**10
    (month, day, hour, minute, second) = (full // 100**k % 100 for k in range(4, -1, -1))
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    valid = (year >= 1700) & (year <= 2300) & (month >= 1) & (month <= 12)
    valid &= (dates.astype("datetime64[M]") == months) & (hour <= 24) & (minute < 60)
    valid &= second < 60
    if valid.mean() < 0.9:
        return None
    since = np.minimum(HOUR * hour + 60 * minute + second, DAY)
    instants = as_seconds(dates) + since
    return Times("month" if length == 6 else "day", instants - (since == DAY), instants), valid
