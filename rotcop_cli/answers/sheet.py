"""A table of results, apart from any format."""

import json
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

Record = dict[str, Any]
_MARKED = "\0marked"  # a key that no heading has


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
    cautions: list[str] = field(
        default_factory=list
    )  # logged, where a format has no room for notes

    @property
    def shown(self) -> list[Record]:
        return self.records if self.layout is None else self.layout

    def head(self, most: int) -> "Sheet":
        """The sheet cut to its first rows, with a note that says how many are left out."""
        rest = len(self.shown) - most
        notes = [f"{rest:,} more rows are left out; --table gives them all."] if rest > 0 else []
        return replace(self, notes=self.notes + notes, layout=self.shown[:most])


def to_text(sheets: list[Sheet]) -> str:
    """Sheets as JSON, from which `from_text` makes sheets that read the same in every format."""

    def encoded(x: object) -> object:
        return {_MARKED: astuple(x)} if isinstance(x, Marked) else plain(x)

    return json.dumps(list(map(vars, sheets)), default=encoded)


def from_text(text: str) -> list[Sheet]:
    def decoded(fields: Record) -> object:
        return Marked(*fields[_MARKED]) if _MARKED in fields else fields

    return [Sheet(**fields) for fields in json.loads(text, object_hook=decoded)]


def short(value: float, digits: int) -> str:
    """A number for people, to so many significant digits."""
    near = float(f"{value:.{digits}g}")
    return f"{near:z,.0f}" if not near or abs(near) >= 10 ** (digits - 1) else f"{near:#.{digits}g}"


def rounded(value: float | None, digits: int) -> Marked | None:
    """The same, as a table's cell."""
    return None if value is None or not math.isfinite(value) else Marked(short(value, digits))


def columns_of(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def plain(value: Any) -> Any:
    """A value as a built-in type, with None for a number that is not finite."""
    if isinstance(value, np.generic):
        value = float(str(value)) if isinstance(value, np.floating) else value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def setting(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(setting, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {setting(v)}" for k, v in value.items()) + "}"
    return f"{value:g}" if isinstance(value, float) else str(value)


def headings(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The variables' names as headings, with a suffix on any that another field already has."""
    found: list[str] = []
    for name in names:
        while name in taken or name in found:
            name += "_value"
        found.append(name)
    return found
