"""A time that is spread over several columns."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.table import folded, words
from rotcop_cli.data.times import days

_NAMES = {
    "year": "year yr yyyy yy jahr ano a\u00f1o anno annee ann\u00e9e jaar \u00e5r rok",
    "quarter": "quarter qtr q quartal trimestre",
    "month": "month mon mo mm mth mnth monat mes m\u00eas mois mese maand m\u00e5nad",
    "week": "week wk woche semana semaine",
    "day": "day dy dd tag dia d\u00eda jour giorno dag",
    "day of year": "doy yday jday dayofyear day_of_year",
    "hour": "hour hr hh stunde hora heure ora uur",
    "minute": "minute min mn minuto",
}
ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_CLOCK = ("hour", "minute")
_QUALIFIER = re.compile(r"^(obs|calendar) |( (utc|gmt|local|lst|no|nr|num|number))+$")


def roles(names: Sequence[str]) -> list[str]:
    """Which part of a time each column's name stands for, or "" for none.

    Words such as `UTC` or `number` may follow the name. `mm` after the hour is the minute.
    """
    found: list[str] = []
    for name in names:
        bare = _QUALIFIER.sub("", words(name))
        role = ROLES.get(folded(name)) or ROLES.get(bare, "")
        late = bare == "mm" and "hour" in found and "month" in found
        found.append("minute" if late else role)
    return found


def join(names: Sequence[str], columns: Sequence[Cells], first_year: int | None = None) -> Cells:
    """One time per row, from parts known by their names, or else in the order year, month, day."""
    if len(columns) == 1:
        return columns[0]
    own = roles(names)
    if "" in own or "year" not in own:
        first = next(iter(cells.distinct(columns[0])), "")
        in_order = ["year", "month", "day", *_CLOCK]
        year_first = own[0] == "year" or re.fullmatch(r"\d{4}(\.0)?", first)
        own = in_order if year_first else ["date", *_CLOCK]
    parts = dict(zip(own, columns, strict=False))
    if "year" in parts:
        parts["year"] = _in_full(parts["year"], first_year)
    of_date = [role for role in parts if role not in _CLOCK]
    date = cells.combined(
        [parts[r] for r in of_date], lambda row: _date(dict(zip(of_date, row, strict=False)))
    )
    if "hour" not in parts:
        return date
    clock = cells.combined([parts[role] for role in _CLOCK if role in parts], _clock)
    both = pc.binary_join_element_wise(date, clock, " ")
    return cells.blanked(both, ~(cells.filled(date) & cells.filled(clock)))


def _in_full(years: Cells, first_year: int | None) -> Cells:
    """The same years, with four digits for those that have two or one."""
    short = [text for text in cells.distinct(years) if re.fullmatch(r"[0-9]{1,2}(\.0)?", text)]
    full = days.full_years(np.array([int(float(text)) for text in short], int), first_year)
    written = dict(zip(short, map(str, full), strict=True))
    return cells.mapped(years, lambda text: written.get(text, text))


def _date(part: dict[str, str]) -> str:
    part = {role: text.removesuffix(".0") for role, text in part.items()}
    if not all(part.values()):
        return ""
    if "month" not in part and "year" in part:
        for role, letter in (("quarter", "Q"), ("week", "W")):
            if role in part:
                return f"{part['year']}-{letter}{part[role].lstrip(letter + letter.lower())}"
        if "day of year" in part:
            try:
                return (
                    f"{dt.datetime.strptime(part['year'] + part['day of year'], '%Y%j'):%Y-%m-%d}"
                )
            except ValueError:
                return f"day {part['day of year']} of {part['year']}"
    return "-".join(part[role] for role in ("date", "year", "month", "day") if role in part)


def _clock(row: list[str]) -> str:
    """From an hour and a minute, or from one cell such as `14`, `1430 UTC` or `14:30`."""
    hour, *minute = (text.removesuffix(".0") for text in row)
    if not all(row):
        return ""
    return f"{hour}:{minute[0]:0>2}" if minute and len(hour) <= 2 else hour
