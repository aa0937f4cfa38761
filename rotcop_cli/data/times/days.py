"""Read dates: days, weeks, months and quarters, in the usual orders and several languages."""

import calendar
import datetime as dt
import re
from collections import Counter
from collections.abc import Callable
from typing import Literal, NamedTuple, cast

import numpy as np

from rotcop_cli.data.times.timeline import DAY, as_seconds
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

Fault = Callable[[int, str], InputError]  # makes the error for the text at a position

ORDERS: tuple[Literal["ymd", "dmy", "mdy"], ...] = ("ymd", "dmy", "mdy")
UNREADABLE = (
    "is not a time, or does not read like the others. Use whole numbers, or dates such as 2017-01 "
    "and 2017-01-31; data.date_order says how to read 01/02/2024."
)
_MONTH_NAMES = (
    "january janvier januar enero",
    "february février februar febrero",
    "march mars märz marzo mrz",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august août agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december décembre dezember diciembre",
)
_FILLERS = re.compile(r"\b((mon|tues?|wed(nes)?|thur?s?|fri|sat(ur)?|sun)(day)?|of|de)\b")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)|(\d{4})(\d\d)(\d\d)", re.ASCII)


class Date(NamedTuple):
    """The first day of the span that a text names."""

    unit: str  # the span's length: day, week, month or quarter
    year: int
    month: int
    day: int = 1
    short_year: bool = False  # it was written with two digits, and `year` is provisional

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02}-{self.day:02}"


class Days(NamedTuple):
    """A column's dates, each as the seconds of its midnight."""

    unit: str
    local: Array  # in the real calendar
    ordered: Array  # the same, but distinct even for days that only a model's calendar has


def month_number(word: str) -> int | None:
    word = word.casefold().rstrip(".")
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def full_years(short: Array, first_year: int | None) -> Array:
    """Years from their last two digits, within the hundred years from `first_year`.

    By default those end with next year, since records lie in the past. A record that runs on
    through that limit, as 1905 to 1995 does, began earlier: just after its longest gap.
    """
    if first_year is None:
        first_year = dt.date.today().year + 2 - 100
        years = np.unique(first_year + (short - first_year) % 100)
        gaps = np.diff(years)
        if len(gaps) > 1 and years[0] + 100 - years[-1] <= gaps.min() < gaps.max():
            first_year = years[gaps.argmax() + 1] - 100
    return first_year + (short - first_year) % 100


def read(texts: list[str], order: str | None, first_year: int | None, fault: Fault) -> Days:
    """Read distinct texts, all in the one order of day, month and year that suits them all."""
    dates = _in_one_order([text.casefold() for text in texts], order, fault)
    units = [date.unit for date in dates]
    usual = Counter(units).most_common(1)[0][0]
    for i in (i for i, unit in enumerate(units) if unit != usual):
        problem = f"is a {units[i]}, but {texts[units.index(usual)]!r} is a {usual}."
        raise fault(i, f"{problem} Write all times alike.")

    year, month, day, short = np.array([date[1:] for date in dates]).T
    year[short > 0] = full_years(year[short > 0] % 100, first_year)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    first, last = as_seconds(months), as_seconds(months + 1) - DAY
    seconds = first + (day - 1) * DAY
    if not (unreal := seconds > last).any():
        return Days(usual, seconds, seconds)
    # Climate models give every month 30 days, or every February 29. Only their months are real.
    february = month == 2
    always_leap = set(year[february & (day == 28)]) <= set(year[february & (day == 29)])
    if day.max() > 30 and not (always_leap and day[unreal].max() == 29 and unreal.sum() > 1):
        raise fault(int(unreal.argmax()), UNREADABLE)
    return Days("month", np.minimum(seconds, last), (31 * (12 * year + month) + day) * DAY)


def _in_one_order(texts: list[str], order: str | None, fault: Fault) -> list[Date]:
    year_first = all(re.match(r"\d{4}", text) for text in texts)  # so no order can matter
    orders = [order] if order else ORDERS[: 1 if year_first else None]
    readings = {own: [parse(text, own) for text in texts] for own in orders}
    (chosen, reading), *others = sorted(readings.items(), key=lambda item: item[1].count(None))
    if None in reading:
        raise fault(reading.index(None), UNREADABLE)
    for other, rival in others:
        if None not in rival and rival != reading:
            i = next(i for i in range(len(texts)) if reading[i] != rival[i])
            raise fault(
                i,
                f"could be {reading[i]} or {rival[i]}. Set data.date_order to {chosen} or {other}.",
            )
    return cast(list[Date], reading)


def parse(text: str, order: str) -> Date | None:
    """The date that a text in lower case names, if any. February may have 30 days."""
    try:
        date = _date(text, order)
        dt.date(date.year, date.month, 1)
    except (ValueError, OverflowError):
        return None
    longest = max(calendar.monthrange(2000, date.month)[1], 30)
    return date if 1 <= date.day <= longest else None


def _with_year(unit: str, year: str, month: int, day: int = 1) -> Date:
    if len(year) not in (2, 4):
        raise ValueError(year)
    return Date(unit, int(year) + 2000 * (len(year) == 2), month, day, len(year) == 2)


def _date(text: str, order: str) -> Date:
    if iso := _ISO.fullmatch(text):
        year, month_digits, day = filter(None, iso.groups())
        return Date("day", int(year), int(month_digits), int(day))
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", _FILLERS.sub(" ", text))
    tokens = re.findall(r"\d+|[^\W\d_]+", text)
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    month = month_number(words[0]) if len(words) == 1 else None

    if len(numbers) == 2 and not month and words in ([], ["m"], ["q"], ["w"]):
        year, part = sorted(numbers, key=len, reverse=True)
        # 2017.1 may be January, October or a tenth of the year.
        if len(year) != 4 or len(part) > 2 or re.fullmatch(r"\d{4}[.,]\d", text):
            raise ValueError(text)
        if words == ["w"]:
            monday = dt.date.fromisocalendar(int(year), int(part), 1)
            return Date("week", monday.year, monday.month, monday.day)
        if words == ["q"]:
            return Date("quarter", int(year), 3 * int(part) - 2)
        return Date("month", int(year), int(part))
    if month and len(numbers) == 1:
        return _with_year("month", numbers[0], month)
    if month and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _with_year("day", year, month, int(day))
    if words or len(numbers) != 3:
        raise ValueError(text)
    parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    return _with_year("day", parts["y"], int(parts["m"]), int(parts["d"]))
