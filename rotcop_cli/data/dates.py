"""Read a column of times. The whole column decides what each value means, never one value alone."""

import calendar
import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rotcop_cli.errors import InputError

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
_CLOCK = re.compile(
    r"(?:[t ,]|^)\s*(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?"
    r"\s*(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$"
)
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ORDERS = ("ymd", "dmy", "mdy")


@dataclass(frozen=True)
class Times:
    """Whole numbers, or dates that are only as fine as `unit`."""

    unit: str
    numbers: Sequence[int] = ()
    moments: Sequence[dt.datetime] = ()
    prefix: str = ""


def month_number(word: str) -> int | None:
    word = word.casefold().rstrip(".")
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def parse(values: Sequence[str], order: str | None, where: Callable[[int], str]) -> Times:
    """`values` are distinct and not empty; `where` names the place of one, by its index."""
    if whole := _whole_numbers(values):
        return whole
    readings: dict[str, list[tuple[str, dt.datetime]]] = {}
    furthest = 0
    for candidate in [order] if order else _ORDERS:
        reading = []
        for value in values:
            try:
                reading.append(_date(value.casefold(), candidate))
            except (ValueError, OverflowError):
                furthest = max(furthest, len(reading))
                break
        else:
            readings[candidate] = reading
    if not readings:
        raise InputError(
            f"{where(furthest)}: {values[furthest][:60]!r} is not a time, or does not read like "
            "those above it. Use whole numbers, or dates such as 2017-01 and 2017-01-31; "
            "data.date_order says how to read 01/02/2024."
        )
    (first, reading), *others = readings.items()
    for other, rival in others:
        for i in (i for i in range(len(values)) if reading[i] != rival[i]):
            raise InputError(
                f"{where(i)}: {values[i]!r} could be {reading[i][1]:%Y-%m-%d} or "
                f"{rival[i][1]:%Y-%m-%d}. Set data.date_order to {first} or {other}."
            )
    for i in (i for i, (unit, _) in enumerate(reading) if unit != reading[0][0]):
        raise InputError(
            f"{where(i)}: {values[i]!r} is a {reading[i][0]}, but {values[0]!r} is a "
            f"{reading[0][0]}. Write all times alike."
        )
    return Times(reading[0][0], moments=[moment for _, moment in reading])


def _whole_numbers(values: Sequence[str]) -> Times | None:
    months = [month_number(value) or 0 for value in values]
    if all(months):
        return Times("number", months)
    found = [re.fullmatch(r"([^\W\d]+[-_ ]?)?([-+]?\d{1,15})([.,]0)?", value) for value in values]
    matches = [match for match in found if match]
    prefixes = {match[1] or "" for match in matches}
    if len(matches) < len(values) or len(prefixes) > 1:
        return None
    if month_number((prefix := prefixes.pop()).strip("-_ ")):
        return None
    digits = [match[2] for match in matches]
    pattern = _COMPACT.get(len(digits[0]))
    if pattern and all(len(d) == len(digits[0]) and "1700" <= d[:4] <= "2300" for d in digits):
        try:
            moments = [dt.datetime.strptime(d, pattern) for d in digits]
            return Times("month" if pattern == "%Y%m" else "day", moments=moments)
        except ValueError:
            pass
    return Times("number", [int(d) for d in digits], prefix=prefix)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def _date(text: str, order: str) -> tuple[str, dt.datetime]:
    """How fine the value is, and when it begins. A time zone is left as the local time it gives."""
    since_midnight = dt.timedelta()
    if clock := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        if hour > 24 or minute > 59 or second > 60:
            raise ValueError(text)
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        # 24:00 closes the day that it is written with.
        since_midnight = dt.timedelta(seconds=min(3600 * hour + 60 * minute + second, 86_399))
        text = text[: clock.start()]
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
        return "day", dt.datetime(_year(year), month, int(day)) + since_midnight
    if words or len(numbers) != 3:
        raise ValueError(text)
    parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    return "day", dt.datetime(_year(parts["y"]), int(parts["m"]), int(parts["d"])) + since_midnight


def is_month_end(moment: dt.datetime) -> bool:
    return moment.day == calendar.monthrange(moment.year, moment.month)[1]
