"""Read a column of times. The whole column decides what each value means, never one value alone."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.timeline import DAY, as_seconds
from rotcop_cli.errors import InputError
from rotcop_cli.numerics import Array

T = TypeVar("T")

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
_WITH_CLOCK = r"^(?P<day>.*?\d)(?:[Tt]|[ ,]\s*)(?P<clock>\d\d?:\d\d.*)$"
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*"
    r"(z|[a-z]{2,3}t|utc)?\s*([-+]\d\d?(:?\d\d)?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_ORDERS = ("ymd", "dmy", "mdy")
# Whole numbers that count days or seconds: their range, their seconds, and what they count from.
_COUNTS = (
    (20_000, 70_000, DAY, "1899-12-30"),  # a spreadsheet's
    (10**8, 5 * 10**9, 1, "1970-01-01"),
    (10**11, 5 * 10**12, 1e-3, "1970-01-01"),
)


@dataclass(frozen=True)
class Times:
    """Whole numbers, or dates that are only as fine as `unit`."""

    unit: str
    values: Array  # the distinct ones: numbers, or seconds as `timeline` counts them
    which: Array  # of them each row has; their count for a row without a time
    example: str
    prefix: str = ""


def month_number(word: str) -> int | None:
    word = word.casefold().rstrip(".")
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def read(column: Cells, order: str | None, where: Callable[[int], str]) -> Times:
    """`where` names the place of a row."""
    texts, which = cells.encoded(column)
    if not (filled := cells.filled(texts)).any():
        raise InputError(f"{where(0)}: no row has a time. Check data.time.")
    which = np.where(filled, np.cumsum(filled) - 1, filled.sum())[which]
    texts = texts.filter(filled)

    def fault(i: int, problem: str) -> InputError:
        return InputError(
            f"{where(int(np.argmax(which == i)))}: {texts[int(i)].as_py()[:60]!r} {problem}"
        )

    unit, values, prefix = _whole_numbers(texts, fault) or (*_dates(texts, order, fault), "")
    return Times(unit, values, which, texts[0].as_py(), prefix)


def is_time(text: str) -> bool:
    """Whether a heading is a year or a date."""
    if re.fullmatch(r"(1[6-9]|2[01])\d\d", text, re.ASCII):
        return True
    day = re.split(r"[T ]\d\d?:\d\d", text)[0].casefold()
    compact = day.isascii() and day.isdigit() and len(day) < 15 and _compact(np.array([int(day)]))
    return bool(compact) or any(_try(_date, day, order) for order in _ORDERS)


def as_dates(times: Times) -> Times:
    """Numbers as the years that they may be, or as the counts of days or seconds."""
    values = times.values
    if times.unit != "number" or times.prefix:
        return times
    if values.min() >= 1000 and values.max() <= 9999:
        return replace(
            times, unit="year", values=as_seconds((values - 1970).astype("datetime64[Y]"))
        )
    for least, most, seconds, origin in _COUNTS:
        if least < values.min() and values.max() < most:
            start = as_seconds(np.array(origin, "datetime64[s]"))
            return replace(times, unit="day", values=start + (values * seconds).astype(np.int64))
    return times


Fault = Callable[[int, str], InputError]
_NO_TIME = (
    "is not a time, or does not read like the others. Use whole numbers, or dates such as 2017-01 "
    "and 2017-01-31; data.date_order says how to read 01/02/2024."
)


def _try(function: Callable[..., T], *arguments: Any) -> T | None:
    try:
        return function(*arguments)
    except (ValueError, OverflowError):
        return None


def _dates(texts: Cells, order: str | None, fault: Fault) -> tuple[str, Array]:
    """Days and clock times are read apart, since each repeats. A zone stays as the local time."""
    parts = pc.extract_regex(texts, _WITH_CLOCK)
    day, clock = (
        pc.coalesce(pc.struct_field(parts, "day"), texts),
        cells.of(pc.struct_field(parts, "clock")),
    )
    (days, of_day), (clocks, of_clock) = cells.encoded(day), cells.encoded(clock)
    since = [_try(_since_midnight, text.casefold()) for text in clocks.to_pylist()]
    if None in since:
        raise fault(int(np.argmax(of_clock == since.index(None))), _NO_TIME)

    def first(i: int) -> int:
        return int(np.argmax(of_day == i))

    words = [text.casefold() for text in days.to_pylist()]
    plain = all(re.match(r"\d{4}\D", word) for word in words)  # no order can matter
    orders = [order] if order else _ORDERS[: 1 if plain else None]
    readings = {o: [_try(_date, word, o) for word in words] for o in orders}
    (chosen, reading), *others = sorted(readings.items(), key=lambda item: item[1].count(None))
    if None in reading:
        raise fault(first(reading.index(None)), _NO_TIME)
    found = cast(list[tuple[str, dt.datetime]], reading)
    for other, rival in others:
        for i, (ours, theirs) in enumerate(
            zip(found, rival, strict=True) if None not in rival else ()
        ):
            if theirs and ours != theirs:
                both = f"{ours[1]:%Y-%m-%d} or {theirs[1]:%Y-%m-%d}"
                raise fault(
                    first(i), f"could be {both}. Set data.date_order to {chosen} or {other}."
                )
    units = [unit for unit, _ in found]
    usual = Counter(units).most_common(1)[0][0]
    for i in (i for i, unit in enumerate(units) if unit != usual):
        problem = f"is a {units[i]}, but {days[units.index(usual)].as_py()!r} is a {usual}."
        raise fault(first(i), f"{problem} Write all times alike.")
    seconds = as_seconds(np.array([moment for _, moment in found], "datetime64[s]"))
    return usual, seconds[of_day] + np.array(since)[of_clock]


def _since_midnight(text: str) -> int:
    if not text:
        return 0
    if not (clock := _CLOCK.fullmatch(text.strip())):
        raise ValueError(text)
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError(text)
    hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
    return min(3600 * hour + 60 * minute + second, DAY - 1)  # 24:00 closes the day that it names


def _whole_numbers(texts: Cells, fault: Fault) -> tuple[str, Array, str] | None:
    if len(texts) < 100 and all(months := [month_number(text) for text in texts.to_pylist()]):
        return "number", np.array(months), ""
    pattern = r"^(?P<prefix>(?:[\pL_]+[-_ ]?)?)(?P<digits>[-+]?\d{1,15})(?:[.,]0)?$"
    if not cells.matching(texts[:100], pattern).any():
        return None
    parts = pc.extract_regex(texts, pattern)
    prefixes, which = cells.encoded(pc.fill_null(pc.struct_field(parts, "prefix"), "?"))
    usual = int(np.bincount(which).argmax())
    prefix = prefixes[usual].as_py()
    if prefix == "?" or any(month_number(own.strip("-_ ")) for own in prefixes.to_pylist()):
        return None
    for i in np.flatnonzero(which != usual)[:1].tolist():
        raise fault(i, _NO_TIME)
    digits = pc.utf8_ltrim(pc.struct_field(parts, "digits"), "+")
    numbers = np.array(digits.cast(pa.int64()))
    if prefix or not (compact := _compact(numbers)):
        return "number", numbers, prefix
    unit, seconds, valid = compact
    for i in np.flatnonzero(~valid)[:1].tolist():
        raise fault(i, _NO_TIME)
    return unit, seconds, ""


def _compact(numbers: Array) -> tuple[str, Array, Array] | None:
    """If nearly all are times such as 201701 or 2017013106: their unit, seconds and validity."""
    length = len(str(int(np.median(numbers))))
    if length not in (6, 8, 10, 12, 14):
        return None
    full = np.clip(numbers, 0, 10**length) * 10 ** (14 - length) + (10**6 if length == 6 else 0)
    year, (month, day, hour, minute, second) = (
        full // 10**10,
        (full // 100**k % 100 for k in range(4, -1, -1)),
    )
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid = (year >= 1700) & (year <= 2300) & (month >= 1) & (month <= 12)
    valid &= (days.astype("datetime64[M]") == months) & (hour <= 24) & (minute < 60) & (second < 60)
    if valid.mean() < 0.9:
        return None
    since = np.minimum(3600 * hour + 60 * minute + second, DAY - 1)
    return "month" if length == 6 else "day", as_seconds(days) + since, valid


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def _date(text: str, order: str) -> tuple[str, dt.datetime]:
    """How fine the value is, and when it begins."""
    if _ISO.fullmatch(text):
        return "day", dt.datetime.fromisoformat(text)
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
            return "week", dt.datetime.fromisocalendar(int(year), int(part), 1)
        if words == ["q"]:
            return "quarter", dt.datetime(int(year), 3 * int(part) - 2, 1)
        return "month", dt.datetime(int(year), int(part), 1)
    if month and len(numbers) == 1:
        return "month", dt.datetime(_year(numbers[0]), month, 1)
    if month and len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return "day", dt.datetime(_year(year), month, int(day))
    if words or len(numbers) != 3:
        raise ValueError(text)
    parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    return "day", dt.datetime(_year(parts["y"]), int(parts["m"]), int(parts["d"]))
