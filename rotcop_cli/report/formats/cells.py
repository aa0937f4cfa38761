"""A sheet's cells as people read them."""

import re
from typing import Any

from rotcop_cli.answers.sheet import Marked, Sheet, columns_of, plain, setting

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _digits(*columns: str, places: int) -> dict[str, int]:
    return dict.fromkeys(columns, places)


_PLACES = (
    _digits("lpml", "waic", "dic", "elpd_loo", "lps", "seconds", "difference", "se", places=1)
    | _digits("lps_difference", "lps_se", "joint_lps", "refit_lpml", places=1)
    | _digits("mse", "mse_difference", "mse_se", places=4)
    | _digits("ess_min", "ess", places=0)
    | _digits("lpml_mcse", places=2)
)


def one_line(text: str) -> str:
    return _CONTROL.sub(" ", text)


def grid(sheet: Sheet) -> tuple[list[str], list[list[Marked]], list[bool]]:
    """A sheet as people read it: its headings, its cells, and which columns hold numbers."""
    columns = [
        c for c in columns_of(sheet.shown) if any(r.get(c) not in (None, "") for r in sheet.shown)
    ]
    if all(record.get("time") == "all" for record in sheet.shown):
        columns = [c for c in columns if c != "time"]
    cells = [[_for_people(c, record.get(c)) for c in columns] for record in sheet.shown]
    numeric = [
        any(
            isinstance(record.get(c), float | Marked) or type(record.get(c)) is int
            for record in sheet.shown
        )
        for c in columns
    ]
    return [one_line(c) for c in columns], cells, numeric


def _for_people(column: str, value: Any) -> Marked:
    value = plain(value)
    if isinstance(value, Marked):
        return value
    if isinstance(value, bool):
        return Marked("yes" if value else "no")
    if isinstance(value, float) and not column.startswith(("prior.", "data.")):
        return Marked(f"{value:z.{_PLACES.get(column, 3)}f}")
    return Marked("" if value is None else one_line(setting(value)))
