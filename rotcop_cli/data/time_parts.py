"""A time that is spread over several columns."""

import datetime as dt
import re
from collections.abc import Sequence

import pyarrow.compute as pc

from rotcop_cli.data import cells
from rotcop_cli.data.cells import Cells
from rotcop_cli.data.table import folded

_NAMES = {
    "year": "year yr yyyy yy jahr ano a\u00f1o anno annee ann\u00e9e jaar \u00e5r rok",
    "quarter": "quarter qtr q quartal trimestre",
    "month": "month mon mo mm monat mes m\u00eas mois mese maand m\u00e5nad",
    "week": "week wk woche semana semaine",
    "day": "day dy dd tag dia d\u00eda jour giorno dag",
    "day of year": "doy yday jday dayofyear day_of_year",
    "hour": "hour hr hh stunde hora heure ora uur",
    "minute": "minute min mn minuto",
}
ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_CLOCK = ("hour", "minute")


def roles(names: Sequence[str]) -> list[str]:
    """Empty for a name that is no part of a time. `mm` after the hour is the minute."""
    found: list[str] = []
    for name in names:
        role = ROLES.get(folded(name), "")
        late = folded(name) == "mm" and "hour" in found and "month" in found
        found.append("minute" if late else role)
    return found


def join(names: Sequence[str], columns: Sequence[Cells]) -> Cells:
    """One time per row, from parts known by their names, or else in the order year, month, day."""
    if len(columns) == 1:
        return columns[0]
    own = roles(names)
    if "" in own or "year" not in own:
        first = next(iter(cells.distinct(columns[0])), "")
        in_order = ["year", "month", "day", *_CLOCK]
        own = in_order if re.fullmatch(r"\d{4}(\.0)?", first) else ["date", *_CLOCK]
    parts = dict(zip(own, columns, strict=False))
    days = [role for role in parts if role not in _CLOCK]
    date = cells.combined(
        [parts[r] for r in days], lambda row: _date(dict(zip(days, row, strict=False)))
    )
    if "hour" not in parts:
        return date
    clock = cells.combined([parts[role] for role in _CLOCK if role in parts], _clock)
    both = pc.binary_join_element_wise(date, clock, " ")
    return cells.blanked(both, ~(cells.filled(date) & cells.filled(clock)))


def _date(part: dict[str, str]) -> str:
    part = {role: text.removesuffix(".0") for role, text in part.items()}
    if not all(part.values()):
        return ""
    if re.fullmatch(r"\d\d", year := part.get("year", ""), re.ASCII):
        part["year"] = ("20" if year < "69" else "19") + year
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
    hour, *minute = (text.removesuffix(".0") for text in row)
    if not all(row) or ":" in hour:
        return hour * all(row)
    if len(hour) > 2:  # 1430
        return f"{hour[:-2]}:{hour[-2:]}"
    return f"{hour}:{''.join(minute):0>2}"
