"""A table of results, apart from any format."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Record = dict[str, Any]
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _digits(*columns: str, places: int) -> dict[str, int]:
    return dict.fromkeys(columns, places)


_PLACES = (
    _digits("lpml", "waic", "dic", "elpd_loo", "lps", "seconds", "difference", "se", places=1)
    | _digits("lps_difference", "lps_se", "refit_lpml", places=1)
    | _digits("mse", "mse_difference", "mse_se", places=4)
    | _digits("ess_min", "ess", places=0)
    | _digits("lpml_mcse", places=2)
)


@dataclass(frozen=True)
class Marked:
    """A number for people, with a mark after it. A mark with a star also sets it in bold."""

    text: str
    mark: str = ""


@dataclass(frozen=True)
class Sheet:
    title: str
    records: list[Record]
    notes: list[str] = field(default_factory=list)
    layout: list[Record] | None = None  # for people, where `records` would not read well

    @property
    def shown(self) -> list[Record]:
        return self.records if self.layout is None else self.layout

    def head(self, most: int) -> "Sheet":
        """For people: the first rows, with a word on the rest."""
        rest = len(self.shown) - most
        notes = [f"{rest:,} more rows are left out; --table gives them all."] if rest > 0 else []
        return Sheet(self.title, self.records, self.notes + notes, self.shown[:most])

    def grid(self) -> tuple[list[str], list[list[Marked]], list[bool]]:
        """For people: the headings, the cells, and which columns hold numbers."""
        columns = [
            c for c in columns_of(self.shown) if any(r.get(c) not in (None, "") for r in self.shown)
        ]
        cells = [[_for_people(c, record.get(c)) for c in columns] for record in self.shown]
        numeric = [
            any(
                isinstance(record.get(c), float | Marked) or type(record.get(c)) is int
                for record in self.shown
            )
            for c in columns
        ]
        return [one_line(c) for c in columns], cells, numeric


def columns_of(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def plain(value: Any) -> Any:
    """A built-in value, with None for what is not a finite number."""
    if isinstance(value, np.generic):
        value = float(str(value)) if isinstance(value, np.floating) else value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def one_line(text: str) -> str:
    return _CONTROL.sub(" ", text)


def setting(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(setting, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {setting(v)}" for k, v in value.items()) + "}"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _for_people(column: str, value: Any) -> Marked:
    value = plain(value)
    if isinstance(value, Marked):
        return value
    if isinstance(value, bool):
        return Marked("yes" if value else "no")
    if isinstance(value, float) and not column.startswith(("prior.", "data.")):
        return Marked(f"{value:z.{_PLACES.get(column, 3)}f}")
    return Marked("" if value is None else one_line(setting(value)))
