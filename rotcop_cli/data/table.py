"""A table of text cells, whatever the format that it came from."""

import datetime
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from rotcop_cli.errors import InputError, listing, suggestion


def folded(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form that nobody means."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def as_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell).strip()


@dataclass
class Table:
    source: str
    names: list[str]
    cells: Callable[[int], list[str]]  # one column, by position
    lines: Sequence[int]  # each row's line in the file, or its number
    reading: dict[str, str] = field(default_factory=dict)  # guesses, by the key that overrides them
    skipped: dict[str, int] = field(default_factory=dict)  # lines that are not data, by reason
    line_word: str = "line"

    def where(self, row: int, column: str) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}, column {column}"

    def matches(self, name: str) -> list[int]:
        exact = [i for i, own in enumerate(self.names) if own == name]
        return exact or [i for i, own in enumerate(self.names) if folded(own) == folded(name)]

    def column(self, name: str, key: str) -> list[str]:
        """The column that config key `key` asks for."""
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named {name}. Rename one.")
        if not found:
            guesses = ", ".join(f"data.{k}: {v}" for k, v in self.reading.items())
            raise InputError(
                f"{key}: {self.source} has no column {name!r}{suggestion(name, self.names)}. "
                f"Its columns are: {listing(filter(None, self.names))}."
                + (f" If those look wrong, override a guess ({guesses})." if guesses else "")
            )
        return self.cells(found[0])
