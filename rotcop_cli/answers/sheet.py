"""A table of results, apart from any format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Record = dict[str, Any]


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


def columns_of(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def plain(value: Any) -> Any:
    """A built-in value, with None for what is not a finite number."""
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
    """A variable that is named like another field of its table gets a suffix."""
    found: list[str] = []
    for name in names:
        while name in taken or name in found:
            name += "_value"
        found.append(name)
    return found
